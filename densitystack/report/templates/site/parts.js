// What views are made of. Text enters the page as text nodes only.

const h = (tag, ...content) => filled(document.createElement(tag), ...content);
const svg = (tag, ...content) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...content);

function filled(node, properties = {}, ...children) {
  for (const [key, value] of Object.entries(properties)) {
    if (value == null || value === false) continue;
    if (key.startsWith("on")) node[key] = value;
    else node.setAttribute(key, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const range = (length) => Array.from({ length }, (_, place) => place);
const sum = (values) => values.reduce((total, value) => total + (Number.isNaN(value) ? 0 : value), 0);
const missing = (value) => value == null || Number.isNaN(value);
const finite = (value) => (Number.isFinite(value) ? value : null);
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const counted = (count, word) => `${whole(count)} ${word}${count === 1 ? "" : "s"}`;

function number(value) {
  if (missing(value)) return "";
  const size = Math.abs(value);
  if (size === Infinity) return value > 0 ? "∞" : "-∞";
  if (size >= 1e12 || (size && size < 1e-4)) return value.toExponential(2);
  return size >= 1000 ? whole(value) : String(+value.toPrecision(4));
}
const whole = (value) => (missing(value) ? "" : Math.round(value).toLocaleString("en-US"));
const ratioText = (value) => (value < 100 ? value.toFixed(2) : number(value));
const percent = (value, digits = 0) => (missing(value) ? "" : `${(100 * value).toFixed(digits)}%`);
const share = (value) => percent(value, 1);
const signedShare = (value) => (value >= 0.0005 ? "+" : "") + share(Math.abs(value) < 0.0005 ? 0 : value);

// With enough decimals to show on which side of 1 each end is.
function intervalText({ lower, upper }) {
  if (missing(upper)) return "";
  let decimals = 2;
  while ([lower, upper].some((end) => Math.abs(end - 1) > 1e-6 && +end.toFixed(decimals) === 1)) decimals++;
  return [lower, upper].map((end) => (end < 100 ? end.toFixed(decimals) : number(end))).join(" to ");
}

const section = (title, ...children) => h("section", { class: "card" }, h("h2", {}, title), children);
const hint = (...text) => h("p", { class: "hint" }, text);
const bullets = (lines) => h("ul", { class: "notes" }, lines.map((line) => h("li", {}, line)));
const controls = (...fields) => h("div", { class: "controls" }, fields);
const tiles = (entries) => h("dl", { class: "tiles" }, entries.filter((entry) => entry?.[1]).map(
  ([label, value, remark]) => h("div", {}, h("dt", {}, label), h("dd", {}, value), remark && h("dd", { class: "hint" }, remark))));

function badge(name) {
  const role = ENTRIES.get(name)?.role;
  return role && role !== "member" ? h("span", { class: `badge ${role === "replayed" ? "own" : ""}` }, role) : null;
}
// In a narrow column, a name breaks between its words.
const breakable = (name) => name.split(/(?<=_)/).map((part) => [part, h("wbr")]);
const modelLink = (name) => (SITE.views.includes("models") ? [h("a", { href: viewAddress("models", { name }) }, breakable(name)), " ", badge(name)] : breakable(name));

// A menu, left out if there is nothing to choose. `changed` is told the position of the option.
function menu(id, label, texts, chosen, changed) {
  if (texts.length < 2) return null;
  const options = texts.map((text, place) => h("option", { selected: place === chosen }, text));
  return h("div", { class: "field" }, h("label", { for: id }, label),
    h("select", { id, onchange: (event) => changed(event.target.selectedIndex) }, options));
}

// A menu of one key of the address, and the position of its value.
function setting(key, label, values, { texts = values, usual = 0 } = {}) {
  const chosen = choice(key, values, usual);
  return [chosen, menu(key, label, texts, chosen, (place) => go({ [key]: values[place] }))];
}

// A box that hides the nodes whose name lacks what is typed. The address keeps that, and the view is not rebuilt.
function finder(id, nodes, names) {
  const typed = asked().get("find") ?? "";
  if (names.length < 12 && !typed) return null;
  const apply = (text) => nodes.forEach((node, place) => { node.hidden = !names[place].toLowerCase().includes(text.toLowerCase()); });
  const oninput = ({ target: { value } }) => {
    apply(value);
    history.replaceState(null, "", address({ find: value || null }));
    for (const link of document.querySelectorAll("a[href^='#']")) link.hash = address({ find: value || null }, new URLSearchParams(link.hash.slice(1)));
    document.querySelector("main").dataset.address = location.hash;
  };
  apply(typed);
  return h("input", { id, type: "search", placeholder: "Find a model", "aria-label": "Find a model", value: typed, oninput });
}

function modelPicker(target, chosen, remark = () => "") {
  const toggled = (name) => {
    const names = [...chosenNames(target)], place = [name, ""].map((each) => names.indexOf(each)).find((at) => at >= 0) ?? names.length;
    names[place] = names[place] === name ? "" : name;
    return names;
  };
  const rank = (model) => (target.featured.includes(target.models[model]) ? 0 : isReplayed(target.models[model]) ? 1 : 2);
  const order = range(target.models.length).sort((a, b) => rank(a) - rank(b) || inOrder(target.models[a], target.models[b]));
  const boxes = order.map((model) => {
    const name = target.models[model], place = chosen.indexOf(model);
    return h("label", {}, h("input", {
      type: "checkbox", id: `model-${model}`, checked: place >= 0,
      style: place >= 0 && `accent-color: ${colour(place)}`,
      onchange: () => go({ model: toggled(name) }),
    }), h("span", {}, breakable(name), " ", badge(name), " ", h("small", {}, remark(model))));
  });
  return h("fieldset", { class: "card picker" }, h("legend", {}, "Models"),
    finder("find", boxes, order.map((model) => target.models[model])), h("div", { class: "choices", id: "choices" }, boxes),
    h("button", { id: "clear", type: "button", onclick: () => go({ model: "" }) }, "Clear"));
}

// Okabe and Ito's colours, which readers with colour blindness can tell apart, then Tol's muted ones.
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
  "#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#555555"];
const INK = "#1d2329", GREY = "#8a939c";
const colour = (place) => COLOURS[place % COLOURS.length];
const faded = (hex, alpha) => hex + Math.round(255 * alpha).toString(16).padStart(2, "0");

// Plotly reads a few HTML tags in any label.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

async function inflate(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

// A page in one file holds the library deflated. The page's policy runs it only if its hash is right.
async function loadPlotly() {
  const packed = document.getElementById("plotly");
  if (!packed) return;
  const script = document.createElement("script");
  script.textContent = new TextDecoder().decode(await inflate(packed.textContent));
  document.head.append(script);
}

function draw(node, traces, layout = {}) {
  const axis = ({ title, ...rest } = {}) => ({
    gridcolor: "#e9edf0", linecolor: "#c5ccd3", zeroline: false, automargin: true, fixedrange: true,
    title: { text: plain(title ?? ""), standoff: 8 }, ...rest,
  });
  return Plotly.newPlot(node, traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    margin: { l: 8, r: 12, t: 12, b: 8 },
    paper_bgcolor: "#fff", plot_bgcolor: "#fff", showlegend: false, hovermode: "closest", dragmode: false,
    hoverlabel: { bgcolor: "#fff", font: { color: INK }, align: "left" },
    ...layout, xaxis: axis(layout.xaxis), yaxis: axis(layout.yaxis),
  }, { displayModeBar: false, responsive: true, showTips: false });
}

// Charts are drawn once their view is in the page, and has a width.
const drawings = new WeakMap();
function chart(description, traces, layout, height = 340) {
  const node = h("div", { class: "chart", role: "img", "aria-label": description, style: `height: ${height}px` });
  drawings.set(node, () => draw(node, traces.filter(Boolean), layout));
  return node;
}

const legend = (entries) => h("ul", { class: "legend" }, entries.map(([text, tint, shape = ""]) =>
  h("li", {}, h("span", { class: `key ${shape}`, style: `color: ${tint}` }), text)));
const modelKeys = (target, chosen) => chosen.map((model, place) => [labelOf(target.models[model]), colour(place)]).filter(Boolean);
const guide = (ends) => ({ type: "line", layer: "between", line: { color: GREY, width: 1, dash: "dash" }, ...ends });
const levelAt = (y) => guide({ xref: "paper", x0: 0, x1: 1, y0: y, y1: y });
const uprightAt = (x) => guide({ yref: "paper", y0: 0, y1: 1, x0: x, x1: x });
const DIAGONAL = guide({ x0: 0, y0: 0, x1: 1, y1: 1 });
const isNarrow = () => innerWidth < 700;

const valueAxis = (target) => ({ title: target.units, tickformat: target.isProportion ? ".3~p" : undefined });

// An axis of positions, named by at most `most` of the labels.
function labelledAxis(labels, most = Infinity, more = {}) {
  const step = Math.max(Math.ceil(labels.length / most), 1);
  const tickvals = range(labels.length).filter((place) => place % step === 0);
  const ticktext = tickvals.map((place) => plain(shortened(labels[place], isNarrow() ? 18 : 34)));
  return { tickvals, ticktext, range: [-0.5, labels.length - 0.5], showgrid: false, ...more };
}
const roundAxis = (labels, most = 5) => labelledAxis(labels, isNarrow() ? 2 : most, { title: "round", tickangle: 0 });
const modelAxis = (names) => labelledAxis(names, Infinity, { range: [names.length - 0.5, -0.5] });

const ROWS_IN_SIGHT = 18;

// A column has a `title` and a `value` of the row, and may `show` the row otherwise. `text` aligns it left.
// With a `sortKey` the headings sort, and the address keeps the order.
function table(name, columns, rows, { sortKey, usual = 0, find, whole: isWhole } = {}) {
  columns = columns.filter(Boolean);
  const orders = columns.flatMap((column) => [column.title, `-${column.title}`]);
  const order = sortKey ? choice(sortKey, orders, 2 * usual + (columns[usual].falling ? 1 : 0)) : -2;
  const sorted = order >> 1, sign = order % 2 ? -1 : 1;
  if (sortKey) {
    const { value, text } = columns[sorted];
    const compare = (a, b) => (text ? inOrder(a, b) : (a > b) - (a < b));
    rows = [...rows].sort((a, b) => missing(value(a)) - missing(value(b)) || sign * compare(value(a) ?? "", value(b) ?? ""));
  }
  const headings = columns.map((column, place) => {
    const falls = place === sorted ? sign > 0 : column.falling;
    const onclick = () => go({ [sortKey]: orders[2 * place + (falls ? 1 : 0)] });
    return h("th", { scope: "col", class: !column.text && "number",
      "aria-sort": place === sorted && (sign > 0 ? "ascending" : "descending") },
    sortKey ? h("button", { id: `${sortKey}-${place}`, type: "button", onclick }, column.title) : column.title);
  });
  const lines = rows.map((row) => h("tr", {}, columns.map((column, place) =>
    h(place ? "td" : "th", { scope: !place && "row", class: !column.text && "number", style: column.style?.(row) },
      column.show ? column.show(row) : (column.format ?? (column.text ? String : number))(column.value(row) ?? (column.text ? "" : NaN))))));
  const id = `table-${name.replace(/\W+/g, "-")}`;
  return [find && finder(`find-${id}`, lines, rows.map(columns[0].value)),
    h("div", { class: isWhole ? "scroll whole" : "scroll", id, tabindex: 0, role: "region", "aria-label": name },
      h("table", {}, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, lines))),
    !isWhole && rows.length > ROWS_IN_SIGHT && hint(`The table has ${whole(rows.length)} rows, and scrolls.`)];
}
const MODEL_COLUMN = { title: "Model", text: true, value: (row) => row.name, show: (row) => modelLink(row.name) };
const field = (title, key, format, more) => ({ title, value: (row) => row[key], format, ...more });

function csvCell(value) {
  if (missing(value)) return "";
  if (typeof value === "number") return String(Math.fround(value) === value && value % 1 ? +value.toPrecision(7) : value);
  // A spreadsheet would run text that begins like a formula.
  const text = /^(\s*[=+\-@]|[\t\r])/.test(value) && !/^-[\d.]+$/.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replace(/"/g, '""')}"` : text;
}

// `rows` is called on a click, and gives the header first.
function download(name, rows) {
  const onclick = () => {
    const text = rows().map((row) => `${row.map(csvCell).join(",")}\n`).join("");
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    h("a", { href, download: `${name}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  return h("button", { id: `download-${name}`, class: "download", type: "button", onclick }, `Download ${name}.csv`);
}
