"""Online learners over a pool's rounds, with late and revised outcomes and absent models."""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing, padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.online.rules import Regrets
from densitystack.ensembles.steps.task_index import Ageing, TaskIndex
from densitystack.forecasts.block import Block

_SCALE_MEMORY = 0.9


class PoolHistory:
    """What all learners need of the rounds so far.

    For each task, `scale` is the size of its series' losses then. `confidence` is from 0 to 1 for each
    forecast.
    """

    model_axes: ClassVar = {"has_appeared": 0}

    def __init__(self) -> None:
        self.index = TaskIndex()
        self.scale = Growing(per="task")
        self.confidence = Growing(dtype=np.float32, per="forecast")
        self.levels = self.old_levels = np.empty(0)
        self.has_appeared = np.zeros(0)
        self.series_sums = np.zeros((2, 0))

    @property
    def n_models(self) -> int:
        return int(np.count_nonzero(self.has_appeared))

    def update(self, now: Round, current: Block, log_confidence: Floats, sizes: Floats) -> None:
        """After the index's. `sizes` has the size of a loss for each current task, or 0 if unknown."""
        series, n_series = self.index.series.values[current.tasks], self.index.n_series
        self.has_appeared = padded(self.has_appeared, (len(now.models),))
        self.has_appeared[current.model] = 1
        self.old_levels, self.levels = self.levels if len(self.levels) else current.ids, current.ids
        new = [np.bincount(series, each, n_series) for each in (sizes, sizes > 0)]
        self.series_sums = _SCALE_MEMORY * padded(self.series_sums, (2, n_series)) + new
        self.scale.append((self.series_sums[0] / np.maximum(self.series_sums[1], 1e-300))[series])
        self.confidence.append(np.exp(log_confidence))

    def reorder(self, values: Floats) -> Floats:
        """From the last round's levels to this one's, on the last axis. A new level copies its nearest."""
        if len(self.levels) == len(self.old_levels):
            return values
        return values[..., np.abs(self.levels[:, None] - self.old_levels).argmin(axis=1)]


class Learners:
    """Learners side by side, one for each rate of forgetting.

    Each has weights for each level, either for each series and lead or `shared` by all series and leads. The
    loss is linearised at the learner's own forecast, so it competes with the best fixed mix and not only the
    best model. A forecast's weight and regret are both scaled by its confidence (Gaillard et al. 2014). A
    revision enters as the difference that it makes to the regrets.
    """

    def __init__(self, rule: str, *, shared: bool, forget: tuple[float, ...], smooth: float) -> None:
        self.shared, self.smooth = shared, smooth
        self.keep = 1 - np.array(forget)
        self.regrets = Regrets(rule, (len(forget), 0, 0, 0, 0))
        self.predictions = Growing((len(forget), 0), per="task")

    def learn(self, now: Round, pool: PoolHistory, judged: Block, ageing: Ageing) -> None:
        """`judged` has the forecasts of `now.changes.tasks`, from `filled_quantiles`."""
        groups = (1, 1) if self.shared else (pool.index.n_series, pool.index.n_leads)
        shape = (len(self.keep), *groups, len(now.models), len(pool.levels))
        if self.predictions.values.shape[-1] != len(pool.levels):
            self._add_levels(pool)
        self.regrets.sums = padded(self.regrets.sums, (3, *shape))
        regrets = self._regrets(now, pool, judged, ageing, shape) if len(judged) else np.zeros(shape)
        if self.smooth and shape[-1] > 1:
            regrets = regrets @ _kernel(tuple(pool.levels), self.smooth).T
        if self.smooth and groups[1] > 1:
            leads = _kernel(tuple(np.arange(groups[1]) / groups[1]), self.smooth)
            regrets = (leads @ regrets.reshape(*shape[:3], -1)).reshape(shape)
        kept = self.keep ** (1 + ageing.skipped)
        self.regrets.add(regrets, pool.n_models, kept.reshape(-1, 1, 1, 1, 1))

    def _add_levels(self, pool: PoolHistory) -> None:
        past = self.predictions.values
        self.predictions = Growing((len(self.keep), len(pool.levels)), per="task")
        if past.shape[-1]:
            self.predictions.append(pool.reorder(past))
            self.regrets.sums = pool.reorder(self.regrets.sums)

    def _regrets(
        self, now: Round, pool: PoolHistory, judged: Block, ageing: Ageing, shape: tuple[int, ...]
    ) -> Floats:
        tasks, change = now.changes.tasks, judged.by_task.run_of_row
        issued = self.predictions.values[tasks]
        slope = _slopes(now, issued, pool.levels) * (self.keep ** ageing.age[:, None])[:, :, None]
        if self.shared:
            scale = pool.scale.values[tasks, None, None]
            slope = np.divide(slope, scale, out=np.zeros(slope.shape), where=scale > 0)
        confidence = pool.confidence.values[now.rows_of(tasks), None, None]
        with np.errstate(over="ignore"):
            each = slope[change] * ((issued[change] - judged.values[:, None]) * confidence)
        n_learners, n_levels = shape[0], shape[-1]
        cell = np.ravel_multi_index(self._cells(pool, judged), shape[1:4])[:, None, None]
        cell = cell + np.prod(shape[1:4]) * np.arange(n_learners)[:, None]
        places = (cell * n_levels + np.arange(n_levels)).ravel()
        sums = np.bincount(places, np.clip(each, -1e300, 1e300).ravel(), math.prod(shape))
        return np.asarray(sums, float).reshape(shape)

    def weights(self, now: Round, pool: PoolHistory, current: Block) -> Floats:
        """As (forecast, learner, level), summing to 1 in each task. Call it once, after `learn`."""
        by_task = current.by_task
        logs = self.regrets.log_weights(pool.n_models).transpose(1, 2, 3, 0, 4)[self._cells(pool, current)]
        weights = np.exp(logs - by_task.spread(by_task.max(logs)))
        confidence, total = pool.confidence.values[now.first_row :, None, None], by_task.sum(weights)
        if (confidence < 1).any():
            weights *= confidence
            # Where nearly all the weight was on absurd forecasts, the others step in whatever their record.
            lost = np.maximum(1 - by_task.sum(weights) / total, 0) ** 2
            weights += confidence * by_task.spread(lost**2 * total / by_task.sizes[:, None, None])
            total = by_task.sum(weights)
        weights /= by_task.spread(total)
        self.predictions.append(by_task.sum(weights * current.values[:, None]))
        return weights

    def _cells(self, pool: PoolHistory, forecasts: Block) -> tuple[Integers, Integers, Integers]:
        task, model = forecasts.task, forecasts.model
        if self.shared:
            return 0 * task, 0 * task, model
        return pool.index.series.values[task], pool.index.lead.values[task], model


def _slopes(now: Round, issued: Floats, levels: Floats) -> Floats:
    """The loss's slope at each changed outcome, less that at the outcome which it replaces."""
    outcomes = np.array([now.changes.observed, now.changes.previous])[:, :, None, None]
    slopes = issued - outcomes if now.current.kind.is_mean else (issued > outcomes) - levels
    new, old = np.where(np.isnan(outcomes), 0, slopes)
    return np.asarray(new - old)


@lru_cache(16)
def _kernel(places: tuple[float, ...], width: float) -> Floats:
    weights = np.exp(-0.5 * (np.subtract.outer(places, places) / width) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
