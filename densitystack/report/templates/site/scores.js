// Scores of any choice of rounds, horizons and places.
//
// A cell is one task, or several that the same models forecast. It has their number, and each model's total.

const scoresOf = async (target, key) => {
  const { totals } = await load(target.scores.find((score) => score.key === key).file);
  return range(target.models.length).map((model) => rowOf(totals, model, totals.length / target.models.length));
};

// The menus that choose a period, and its first and last round.
function periodFilter(target, rounds = range(target.rounds.length)) {
  const labels = rounds.map((round) => target.rounds[round]), end = rounds.length - 1;
  // A period that was chosen in another view may reach beyond these rounds.
  const [from, to] = [choice("from", target.rounds), choice("to", target.rounds, Infinity)];
  const ends = [rounds.filter((round) => round < from).length, rounds.filter((round) => round <= to).length - 1].map((at) => Math.max(0, Math.min(at, end)));
  const [first, last] = [Math.min(...ends), Math.max(...ends)];
  const periods = [["All rounds", 0, end], ...[4, 12].filter((n) => n <= end).map((n) => [`Last ${n} rounds`, end - n + 1, end])];
  const seasons = rounds.map((round) => target.seasons[round]);
  if (new Set(seasons).size > 1) periods.push(...[...new Set(seasons)].map((name) => [name, seasons.indexOf(name), seasons.lastIndexOf(name)]));
  if (!periods.some(([, a, b]) => a === first && b === last)) periods.push(["Chosen rounds", first, last]);
  const set = (a, b) => go({ from: a ? labels[a] : null, to: b < end ? labels[b] : null });
  return { first: rounds[first], last: rounds[last], fields: [
    menu("period", "Period", periods.map(([name]) => name), periods.findIndex(([, a, b]) => a === first && b === last),
      (place) => set(...periods[place].slice(1))),
    menu("from", "From", labels, first, (place) => set(place, Math.max(place, last))),
    menu("to", "To", labels, last, (place) => set(Math.min(place, first), place)),
  ] };
}

const distinct = (values) => [...new Set(values)].filter((value) => value >= 0).sort((a, b) => a - b);

const byName = (target, places) => places.sort((a, b) => inOrder(target.placeNames[a], target.placeNames[b]));

// The menus that choose tasks, and the cells that pass them.
function cellFilter(target, cells) {
  const period = periodFilter(target, distinct(cells.round));
  const oneOf = (key, label, all, present, values, texts) => {
    const [chosen, node] = setting(key, label, [null, ...present.map((each) => values[each])],
      { texts: [all, ...present.map((each) => texts[each])] });
    return [present[chosen - 1], present.length > 1 && node];
  };
  const [horizon, horizons] = oneOf("horizon", "Horizon", "All horizons", distinct(cells.horizon), target.horizons, target.horizonNames);
  const [place, places] = oneOf("place", capital(target.placeWord), "All", byName(target, distinct(cells.place)), target.places, target.placeNames);
  const chosen = range(cells.n.length).filter((cell) =>
    cells.round[cell] >= period.first && cells.round[cell] <= period.last &&
    (horizon === undefined || cells.horizon[cell] === horizon) && (place === undefined || cells.place[cell] === place));
  return { chosen, overlap: horizon === undefined ? target.overlap : 0, fields: [period.fields, horizons, places] };
}

function groupCells(chosen, keyOf) {
  const groups = new Map();
  for (const cell of chosen) {
    const key = keyOf(cell);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(cell);
  }
  return groups;
}

function meanOver(cells, chosen, own) {
  let n = 0, total = 0;
  for (const cell of chosen) if (!Number.isNaN(own[cell])) { n += cells.n[cell]; total += own[cell]; }
  return { n, mean: total / n };
}

// A model's figures are all on the tasks that the reference forecast, unless it forecast none of them.
function withReference(chosen, reference) {
  const shared = chosen.filter((cell) => !Number.isNaN(reference[cell]));
  return shared.length ? shared : chosen;
}

// So many times the typical score is a mistake, such as other units, and no measure of skill.
const OFF_THE_SCALE = 10;

// Two perfect scores tie, and a ratio with a negative score means nothing.
const scoreRatio = (a, b) => (a < 0 || b < 0 ? NaN : a === 0 && b === 0 ? 1 : a / b);

