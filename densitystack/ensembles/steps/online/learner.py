"""One online learner over a pool's rounds, with late and revised outcomes and absent models."""

from dataclasses import replace

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing, padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.online.rules import Regrets
from densitystack.forecasts import names
from densitystack.forecasts.block import Block

_SCALE_MEMORY = 0.9


class PoolHistory:
    """What all learners need of the rounds so far.

    For each task, `series` numbers its series, `lead` is its place among that series' tasks in its round,
    from the nearest, and `scale` is the size of the series' losses then. `confidence` is from 0 to 1 for
    each forecast.
    """

    def __init__(self) -> None:
        self.series, self.lead, self.scale = Growing(dtype=int), Growing(dtype=int), Growing()
        self.confidence = Growing(dtype=np.float32)
        self.n_series, self.n_leads, self.n_models = 0, 1, 0
        self.levels = self.old_levels = np.empty(0)
        self._has_appeared, self._scales = np.zeros(0, bool), np.zeros((2, 0))

    def update(self, now: Round, current: Block, log_confidence: Floats, sizes: Floats) -> None:
        """`sizes` has the size of a loss for each current task, and 0 where that is unknown."""
        by_task, tasks = current.by_task, now.current_tasks
        series = now.groups(now.series_columns)[current.tasks]
        times = [name for name in (names.TARGET_DATE, names.HORIZON) if name in tasks]
        order = np.lexsort([*(tasks[name].rank().to_numpy() for name in times[:1]), series])
        lead = np.empty(len(series), int)
        lead[order] = np.arange(len(order)) - np.searchsorted(series[order], series[order])
        is_present = np.bincount(current.model, minlength=len(now.models)) > 0
        self._has_appeared = is_present | (self._has_appeared if now.round else False)
        self.n_models = int(self._has_appeared.sum())
        self.n_leads = max(self.n_leads, int(lead.max()) + 1)
        self.n_series = max(self.n_series, int(series.max(initial=-1)) + 1)
        self.old_levels, self.levels = self.levels if now.round else current.ids, current.ids
        new = [np.bincount(series, each, self.n_series) for each in (sizes, sizes > 0)]
        self._scales = _SCALE_MEMORY * padded(self._scales, (2, self.n_series)) + new
        self.scale.append((self._scales[0] / np.maximum(self._scales[1], 1e-300))[series])
        self.series.append(series)
        self.lead.append(lead)
        self.confidence.append(np.exp(log_confidence - by_task.spread(by_task.max(log_confidence))))

    def reorder(self, values: Floats) -> Floats:
        """From the last round's levels to this one's, on the last axis. A new level copies its nearest."""
        if len(self.levels) == len(self.old_levels):
            return values
        return values[..., np.abs(self.levels[:, None] - self.old_levels).argmin(axis=1)]


