// Do the intervals hold as often as they say, and were the surges foreseen?

const modelLine = (name, place, x, y, textOf) => ({
  x, y: y.map(finite), mode: x.length > 15 ? "lines" : "lines+markers", line: { color: colour(place), width: 2 },
  hoverinfo: "text", hovertext: y.map((value, at) => `<b>${plain(labelOf(name))}</b><br>${plain(textOf(value, at))}`),
});

async function coverageSection(target, cells, chosen, models) {
  const levels = target.coverage, covered = await coverageOf(target, levels);
  const rate = (at, model, those) => meanOver(cells, those, covered[at][model]);
  const rows = target.models.map((name, model) => ({ name, rates: levels.map((_, at) => rate(at, model, chosen)) }));
  const widest = Math.max(levels.indexOf(target.bands.at(-1)?.level), 0), nominal = levels.map((level) => level / 100);
  const horizons = [...groupCells(chosen, (cell) => cells.horizon[cell])].sort(([a], [b]) => a - b);
  const labels = horizons.map(([key]) => target.horizonNames[key]), shares = { tickformat: ".0%", range: [0, 1.02] };
  const shown = levels.filter((level) => levels.length < 5 || [50, 80, 90, 95].includes(level)).map((level) => levels.indexOf(level));
  const scored = rows.filter((row) => row.rates.some((each) => each.n));
  return section("Coverage",
    hint("How often the outcome fell inside each interval, on all of a model's own tasks. Below the dashed line, the intervals were too narrow."),
    h("div", { class: "pair" },
      chart("Coverage against the level of the interval", models.map((model, place) => modelLine(target.models[model], place, nominal,
        rows[model].rates.map((each) => each.mean), (value, at) => `the ${levels[at]}% interval held ${share(value)}`)),
      { xaxis: { ...shares, title: "level of the interval" }, yaxis: { ...shares, title: "outcomes inside" }, shapes: [DIAGONAL] }, 300),
      horizons.length > 1 && chart("Coverage by horizon", models.map((model, place) => modelLine(target.models[model], place, range(labels.length),
        horizons.map(([, those]) => rate(widest, model, those).mean), (value, at) => `${labels[at]}: ${share(value)}`)),
      { xaxis: labelledAxis(labels, 8, { ticklabeloverflow: "allow" }), yaxis: { tickformat: ".0%", title: `inside the ${levels[widest]}% interval` }, shapes: [levelAt(nominal[widest])] }, 300)),
    legend(modelKeys(target, models)),
    h("details", { id: "all-coverage" }, h("summary", { id: "show-coverage" }, "Every model's coverage"), table("Coverage", [MODEL_COLUMN,
      ...shown.map((at) => ({ title: `Inside its ${levels[at]}% interval`, value: (row) => row.rates[at].mean, format: share, falling: true })),
      { title: "All its tasks", value: (row) => Math.max(...row.rates.map((each) => each.n)), format: whole, falling: true }], scored, { sortKey: "sort" })),
    download("coverage", () => [["model_id", "level", "horizon", "tasks", "coverage"], ...scored.flatMap((row) => levels.flatMap((level, at) =>
      [["all", chosen], ...(horizons.length > 1 ? horizons.map(([key, those]) => [target.horizons[key], those]) : [])].map(([label, those]) =>
        [row.name, level, label, ...Object.values(rate(at, target.models.indexOf(row.name), those))])))]));
}

async function calibrationView(target) {
  if (!target.cells) return unscored();
  if (!target.tails) return section("Calibration", h("p", {}, `Coverage and tails are shown for quantiles and samples. These are ${target.outputType} forecasts.`));
  const cells = await load(target.cells), { chosen, fields } = cellFilter(target, cells), models = chosenModels(target);
  const isCovered = target.coverage.length > 0;
  return [isCovered && controls(fields), h("div", { class: "beside" },
    h("div", {}, isCovered && await coverageSection(target, cells, chosen, models), await tailsSection(target, models)), modelPicker(target, models))];
}
