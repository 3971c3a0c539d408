// Any models' forecasts of one place at one round, against the data as known then and as final.

const rowsWhere = (fans, model, keeps) =>
  range(fans.task.length).filter((row) => fans.model[row] === model && keeps(fans.task[row]));
const valuesAt = (target, fans, row) => rowOf(fans.values, row, target.ids.length);

// The latest release of each time's observation by a round.
function knownAt(fans, round) {
  const known = new Map();
  fans.releaseRound.forEach((released, row) => { if (released <= round) known.set(fans.releaseTime[row], fans.releaseValue[row]); });
  return known;
}
const finalOf = (fans) => new Map(Array.from(fans.finalTime, (time, row) => [time, fans.finalValue[row]]));

const latestRound = (fans, models) => distinct(Array.from(fans.task.filter((_, row) => models.includes(fans.model[row])), (task) => fans.round[task])).at(-1);

// One forecast's bands and median. Each of `rows` has the values at one of `xs`.
function fanTraces(target, rows, xs, tint, bands, texts) {
  const column = (place) => rows.map((values) => finite(values[place]));
  const median = column(target.median);
  const traces = bands.flatMap((band) => {
    const [low, high] = [column(band.lower), column(band.upper)];
    const kept = range(rows.length).filter((at) => low[at] !== null && high[at] !== null), back = kept.toReversed();
    const shade = faded(tint, band.level > 70 ? 0.16 : 0.28);
    return kept.length ? [{
      x: [...kept, ...back].map((at) => xs[at]), y: [...kept.map((at) => low[at]), ...back.map((at) => high[at])],
      mode: "lines", fill: "toself", fillcolor: shade, line: { color: shade, width: kept.length > 1 ? 0 : 12 }, hoverinfo: "skip",
    }] : [];
  });
  return [...traces, { x: xs, y: median, mode: rows.length > 30 ? "lines" : "lines+markers", line: { color: tint, width: 2 },
    marker: { size: 5 }, hoverinfo: "text", hovertext: texts }];
}

function forecastText(target, fans, row, when) {
  const values = valuesAt(target, fans, row);
  return [`<b>${plain(labelOf(target.models[fans.model[row]]))}</b>`, plain(when), `${target.centre} ${number(values[target.median])}`,
    ...target.bands.filter((band) => !missing(values[band.lower] + values[band.upper]))
      .map((band) => `${band.level}%: ${number(values[band.lower])} to ${number(values[band.upper])}`)].join("<br>");
}

// Rounds up to `round` whose forecasts don't overlap, back to the time `start`.
function spacedRounds(fans, round, start) {
  const rounds = [], tasks = groupCells(range(fans.round.length), (task) => fans.round[task]);
  for (let before = Infinity; round >= 0 && rounds.length < 40; round--) {
    const times = (tasks.get(round) ?? []).map((task) => fans.time[task]);
    if (!times.length || Math.max(...times) >= before) continue;
    before = Math.min(...times);
    if (before >= start) rounds.push(round);
  }
  return rounds;
}

// A logarithmic axis has no 0, so such points lie at its foot. An absurd forecast runs off the chart, and flattens nothing.
function valueChart(description, target, fans, traces, layout, { log, height = 440 }) {
  const values = traces.flatMap((trace) => trace.y).filter((value) => value !== null), yaxis = { ...valueAxis(target), type: log ? "log" : "linear" };
  const least = (those) => those.reduce((a, b) => Math.min(a, b), Infinity), most = (those) => those.reduce((a, b) => Math.max(a, b), -Infinity);
  const observed = [...fans.finalValue, ...fans.outcome].filter(Number.isFinite), peak = most(observed.map(Math.abs));
  const leastPositive = (those) => finite(least(those.filter((value) => value > 0)));
  const foot = (leastPositive(observed) ?? leastPositive(values) ?? 1) / 2, hasFoot = log && least(values) <= 0;
  const isCut = !log && peak > 0 && most(values.map(Math.abs)) > 2 * OFF_THE_SCALE * peak;
  if (hasFoot) for (const trace of traces) trace.y = trace.y.map((value) => (value === null ? null : Math.max(value, foot)));
  if (isCut) yaxis.range = [Math.max(least(values), -2 * peak), 2 * peak].map((end, side) => (side ? end : Math.min(end, 0)));
  return [chart(description, traces, { ...layout, yaxis }, height),
    hasFoot && hint(`Zeros, and other values under ${number(foot)}, are drawn at the foot of the axis.`),
    isCut && h("p", { class: "note" }, `A forecast reaches ${number(most(values.map(Math.abs)))}, which is off the scale.`)];
}

