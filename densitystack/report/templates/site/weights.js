// How much each model counted in the ensemble, and what it added.

const MOST_WEIGHTS = 10, MOST_IMPORTANCES = 40;

// Each model's values by round, from a file with a row for each of its `models`.
async function byRound(target, file, key) {
  const content = await load(file);
  return new Map(content.models.map((name, row) => [name, Array.from(rowOf(content[key], row, target.rounds.length))]));
}

// By model: each round's importance as a share of the ensemble's score, and `over` any rounds.
async function importanceOf(target) {
  if (!target.importance) return new Map();
  const [gains, losses, counts] = await Promise.all(["gain", "loss", "n"].map((key) => byRound(target, target.importance.file, key)));
  return new Map([...gains].map(([name, gain]) => [name, (rounds) => {
    const total = (values) => sum(rounds.map((round) => values[round]));
    return { n: total(counts.get(name)), importance: total(gain) / total(counts.get(name)), share: total(gain) / total(losses.get(name)) };
  }]));
}

function weightsSection(target, method, weights, rounds) {
  const rows = [...weights].map(([name, own]) => ({ name, own: rounds.map((round) => own[round]) }))
    .map((row) => ({ ...row, mean: sum(row.own) / rounds.length, latest: row.own.at(-1), rounds: row.own.filter((each) => !missing(each)).length }))
    .filter((row) => row.rounds).sort((a, b) => b.mean - a.mean);
  const labels = rounds.map((round) => target.rounds[round]), isBuiltIn = (row) => ENTRIES.get(row.name)?.role === "built in";
  const builtIn = rows.filter(isBuiltIn), drawn = [...builtIn, ...rows.filter((row) => !isBuiltIn(row))].slice(0, MOST_WEIGHTS);
  const rest = rows.filter((row) => !drawn.includes(row));
  const layers = drawn.map((row, place) => [row.name, colour(place), row.own]);
  if (rest.length) layers.push([counted(rest.length, "other model"), "#cfd5da", range(rounds.length).map((at) => sum(rest.map((row) => row.own[at])))]);
  const shape = rounds.length > 200 ? { mode: "lines", stackgroup: "all", line: { width: 0 } } : { type: "bar" };
  const traces = layers.map(([name, tint, own]) => ({ ...shape, x: range(own.length), y: own.map((each) => each || 0), marker: { color: tint }, fillcolor: tint,
    hoverinfo: "text", hovertext: own.map((each, at) => `<b>${plain(name)}</b><br>${plain(labels[at])}: ${share(each || 0)}`) }));
  return section(`Weights in ${labelOf(method)}`,
    hint("Each model's share of the ensemble, averaged over all the tasks of a round. ", builtIn.length > 0 &&
      `Built-in members, which no team submits, held ${share(sum(builtIn.map((row) => row.mean)))} on average and ${share(sum(builtIn.map((row) => row.latest)))} in the last round.`),
    chart("Each model's weight, round by round", traces, { barmode: "stack", bargap: 0.08, xaxis: roundAxis(labels), yaxis: { tickformat: ".0%", range: [0, 1] } }),
    legend(layers.map(([name, tint]) => [name, tint])),
    table("Weights", [MODEL_COLUMN, field("Mean weight", "mean", share, { falling: true }), field("Last round", "latest", share, { falling: true }),
      field("Rounds pooled", "rounds", whole, { falling: true })], rows, { sortKey: "sort", usual: 1 }),
    download("weights", () => [["method", "model_id", "reference_date", "weight"],
      ...rows.flatMap((row) => row.own.map((each, at) => [method, row.name, labels[at], each])).filter((line) => !missing(line[3]))]));
}

