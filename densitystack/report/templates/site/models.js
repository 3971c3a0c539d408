// The list of models, and a page for each.

const reasonsFor = (entry, target) => entry.leftOut.filter((each) =>
  (!each.target || each.target === target.target) && (!each.outputType || each.outputType === target.outputType));

// Each round's forecasts, weight and status, for any model's name.
async function historyOf(target, ensemble) {
  const weights = ensemble ? await byRound(target, ensemble.file, "weight") : new Map();
  return (entry) => {
    const model = target.models.indexOf(entry.name), reasons = reasonsFor(entry, target);
    const sent = model < 0 ? [] : rowOf(target.submitted, model, target.rounds.length);
    return target.rounds.map((label, round) => {
      const weight = weights.get(entry.name)?.[round] ?? NaN, dated = reasons.filter((each) => each.round === label);
      const why = (dated.length ? dated : sent[round] && missing(weight) ? reasons.filter((each) => !each.round) : []).map((each) => each.reason).join("; ");
      let status = why ? `left out: ${why}` : entry.role === "built in" ? "not used" : "no forecast";
      if (!missing(weight)) status = why ? `pooled, but in part ${status}` : "pooled";
      else if (sent[round] && !why) status = entry.role === "replayed" ? "replayed" : "no ensemble was replayed";
      return { round, label, sent: sent[round], weight, status };
    });
  };
}

function modelList(target, history, method) {
  const rows = SITE.models.map((entry) => {
    const own = history(entry), pooled = own.filter((row) => !missing(row.weight));
    return { name: entry.name, pooled: entry.role === "replayed" ? NaN : pooled.length, sent: target.models.includes(entry.name) ? own.filter((row) => row.sent).length : NaN,
      weight: pooled.length ? sum(pooled.map((row) => row.weight)) / target.replayed.length : NaN,
      why: [...new Set(reasonsFor(entry, target).map((each) => (each.round ? "some submissions" : each.reason)))].join("; ") };
  });
  return section("Models", hint("Choose a model for its scores, its weight and its record in each round. ", method && `Who was pooled, and with what weight, is that of ${labelOf(method)}.`),
    table("Models", [MODEL_COLUMN, field("Rounds forecast", "sent", whole, { falling: true }), field("Rounds pooled", "pooled", whole, { falling: true }),
      field("Mean weight", "weight", share, { falling: true }), field("Left out", "why", null, { text: true, falling: true })], rows, { sortKey: "sort", find: true, whole: true }),
    download("models", () => [["model_id", "rounds_forecast", "rounds_pooled", "mean_weight", "left_out"], ...rows.map((row) => [row.name, row.sent, row.pooled, row.weight, row.why])]));
}

// A model's comparison with the baseline on any cells, or nothing if it has no scores.
async function judgeOf(target, model) {
  if (model < 0 || !target.cells) return null;
  const level = target.bands.at(-1)?.level, levels = target.coverage.includes(level) ? [level] : [];
  const [cells, scores, [covered]] = await Promise.all([load(target.cells), scoresOf(target, target.scores[0].key), coverageOf(target, levels)]);
  const reference = scores[target.models.indexOf(target.baseline)], every = range(cells.n.length).filter((cell) => !Number.isNaN(scores[model][cell]));
  const own = withReference(every, reference), lacking = meanOver(cells, every, scores[model]).n - meanOver(cells, own, scores[model]).n;
  const on = (those, overlap) => ({ ...compare(cells, those, scores[model], reference, overlap),
    ...meanOver(cells, those, scores[model]), coverage: covered ? meanOver(cells, those, covered[model]).mean : NaN });
  const by = (key) => new Map([...groupCells(own, (cell) => cells[key][cell])].sort(([a], [b]) => a - b).map(([group, those]) => [group, on(those)]));
  const columns = [ratioColumn("Relative score"), field("Mean score", "mean"), covered && field(`${level}% covers`, "coverage", percent), field("Tasks", "n", whole)];
  return own.length ? { all: on(own, target.overlap), by, level, columns, lacking } : null;
}

