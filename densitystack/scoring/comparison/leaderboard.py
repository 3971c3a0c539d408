"""The leaderboard of each target and output type, for every command, summary and page."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import check_columns
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.scoring.comparison.caveats import CAVEAT, caveat
from densitystack.scoring.comparison.compare import ranked_in_pairs
from densitystack.scoring.comparison.differences import mean_difference_test
from densitystack.scoring.comparison.panel import TASK_WEIGHT, Panel, ScoreTable, main_score, read_scores
from densitystack.scoring.comparison.skill import score_ratio, skill_score
from densitystack.scoring.comparison.weights import weighted

COVERAGES = ["interval_coverage_50", "interval_coverage_95"]
_KEYS = (names.TARGET, names.OUTPUT_TYPE)
_IS_SHARED = "is shared"


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """The models of one target and output type, best first in `table`, and the `scores` that rank them.

    `target` is empty where the forecasts name none. `methods` are the rows that a backtest made, best first.
    """

    target: str
    output_type: str
    metric: str
    baseline: str | None
    table: pd.DataFrame
    scores: pd.DataFrame
    methods: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [str(self.target), f"{self.output_type} forecasts"]))

    @property
    def compared(self) -> list[str]:
        """The models on whose shared tasks the table is."""
        return self.table[names.MODEL][self.table["n"] > 0].tolist()

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of another table that are of this target and output type."""
        is_target = table[names.TARGET].fillna("") == self.target if names.TARGET in table else True
        return table[is_target & (table[names.OUTPUT_TYPE] == self.output_type)]


def leaderboards(
    scores: pd.DataFrame,
    baselines: Sequence[str],
    *,
    metric: str | None = None,
    by: Sequence[str] = (),
    series: Sequence[str] | None = None,
    pairwise: bool = False,
    unranked: Collection[str] = (),
    ratios: Mapping[str, str] | None = None,
    weights: pd.DataFrame | None = None,
) -> list[Leaderboard]:
    """One for each target and output type, against the first of `baselines` that it has.

    Models are ranked on the tasks that they all share. `unranked` ones win no round and cost the rest no
    task, and `ratios` names more columns, each with the model that it is a ratio to. A hub's members share
    too few tasks for that, so `pairwise` ranks them by `compare_forecasts`.
    """
    boards = []
    for rows, unweighted in _by_target_and_type(scores, metric, by, series):
        table = weighted(unweighted, weights)
        scored = set(table.frame[names.MODEL].unique())
        baseline = next((name for name in baselines if name in scored), None)
        if pairwise:
            ranking = _with_coverage(ranked_in_pairs(table, baseline), rows, table.by)
        else:
            ranking = _ranked_on_shared_tasks(table, baseline, unranked, ratios or {})
        first = rows.iloc[0]
        target = first[names.TARGET] if pd.notna(first.get(names.TARGET)) else ""
        boards.append(Leaderboard(target, first[names.OUTPUT_TYPE], table.metric, baseline, ranking, rows))
    return boards


def leaderboard_table(boards: Sequence[Leaderboard]) -> pd.DataFrame:
    return pd.concat([board.table for board in boards], ignore_index=True)


def score_tables(
    scores: pd.DataFrame, by: Sequence[str] = (), series: Sequence[str] = ()
) -> list[ScoreTable]:
    """Each target and output type's main score."""
    return [table for _, table in _by_target_and_type(scores, None, by, series)]


def shared_rows(table: ScoreTable, baseline: str | None, unranked: Collection[str] = ()) -> Booleans:
    """The rows of the tasks that all of a group's models have, but for a model that would leave none."""
    frame = table.frame
    task = group_numbers(frame[list(dict.fromkeys([*table.by, *table.tasks]))])
    group_of_task = np.zeros(task.max() + 1, int)
    group_of_task[task] = group_numbers(frame[table.by])
    model, models = pd.factorize(frame[names.MODEL])
    sizes = np.bincount(model)
    shared = np.ones(len(group_of_task), bool)
    for number in sorted(range(len(models)), key=lambda each: (models[each] != baseline, -sizes[each])):
        if models[number] == baseline or models[number] not in unranked:
            both = shared & (np.bincount(task[model == number], minlength=len(shared)) > 0)
            shared = np.where(np.bincount(group_of_task, both)[group_of_task] > 0, both, shared)
    return shared[task]


