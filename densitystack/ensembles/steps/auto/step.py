"""The step `auto`: a built-in member, four weightings mixed online, and a correction."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from densitystack.averaging.blocks import average_block
from densitystack.averaging.settings import Averaging
from densitystack.core.arguments import check_flag
from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX, Round
from densitystack.ensembles.members import autoregression
from densitystack.ensembles.members.history import Recorder
from densitystack.ensembles.members.predictors import ratio
from densitystack.ensembles.steps.auto.correction import Correction, Tails
from densitystack.ensembles.steps.auto.guard import Guard
from densitystack.ensembles.steps.auto.regression import QuantileRegression
from densitystack.ensembles.steps.ledger import Ledger
from densitystack.ensembles.steps.online.learner import Learner, PoolHistory, ages, as_quantiles
from densitystack.ensembles.steps.skill import LossRatios, Skill, from_log_weights, update_ledger
from densitystack.forecasts.block import Block
from densitystack.forecasts.output_types import OUTPUT_TYPES

MEMBER = BUILTIN_PREFIX + "ar"
WEIGHTINGS = ("recent", "leaning", "lasting", "online")
# Distances are in units of a task's typical expected loss, and count up to these.
_MOST_GROWTH, _MOST_OFFSET = 2.0, 1.5
# The member keeps to these bounds where the observations and the models do, as for shares and percentages.
_CEILINGS = np.array([1.0, 100.0, np.inf])
_ERROR_MEMORY = 0.9
_SKILL_PRIOR = 80
_EQUAL_VOICES, _WITHIN_FACTOR = 8, 30


@dataclass(frozen=True)
class Constants:
    """No user sets these. inst/replication/choose_auto.py varies them."""

    member: autoregression.MemberConstants = field(default_factory=autoregression.MemberConstants)
    # The half-life and the power of two skill weightings.
    recent: tuple[float, float] = (2, 5)
    lasting: tuple[float, float] = (30, 10)
    lean: float = 1.6
    median_share: float = 0.3
    shares: tuple[float, ...] = (0.15, 0.6, 0.25, 0.0)
    share_penalty: tuple[float, ...] = (0.05, 0.05, 0.05, 0.5)
    shifts: tuple[float, ...] = (-0.1, -0.25, 0.0, 0.1)
    shift_penalty: float = 0.3
    half_life: float = 52
    tail_gain: float = 0.01


class Auto:
    """The recommended method. docs/auto.md has the formulas.

    Parameters
    ----------
    builtin : bool
        Whether it may forecast from the observations itself. With False the ensemble is a weighted average
        of the given models alone.
    """

    constants = Constants()
    uses_past = False
    skips_rounds = True
    # Its member and its corrections work on quantiles.
    acts_on = tuple(name for name in OUTPUT_TYPES if name != "parametric")

    def __init__(self, *, builtin: bool = True) -> None:
        constants = self.constants
        self.builtin = check_flag("builtin", builtin)
        self.recorder, self.member = Recorder(), autoregression.Autoregression(constants.member)
        self.ledger, self.guard, self.pool = Ledger(), Guard(), PoolHistory()
        self.recent = Skill(constants.recent[0], _SKILL_PRIOR)
        self.lasting = Skill(constants.lasting[0], _SKILL_PRIOR)
        self.learner = Learner("boa", shared=False, forget=0, smooth=0.04)
        shares, penalty = np.array(constants.shares), np.array(constants.share_penalty)
        self.mix = QuantileRegression(shares, penalty, constants.half_life, on_simplex=True)
        shifts = np.array(constants.shifts, float)
        self.correction = Correction(shifts, constants.shift_penalty, constants.half_life)
        self.tails = Tails(constants.tail_gain)
        self._errors, self._ceiling = np.zeros((2, 0)), np.inf
        self._known: Floats | None = None
        self._weights, self._values = np.empty(0), np.empty((0, 0))

    def builtin_members(self, now: Round) -> dict[str, Floats]:
        current = now.current
        if not self.builtin or not _is_averaged_by_level(current):
            return {}
        history = self.recorder.update(now)
        prediction = self.member.update(history)
        levels = current.ids if current.kind.has_levels else np.array([0.5])
        largest = [np.fmax.reduce(each, axis=None, initial=0) for each in (history.values, current.values)]
        self._ceiling = float(_CEILINGS[np.searchsorted(_CEILINGS, max(largest))])
        values = np.minimum(prediction.quantiles(history, levels), self._ceiling)
        median = np.minimum(prediction.quantiles(history, np.array([0.5])), self._ceiling)
        by_series = [np.append(each, np.nan)[history.series] for each in (history.latest, prediction.level)]
        self._known = np.where(np.isnan(median.T), np.nan, [*by_series, median[:, 0]])
        return {MEMBER: values}

    def learn_round(self, now: Round) -> None:
        """Everything is worked out here, since it learns from what it would have issued in every round."""
        members, constants = now.current, self.constants
        news = update_ledger(now, self.ledger)
        guarded = self.guard.log_weights(now, self.ledger)
        expected = self.ledger.typical_expected.values[members.tasks]
        current = members if members.kind.holds_probabilities else as_quantiles(members)
        self.pool.update(now, current, guarded, expected)
        recent = _shares(guarded - constants.recent[1] * self._log_ratio(now, self.recent, news), members)
        lasting = _shares(guarded - constants.lasting[1] * self._log_ratio(now, self.lasting, news), members)
        if members.kind.holds_probabilities:
            self._weights = recent + constants.shares[2] * (lasting - recent)
            return
        leaning = self._leaning(current, recent, expected)
        self.learner.learn(now, self.pool, as_quantiles(now.forecasts_of(now.changes.tasks)))
        by_level = self.learner.weights(now, self.pool, current)
        first = self._blend(current, recent)
        ensembles = [
            first,
            first if np.array_equal(leaning, recent) else self._blend(current, leaning),
            average_block(current, lasting, Averaging("vertical")).values,
            np.sort(current.by_task.sum(by_level * current.values), axis=1),
        ]
        spread = self._spread(now, first)
        mixed = self.mix.moved(now, self.pool.levels, first, np.array(ensembles) - first, spread)
        self._weights = self.mix.coefficients @ np.array([recent, leaning, lasting, by_level.mean(axis=1)])
        self._values = self._corrected(now, current, mixed, spread)

    def weights(self, now: Round) -> Floats:
        if not now.current.kind.holds_probabilities:
            now.record(
                **{f"share_{name}": b for name, b in zip(WEIGHTINGS, self.mix.coefficients, strict=True)}
            )
        return self._weights

    def combine(self, now: Round, weights: Floats) -> Block:
        members = now.current
        if not _is_averaged_by_level(members):
            return average_block(members, weights[now.first_row :], Averaging("vertical"), tasks=now.tasks)
        values = np.where(members.by_task.max(~np.isnan(members.values)), self._values, np.nan)
        return replace(members, task=members.tasks, model=np.zeros(len(values), int), values=values)

    def _log_ratio(self, now: Round, skill: Skill, news: LossRatios) -> Floats:
        """Learn from the news, and give the log of each current forecast's loss ratio."""
        groups = {"horizon": self.pool.lead.values, "series": self.pool.series.values}
        age = ages(now)[np.searchsorted(now.changes.tasks, news.task)]
        skill.next_round(now, groups)
        for record in skill.records:
            record.add(news, np.exp2(-age / record.half_life), groups)
        overall, at_horizon, in_series = skill.mean_ratios(now.current, groups)
        return np.asarray(np.log(at_horizon * in_series / overall))

    def _leaning(self, current: Block, recent: Floats, unit: Floats) -> Floats:
        has_outcomes = any(record.sums.any() for record in (*self.recent.records, *self.lasting.records))
        strength = self.constants.lean * has_outcomes
        weights = recent * np.exp(strength * _lean(self.pool, current, recent, unit))
        return np.asarray(weights / current.by_task.spread(current.by_task.sum(weights)))

    def _corrected(self, now: Round, current: Block, values: Floats, spread: Floats) -> Floats:
        least, most = current.by_task.min(current.values[:, :1]), current.by_task.max(current.values[:, -1:])
        if self._known is not None:
            values = self.correction.shifted(now, self.pool, values, spread, self._known)
        # No shift, and no rounding, leads beyond all the members.
        values = np.clip(np.sort(values, axis=1), least, most)
        if self._known is None:
            return values
        bounds = np.where(least < 0, -np.inf, 0), self._ceiling
        return self.tails.stretched(now, self.pool.levels, values, bounds)

    def _blend(self, current: Block, weights: Floats) -> Floats:
        pooled = average_block(current, weights, Averaging("vertical")).values
        median = average_block(current, _levelled(current, weights), Averaging("median")).values
        return pooled + self.constants.median_share * (median - pooled)

    def _spread(self, now: Round, quantiles: Floats) -> Floats:
        """Each task's standard deviation: from its quantiles, or for points from its series' errors."""
        pool = self.pool
        scores = ndtri(np.clip(pool.levels, 1e-3, 0.999))
        if scores[-1] > scores[0]:
            # Levels far out say more about the tails than about the spread.
            weights = (scores - scores.mean()) * np.exp(-(scores**2) / 4)
            weights -= weights.mean()
            return np.asarray(np.maximum((quantiles - quantiles[:, :1]) @ weights / (weights @ scores), 0))
        tasks = now.changes.tasks[np.isnan(now.changes.previous)]
        losses = self.ledger.typical_loss.values[tasks]
        new = [np.bincount(pool.series.values[tasks], each, pool.n_series) for each in (losses, None)]
        self._errors = _ERROR_MEMORY * padded(self._errors, (2, pool.n_series)) + new
        return 1.25 * ratio(*self._errors)[pool.series.values[now.current.tasks]]


