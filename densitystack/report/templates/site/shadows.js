// A shadow's record against the published ensemble. No replayed forecast counts in it.

function sequenceChart(rows) {
  const x = range(rows.length), column = (key) => rows.map((row) => row[key]), bounded = x.filter((at) => !missing(rows[at].ratio_upper));
  const ends = ["ratio_lower", "ratio_upper"].map((key) => bounded.map((at) => rows[at][key])), tint = 3;
  const line = modelLine(rows[0].shadow, tint, x, column("ratio"), (value, at) => `up to ${rows[at].reference_date}: ${optionalRatio(value)}`);
  return [chart("The shadow's relative score so far, and its interval", [...band(tint, bounded, ...ends), line],
    { xaxis: roundAxis(column("reference_date")), yaxis: { title: "relative score so far", range: [0, Math.max(2, 1.1 * Math.max(...column("ratio")))] }, shapes: [levelAt(1)] }, 260),
  hint("The verdict comes when the band is wholly below or above 1. The band allows for being looked at after every round.")];
}

function shadowSection(rows, at) {
  const { shadow, published, method } = rows.at(-1), scored = rows.filter((row) => row.status === "counted"), last = scored.at(-1);
  const interval = (row) => intervalText({ lower: row.ratio_lower, upper: row.ratio_upper });
  const keys = ["shadow", "published", "reference_date", "method", "made", "status", "n", "score", "published_score", "ratio", "ratio_lower", "ratio_upper", "verdict"];
  const text = { text: true };
  return h("section", { class: "card trial" },
    h("h2", {}, h("span", { class: "badge shadow" }, "shadow"), ` ${shadow} against the published ensemble: ${last?.verdict ?? "not yet known"}`),
    h("p", {}, `This ensemble, by the method “${method}”, runs beside the published one. A round counts only if it was frozen before its outcomes were known. `,
      last ? `In the ${counted(scored.length, "round")} that counted, it scored ${optionalRatio(last.ratio)} times ${published}, where below 1 is better. `
        + (interval(last) ? `The 95% interval is ${interval(last)}.` : "It is too soon for an interval.") : "No round counts yet."),
    scored.length > 1 && sequenceChart(scored),
    h("details", { id: `shadow-${at}` }, h("summary", { id: `show-shadow-${at}` }, counted(rows.length, "frozen round")),
      table(`Rounds of shadow ${at + 1}`, [field("Round", "reference_date", null, text), field("Status", "status", null, text), field("Relative score so far", "ratio", optionalRatio),
        field("95% interval", "ratio_upper", null, { show: interval }), field("Made on", "made", null, text)], rows.toReversed())),
    download(`shadow-${at + 1}`, () => [keys, ...rows.map((row) => keys.map((key) => row[key]))]));
}