def _by_target_and_type(
    scores: pd.DataFrame, metric: str | None, by: Sequence[str], series: Sequence[str] | None
) -> Iterator[tuple[pd.DataFrame, ScoreTable]]:
    if metric is not None:
        check_columns([metric], scores.columns, "the scores")
    keys = [name for name in _KEYS if name in scores]
    groups = list(dict.fromkeys([*keys, *by]))
    for _, rows in scores.groupby(keys, dropna=False, observed=True):
        loss = metric or main_score(rows)
        if loss and rows[loss].notna().any():
            yield rows, read_scores(rows, metric=loss, by=groups, series=series, time=None, tasks=None)


def _ranked_on_shared_tasks(
    table: ScoreTable, baseline: str | None, unranked: Collection[str], ratios: Mapping[str, str]
) -> pd.DataFrame:
    keys = [*table.by, names.MODEL]
    is_shared = shared_rows(table, baseline, unranked)
    shared = replace(table, frame=table.frame[is_shared])
    rows, last_columns = [], ["rounds_won", *ratios, CAVEAT]
    marked = replace(table, frame=table.frame.assign(**{_IS_SHARED: is_shared}))
    for panel, whole in zip(shared.panels(), marked.panels(), strict=True):
        among = whole.tasks[_IS_SHARED].to_numpy()
        for model, won in zip(panel.models, _rounds_won(panel, unranked), strict=True):
            scores = panel.scores_of(model)
            row = panel.group | {names.MODEL: model, "metric": table.metric}
            row["n"] = int((~np.isnan(scores)).sum())
            row[table.metric] = float(np.mean(scores))
            row |= _against_baseline(panel, model, baseline)
            row["rounds_won"] = won
            row |= {name: _ratio(scores, panel.scores_of(other)) for name, other in ratios.items()}
            row[CAVEAT] = caveat(whole, model, baseline, among)
            rows.append(row)
    ranking = _with_coverage(pd.DataFrame(rows), shared.frame, table.by)

    # A model that shares no task with the rest is still listed.
    models = table.frame[keys].assign(shared=is_shared).groupby(keys, dropna=False, observed=True)
    strangers = table.frame.loc[~models["shared"].transform("any").to_numpy(), keys].drop_duplicates()
    if len(strangers):
        ranking = pd.concat([ranking, strangers.assign(metric=table.metric, n=0, **{CAVEAT: ""})])
    ranking = ranking[[*ranking.columns.drop(last_columns), *last_columns]]
    return ranking.sort_values([*table.by, "ratio", table.metric], kind="stable", ignore_index=True)


def _with_coverage(ranking: pd.DataFrame, scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    coverages = [name for name in COVERAGES if name in scores and scores[name].notna().any()]
    keys = [*by, names.MODEL]
    weight, groups = scores.get(TASK_WEIGHT, 1.0), [scores[key] for key in keys]
    covered, counted = (
        each.mul(weight, axis=0).groupby(groups, dropna=False, observed=True).sum()
        for each in (scores[coverages], scores[coverages].notna())
    )
    means = covered / counted
    return ranking.merge(means.reset_index(), on=keys, how="left")


def _rounds_won(panel: Panel, unranked: Collection[str]) -> Floats:
    """Each model's share of the rounds in which its total was the least. A tie is shared."""
    shares = np.full(len(panel.models), np.nan)
    competes = np.array([model not in unranked for model in panel.models])
    if panel.period is not None and competes.any():
        totals = np.column_stack([np.bincount(panel.period, each) for each in panel.scores[:, competes].T])
        won = np.isclose(totals, totals.min(axis=1, keepdims=True), rtol=1e-12, atol=0)
        shares[competes] = (won / np.maximum(won.sum(axis=1, keepdims=True), 1)).mean(axis=0)
    return shares


def _ratio(scores: Floats, reference: Floats) -> float:
    shared = ~np.isnan(scores) & ~np.isnan(reference)
    return float(score_ratio(scores[shared].sum(), reference[shared].sum())) if shared.any() else np.nan


def _against_baseline(panel: Panel, model: object, baseline: str | None) -> dict[str, float]:
    scores, reference = panel.scores_of(model), panel.scores_of(baseline)
    shared = ~np.isnan(scores) & ~np.isnan(reference)
    ratio = _ratio(scores, reference)
    margin = np.nan
    if model != baseline and np.isfinite(ratio) and reference[shared].sum() > 0 and panel.period is not None:
        # The delta method: a ratio of means errs as the mean of these residuals does.
        residuals = (scores[shared] - ratio * reference[shared]) / reference[shared].mean()
        rounds = panel.period[shared]
        test = mean_difference_test(residuals, rounds, lags=panel.lags(rounds))
        margin = test.upper - test.mean
    return {
        "ratio": ratio,
        "ratio_lower": float(np.maximum(ratio - margin, 0)),
        "ratio_upper": ratio + margin,
        "skill_score": skill_score(scores, reference, panel.series, panel.weights),
    }