def _is_averaged_by_level(block: Block) -> bool:
    return block.kind.has_levels or block.kind.is_point


def _shares(log_weights: Floats, members: Block) -> Floats:
    weights = from_log_weights(log_weights, members)
    return weights / members.by_task.spread(members.by_task.sum(weights))


def _levelled(members: Block, weights: Floats) -> Floats:
    """The weights, cut off at each task's eighth largest, or at 1/30 of its largest if that is more.

    In a small pool one model often holds most of the weight, and a weighted median would be that model.
    """
    first, sizes = members.starts[:-1], np.diff(members.starts)
    falling = weights[np.lexsort((-weights, members.task))]
    cut = np.maximum(falling[first + np.minimum(sizes, _EQUAL_VOICES) - 1], falling[first] / _WITHIN_FACTOR)
    return np.minimum(weights, np.repeat(cut, sizes))


def _lean(pool: PoolHistory, current: Block, weights: Floats, unit: Floats) -> Floats:
    """g * (forecast's median - pool's median), where g is the pool's mean rise over the horizons, or 0."""
    by_task, centre = current.by_task, current.kind.point(current)
    series, lead = pool.series.values[current.tasks], pool.lead.values[current.tasks]
    order, pooled = np.lexsort((lead, series)), by_task.sum(weights * centre)
    near, far = order[lead[order] == 0], order[np.diff(series[order], append=-1) != 0]
    middle = (by_task.lower_median(centre) - by_task.lower_median(-centre)) / 2
    with np.errstate(over="ignore"):
        rises = np.clip(ratio(pooled[far] - pooled[near], unit[far]), -_MOST_GROWTH, _MOST_GROWTH)
        offset = ratio(centre - by_task.spread(middle), by_task.spread(unit))
    return np.asarray(max(rises.mean(), 0) * np.clip(offset, -_MOST_OFFSET, _MOST_OFFSET))
