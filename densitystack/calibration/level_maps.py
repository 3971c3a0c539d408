"""Recalibration as a map of levels: to get the tau-quantile, read the forecast at another level.

Past PITs are the conformity scores of distributional conformal prediction (Chernozhukov, Wuethrich and
Zhu 2021). They have no units, so forecasts of any size can be pooled. Levels and PITs are held as normal
scores, Phi^-1(p), since a forecast that is far too narrow has PITs that no float can tell from 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from densitystack.core.arrays import Floats
from densitystack.distributions.from_masses import Draws, count_below, draw_levels
from densitystack.distributions.from_quantiles import QuantileDistribution
from densitystack.forecasts.block import Block

# One wild outcome counts as this score at most, unless the bulk of the scores reaches that far.
_USUAL_LIMIT, _SPREADS = 6.0, 3.0
# Beyond the first score a level is too near 1 to be precise, and beyond the second it underflows.
_FAR, _FARTHEST = 5.0, 30.0
_POINTS_IN_A_JUMP = 16
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class LevelMap:
    """The past PITs' rising normal `scores`, and the `levels` that they stand for.

    The i-th smallest of n stands for i / (n + 1), and levels beyond those move as the outermost does.

    >>> scores = ndtri(np.arange(1, 100) / 100) + 0.5
    >>> LevelMap.of(np.column_stack([scores, scores]), np.ones(99)).shifts(np.array([0.001, 0.9])).round(6)
    array([0.5, 0.5])
    """

    levels: Floats
    scores: Floats

    @classmethod
    def of(cls, ranges: Floats, weights: Floats) -> "LevelMap":
        """From `pit_ranges`. A jump of F spreads its weight evenly, as a randomised PIT does on average."""
        typical_weight = weights.sum() / effective_number(weights)
        scores, weights = _spread_over_jumps(ranges, weights)
        order = np.argsort(scores) if (weights == weights[0]).all() else np.lexsort((weights, scores))
        scores, weights = scores[order], weights[order]
        levels = (np.cumsum(weights) + (typical_weight - weights) / 2) / (weights.sum() + typical_weight)
        limit, finite = _USUAL_LIMIT, np.isfinite(scores)
        if finite.any():
            first, last = levels[finite][[0, -1]]
            quartiles = first + (last - first) * np.array([0.25, 0.5, 0.75])
            low, middle, high = np.interp(quartiles, levels[finite], scores[finite])
            limit = max(limit, abs(middle) + _SPREADS * (high - low) / 1.349)
        return cls(levels, np.clip(scores, -limit, limit))

    def shifts(self, levels: Floats) -> Floats:
        """How far each level must move, on the normal scale, to have held its share of the past outcomes."""
        within = np.clip(levels, self.levels[0], self.levels[-1])
        return np.interp(within, self.levels, self.scores) - ndtri(within)


def effective_number(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _spread_over_jumps(ranges: Floats, weights: Floats) -> tuple[Floats, Floats]:
    smooth = ranges[:, 1] <= ranges[:, 0]
    jumps = np.flatnonzero(~smooth)
    jumps = jumps[np.lexsort((weights[jumps], *ranges[jumps].T))]
    # Staggered, so that the points of many equal jumps fill the jump rather than pile up.
    offsets = (0.5 + np.arange(len(jumps)) * _GOLDEN_RATIO) % 1
    steps = (np.arange(_POINTS_IN_A_JUMP) + offsets[:, None]) / _POINTS_IN_A_JUMP
    ends = ndtr(ranges[jumps])
    inside = ndtri(ends[:, :1] + np.diff(ends) * steps)
    shares = np.repeat(weights[jumps] / _POINTS_IN_A_JUMP, _POINTS_IN_A_JUMP)
    return np.append(ranges[smooth, 1], inside), np.append(weights[smooth], shares)


class QuantileScale:
    """Quantile forecasts, joined by lines and with normal tails. `levels` has the level of each value."""

    def __init__(self, block: Block) -> None:
        self.values, self.levels = block.values, np.broadcast_to(block.ids, block.values.shape)
        self._forecasts = QuantileDistribution(block.ids, block.values)

    def pit_ranges(self, observed: Floats) -> Floats:
        """The normal scores of F(y-) and F(y). NaN for a single point, which no change of level can move."""
        forecasts = self._forecasts
        ranges = ndtri(np.column_stack([forecasts.cdf_before(observed), forecasts.cdf(observed)]))
        if (far := (np.abs(ranges[:, 1]) > _FAR) & (ranges[:, 1] <= ranges[:, 0])).any():
            above, below = -ndtri_exp(forecasts.logsf(observed)), ndtri_exp(forecasts.logcdf(observed))
            ranges[far] = np.where(ranges[:, 1] > 0, above, below)[far, None]
        ranges[np.fmax.reduce(self.values, axis=1) == np.fmin.reduce(self.values, axis=1)] = np.nan
        return ranges

    def read(self, scores: Floats) -> Floats:
        """The quantiles at these normal scores."""
        if not (np.abs(scores) > _FAR).any():
            return self._forecasts.ppf(ndtr(scores))

        def at(z: Floats) -> Floats:
            return np.where(z > _FAR, self._forecasts.isf(ndtr(-z)), self._forecasts.ppf(ndtr(z)))

        within = np.clip(scores, -_FARTHEST, _FARTHEST)
        values = at(within)
        return values + np.abs(scores - within) * (values - at(within - np.sign(within)))

    def in_order(self, values: Floats) -> Floats:
        return np.fmax.accumulate(values, axis=1)


class SampleScale:
    """Samples, whose k-th smallest of n draws has the level k / (n + 1): there an ideal sample is calibrated.

    Draws are joined by lines on the normal scale, and continued with the slope of their standard deviation.
    """

    def __init__(self, block: Block) -> None:
        self.values, draws = block.values, Draws.of(block.values, block.weights)
        size = draws.size[:, None]
        self.levels = (draw_levels(block.values, block.kind.masses(block)) * size + 0.5) / (size + 1)
        self._x, self._slope = draws.values, np.sqrt(draws.var())[:, None]
        self._z = np.where(np.isnan(self._x), np.nan, ndtri((draws.levels * size + 0.5) / (size + 1)))
        self._last = (~np.isnan(self._x)).sum(axis=1, keepdims=True) - 1

    @np.errstate(all="ignore")
    def pit_ranges(self, observed: Floats) -> Floats:
        """An outcome that equals some draws may have any rank among them."""
        y = observed[:, None]
        below, up_to = (count_below(self._x, y, or_equal) for or_equal in (False, True))
        ends = [self._knot(self._z, below - 1), self._knot(self._z, up_to)]
        ends = [np.where(below > 0, ends[0], -np.inf), np.where(up_to <= self._last, ends[1], np.inf)]
        ranges = np.where(up_to > below, np.hstack(ends), self._along(y, self._x, self._z, 1 / self._slope))
        return np.where((self._slope > 0) & ~np.isnan(y), ranges, np.nan)

    def read(self, scores: Floats) -> Floats:
        return self._along(scores, self._z, self._x, self._slope)

    def in_order(self, values: Floats) -> Floats:
        """The map of levels rises, so each draw keeps its rank, and each path its shape."""
        return values

    def _knot(self, table: Floats, column: np.ndarray) -> Floats:
        return np.take_along_axis(table, np.clip(column, 0, self._last), 1)

    @np.errstate(all="ignore")
    def _along(self, at: Floats, across: Floats, up: Floats, outer_slope: Floats) -> Floats:
        after = count_below(across, at, or_equal=True)
        x0, x1, y0, y1 = (self._knot(each, k) for each in (across, up) for k in (after - 1, after))
        return y0 + (at - x0) * np.where(x1 > x0, (y1 - y0) / (x1 - x0), outer_slope)


Scale = QuantileScale | SampleScale


def scale_of(block: Block) -> Scale:
    return SampleScale(block) if block.kind.has_draws else QuantileScale(block)


def shifted(scale: Scale, shifts: Floats, above: float = 0.0) -> Floats:
    """Read each forecast at its shifted levels. Those up to `above` stay, and no other drops below it."""
    lacking = np.isnan(scale.values)
    moved = (scale.levels > above) & (scale.levels < 1) & (shifts != 0) & ~lacking
    read = scale.read(np.where(moved, np.maximum(ndtri(scale.levels) + shifts, ndtri(above)), 0))
    return np.where(lacking, np.nan, scale.in_order(np.where(moved, read, scale.values)))
