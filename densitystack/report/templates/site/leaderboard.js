// Every model's scores, on the rounds, horizons and places that the reader chooses.

function breakdown(target, cells, chosen, rows, scores, reference) {
  const ways = [
    ["horizon", (cell) => cells.horizon[cell], (key) => target.horizonNames[key]],
    ["season", (cell) => target.seasons.indexOf(target.seasons[cells.round[cell]]), (key) => target.seasons[key]],
    ["place", (cell) => cells.place[cell], (key) => target.placeNames[key] ?? "All other places"],
  ].map(([name, keyOf, nameOf]) => ({ name, groups: [...groupCells(chosen, keyOf)].sort(([a], [b]) => a - b), nameOf }))
    .filter(({ groups }) => groups.length > 1 && groups.length <= 250);
  if (!ways.length) return null;
  const [way, menus] = setting("by", "Split by", ways.map(({ name }) => name), { texts: ways.map(({ name }) => (name === "place" ? target.placeWord : name)) });
  const { name, groups, nameOf } = ways[way];
  const split = rows.map((row) => ({ ...row, parts: groups.map(([, those]) => compare(cells, those, scores[row.model], scores[reference])) }));
  return section(`Relative score by ${name === "place" ? target.placeWord : name}`, controls(menus),
    table(`Scores by ${name}`, [MODEL_COLUMN, ...groups.map(([key], at) => ratioColumn(nameOf(key), (row) => row.parts[at].ratio))], split),
    hint(`Blue is better than ${target.models[reference]}, and orange is worse. Small groups differ by chance alone.`),
    download("breakdown", () => [["model_id", name, "shared_tasks", "ratio"],
      ...split.flatMap((row) => row.parts.map((part, at) => [row.name, nameOf(groups[at][0]), part.shared, part.ratio]))]));
}

async function leaderboardView(target) {
  if (!target.cells) return unscored();
  const cells = await load(target.cells), { chosen: filtered, overlap, fields } = cellFilter(target, cells);
  const losses = target.scores.filter((score) => score.name), levels = target.bands.map((band) => band.level).filter((level) => target.coverage.includes(level));
  const [loss, lossMenu] = setting("score", "Score", losses.map((score) => score.key), { texts: losses.map((score) => capital(score.name)) });
  const [reference, references] = setting("against", "Compared with", target.models, { usual: target.models.indexOf(target.baseline) });
  const [everyone, presence] = setting("models", "Models", ["regular", "all"], { texts: ["Regular ones", "All"] });
  const [scores, covered] = await Promise.all([scoresOf(target, losses[loss].key), coverageOf(target, levels)]);
  const compared = target.compared.map((name) => scores[target.models.indexOf(name)]);
  const common = filtered.filter((cell) => compared.every((own) => !Number.isNaN(own[cell])));
  const [isCommon, extent] = setting("tasks", "Tasks", ["all", "shared"], { texts: ["All", "Those of the verdict"] });
  const chosen = withReference(isCommon ? common : filtered, scores[reference]), lacking = isCommon ? 0 : sum(filtered.map((cell) => cells.n[cell])) - sum(chosen.map((cell) => cells.n[cell]));
  const tasks = sum(chosen.map((cell) => cells.n[cell])), against = target.models[reference];
  const scored = target.models.map((name, model) => ({
    name, model, n: meanOver(cells, chosen, scores[model]).n,
    ...compare(cells, chosen, scores[model], scores[reference], overlap),
    coverage: covered.map((each) => meanOver(cells, chosen, each[model]).mean),
  })).filter((row) => row.n);
  const isCompared = scored.some((row) => row.model === reference);
  if (!isCompared) for (const row of scored) row.mean = meanOver(cells, chosen, scores[row.model]).mean;
  scored.sort((a, b) => missing(a.ratio) - missing(b.ratio) || a.ratio - b.ratio);
  const rows = scored.filter((row) => everyone || 2 * row.n >= tasks || row.model === reference), hidden = scored.length - rows.length;
  const typical = rows[(rows.length - 1) >> 1]?.ratio, isAbsurd = (row) => typical > 0 && row.ratio > OFF_THE_SCALE * typical;
  const sound = rows.filter((row) => !isAbsurd(row)), skill = relativeSkill(chosen, sound.map((row) => scores[row.model]));
  const unit = skill[sound.findIndex((row) => row.model === reference)] ?? 1;
  sound.forEach((row, at) => { row.skill = skill[at] / unit; });
  const columns = [
    MODEL_COLUMN, ratioColumn("Relative score"), field("95% interval", "upper", null, { show: intervalText }),
    field("Mean score", "mean"), field("Reference's mean", "referenceMean"), field("Pairwise skill", "skill", null, { show: (row) => (isAbsurd(row) ? "off the scale" : ratioText(row.skill)) }),
    ...levels.map((level, at) => ({ title: `${level}% covers`, value: (row) => row.coverage[at], format: percent, falling: true })),
    field("Tasks", "n", whole, { falling: true }),
  ];
  return [
    controls(fields, lossMenu, references, presence, (isCommon > 0 || common.length < filtered.length) && extent),
    section(`${capital(losses[loss].name)}, relative to ${against}`,
      hint(`${counted(tasks, "task")} with an outcome. Lower is better: below 1 beats ${against}. `,
        lacking > 0 && `Left out are ${whole(lacking)} more that it did not forecast. `,
        hidden > 0 && h("a", { id: "everyone", href: address({ models: "all" }) }, `Show ${counted(hidden, "more model")} with under half of the tasks.`)),
      !isCompared && tasks > 0 && h("p", { class: "note" }, `${against} forecast none of these tasks, so each mean is over the model's own tasks. Choose another model to compare with.`),
      table("Leaderboard", columns, rows, { sortKey: "sort", usual: isCompared ? 1 : 5, find: true }),
      hint("A row counts only the tasks that the model and the reference share, and the relative score is the ratio of their means. ",
        "Pairwise skill compares each model with every other in the table in that way. ",
        sound.length < rows.length && `It leaves out those that are off the scale, at over ${OFF_THE_SCALE} times the typical score. `,
        h("a", { href: viewAddress("about") }, "How to read the scores.")),
      download("leaderboard", () => [
        ["model_id", "reference", "metric", "tasks", "shared_tasks", "mean", "reference_mean", "ratio", "ratio_lower", "ratio_upper", "pairwise_skill", ...levels.map(coverageKey)],
        ...rows.map((row) => [row.name, against, losses[loss].key, row.n, row.shared, row.mean, row.referenceMean, row.ratio, row.lower, row.upper, row.skill, ...row.coverage])])),
    isCompared && breakdown(target, cells, chosen, rows, scores, reference),
  ];
}
