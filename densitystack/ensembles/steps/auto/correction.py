"""The directions in which `auto` corrects its ensemble, and the stretch of its tails."""

from functools import lru_cache

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.members.predictors import ratio
from densitystack.ensembles.steps.auto.regression import normal_scores

UNSTRETCHED = "unstretched "

# A signal counts up to this size, and a member pulls as if it were at most so many spreads away.
_LARGEST_SIGNAL, _FARTHEST_PULL = 2.0, 3.0
# A round of so many outcomes counts half, and one burst of misses up to this much.
_FEW_OUTCOMES, _LARGEST_STEP = 40, 3.0
_STRETCHES = (-0.05, 1.0)


def shift_directions(
    levels: Floats, quantiles: Floats, spread: Floats, signals: Floats, lead: Integers
) -> Floats:
    """For each signal, a move of the quantiles by that many normal scores. NaN is an unknown signal.

    A signal is taken less its mean over the series, since a turn that all series share is too rare to learn
    from. So one series alone is not shifted.
    """
    is_known = ~np.isnan(signals)
    signals = np.where(is_known, signals, 0)
    totals = np.array([np.bincount(lead, row) for row in signals])
    counts = np.array([np.bincount(lead, row) for row in is_known])
    centred = (signals - (totals / np.maximum(counts, 1))[:, lead]) * is_known
    slope = quantiles @ _unit_move(tuple(levels)) if has_spread(levels) else spread[:, None]
    return np.asarray(centred[:, :, None] * np.broadcast_to(slope, quantiles.shape))


def level_signal(level: Floats) -> Floats:
    """From a series' level less its recent mean, on the autoregression's scale."""
    return np.clip(level, -_LARGEST_SIGNAL, _LARGEST_SIGNAL) / 2


def gap_signal(latest: Floats, centre: Floats, spread: Floats, series: Integers, lead: Integers) -> Floats:
    """For each task, its series' last observation less that series' nearest forecast, in spreads."""
    with np.errstate(over="ignore"):
        gaps = np.clip(ratio(latest - centre, spread, np.nan), -_LARGEST_SIGNAL, _LARGEST_SIGNAL)
    by_series = np.empty(series.max() + 1)
    by_series[series[lead == 0]] = gaps[lead == 0]
    return by_series[series]


def pull_directions(quantiles: Floats, spread: Floats, members: Floats) -> Floats:
    """Towards each built-in member. `members` is (member, task, level), with NaN where one stays out."""
    reach = _FARTHEST_PULL * spread[:, None]
    return np.where(np.isnan(members), 0, np.clip(members - quantiles, -reach, reach))


class Tails:
    """Stretches each tail until the outcomes fall beyond its 2.5% quantile as often as they should.

    The stretch s rises by `gain` * (misses / expected misses - 1) a round. A quantile's distance from the
    median grows by s times the square of its normal score over that of the 2.5% quantile.
    If it `is_recorded`, each quantile as it was before goes into the details, as `UNSTRETCHED` and its level.
    """

    is_recorded = False
    unsaved = ("is_recorded",)

    def __init__(self, gain: float) -> None:
        self.gain, self.stretch = gain, np.zeros(2)
        # Each task's lower and upper quantile as issued, and the chance beyond each, or 0 without such tails.
        self.issued = Growing((4,), per="task")

    def stretched(self, now: Round, levels: Floats, quantiles: Floats, bounds: Floats) -> Floats:
        """`quantiles` must be in order. `bounds` has two rows, which the result keeps within."""
        if self.is_recorded:
            bounded = np.clip(quantiles, bounds[0, :, None], bounds[1, :, None])
            now.record(
                **{f"{UNSTRETCHED}{level}": bounded[:, at] for at, level in enumerate(levels.tolist())}
            )
        outer = np.abs(levels[:, None] - [0.025, 0.975]).argmin(axis=0)
        chances = np.array([levels[outer[0]], 1 - levels[outer[1]]])
        has_tails = ((chances > 0) & (chances <= 0.25)).all()
        if has_tails:
            self._learn(now)
            scores, side = normal_scores(levels), (levels > 0.5).astype(int)
            factor = self.stretch[side] * np.minimum((scores / scores[outer][side]) ** 2, 1)
            distances = quantiles - medians(levels, quantiles)[:, None]
            quantiles = np.sort(quantiles + factor * distances, axis=1)
        quantiles = np.clip(quantiles, bounds[0, :, None], bounds[1, :, None])
        issued = np.empty((len(quantiles), 4))
        issued[:, :2] = quantiles[:, outer]
        issued[:, 2:] = chances * has_tails
        self.issued.append(issued)
        return quantiles

    def _learn(self, now: Round) -> None:
        issued, excess = self.issued.values[now.changes.tasks], np.zeros(2)
        for sign, outcomes in ((1, now.changes.observed), (-1, now.changes.previous)):
            missed = np.column_stack([outcomes < issued[:, 0], outcomes > issued[:, 1]])
            known = ~np.isnan(outcomes) & (issued[:, 2] > 0)
            excess += sign * (missed[known] / issued[known, 2:] - 1).sum(axis=0)
        n_new = np.isnan(now.changes.previous).sum()
        step = np.clip(excess / (n_new + _FEW_OUTCOMES), -_LARGEST_STEP, _LARGEST_STEP)
        self.stretch = np.clip(self.stretch + self.gain * step, *_STRETCHES)


def has_spread(levels: Floats) -> bool:
    scores = normal_scores(levels)
    return bool(scores[-1] > scores[0])


def spreads(levels: Floats, quantiles: Floats) -> Floats:
    """Each row's standard deviation, as the slope of its quantiles on their normal scores."""
    scores = normal_scores(levels)
    # Levels far out say more about the tails than about the spread.
    weights = (scores - scores.mean()) * np.exp(-(scores**2) / 4)
    weights -= weights.mean()
    return np.asarray(np.maximum((quantiles - quantiles[:, :1]) @ weights / (weights @ scores), 0))


def medians(levels: Floats, quantiles: Floats) -> Floats:
    """Interpolated, or the nearest quantile where all the levels are on one side."""
    place = np.interp(0.5, levels, np.arange(len(levels)))
    below, above = quantiles[:, int(np.floor(place))], quantiles[:, int(np.ceil(place))]
    return np.asarray(below + place % 1 * (above - below))


@lru_cache(16)
def _unit_move(levels: tuple[float, ...]) -> Floats:
    """The matrix that gives, from quantiles, their rise over the one normal score around each level."""
    scores = normal_scores(np.array(levels))
    return _interpolation(scores, scores + 0.5) - _interpolation(scores, scores - 0.5)


def _interpolation(knots: Floats, places: Floats) -> Floats:
    """The matrix (knot, place) that interpolates. Outside the knots, it continues the last two pieces."""
    units = np.eye(len(knots))
    matrix = np.array([np.interp(places, knots, unit) for unit in units])
    for end, inner in ((0, min(2, len(knots) - 1)), (-1, -min(3, len(knots)))):
        if distance := knots[end] - knots[inner]:
            matrix += np.outer(units[end] - units[inner], np.maximum((places - knots[end]) / distance, 0))
    return matrix