// Each kind of chart gives its `nodes`, and the `rows` of forecasts and `times` of observations that it drew.
function fanChart(target, fans, round, chosen, { bands, earlier = false, all = false, ...look }) {
  const ahead = fans.time.filter((_, task) => fans.round[task] === round);
  const now = ahead.length ? ahead : [target.roundTimes[round]], span = Math.max(...now) - Math.min(...now) + 1;
  const start = all ? 0 : Math.min(...now) - Math.max(isNarrow() ? 10 : earlier ? 26 : 16, 4 * span);
  const end = all ? Infinity : Math.max(...now) + Math.max(3, span);
  const traces = [], drawn = [];
  for (const made of earlier ? spacedRounds(fans, round, start) : [round]) {
    chosen.forEach((model, place) => {
      const rows = rowsWhere(fans, model, (task) => fans.round[task] === made).sort((a, b) => fans.time[fans.task[a]] - fans.time[fans.task[b]]);
      drawn.push(...rows);
      const times = rows.map((row) => fans.time[fans.task[row]]);
      const texts = rows.map((row, at) => forecastText(target, fans, row, `for ${target.times[times[at]]}, in round ${target.rounds[made]}`));
      traces.push(...fanTraces(target, rows.map((row) => valuesAt(target, fans, row)), times.map((time) => target.positions[time]), colour(place), bands, texts));
    });
  }
  traces.sort((a, b) => !a.fill - !b.fill);
  const line = (values, name, style) => {
    const times = [...values.keys()].filter((time) => time >= start && time <= end).sort((a, b) => a - b);
    return { x: times.map((time) => target.positions[time]), y: times.map((time) => finite(values.get(time))),
      mode: times.length > 200 ? "lines" : "lines+markers", hoverinfo: "text", ...style,
      hovertext: times.map((time) => `${plain(target.times[time])}<br>${name}: ${number(values.get(time))}`) };
  };
  traces.push(
    line(finalOf(fans), "final", { line: { color: GREY, width: 1.2 }, marker: { size: 7, color: "#fff", line: { color: "#66707a", width: 1.2 } } }),
    line(knownAt(fans, round), "known then", { line: { color: INK, width: 1.6 }, marker: { size: 5 } }));
  return { rows: drawn, times: distinct([...fans.finalTime, ...knownAt(fans, round).keys()]).filter((time) => time >= start && time <= end), nodes: [
    valueChart(`Forecasts of round ${target.rounds[round]}, and the observations`, target, fans, traces, { xaxis: { type: target.isDated ? "date" : "linear" } }, look),
    legend([...modelKeys(target, chosen), [SITE.hasVintages ? "Data as known then" : "Data up to the round (no record of revisions)", INK, "dot"], ["Final data", "#66707a", "ring"]]),
  ] };
}

// A target with no time of its own, such as a season's peak, is drawn against the round.
function roundChart(target, fans, round, chosen, { bands, ...look }) {
  const traces = [];
  for (const tasks of groupCells(range(fans.round.length), (task) => `${fans.horizon[task]} ${target.seasons[fans.round[task]]}`).values()) {
    const own = new Set(tasks);
    chosen.forEach((model, place) => {
      const rows = rowsWhere(fans, model, (task) => own.has(task)), rounds = rows.map((row) => fans.round[fans.task[row]]);
      const texts = rows.map((row, at) => forecastText(target, fans, row, `in round ${target.rounds[rounds[at]]}`));
      traces.push(...fanTraces(target, rows.map((row) => valuesAt(target, fans, row)), rounds, colour(place), bands, texts));
    });
    traces.push({ x: tasks.map((task) => fans.round[task]), y: tasks.map((task) => finite(fans.outcome[task])),
      mode: "lines+markers", line: { color: INK, width: 1.4 }, marker: { size: 4 }, hoverinfo: "y" });
  }
  return { rows: chosen.flatMap((model) => rowsWhere(fans, model, () => true)), times: [], nodes: [
    valueChart("Each round's forecasts, and the outcome", target, fans, traces, { xaxis: roundAxis(target.rounds), shapes: [uprightAt(round)] }, look),
    legend([...modelKeys(target, chosen), ["Final outcome", INK, "dot"]])] };
}

