// What the hub's ensemble says will happen: in one place in words, and in all at a glance.

const DAY = 864e5, isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text);
const dayText = (text) => (isDay(text) ? new Date(text).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" }) : text);
const daysSince = (text) => (isDay(text) ? Math.floor((Date.now() - new Date(text)) / DAY) : NaN);

function ageText(round) {
  const days = daysSince(round);
  if (!(days > 0)) return "";
  const [length, unit] = days < 14 ? [1, "day"] : days < 90 ? [7, "week"] : days < 730 ? [30.4, "month"] : [365.25, "year"];
  return `, ${counted(Math.floor(days / length), unit)} ago`;
}

function figureText(target, value) {
  if (missing(value)) return "";
  if (target.isProportion) return `${number(+(100 * value).toPrecision(2))}%`;
  return number(Math.abs(value) >= 100 ? Math.round(value) : +value.toPrecision(3));
}

function chanceText({ chance, bound }) {
  if (chance < 0.05 && bound !== "at least") return "under 5%";
  if (chance > 0.95 && bound !== "at most") return "over 95%";
  return `${bound} ${percent(bound === "about" ? Math.round(20 * chance) / 20 : chance)}`;
}

const rangeText = (target, values, band) =>
  (missing(values[band.lower]) || missing(values[band.upper]) ? "" : `${figureText(target, values[band.lower])} to ${figureText(target, values[band.upper])}`);

function outlookSentences(target, outlook, place) {
  const when = (time) => (target.step && isDay(outlook.times[time]) ? `the ${target.step} ending ` : "") + dayText(outlook.times[time]);
  const end = place.times.at(-1), values = place.values.at(-1), band = outlook.bands.at(-1), units = target.units && ` ${target.units}`;
  const isOver = place.latest?.[0] >= end || daysSince(outlook.times[end]) > 0, is = isOver ? "was" : "is";
  const likely = band && rangeText(target, values, band), centre = figureText(target, values[outlook.median]);
  const from = place.base && (place.base[0] === place.latest[0] ? "the latest figure" : `the ${figureText(target, place.base[1])} of ${dayText(outlook.times[place.base[0]])}`);
  return { isOver, text: [
    place.latest && `The latest figure is ${figureText(target, place.latest[1])}${units}, for ${when(place.latest[0])}.`,
    `For ${when(end)}, the forecast ${is} ${[centre && `about ${centre}`, likely && `likely ${likely}`].filter(Boolean).join(", and ")}.`,
    place.rise && `The chance of a rise from ${from} ${is} ${chanceText(place.rise)}.`,
  ].filter(Boolean).join(" ") };
}

function recordText(outlook, place) {
  const band = outlook.bands.at(-1), [held, count] = place.held, [heldHere, countHere] = place.heldHere;
  if (!band) return null;
  const meant = `The likely range is meant to hold the outcome ${band.level}% of the time.`;
  if (!count) return `${meant} None that looks so far ahead has been checked yet.`;
  return `${meant} This far ahead, it has held ${percent(held / count)} of ${counted(count, "outcome")}`
    + (countHere > 0 && countHere < count ? `, and ${whole(heldHere)} of ${whole(countHere)} for ${place.name}.` : ".");
}

function outlookChart(target, outlook, place) {
  const at = (time) => outlook.positions[time], tint = colour(0);
  const texts = place.values.map((values, row) => [plain(dayText(outlook.times[place.times[row]])), `forecast ${figureText(target, values[outlook.median])}`,
    ...outlook.bands.map((band) => `${band.level}%: ${rangeText(target, values, band)}`)].join("<br>"));
  const observed = { x: place.past.map(([time]) => at(time)), y: place.past.map(([, value]) => value), mode: "lines+markers", line: { color: INK, width: 1.6 },
    hoverinfo: "text", hovertext: place.past.map(([time, value]) => `${plain(dayText(outlook.times[time]))}: ${figureText(target, value)}`) };
  return [chart("The latest figures, and the forecast", [...fanTraces(outlook, place.values, place.times.map(at), tint, outlook.bands, texts), observed],
    { xaxis: { type: outlook.isDated ? "date" : "linear" }, yaxis: valueAxis(target) }, 320),
  legend([["Reported", INK, "dot"], ["Forecast", tint, "dot"],
    ...outlook.bands.map((band) => [band === outlook.bands.at(-1) ? `Likely range (${band.level}%)` : `${band.level}% range`, faded(tint, band.level > 70 ? 0.16 : 0.4)])])];
}

// A place's figures and forecast in miniature. Hundreds of them are drawn at once, so not by plotly.
function sparkline(outlook, place) {
  const band = outlook.bands.at(-1), column = (at) => place.times.map((time, row) => [time, place.values[row][at]]).filter(([, value]) => !missing(value));
  const median = column(outlook.median), edge = band ? [...column(band.lower), ...column(band.upper).reverse()] : [];
  const all = [...place.past, ...median, ...edge];
  const scale = (axis) => {
    const values = all.map((point) => point[axis]), low = Math.min(...values), span = Math.max(...values) - low || 1;
    return (point) => (point[axis] - low) / span;
  };
  const [across, up] = [scale(0), scale(1)];
  const shape = (tag, points, style) => svg(tag, { points: points.map((point) => `${2 + 156 * across(point)},${54 - 52 * up(point)}`).join(" "), style });
  return svg("svg", { viewBox: "0 0 160 56", "aria-hidden": "true" }, shape("polygon", edge, `fill: ${faded(colour(0), 0.2)}`),
    shape("polyline", place.past, `fill: none; stroke: ${INK}; stroke-width: 1.4`), shape("polyline", median, `fill: none; stroke: ${colour(0)}; stroke-width: 2`));
}

const outlookRows = (target, outlook, places) => [
  ["model_id", "reference_date", "target", "place", "target_end_date", "output_type", "output_type_id", "value"],
  ...places.flatMap((place) => {
    const row = (model, round, time, ...rest) => [model, round, target.target, place.key, outlook.times[time], ...rest];
    return [...place.past.map(([time, value]) => row("", "", time, "observation", "", value)),
      ...place.values.flatMap((values, at) => outlook.ids.map((id, column) =>
        row(labelOf(target.outlook.model), place.round, place.times[at], id === null ? target.outputType : "quantile", id, values[column])))];
  })];

function glanceSection(target, outlook, chosen) {
  const [order, orders] = setting("order", "Order", ["rising", "falling", "name"], { texts: ["Rising first", "Falling first", "By name"] });
  const isOld = (place) => place.round !== outlook.round;
  const change = (place) => (place.base ? (place.values.at(-1)[outlook.median] - place.base[1]) / Math.abs(place.base[1]) || 0 : 0);
  const byTrend = (a, b) => (b.rise?.chance ?? 0.5) - (a.rise?.chance ?? 0.5) || change(b) - change(a);
  const places = outlook.places.toSorted((a, b) => (order < 2 && (isOld(a) - isOld(b) || (order ? -1 : 1) * byTrend(a, b))) || inOrder(a.name, b.name));
  const arrow = ({ chance }) => (chance >= 0.6 ? "↗" : chance <= 0.4 ? "↘" : "→");
  return section(`Every ${target.placeWord} at a glance`, controls(orders),
    hint("Each chart has its own scale. Under it is the chance of a rise by the end of the forecast. ",
      places.length < outlook.count && `These are the ${whole(places.length)} largest of ${whole(outlook.count)}.`),
    h("ul", { class: "glance" }, places.map((place) => h("li", {},
      h("a", { href: address({ place: place.key }), "aria-current": place === chosen && "true", onclick: () => scrollTo(0, 0) },
        h("strong", {}, place.name), sparkline(outlook, place),
        place.rise && h("span", {}, h("span", { "aria-hidden": "true" }, arrow(place.rise), " "), chanceText(place.rise)),
        isOld(place) && h("small", {}, `Old: from ${dayText(place.round)}`))))),
    download("outlooks", () => outlookRows(target, outlook, places)));
}

function sourceText({ outlook: { model, isPublished } }, round) {
  const source = isPublished ? `Published by the hub as ${model}`
    : isReplayed(model) ? `This is a replay of “${model}”, which the hub has not published` : `This is ${model}, as the hub has no ensemble`;
  return h("p", { class: isPublished ? "hint" : "note" }, `${source}. The forecast is dated ${dayText(round)}${ageText(round)}.`);
}

// Probabilities, and targets such as a season's peak, have no series to go on from.
async function undatedOutlook(target) {
  const [place, places] = placeSetting(target), fans = await load(target.fans[place]), model = target.models.indexOf(target.outlook.model);
  const round = latestRound(fans, [model]);
  return [controls(places), section([target.title, target.placeNames[place]].filter(Boolean).join(": "), round === undefined
    ? h("p", {}, `There is no forecast here from ${target.outlook.model}.`)
    : [sourceText(target, target.rounds[round]), forecastChart(target, fans, place, round, [model])])];
}

async function placeOutlook(target) {
  const outlook = await load(target.outlook.file), places = outlook.places.toSorted((a, b) => inOrder(a.name, b.name)), keys = places.map((place) => place.key);
  const usual = [keys.indexOf(target.places[target.usualPlace]), ...range(keys.length)].find((at) => places[at]?.round === outlook.round) ?? 0;
  const [at, menus] = setting("place", capital(target.placeWord), keys, { texts: places.map((place) => place.name), usual });
  const place = places[at], { isOver, text } = outlookSentences(target, outlook, place);
  const columns = [{ title: target.step ? `${capital(target.step)} ending` : "For", text: true, value: (row) => dayText(outlook.times[place.times[row]]) },
    { title: "Forecast", value: (row) => place.values[row][outlook.median], format: (value) => figureText(target, value) },
    outlook.bands.length > 0 && { title: "Likely range", show: (row) => rangeText(target, place.values[row], outlook.bands.at(-1)) }];
  return [controls(menus), h("section", { class: "card lead" }, h("h2", {}, [place.name, target.title].filter(Boolean).join(": ")),
    (isOver || place.round !== outlook.round) && h("p", { class: "note" }, isOver ? "This forecast is out of date: the time that it covers has passed."
      : `This forecast is old: the round of ${dayText(outlook.round)} has none for ${place.name}.`),
    h("p", { class: "outlook" }, text), sourceText(target, place.round),
    h("div", { class: "beside" }, h("div", {}, outlookChart(target, outlook, place)),
      h("div", { class: "brief" }, table("The forecast", columns, range(place.times.length)), hint(recordText(outlook, place)))),
    download("outlook", () => outlookRows(target, outlook, [place]))),
  places.length > 1 && glanceSection(target, outlook, place)];
}

async function outlookView(target) {
  return [SITE.story && h("section", { class: "card lead story" }, h("h2", {}, target.lead.headline), h("p", {}, SITE.story.summary, " ", target.lead.method),
    h("p", {}, target.lead.text, " ", target.lead.caveat), h("p", {}, h("a", { href: viewAddress("overview") }, "The evidence, and how this example was set up"))),
  await (target.outlook.file ? placeOutlook : undatedOutlook)(target)];
}
