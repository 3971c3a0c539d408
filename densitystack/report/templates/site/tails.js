// Were the surges foreseen? This is part of a site's calibration, and all of the report of `tails`.

const CURVES = ["combined", "severity"].flatMap((key) => [key, `${key}_lower`, `${key}_upper`]);
const pValue = (value) => (missing(value) ? "" : value < 0.001 ? "<0.001" : value.toFixed(3));
const optionalRatio = (value) => (missing(value) ? "" : ratioText(value));

// Where a calibrated model's curve would stay.
function band(place, x, lower, upper) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return lower ? [{ ...edge, y: lower }, { ...edge, y: upper, fill: "tonexty", fillcolor: faded(colour(place), 0.1) }] : [];
}

// `rows` has a row for each chosen model, or nothing in its place.
function tailCurves(rows, grid, key) {
  const title = `${key} ratio`, present = rows.filter(Boolean);
  const traces = rows.flatMap((row, place) => (row
    ? [...band(place, grid, row[`${key}_lower`], row[`${key}_upper`]), modelLine(row.name, place, grid, row[key], number)] : []));
  // A very wide band runs off the chart, so that it does not flatten the curves.
  const top = key === "severity" ? 1.02 : 1.25 * Math.max(1, ...present.flatMap((row) => row[key]).filter(Number.isFinite));
  return chart(`The ${title} of each model`, traces,
    { xaxis: { title: "forecast quantile of a surge's size", range: [0, 1] }, yaxis: { title, range: [0, top] }, shapes: [DIAGONAL] }, 300);
}

// The rows of the threshold and group that the address asks for, and their menus.
function tailChoice(tails) {
  const [level, levels] = setting("surge", tails.label, tails.levels, { texts: tails.texts, usual: tails.usual });
  const [group, groups] = setting("group", "Group", tails.groups);
  const curves = (at) => Object.fromEntries(CURVES.filter((key) => tails[key]).map((key) => [key, Array.from(rowOf(tails[key], at, tails.points), finite)]));
  const ofGroup = tails.rows.flatMap((row, at) => (row.group === tails.groups[group] ? [{ ...row, ...curves(at) }] : []));
  return { level: tails.levels[level], ofGroup, rows: ofGroup.filter((row) => row.level === tails.levels[level]), menus: [levels, groups] };
}

async function tailsSection(target, models) {
  const tails = await load(target.tails);
  if (tails.problem) return section("Tails", h("p", {}, `The tails can't be judged. ${tails.problem}`));
  const { rows, menus } = tailChoice(tails), grid = range(tails.points).map((point) => point / (tails.points - 1));
  const chosen = models.map((model) => rows.find((row) => row.name === target.models[model]));
  const isTested = rows.some((row) => row.combined_lower), curves = CURVES.filter((key) => tails[key]), tests = isTested ? ["occurrence_p", "severity_p"] : [];
  const columns = [MODEL_COLUMN, field("Surges", "n_exceed", whole), field("Expected", "n_expected", whole), field("Occurrence ratio", "occurrence_ratio", optionalRatio),
    isTested && field("Its p-value", "occurrence_p", pValue), isTested && field("Severity's p-value", "severity_p", pValue)];
  const reading = field("Reading", "sentence", null, { text: true, style: () => "min-width: 36rem" });
  return section("Tails",
    hint("Were the surges foreseen? ", tails.scope, " Calibrated forecasts follow the dashed lines. ",
      "A combined curve that ends above 1 means more surges than forecast, and a severity curve below the line means larger ones. ",
      isTested && `At each point, a calibrated model stays in its shaded band ${percent(tails.confidence)} of the time.`),
    controls(menus), h("div", { class: "pair" }, tailCurves(chosen, grid, "combined"), tailCurves(chosen, grid, "severity")),
    legend(modelKeys(target, models)), table("Tails of the chosen models", columns, chosen.filter(Boolean)),
    bullets(chosen.filter(Boolean).map((row) => `${labelOf(row.name)}: ${row.sentence}`)),
    h("details", { id: "all-tails", open: SITE.views.includes("tails") }, h("summary", { id: "show-tails" }, "Every model's tails"), table("Tails", [...columns, reading], rows, { sortKey: "tails" })),
    download("tails", () => [["model_id", tails.column, "n_exceed", "n_expected", "occurrence_ratio", ...tests, "u", ...curves],
      ...rows.flatMap((row) => grid.map((u, at) => [row.name, row.level, row.n_exceed, row.n_expected, row.occurrence_ratio, ...tests.map((key) => row[key]), u, ...curves.map((key) => row[key][at])]))]));
}