function probabilityCharts(target, fans, round, chosen, { most = Infinity }) {
  const labels = target.ids.map(String), isCumulative = target.outputType === "cdf";
  const drawn = chosen.flatMap((model) => rowsWhere(fans, model, (task) => fans.round[task] === round));
  const top = drawn.reduce((high, row) => Math.max(high, ...valuesAt(target, fans, row).filter(Number.isFinite)), 0.01);
  const tasks = distinct(drawn.map((row) => fans.task[row])).slice(0, most);
  const panels = tasks.map((task) => {
    const traces = chosen.flatMap((model, place) => rowsWhere(fans, model, (own) => own === task).map((row) => {
      const y = Array.from(valuesAt(target, fans, row), finite);
      return { type: isCumulative ? "scatter" : "bar", x: range(y.length), y, marker: { color: colour(place) }, hoverinfo: "text",
        hovertext: y.map((value, at) => `<b>${plain(labelOf(target.models[model]))}</b><br>${plain(labels[at])}: ${share(value)}`) };
    }));
    const outcome = fans.outcome[task], happened = outcomeOf(target, fans, task);
    const at = isCumulative && typeof target.ids[0] === "number" ? target.ids.findIndex((id) => id >= outcome) : outcome;
    const title = [target.horizons.length > 1 && capital(target.horizonNames[fans.horizon[task]]), target.times[fans.time[task]]].filter(Boolean).join(", ");
    const shapes = at >= 0 ? [{ type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: at - 0.5, x1: at + 0.5, fillcolor: "#e3e7ea", line: { width: 0 } }] : [];
    return h("div", {}, title && h("h3", {}, title), hint(missing(happened) ? "The outcome is not known." : `Outcome: ${target.isCategorical ? happened : number(happened)}`),
      chart(`Probabilities. ${title}`, traces, { xaxis: labelledAxis(labels, 8, { ticklabeloverflow: "allow" }), yaxis: { tickformat: ".0%", range: [0, 1.04 * top] }, shapes }, 260));
  });
  return { rows: drawn.filter((row) => tasks.includes(fans.task[row])), times: [],
    nodes: [h("div", { class: "pair" }, panels), legend([...modelKeys(target, chosen), ["What happened", "#d3d8dd"]])] };
}

// Among named categories, an outcome is stored as its position.
const outcomeOf = (target, fans, task) => (target.isCategorical ? target.ids[fans.outcome[task]] : fans.outcome[task]);

// A chart, with a table and downloads of just what it draws.
function forecastChart(target, fans, place, round, chosen, { bands = target.bands, ...options } = {}) {
  const draws = target.holdsProbabilities ? probabilityCharts : target.times.length ? fanChart : roundChart;
  const { nodes, rows, times } = draws(target, fans, round, chosen, { bands, ...options });
  const shown = target.holdsProbabilities ? range(target.ids.length) : distinct([target.median, ...bands.flatMap((band) => [band.lower, band.upper])]);
  const lines = rows.map((row) => {
    const task = fans.task[row];
    return { name: target.models[fans.model[row]], round: target.rounds[fans.round[task]], horizon: fans.horizon[task], time: target.times[fans.time[task]],
      values: valuesAt(target, fans, row), outcome: outcomeOf(target, fans, task) };
  });
  const valueColumn = (title, at) => ({ title, value: (line) => line.values[at] }), text = { text: true };
  const columns = [
    { ...MODEL_COLUMN, show: (line) => breakable(labelOf(line.name)) }, target.times.length > 0 && field("For", "time", String),
    ...(target.holdsProbabilities ? shown.map((at) => valueColumn(String(target.ids[at]), at)) : [valueColumn(capital(target.centre), target.median),
      ...bands.map((band) => ({ title: `${band.level}% interval`, show: ({ values }) => [band.lower, band.upper].map((at) => number(values[at])).join(" to ") }))]),
    field("Outcome", "outcome", null, { text: target.isCategorical }), field("Round", "round", String),
    target.horizons.length > 1 && field("Horizon", "horizon", (at) => target.horizonNames[at], text),
  ];
  const known = knownAt(fans, round), final = finalOf(fans);
  return [nodes,
    h("details", { id: "numbers" }, h("summary", { id: "show-numbers" }, "The numbers"), table("Forecasts", columns, lines)),
    download("forecasts", () => [
      ["model_id", "origin", "reference_date", "target", "place", "horizon", "target_end_date", "output_type", "output_type_id", "value", "observation"],
      ...lines.flatMap((line) => shown.filter((at) => !missing(line.values[at])).map((at) => [line.name, isReplayed(line.name) ? "replayed" : "submitted", line.round,
        target.target, target.places[place], target.horizons[line.horizon], line.time, target.bands.length ? "quantile" : target.outputType, target.ids[at], line.values[at], line.outcome]))]),
    times.length > 0 && download("observations", () => [["target", "place", "target_end_date", `known_at_${target.rounds[round]}`, "final"],
      ...times.map((time) => [target.target, target.places[place], target.times[time], known.get(time), final.get(time)])]),
  ];
}