// A model against the reference, on the tasks that both forecast. Given `overlap`, with a 95% interval.
function compare(cells, chosen, own, reference, overlap) {
  const shared = chosen.filter((cell) => !Number.isNaN(own[cell]) && !Number.isNaN(reference[cell]));
  const a = meanOver(cells, shared, own), b = meanOver(cells, shared, reference), ratio = scoreRatio(a.mean, b.mean);
  let margin = NaN;
  if (overlap !== undefined && own !== reference && Number.isFinite(ratio) && b.mean > 0) {
    const rounds = [...groupCells(shared, (cell) => cells.round[cell])].sort(([s], [t]) => s - t);
    margin = marginOf(rounds.map(([, those]) => sum(those.map((cell) => own[cell] - ratio * reference[cell])) / (b.mean * b.n)), overlap);
  }
  return { shared: a.n, mean: a.mean, referenceMean: b.mean, ratio, lower: Math.max(ratio - margin, 0), upper: ratio + margin };
}

// Half the 95% interval of a sum of residuals, one a round, as in `mean_difference_test`.
function marginOf(residuals, overlap) {
  const T = residuals.length;
  if (T < 2) return NaN;
  const lags = Math.min(Math.max(Math.ceil(1.3 * Math.sqrt(T)) - 1, overlap), T - 1);
  const rowSums = new Float64Array(T);
  let variance = 0, squares = 0;
  for (let s = 0; s < T; s++) {
    for (let t = Math.max(s - lags, 0); t <= Math.min(s + lags, T - 1); t++) {
      const weight = 1 - Math.abs(s - t) / (lags + 1);
      variance += weight * residuals[s] * residuals[t];
      rowSums[s] += weight;
      squares += weight ** 2;
    }
  }
  const meanSum = sum(rowSums) / T, trace = T - meanSum;
  const degrees = trace ** 2 / (squares - 2 * sum(rowSums.map((each) => each ** 2)) / T + meanSum ** 2);
  return Math.sqrt(Math.max(variance, 0) * T / trace) * upperStudent(degrees);
}

// Student's 97.5% point. With t = sqrt(v) tan(a), the density of a is proportional to cos(a)^(v - 1).
function upperStudent(degrees) {
  const steps = 4000, width = Math.PI / 2 / steps;
  const masses = range(steps).map((step) => Math.cos((step + 0.5) * width) ** (degrees - 1));
  let left = 0.95 * sum(masses), step = 0;
  while (left > masses[step]) left -= masses[step++];
  return Math.sqrt(degrees) * Math.tan((step + left / masses[step]) * width);
}

// The geometric mean of each model's ratios to all that it meets, as in `compare_forecasts`.
function relativeSkill(chosen, scores) {
  return scores.map((own) => {
    const mine = chosen.filter((cell) => !Number.isNaN(own[cell]));
    let logarithms = 0, rivals = 0, meets = false;
    for (const other of scores) {
      let a = 0, b = 0, shared = false;
      if (other !== own) for (const cell of mine) if (!Number.isNaN(other[cell])) { a += own[cell]; b += other[cell]; shared = true; }
      meets ||= shared;
      if (shared && b !== 0 && b !== Infinity) { logarithms += Math.log(scoreRatio(a, b)); rivals++; }
    }
    return meets ? Math.exp(logarithms / (rivals + 1)) : NaN;
  });
}

// Blue is better than the reference and orange is worse. A factor of two has the full tint.
function ratioTint(ratio) {
  if (missing(ratio)) return null;
  return `background: ${faded(colour(ratio < 1 ? 0 : 1), 0.42 * Math.min(Math.abs(Math.log2(ratio)), 1))}`;
}
const ratioColumn = (title, value = (row) => row.ratio) =>
  ({ title, value, format: ratioText, style: (row) => ratioTint(value(row)) });

const coverageKey = (level) => `interval_coverage_${level}`;
const coverageOf = (target, levels) => Promise.all(levels.map((level) => scoresOf(target, coverageKey(level))));
const unscored = () => section("No scores yet", h("p", {}, "None of these forecasts has an outcome to be scored against."));
