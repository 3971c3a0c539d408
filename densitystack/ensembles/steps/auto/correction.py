"""Shifts each series' ensemble by how the series stands against the others, and calibrates its tails."""

import numpy as np
from scipy.special import ndtri

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.members.predictors import ratio
from densitystack.ensembles.steps.auto.regression import QuantileRegression
from densitystack.ensembles.steps.online.learner import PoolHistory

# A signal counts up to this size.
_LARGEST = 2.0
# A round of so many outcomes counts half, and one burst of misses up to this much.
_FEW_OUTCOMES, _LARGEST_STEP = 40, 3.0
_STRETCHES = (-0.05, 1.0)


class Correction:
    """A shift along the normal scores, linear in four signals with coefficients that are learned online.

    They are the last observation less the nearest forecast, the series' level against its recent mean, the
    ensemble's latest error, and the built-in member less the ensemble. Each is taken less its mean over the
    series: what all series share happens too seldom to be learned. So one series alone is not shifted.
    """

    def __init__(self, prior: Floats, penalty: float, half_life: float) -> None:
        self.regression = QuantileRegression(prior, np.full(len(prior), penalty), half_life)
        # Each task's centre before the shift, and its spread.
        self._issued = Growing((2,))

    def shifted(
        self, now: Round, pool: PoolHistory, quantiles: Floats, spread: Floats, known: Floats
    ) -> Floats:
        """`known` has three rows: each task's series' last value and level, and the member's median."""
        tasks, (latest, level, member) = now.current.tasks, known
        series, lead = pool.series.values[tasks], pool.lead.values[tasks]
        centre = quantiles @ _interpolation(pool.levels, np.array([0.5]))[:, 0]
        self._issued.append(np.column_stack([centre, spread]))
        gap = np.full(pool.n_series, np.nan)
        gap[series[lead == 0]] = _in_spreads(latest - centre, spread)[lead == 0]
        signals = [
            gap[series],
            np.clip(level, -_LARGEST, _LARGEST) / 2,
            self._errors(now, pool)[series],
            _in_spreads(member - centre, spread),
        ]
        centred = _centred(np.array(signals), lead, pool.n_leads)
        scores = ndtri(np.clip(pool.levels, 1e-3, 0.999))
        if scores[-1] > scores[0]:
            slope = quantiles @ (
                _interpolation(scores, scores + 0.5, 2) - _interpolation(scores, scores - 0.5, 2)
            )
        else:
            slope = np.broadcast_to(spread[:, None], quantiles.shape)
        return self.regression.moved(now, pool.levels, quantiles, centred[:, :, None] * slope, spread)

    def _errors(self, now: Round, pool: PoolHistory) -> Floats:
        """Each series' mean error in the latest of its rounds for which outcomes have just arrived."""
        is_new = np.isnan(now.changes.previous)
        tasks = now.changes.tasks[is_new]
        centre, spread = self._issued.values[tasks].T
        errors = _in_spreads(now.changes.observed[is_new] - centre, spread)
        series, made, latest = pool.series.values[tasks], now.task_round[tasks], np.zeros(pool.n_series, int)
        np.maximum.at(latest, series, made)
        counts = (made == latest[series]) & ~np.isnan(errors)
        sums = np.array([np.bincount(series[counts], each, pool.n_series) for each in (errors[counts], None)])
        return ratio(sums[0], sums[1], np.nan)


class Tails:
    """Stretches each tail until the outcomes fall beyond its 2.5% quantile as often as they should.

    The stretch s rises by `gain` * (misses / expected misses - 1) a round. A quantile's distance from the
    median grows by s times the square of its normal score over that of the 2.5% quantile.
    """

    def __init__(self, gain: float) -> None:
        self.gain, self.stretch = gain, np.zeros(2)
        # Each task's lower and upper quantile as issued, and the chance beyond each.
        self._issued = Growing((4,))

    def stretched(
        self, now: Round, levels: Floats, quantiles: Floats, bounds: tuple[Floats, float]
    ) -> Floats:
        """`quantiles` must be in order. The result keeps within the bounds."""
        issued, excess = self._issued.values[now.changes.tasks], np.zeros(2)
        for sign, outcomes in ((1, now.changes.observed), (-1, now.changes.previous)):
            missed = np.column_stack([outcomes < issued[:, 0], outcomes > issued[:, 1]])
            known = ~np.isnan(outcomes) & (issued[:, 2:] > 0).all(axis=1)
            excess += sign * (missed[known] / issued[known, 2:] - 1).sum(axis=0)
        n_new = np.isnan(now.changes.previous).sum()
        step = np.clip(excess / (n_new + _FEW_OUTCOMES), -_LARGEST_STEP, _LARGEST_STEP)
        self.stretch = np.clip(self.stretch + self.gain * step, *_STRETCHES)
        outer = np.abs(levels[:, None] - [0.025, 0.975]).argmin(axis=0)
        chances = np.array([levels[outer[0]], 1 - levels[outer[1]]])
        has_tails = ((chances > 0) & (chances <= 0.25)).all()
        if has_tails:
            scores = ndtri(np.clip(levels, 1e-3, 0.999))
            side = (levels > 0.5).astype(int)
            factor = self.stretch[side] * np.minimum((scores / scores[outer][side]) ** 2, 1)
            quantiles = quantiles + factor * (quantiles - quantiles @ _interpolation(levels, np.array([0.5])))
        quantiles = np.clip(np.sort(quantiles, axis=1), *bounds)
        self._issued.append(
            np.hstack([quantiles[:, outer], np.tile(chances * has_tails, (len(quantiles), 1))])
        )
        return quantiles


def _in_spreads(distance: Floats, spread: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.clip(ratio(distance, spread, np.nan), -_LARGEST, _LARGEST)


def _centred(signals: Floats, lead: Integers, n_leads: int) -> Floats:
    """Less their means at each lead, and 0 where unknown."""
    is_known = ~np.isnan(signals)
    terms = (np.where(is_known, signals, 0), is_known)
    sums = np.array([[np.bincount(lead, row, n_leads) for row in each] for each in terms], float)
    return np.where(is_known, signals - ratio(*sums)[:, lead], 0)


def _interpolation(knots: Floats, at: Floats, beyond: int = 0) -> Floats:
    """The matrix (knot, place) that interpolates. Outside, it continues the last `beyond` pieces."""
    units = np.eye(len(knots))
    matrix = np.array([np.interp(at, knots, unit) for unit in units])
    if beyond:
        for end, inner in ((0, min(beyond, len(knots) - 1)), (-1, -min(beyond + 1, len(knots)))):
            if distance := knots[end] - knots[inner]:
                matrix += np.outer(units[end] - units[inner], np.maximum((at - knots[end]) / distance, 0))
    return matrix