function placeSetting(target) {
  const order = byName(target, range(target.places.length));
  const [at, node] = setting("place", capital(target.placeWord), order.map((place) => target.places[place]),
    { texts: order.map((place) => target.placeNames[place]), usual: order.indexOf(target.usualPlace) });
  return [order[at], node];
}

async function forecastsView(target) {
  const [place, places] = placeSetting(target);
  const fans = await load(target.fans[place]), chosen = chosenModels(target), end = target.rounds.length - 1;
  const [round, rounds] = setting("round", "Round", target.rounds, { usual: latestRound(fans, chosen) ?? fans.round.at(-1) });
  const toRound = (other) => go({ round: target.rounds[Math.max(0, Math.min(other, end))] });
  const step = (id, label, sign, by) => h("button", { id, type: "button", "aria-label": label,
    "aria-disabled": !target.rounds[round + by] && "true", onclick: () => toRound(round + by) }, sign);
  const levels = target.bands.map((band) => String(band.level));
  const [band, bands] = setting("interval", "Intervals", ["all", ...levels, "none"],
    { texts: [levels.map((level) => `${level}%`).join(" and "), ...levels.map((level) => `${level}%`), "None"] });
  const [span, spans] = setting("show", "Show", ["round", "earlier", "all"], { texts: ["This round", "Earlier rounds too", "The whole history"] });
  const [log, scales] = setting("scale", "Scale", ["linear", "log"], { texts: ["Linear", "Logarithmic"] });
  const present = new Set(fans.model.filter((_, row) => fans.round[fans.task[row]] === round));
  const absent = chosen.filter((model) => !present.has(model)).map((model) => target.models[model]);
  const isOld = round < end && !asked().has("round");
  const options = { bands: band ? target.bands.slice(band - 1, band) : target.bands, earlier: span > 0, all: span > 1, log: log > 0 };
  return [
    controls(places, rounds, end > 0 && h("div", { class: "steps" }, step("earlier", "Earlier round", "‹", -1), step("later", "Later round", "›", 1)),
      !target.holdsProbabilities && [levels.length > 0 && bands, target.times.length > 0 && spans, scales]),
    h("div", { class: "beside" },
      section([target.placeNames[place], `round of ${target.rounds[round]}`].filter(Boolean).join(", ").replace(/^r(?=ound of)/, "R"),
        absent.length > 0 && h("p", { class: "note" }, `No forecast here from ${absent.join(", ")}.`),
        isOld && h("p", { class: "note" }, `This is the latest of these forecasts, and it is old: the hub's last round is ${target.rounds[end]}.`),
        end > 0 && h("input", { id: "slider", type: "range", min: 0, max: end, value: round, "aria-label": "Round",
          "aria-valuetext": target.rounds[round], onchange: (event) => toRound(+event.target.value) }),
        forecastChart(target, fans, place, round, chosen, options), target.notes.fans && hint(target.notes.fans)),
      modelPicker(target, chosen, (model) => (present.has(model) ? "" : "no forecast"))),
  ];
}