async function modelPage(target, entry, history, method) {
  const model = target.models.indexOf(entry.name), judge = await judgeOf(target, model), over = (await importanceOf(target)).get(entry.name);
  const scores = judge?.by("round"), rounds = history(entry).map((row) => ({ ...scores?.get(row.round), ...row, ...(over && { importance: over([row.round]).share }) }));
  const pooled = rounds.filter((row) => !missing(row.weight)), isCompared = judge && entry.name !== target.baseline;
  // An absurd value is a triangle at the chart's edge, so that it does not flatten the rest.
  const overRounds = (title, key, format, yaxis, shapes = []) => {
    const values = rounds.map((row) => row[key]), isOff = values.map((value) => Math.abs(value) > OFF_THE_SCALE);
    const edge = 1.2 * Math.max(0.1, ...values.filter((value) => Math.abs(value) <= OFF_THE_SCALE).map(Math.abs));
    const line = modelLine(entry.name, 0, range(values.length), values.map((value, at) => (isOff[at] ? Math.sign(value) * edge : value)), (_, at) => `${rounds[at].label}: ${format(values[at] ?? NaN)}`);
    const marker = { size: isOff.map((off) => (off ? 11 : 5)), color: isOff.map((off) => colour(+off)), symbol: values.map((value, at) => (isOff[at] ? `triangle-${value > 0 ? "up" : "down"}` : "circle")) };
    return h("div", {}, h("h3", {}, title), chart(`${title}, round by round`, [{ ...line, marker, mode: "lines+markers" }], { xaxis: roundAxis(target.rounds, 3), yaxis, shapes }, 240),
      isOff.includes(true) && hint("Triangles are off the scale. The table has their values."));
  };
  const charts = [
    isCompared && overRounds(`Score relative to ${target.baseline}`, "ratio", ratioText, { rangemode: "tozero" }, [levelAt(1)]),
    !missing(judge?.all.coverage) && overRounds(`Coverage of the ${judge.level}% interval`, "coverage", percent, { tickformat: ".0%", range: [-0.03, 1.04] }, [levelAt(judge.level / 100)]),
    pooled.length > 0 && overRounds(`Weight in ${labelOf(method)}`, "weight", share, { tickformat: ".1~%", rangemode: "tozero" }),
    over && overRounds(`Importance to “${target.importance.method}”`, "importance", signedShare, { tickformat: "+.1~%" }, [levelAt(0)]),
  ].filter(Boolean);
  const splits = !judge ? [] : [["horizon", target.horizonNames], ["place", target.placeNames]].map(([key, labels]) =>
    [key, [...judge.by(key)].map(([group, row]) => ({ ...row, label: labels[group] ?? "All other places" }))]).filter(([, rows]) => rows.length > 1);
  const reasons = reasonsFor(entry, target), has = (key) => reasons.some((each) => each[key]), text = { text: true };
  return [
    h("section", { class: "card" }, h("h2", { class: "name" }, entry.name, " ", badge(entry.name)),
      entry.about.length > 0 && h("dl", { class: "facts" }, entry.about.map(([label, value]) => [h("dt", {}, label), h("dd", {}, value)])),
      tiles([
        isCompared && !missing(judge.all.ratio) && ["Relative score", judge.all.ratio < 1000 ? ratioText(judge.all.ratio) : "Off the scale", `to ${target.baseline}${intervalText(judge.all) && `; 95% interval ${intervalText(judge.all)}`}`],
        judge && [`${judge.level}% interval covers`, percent(judge.all.coverage), `of ${counted(judge.all.n, "outcome")}`],
        pooled.length > 0 && [`Mean weight in ${labelOf(method)}`, share(sum(pooled.map((row) => row.weight)) / target.replayed.length), `pooled in ${pooled.length} of ${counted(target.replayed.length, "round")}`],
        over && [`Importance to “${target.importance.method}”`, signedShare(over(target.replayed).share), "change in the score without it"]]),
      judge?.lacking > 0 && hint(`As in the leaderboard, the scores count the tasks that ${target.baseline} forecast too. That leaves out ${whole(judge.lacking)}.`),
      model >= 0 ? h("p", {}, h("a", { href: viewAddress("forecasts", { model: entry.name, find: null }) }, "See its forecasts"))
        : !pooled.length && h("p", {}, `This site has no forecasts of ${target.title} from this model.`)),
    reasons.length > 0 && section("Why it was left out", table("Reasons", [field("Reason", "reason", null, text),
      has("round") && field("Round", "round", null, { style: () => "white-space: nowrap", ...text }), has("file") && field("File", "file", null, text)], reasons)),
    (model >= 0 || pooled.length > 0) && section("Round by round", h("div", { class: "pair" }, charts),
      table("Rounds", [field("Round", "label", null, { text: true, falling: true }), field("Status", "status", null, text), model >= 0 && field("Forecasts", "sent", whole),
        ...(judge?.columns ?? []), pooled.length > 0 && field("Weight", "weight", share), over && field("Importance", "importance", signedShare)], rounds, { sortKey: "sort" }),
      download("rounds", () => [["model_id", "reference_date", "status", "forecasts", "tasks", "mean", "ratio", "coverage", "weight", "importance_share"],
        ...rounds.map((row) => [entry.name, row.label, row.status, row.sent, row.n, row.mean, row.ratio, row.coverage, row.weight, row.importance])])),
    h("div", { class: "pair" }, splits.map(([key, rows]) => section(`By ${key === "place" ? target.placeWord : key}`,
      table(`By ${key}`, [field(capital(key), "label", null, text), ...judge.columns], rows, { sortKey: `by-${key}` }),
      download(`${key}s`, () => [["model_id", key, "tasks", "mean", "ratio", "coverage"], ...rows.map((row) => [entry.name, row.label, row.n, row.mean, row.ratio, row.coverage])])))),
  ];
}

async function modelsView(target) {
  const entry = SITE.models[choice("name", SITE.models.map((each) => each.name), -1)];
  const [at, methods] = methodSetting(target), ensemble = target.weights[at], history = await historyOf(target, ensemble);
  return [controls(methods), entry ? await modelPage(target, entry, history, ensemble?.method) : modelList(target, history, ensemble?.method)];
}