function importanceSection(target, importance, among) {
  const rounds = among.filter((round) => [...importance.values()].some((over) => over([round]).n));
  const rows = [...importance].map(([name, over]) => ({ name, ...over(rounds), parts: rounds.map((round) => over([round])) }))
    .filter((row) => row.n).sort((a, b) => b.share - a.share);
  if (!rows.length) return section("Importance", h("p", {}, "None of these rounds has an outcome yet."));
  const half = MOST_IMPORTANCES / 2, drawn = rows.length > MOST_IMPORTANCES ? [...rows.slice(0, half), ...rows.slice(-half)] : rows;
  const labels = rounds.map((round) => target.rounds[round]), z = drawn.map((row) => row.parts.map((part) => finite(part.share)));
  const sizes = z.flat().filter(Boolean).map(Math.abs).sort((a, b) => a - b), limit = sizes[Math.floor(0.95 * sizes.length)] ?? 0.01;
  return section(`Importance to the ensemble “${target.importance.method}”`,
    hint("How much worse that ensemble would have scored without the model. ",
      target.importance.method !== target.weights[0].method && `It stands in for “${target.weights[0].method}”, where a model may matter more or less. `,
      "A model that scores badly alone may still matter, if it errs where others don't."),
    chart("Each model's importance, round by round", [{
      type: "heatmap", z, zmin: -limit, zmax: limit, colorscale: [[0, colour(1)], [0.5, "#f1f2f3"], [1, colour(0)]], showscale: false,
      xgap: rounds.length > 100 ? 0 : 1, ygap: 1, hoverongaps: false, hoverinfo: "text",
      hovertext: z.map((own, row) => own.map((each, at) => `<b>${plain(drawn[row].name)}</b><br>${plain(labels[at])}: ${signedShare(each)}`)),
    }], { xaxis: roundAxis(labels), yaxis: modelAxis(drawn.map((row) => row.name)) }, 70 + Math.max(17 * drawn.length, 130)),
    legend([[`Helped, by ${share(limit)} or more`, colour(0)], [`Harmed, by ${share(limit)} or more`, colour(1)]]),
    drawn !== rows && hint(`The chart has the ${half} most and the ${half} least important models, and the table has all.`),
    table("Importance", [MODEL_COLUMN, field("Share of the score", "share", signedShare, { falling: true }), field("Importance", "importance", null, { falling: true }),
      field("Tasks", "n", whole, { falling: true })], rows, { sortKey: "importance", usual: 1 }),
    download("importance", () => [["method", "model_id", "reference_date", "tasks", "importance", "share_of_score"],
      ...rows.flatMap((row) => row.parts.map((part, at) => [target.importance.method, row.name, labels[at], part.n, part.importance, part.share])).filter((line) => line[3])]));
}

function choicesSection(target, { method, choices }, rounds) {
  const labels = rounds.map((round) => target.rounds[round]);
  const varying = choices.filter((each) => each.quartiles), at = (each, which) => rounds.map((round) => each.quartiles[which][round]);
  const drawn = varying.map((each) => {
    const band = { x: range(rounds.length), mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
    return h("div", {}, h("h3", {}, each.title), chart(`${each.title}, round by round`, [
      { ...band, y: at(each, 0) }, { ...band, y: at(each, 2), fill: "tonexty", fillcolor: faded(colour(0), 0.2) },
      modelLine(method, 0, band.x, at(each, 1), (value, place) => `${labels[place]}: ${number(value)}`)], { xaxis: roundAxis(labels, 3) }, 240));
  });
  return section(`What ${method} chose`, choices.filter((each) => each.always).map((each) => h("p", {}, `${each.title}: ${each.always}`)),
    drawn.length > 0 && [hint("The method learns these from its past errors. The line is the median over each round's tasks, and the band holds the middle half of them."), h("div", { class: "pair" }, drawn),
      download("choices", () => [["method", "setting", "reference_date", "lower_quartile", "median", "upper_quartile"],
        ...varying.flatMap((each) => rounds.map((round) => [method, each.name, target.rounds[round], ...each.quartiles.map((own) => own[round])]))])]);
}

const methodSetting = (target) => setting("method", "Replayed ensemble", target.weights.map((each) => each.method));

async function weightsView(target) {
  if (!target.weights.length) return section("Weights", h("p", {}, "No ensemble was replayed for this target."));
  const [method, methods] = methodSetting(target);
  const [weights, importance] = await Promise.all([byRound(target, target.weights[method].file, "weight"), importanceOf(target)]);
  const { first, last, fields } = periodFilter(target, target.replayed), rounds = target.replayed.filter((round) => round >= first && round <= last);
  return [controls(methods, fields), weightsSection(target, target.weights[method].method, weights, rounds),
    importance.size > 0 && importanceSection(target, importance, rounds),
    target.weights[method].choices.length > 0 && choicesSection(target, target.weights[method], rounds)];
}
