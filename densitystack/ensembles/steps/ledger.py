"""The pool's losses so far, computed once and again only when an outcome is revised."""

from dataclasses import dataclass, replace

import numpy as np

from densitystack.averaging.blocks import average_block
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing, padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts.block import Block
from densitystack.scoring.losses import forecast_losses, mean_over_levels, pinball_losses, squared_errors

# Outcomes that stand in for a draw from the consensus.
_PROBE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_SERIES_MEMORY = 0.95


@dataclass(frozen=True, eq=False)
class ChangedLosses:
    """The forecasts of `now.changes.tasks`. `loss` and `typical` have two rows: as now, and as before.

    `loss` has a column for each forecast, and `typical`, their median, one for each task. NaN is unknown.
    """

    forecasts: Block
    loss: Floats
    typical: Floats


class Ledger:
    """`loss` has an entry for each forecast so far, and `expected` for each current one.

    `expected` is the loss under the task's consensus, so it needs no outcome. `loss` is NaN without one, and
    for this round's forecasts. Their `typical_` medians have an entry for each task so far, and so has
    `series_loss`, the recent mean of the typical loss in the task's series when it was forecast.
    """

    unsaved = ("expected",)

    def __init__(self) -> None:
        self.loss = Growing(per="forecast")
        self.typical_loss = Growing(per="task")
        self.typical_expected = Growing(per="task")
        self.series_loss = Growing(per="task")
        self.series_sums = np.zeros((2, 0))
        self.expected = np.empty(0)

    def update(self, now: Round) -> ChangedLosses:
        """To be called once in every round."""
        current, changes = now.current, now.changes
        self.expected = consensus_losses(current)
        self.typical_expected.append(current.by_task.lower_median(self.expected))
        self.loss.fill_to(now.first_row + len(current), np.nan)
        self.typical_loss.fill_to(len(self.typical_expected), np.nan)
        judged, rows = now.forecasts_of(changes.tasks), now.rows_of(changes.tasks)
        loss, typical = np.empty(0), np.empty(0)
        if len(judged):
            loss = forecast_losses(judged, judged.by_task.spread(changes.observed))
            typical = judged.by_task.lower_median(loss)
        changed = ChangedLosses(
            judged,
            np.array([loss, self.loss.values[rows]]),
            np.array([typical, self.typical_loss.values[changes.tasks]]),
        )
        self.loss.values[rows] = loss
        self.typical_loss.values[changes.tasks] = typical
        self._note_series_loss(now, changed)
        return changed

    def usual_losses(self, now: Round, tasks: Integers) -> Floats:
        """The size of each task's loss, as it seemed when the task was forecast."""
        expected = self.typical_expected.values[tasks]
        if now.current.kind.is_mean:
            expected = squared_errors(expected, 0 * expected)
        # Such forecasts may agree far more closely than they are right.
        return (
            np.maximum(expected, self.series_loss.values[tasks])
            if depends_on_tails(now.current)
            else expected
        )

    def _note_series_loss(self, now: Round, changed: ChangedLosses) -> None:
        series = now.groups(now.series_columns)
        current = series[now.current.tasks]
        n_series = max(self.series_sums.shape[1], current.max() + 1)
        discounts: Floats = np.power(_SERIES_MEMORY, ages(now))
        news = loss_sums(changed, series[now.changes.tasks], discounts, n_series)
        self.series_sums = _SERIES_MEMORY * padded(self.series_sums, (2, n_series)) + news
        total, count = np.maximum(self.series_sums[:, current], 0)
        self.series_loss.append(total / np.maximum(count, 1e-9))


def loss_sums(changed: ChangedLosses, groups: Integers, discount: Floats, n_groups: int) -> Floats:
    """What the changes add to each group's sum of typical losses, and to their count."""
    is_known = ~np.isnan(changed.typical)
    terms = np.where(is_known, changed.typical, 0), is_known.astype(float)
    return np.array([np.bincount(groups, discount * (new - old), n_groups) for new, old in terms], float)


def ages(now: Round) -> Integers:
    """For each changed outcome, the rounds since a step could first learn from it."""
    tasks = now.changes.tasks
    return now.round - np.maximum(now.known_since_at(tasks), now.task_round[tasks] + 1)


def _oldest_age(half_life: float, half_lives: int = 10) -> int:
    """Age is the number of rounds since an outcome was released. Beyond this it counts for nothing."""
    age = int(min(half_lives * half_life, 1e9)) + 1
    while age / half_life > half_lives:
        age -= 1
    return age


def recency(now: Round, half_life: float, half_lives: int = 10) -> tuple[Integers, Floats]:
    """The earlier tasks whose outcome is known and not too old, in order, and 2^(-age / half_life)."""
    tasks, age = now.recent(_oldest_age(half_life, half_lives))
    order = np.argsort(tasks, kind="stable")
    order = order[~np.isnan(now.observed_at(tasks[order]))]
    return tasks[order], np.exp2(-age[order] / half_life)


def has_both_tails(block: Block) -> bool:
    """Whether its forecasts say how far an outcome may fall on either side."""
    if block.kind.has_levels:
        return bool(block.ids[0] <= 0.3 and block.ids[-1] >= 0.7)
    return not block.kind.is_point


def is_one_sided(block: Block) -> bool:
    """Whether its levels leave out a tail and lean to the other, as 0.9 alone does."""
    return block.kind.has_levels and not has_both_tails(block) and bool(abs(block.ids.mean() - 0.5) > 0.01)


def depends_on_tails(block: Block) -> bool:
    """Whether a few large outcomes decide which forecast is best, as for means and one-sided levels."""
    return block.kind.is_mean or is_one_sided(block)


def consensus_losses(block: Block) -> Floats:
    """The loss that each forecast should expect if its task's median forecast were right.

    Without both tails the consensus does not say where outcomes fall, so this is only the least that a
    forecast's distance from it may cost: for a point the distance itself, in the outcome's units.
    """
    by_task = block.by_task
    if block.kind.holds_probabilities:
        events = block.kind.events(block)
        middle = by_task.spread(by_task.lower_median(events))
        squares = np.nansum((events - middle) ** 2 + middle * (1 - middle), axis=1)
        return squares if block.ordered else squares / 2
    if block.kind.is_point:
        points = block.values[:, 0]
        middle = (by_task.lower_median(points) - by_task.lower_median(-points)) / 2
        return np.asarray(np.abs(points - by_task.spread(middle)))
    quantiles = block.kind.as_quantiles(block)
    levels, consensus = quantiles.ids, average_block(quantiles, None, Averaging("median"))
    if not has_both_tails(quantiles):
        distances = np.abs(quantiles.values - by_task.spread(consensus.values))
        return mean_over_levels(2 * np.minimum(levels, 1 - levels) * distances)
    probes = consensus.kind.quantiles(consensus, _PROBE_LEVELS)
    return np.mean([pinball_losses(levels, quantiles.values, by_task.spread(y)) for y in probes.T], axis=0)


def filled_quantiles(block: Block) -> Block:
    """With every level filled in. A point stands at the level 0.5."""
    if not len(block):
        levels = block.kind.as_quantiles(block).ids
        return Block("quantile", levels, block.task, block.model, np.empty((0, len(levels))))
    quantiles = block.kind.as_quantiles(block)
    if not np.isnan(quantiles.values).any():
        return quantiles
    return replace(quantiles, values=quantiles.kind.quantiles(quantiles, quantiles.ids))