class Learner:
    """Weights for each level, either for each series and lead or `shared` by all series and leads.

    The loss is linearised at the ensemble's own quantile, so the learner competes with the best fixed mix and
    not only the best model. A forecast's weight and regret are both scaled by its confidence (Gaillard et
    al. 2014). A revision enters as the difference that it makes to the regrets.
    """

    def __init__(self, rule: str, *, shared: bool, forget: float, smooth: float) -> None:
        self.shared, self.smooth = shared, smooth
        self.regrets = Regrets(rule, 1 - forget, (0, 0, 0, 0))
        self.predictions = Growing()

    def learn(self, now: Round, pool: PoolHistory, judged: Block) -> None:
        """`judged` has the forecasts of `now.changes.tasks`, from `as_quantiles`."""
        groups = (1, 1) if self.shared else (pool.n_series, pool.n_leads)
        shape = (*groups, len(now.models), len(pool.levels))
        if not now.round or len(pool.levels) > len(pool.old_levels):
            past = pool.reorder(self.predictions.values) if now.round else np.empty((0, shape[-1]))
            self.predictions = Growing(shape[-1:])
            self.predictions.append(past)
            self.regrets.sums = pool.reorder(self.regrets.sums) if now.round else self.regrets.sums
        self.regrets.sums = padded(self.regrets.sums, (3, *shape))
        regrets = np.zeros(shape)
        if len(judged):
            self._add_regrets(regrets, now, pool, judged)
        if self.smooth:
            regrets = regrets @ _kernel(pool.levels, self.smooth).T
            leads = _kernel(np.arange(shape[1]) / shape[1], self.smooth)
            regrets = (leads @ regrets.reshape(*groups, shape[2] * shape[3])).reshape(shape)
        self.regrets.add(regrets, pool.n_models)

    def _add_regrets(self, regrets: Floats, now: Round, pool: PoolHistory, judged: Block) -> None:
        tasks, by_task = now.changes.tasks, judged.by_task
        issued = self.predictions.values[tasks]
        slope = slopes(now, issued, pool.levels) * self.regrets.keep ** ages(now)[:, None]
        if self.shared:
            scale = pool.scale.values[tasks, None]
            slope = np.divide(slope, scale, out=np.zeros(slope.shape), where=scale > 0)
        confidence = pool.confidence.values[now.rows_of(tasks)]
        rows = np.flatnonzero(by_task.spread(np.count_nonzero(slope, axis=1) > 0) & (confidence > 0))
        task = by_task.run_of_row[rows]
        with np.errstate(over="ignore"):
            each = slope[task] * ((issued[task] - judged.values[rows]) * confidence[rows, None])
        cell = np.ravel_multi_index(self._cells(pool, tasks[task], judged.model[rows]), regrets.shape[:3])
        index = cell[:, None] * len(pool.levels) + np.arange(len(pool.levels))
        each = np.clip(each, -1e300, 1e300)
        regrets += np.bincount(index.ravel(), each.ravel(), regrets.size).reshape(regrets.shape)

    def weights(self, now: Round, pool: PoolHistory, current: Block) -> Floats:
        """For each current forecast and level, summing to 1 in each task. Call it once, after `learn`."""
        by_task = current.by_task
        logs = self.regrets.log_weights(pool.n_models)[self._cells(pool, current.task, current.model)]
        weights = np.exp(logs - by_task.spread(by_task.max(logs)))
        confidence, total = pool.confidence.values[now.first_row :, None], by_task.sum(weights)
        weights *= confidence
        # Where nearly all the weight was on absurd forecasts, the others step in whatever their record.
        lost = np.maximum(1 - by_task.sum(weights) / total, 0) ** 2
        weights += confidence * by_task.spread(lost**2 * total / by_task.sizes[:, None])
        weights /= by_task.spread(by_task.sum(weights))
        self.predictions.append(by_task.sum(weights * current.values))
        return weights

    def _cells(
        self, pool: PoolHistory, task: Integers, model: Integers
    ) -> tuple[Integers, Integers, Integers]:
        if self.shared:
            return 0 * task, 0 * task, model
        return pool.series.values[task], pool.lead.values[task], model


def as_quantiles(block: Block) -> Block:
    """With every level filled in. A point is its median."""
    quantiles = block.kind.as_quantiles(block) if len(block) else _no_quantiles(block)
    if not np.isnan(quantiles.values).any():
        return quantiles
    return replace(quantiles, values=quantiles.kind.quantiles(quantiles, quantiles.ids))


def _no_quantiles(block: Block) -> Block:
    levels = block.kind.as_quantiles(block).ids
    return Block("quantile", levels, block.task, block.model, np.empty((0, len(levels))))


def slopes(now: Round, quantiles: Floats, levels: Floats) -> Floats:
    """The pinball loss's slope at each changed outcome, less that at the outcome which it replaces."""
    new, old = (
        np.where(np.isnan(outcome), 0, (quantiles > outcome) - levels)
        for outcome in (now.changes.observed[:, None], now.changes.previous[:, None])
    )
    return np.asarray(new - old)


def ages(now: Round) -> Integers:
    """For each changed outcome, the rounds since a step could first learn from it."""
    tasks = now.changes.tasks
    return now.round - np.maximum(now.known_since_at(tasks), now.task_round[tasks] + 1)


def _kernel(places: Floats, width: float) -> Floats:
    weights = np.exp(-0.5 * ((places[:, None] - places) / width) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
