// The operator's page, which needs no task's scores, and the page that explains the terms.

const MOST_RANKED = 12, LONGEST_BAR = 3;

function rankingChart(target) {
  const ranked = target.ranking.filter((row, at) => at < MOST_RANKED || target.featured.includes(row.name) || isReplayed(row.name));
  const tint = (row) => (isReplayed(row.name) ? colour(0) : row.name === target.baseline ? INK : "#aab3bb");
  const longest = Math.max(1, ...ranked.map((row) => row.ratio).filter((ratio) => ratio <= LONGEST_BAR));
  return section(`Score relative to ${target.baseline}`,
    hint(`The ${target.scores[0].name}, on the tasks of the table below. Shorter is better, and blue is replayed. `,
      ranked.length < target.ranking.length && `These are ${ranked.length} of the ${target.ranking.length} with half of the tasks or more.`),
    chart("The best models' relative scores", [{ type: "bar", orientation: "h", y: range(ranked.length), x: ranked.map((row) => Math.min(row.ratio, 1.1 * longest)),
      marker: { color: ranked.map(tint) }, text: ranked.map((row) => ratioText(row.ratio) + (row.ratio > longest ? ", off the scale ▶" : "")), textposition: "auto", hoverinfo: "text",
      hovertext: ranked.map((row) => `<b>${plain(labelOf(row.name))}</b><br>${ratioText(row.ratio)} on ${counted(row.n, "task")}`) }],
    { yaxis: { ...modelAxis(ranked.map((row) => labelOf(row.name))), ticklabelstandoff: 6 }, shapes: [uprightAt(1)], bargap: 0.3 }, 50 + 27 * ranked.length),
    h("p", {}, h("a", { href: viewAddress("leaderboard", { place: null, horizon: null, from: null, to: null }) }, "The whole leaderboard")),
    download("ranking", () => [["model_id", "reference", "shared_tasks", "ratio"], ...ranked.map((row) => [row.name, target.baseline, row.n, row.ratio])]));
}

async function latestForecasts(target) {
  const place = target.usualPlace, fans = await load(target.fans[place]), first = target.models.indexOf(target.featured[0]);
  const model = fans.model.includes(first) ? first : fans.model[0], round = latestRound(fans, [model]), name = target.placeNames[place];
  return section(`Forecasts of ${labelOf(target.models[model])}${name && ` for ${name}`}`,
    hint(`The round of ${target.rounds[round]}`, target.times.length > 0 && !target.holdsProbabilities && " and earlier ones",
      target.bands.length > 0 && `, with ${target.bands.map((band) => `${band.level}%`).join(" and ")} intervals`, "."),
    forecastChart(target, fans, place, round, [model], { earlier: true, most: 2, height: 320 }));
}

function boardSection({ board, hindsight }) {
  const columns = board.columns.map((title, at) => ({ title: capital(title), text: !at, value: (row) => row[at], show: (row) => (!at && ENTRIES.has(row[0]) ? modelLink(row[0]) : row[at]) }));
  const caveats = groupCells(range(board.rows.length).filter((at) => board.caveats[at]), (at) => board.caveats[at]);
  return section("Ensembles and benchmarks", table("Ensembles and benchmarks", columns, board.rows),
    [...caveats].map(([caveat, rows]) => h("p", { class: "note" }, `${rows.map((at) => board.rows[at][0]).join(", ")}: ${caveat}`)),
    hindsight && h("p", {}, hindsight),
    hint("All rows are scored on the tasks that they share. Large series dominate the relative score, while skill counts each equally, and is better when higher. A round is won by the row with the least total score."),
    download("summary", () => [board.columns, ...board.values]));
}

const PARTS = { pool: "Who is pooled", weights: "Weights", "built-in members": "Built-in members", calibration: "Calibration", gate: "The gate" };

function gainSection({ parts }) {
  const { method, published } = parts[0], gains = parts.map((row) => row.gain), reach = 1.5 * Math.max(0.001, ...gains.map(Math.abs));
  return section(`The gain of ${labelOf(method)}, by its parts`,
    hint(`Each step is added to those above it. Together they make ${signedShare(sum(gains))} of the score of ${published}. Above 0 is better.`),
    chart("The gain by its parts", [{ type: "bar", orientation: "h", y: range(parts.length), x: gains, marker: { color: gains.map((gain) => colour(+(gain < 0))) },
      text: gains.map(signedShare), textposition: "outside", hoverinfo: "skip" }],
    { xaxis: { tickformat: ".1~%", range: [-reach, reach] }, yaxis: modelAxis(parts.map((row) => PARTS[row.part] ?? row.part)), shapes: [uprightAt(0)] }, 220),
    download("gain", () => [["method", "published", "part", "gain"], ...parts.map((row) => [method, published, row.part, row.gain])]));
}

function worstSection(target) {
  const { parts: [{ method, published }], rounds, places } = target.gain, kinds = [["round", rounds], [target.placeWord, places]].filter(([, rows]) => rows.length);
  return section(`Where ${labelOf(method)} did worst`, kinds.length === 0 && h("p", {}, `It lost to ${published} in no round and no ${target.placeWord}.`),
    kinds.map(([kind, rows], at) => table(`Worst, list ${at + 1}`, [field(capital(kind), "where", null, { text: true }), ratioColumn("Relative score"), field("Part of the gain", "gain", signedShare)], rows)),
    kinds.length > 0 && download("worst", () => [["method", "published", "by", "where", "tasks", "ratio", "gain"],
      ...kinds.flatMap(([kind, rows]) => rows.map((row) => [method, published, kind, row.where, row.n, row.ratio, row.gain]))]));
}

async function overviewView(target) {
  const { lead } = target, notes = [...SITE.notes, ...Object.values(target.notes)];
  return [
    h("section", { class: "card lead" }, h("h2", {}, lead.headline), lead.method && h("p", {}, lead.method), h("p", {}, lead.text),
      lead.caveat && h("p", { class: "note" }, lead.caveat),
      tiles([...lead.tiles, ["Built-in members' weight", percent(target.builtInShare), "no team submits them"]]),
      target.weights.length > 0 && hint("A replayed ensemble was never published: it was made afterwards, ", SITE.hasVintages ? "from what was known at each round."
        : "and with no record of revisions it learned from final data up to each round, which may flatter it.")),
    SITE.story && section("How this example was set up", SITE.story.setUp.map((line) => h("p", {}, line)),
      h("ul", {}, SITE.story.links.map(([text, href]) => h("li", {}, h("a", { href }, text))))),
    [...groupCells(target.shadows, (row) => row.shadow).values()].map(shadowSection),
    target.gain && h("div", { class: "pair" }, gainSection(target.gain), worstSection(target)),
    h("div", { class: "pair wide" }, await latestForecasts(target), target.ranking.length > 1 && rankingChart(target)),
    target.board && boardSection(target),
    SITE.briefing.length > 0 && section("What was replayed", bullets(SITE.briefing),
      notes.length > 0 && h("details", { id: "notes" }, h("summary", { id: "show-notes" }, `${counted(notes.length, "note")} on the data, for the hub's operator`), bullets(notes))),
  ];
}

const aboutView = () => document.getElementById("about").content.cloneNode(true);
