"""What qualifies a comparison of two models: the little that decides it, and the tasks that it lacks."""

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import warn
from densitystack.core.labels import label
from densitystack.scoring.comparison.panel import Panel
from densitystack.scoring.comparison.skill import score_ratio

CAVEAT = "caveat"

_FEW_OUTCOMES = 5
_OUTSIZED = 10
_LEAST_CHANGE = 0.05
_LARGE_CHANGE = 0.1
_NEARLY_ALL_TASKS = 0.99
_NEARLY_ALL_LOSS = 0.9
# Stands for an infinite loss, so that shares of a total can still be taken.
_HUGE = 1e150


def caveat(panel: Panel, model: object, rival: object, among: Booleans | None = None) -> str:
    """Sentences to put beside the ratio of two models' scores, or none. It was taken `among` these tasks."""
    pair = np.array([panel.scores_of(model), panel.scores_of(rival)])
    both = ~np.isnan(pair).any(axis=0)
    used = both if among is None else both & among
    if model == rival or not used.any():
        return ""

    def result(tasks: Booleans) -> str:
        with np.errstate(invalid="ignore"):
            means = pair[:, tasks].mean(axis=1)
        ratio = float(score_ratio(*means))
        if np.isnan(ratio):
            return f"{model} scores {means[0]:.4g} and {rival} {means[1]:.4g}"
        return f"{model} scores {ratio:{'.3f' if ratio < 1000 else '.3g'}} times {rival}"

    losses = np.where(used, np.clip(pair, -_HUGE, _HUGE), 0)
    series = used & _deciding_series(losses, panel.series, used)
    outcomes = used & _deciding_outcomes(losses, panel.outcome, used)
    sentences = []
    if series.any():
        verb = "decides this" if outcomes.any() or _is_decisive(losses, series) else "weighs most"
        sentences.append(
            f"One series {verb} ({_named(panel.tasks[panel.series_columns], series)}), with "
            f"{_share(losses, series):.0%} of the two models' loss. Without it, {result(used & ~series)}."
        )
    if outcomes.any():
        count = len(np.unique(panel.outcome[outcomes]))
        subject, them = ("One outcome decides", "it") if count == 1 else (f"{count} outcomes decide", "them")
        sentences.append(
            f"{subject} this ({_named(panel.tasks[panel.outcome_columns], outcomes)}), with "
            f"{_share(losses, outcomes):.0%} of the loss. Without {them}, {result(used & ~outcomes)}."
        )
    either = ~np.isnan(pair).all(axis=0)
    if used.sum() < either.sum():
        share = min(used.sum() / either.sum(), _NEARLY_ALL_TASKS)
        sentences.append(
            f"This covers {used.sum():,} of the {either.sum():,} tasks that either forecast ({share:.0%})."
        )
    if used.sum() < both.sum():
        sentences.append(f"On all {both.sum():,} that both forecast, {result(both)}.")
    return " ".join(sentences)


def warn_if_decided(table: pd.DataFrame) -> None:
    """A printed table may hide its last columns, so what decides a comparison is also said aloud."""
    caveats = table[CAVEAT][table[CAVEAT].str.contains("decides? this|On all")].unique()
    if len(caveats):
        more = f" The column {CAVEAT!r} has {len(caveats) - 1} more." if len(caveats) > 1 else ""
        warn(f"A comparison needs care. {caveats[0]}{more}")


def _deciding_series(losses: Floats, series: Integers, used: Booleans) -> Booleans:
    """The tasks of a series that has most of a model's loss, or nearly all of a clear difference."""
    count = np.count_nonzero(np.bincount(series, used))
    if count < 2:
        return np.zeros_like(used)
    for loss in np.abs(losses):
        totals = np.bincount(series, loss)
        # Halfway from an even share to all, since one of two series always has half.
        if totals.max() > totals.sum() * (1 + 1 / count) / 2:
            return series == totals.argmax()
    differences = losses[0] - losses[1]
    tasks = series == (np.bincount(series, differences) * np.sign(differences.sum())).argmax()
    is_clear = abs(differences[tasks].sum()) > 3 * np.sqrt(np.square(differences[tasks]).sum())
    return tasks & (is_clear and _overturns(losses, tasks))


def _is_decisive(losses: Floats, tasks: Booleans) -> bool:
    """A series that is merely the largest leaves the others a say, and they pick the same winner."""
    ratio, without = _ratios(losses, tasks)
    has_same_winner = (ratio - 1) * (without - 1) > 0
    return not has_same_winner or _overturns(losses, tasks) or _share(losses, tasks) > _NEARLY_ALL_LOSS


def _deciding_outcomes(losses: Floats, outcome: Integers, used: Booleans) -> Booleans:
    """The tasks of a few outsized outcomes, if they have most of a model's loss or move the ratio much."""
    count = int(np.count_nonzero(np.bincount(outcome, used)))
    sizes = np.abs(losses)
    totals = np.bincount(outcome, sizes.sum(axis=0))
    falling = np.argsort(-totals)
    for few in range(min(_FEW_OUTCOMES, count // 4), 0, -1):
        usual = totals[falling[few:]].sum() / (count - few)
        if totals[falling[few - 1]] > _OUTSIZED * usual > 0:
            tasks = np.isin(outcome, falling[:few])
            is_most = (2 * sizes[:, tasks].sum(axis=1) > sizes.sum(axis=1)).any()
            ratio, without = _ratios(losses, tasks)
            is_moved = abs(ratio - without) >= _LARGE_CHANGE * ratio
            return tasks & (is_most or is_moved or _overturns(losses, tasks))
    return np.zeros_like(used)


def _overturns(losses: Floats, tasks: Booleans) -> bool:
    """Whether, without these tasks, the lead is reversed or under a quarter of what it was."""
    ratio, without = _ratios(losses, tasks)
    lead, rest = ratio - 1, without - 1
    return abs(lead - rest) >= _LEAST_CHANGE and rest * lead < lead * lead / 4


def _ratios(losses: Floats, tasks: Booleans) -> tuple[float, float]:
    """With these tasks, and without."""
    return float(score_ratio(*losses.sum(axis=1))), float(score_ratio(*losses[:, ~tasks].sum(axis=1)))


def _share(losses: Floats, tasks: Booleans) -> float:
    return float(np.abs(losses[:, tasks]).sum() / np.abs(losses).sum())


def _named(labels: pd.DataFrame, tasks: Booleans) -> str:
    """These tasks, by the columns in which any differ. What they have in common is said once."""
    differs = (labels != labels.iloc[0]).any() & labels.notna().any()
    rows = labels.loc[tasks, differs].drop_duplicates().map(label)
    varying = [name for name in rows if rows[name].nunique() > 1]
    parts = [f"{name} {rows[name].iloc[0]}" for name in rows if name not in varying]
    if varying:
        parts.append(f"{' and '.join(varying)} {', '.join(map(' '.join, rows[varying].to_numpy()))}")
    return ", ".join(parts)