const tailFigures = (name, rows, keys) =>
  download(name, () => [["model_id", "threshold", "group", ...keys], ...rows.map((row) => [row.name, row.level, row.group, ...keys.map((key) => row[key])])]);

// `sets` has the rows of each colour.
function distanceChart(sets, key, title) {
  const traces = sets.map(([tint, rows]) => ({
    x: rows.map((row) => row.occurrence_ratio), y: rows.map((row) => row[key]), mode: "markers", marker: { color: tint, opacity: 0.75, size: 8 },
    hoverinfo: "text+x+y", hovertext: rows.map((row) => plain([row.name, row.group].filter(Boolean).join(", "))),
  }));
  return chart(`Occurrence against the ${title}`, traces,
    { xaxis: { title: "occurrence ratio" }, yaxis: { title, rangemode: "tozero" }, shapes: [uprightAt(1)] }, 300);
}

function distancesSection(name, title, remark, sets) {
  const hidden = sets.flatMap(([, rows]) => rows).filter((row) => missing(row.occurrence_ratio) || missing(row.severity_l1)).length;
  return section(title, hint("A calibrated model lies at the foot of the dashed line. ", remark, hidden > 0 && ` Undefined or infinite, and not shown: ${hidden}.`),
    h("div", { class: "pair" }, distanceChart(sets, "severity_l1", "L1 distance of severity"), distanceChart(sets, "severity_sup", "sup distance of severity")),
    tailFigures(name, sets.flatMap(([, rows]) => rows), ["occurrence_ratio", "severity_l1", "severity_sup"]));
}

function thresholdsSection(tails, rows, names) {
  const chosen = rows.filter((row) => names.includes(row.name)), isTested = chosen.some((row) => !missing(row.occurrence_upper));
  const traces = names.flatMap((name, place) => {
    const column = (key) => tails.levels.map((level) => rows.find((row) => row.name === name && row.level === level)?.[key] ?? null);
    const x = tails.levels.map((_, at) => at + 0.06 * (place - (names.length - 1) / 2)), [lower, upper] = [column("occurrence_lower"), column("occurrence_upper")];
    const bars = { x: x.flatMap((at) => [at, at, at]), y: x.flatMap((_, at) => [lower[at], upper[at], null]), mode: "lines", line: { color: faded(colour(place), 0.2), width: 12 }, hoverinfo: "skip" };
    return [isTested && bars, modelLine(name, place, x, column("occurrence_ratio"), number)];
  });
  const top = 1.5 * Math.max(1, ...chosen.map((row) => row.occurrence_ratio));
  return section("By threshold", hint("The number of surges over the number that the forecasts expected. Above 1, surges were underrated. ",
    isTested && `A calibrated model stays within its bar ${percent(tails.confidence)} of the time.`),
  chart("The occurrence ratio at each threshold", traces,
    { xaxis: labelledAxis(tails.levels, 8, { title: "threshold" }), yaxis: { title: "occurrence ratio", range: [0, top] }, shapes: [levelAt(1)] }, 260),
  tailFigures("thresholds", chosen, ["occurrence_ratio", ...(isTested ? ["occurrence_lower", "occurrence_upper"] : [])]));
}

async function tailsView(target) {
  const tails = await load(target.tails), models = chosenModels(target), names = models.map((model) => target.models[model]);
  const { level, ofGroup, rows } = tailChoice(tails);
  const byModel = (those) => names.map((name, place) => [colour(place), those.filter((row) => row.name === name && row.level === level)]).filter(Boolean);
  return [SITE.notes.map((note) => h("p", { class: "note" }, note)), h("div", { class: "beside" },
    h("div", {}, await tailsSection(target, models), thresholdsSection(tails, ofGroup, names),
      distancesSection("distances", "All models", "Those that are not chosen are grey.", [[GREY, rows.filter((row) => !names.includes(row.name))], ...byModel(rows)]),
      target.breakdowns.map(({ column, rows: those }, at) => distancesSection(`distances-${at + 1}`, `By ${column}`, `Groups with few surges scatter widely by chance alone. Of more than ${target.mostPoints}, an even spread is shown.`, byModel(those)))),
    modelPicker(target, models))];
}
