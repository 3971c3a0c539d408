// Show the view that the address names.

const VIEWS = { outlook: outlookView, overview: overviewView, forecasts: forecastsView, leaderboard: leaderboardView,
  calibration: calibrationView, tails: tailsView, weights: weightsView, models: modelsView, about: aboutView };
const main = document.querySelector("main"), library = loadPlotly();
let shown = null;

async function build() {
  unknown = [];
  const view = SITE.views[choice("view", SITE.views)], ids = SITE.targets.map((each) => each.id), chosen = choice("target", ids);
  const targets = menu("target", "Target", SITE.targets.map((each) => each.title), chosen, (place) => go({ target: ids[place] }));
  const [target] = await Promise.all([load(SITE.targets[chosen].file), library]);
  const content = await VIEWS[view](target);
  const notice = unknown.length > 0 && h("p", { class: "note", role: "alert" }, `There is no ${[...new Set(unknown)].join(" and no ")} here. The usual choice is shown instead.`);
  return { view, page: `${view} ${asked().get("name")}`, targets: targets ?? hint(target.title), content: h("div", {}, notice, content) };
}

const pathTo = (node, root) => (node === root ? [node] : [node, ...pathTo(node.parentNode, root)]);

// Gives `parent` a new child, but for the menu in use: one that left the page would forget what was being typed.
function fill(parent, child) {
  const menu = document.activeElement, twin = menu?.matches("select") && parent.contains(menu) && child.querySelector(`select#${menu.id}`);
  const [old, fresh] = twin ? [pathTo(menu, parent.firstElementChild), pathTo(twin, child)] : [[], [child]];
  if (old.length !== fresh.length) return parent.replaceChildren(child);
  if (menu.textContent !== twin.textContent) menu.replaceChildren(...twin.cloneNode(true).children);
  if (menu.selectedIndex !== twin.selectedIndex) menu.selectedIndex = twin.selectedIndex;
  menu.onchange = twin.onchange;
  old.slice(0, -1).forEach((node, depth) => {
    const siblings = [...fresh[depth + 1].childNodes], at = siblings.indexOf(fresh[depth]);
    for (const other of [...node.parentNode.childNodes]) if (other !== node) other.remove();
    node.before(...siblings.slice(0, at));
    node.after(...siblings.slice(at + 1));
  });
}

// A view is made afresh for each address, so the focus, open tables and scrolling are carried over by id.
function replace({ view, page, targets, content }) {
  const isSame = page === shown, focused = document.activeElement?.id, top = scrollY;
  const states = [...main.querySelectorAll("details, .scroll, .choices")].map(({ id, open, scrollTop, scrollLeft }) => ({ id, open, scrollTop, scrollLeft }));
  main.querySelectorAll(".chart").forEach((node) => Plotly.purge(node));
  fill(main, content);
  fill(document.getElementById("targets"), targets);
  for (const link of document.querySelectorAll("nav a")) {
    link.href = viewAddress(link.dataset.view);
    link.setAttribute("aria-current", link.dataset.view === view && "page");
  }
  document.title = [asked().get("name") ?? (view !== SITE.views[0] && document.querySelector("nav [aria-current=page]").textContent), SITE.title].filter(Boolean).join(" · ");
  if (isSame) for (const { id, ...state } of states) Object.assign(document.getElementById(id) ?? {}, state);
  if (shown !== null) {
    ((isSame && document.getElementById(focused)) || main).focus({ preventScroll: true });
    scrollTo(0, isSame ? top : 0);
  }
  shown = page;
  return Promise.all([...main.querySelectorAll(".chart")].map((node) => drawings.get(node)()));
}

async function show() {
  const hash = location.hash;
  main.ariaBusy = "true";
  try {
    const built = await build();
    if (hash === location.hash) await replace(built);
  } catch (error) {
    main.replaceChildren(h("p", { class: "note", role: "alert" }, `This view can't be shown. ${error.message}`));
    console.error(error);
  }
  if (hash === location.hash) Object.assign(main, { ariaBusy: "false" }).dataset.address = hash;
}

// One view is built at a time, since each reads the address as it goes.
let queue = Promise.resolve();
const refresh = () => { queue = queue.then(show); };
addEventListener("hashchange", refresh);
document.getElementById("skip").onclick = () => main.focus();
if (document.readyState === "loading") addEventListener("DOMContentLoaded", refresh);
else refresh();
