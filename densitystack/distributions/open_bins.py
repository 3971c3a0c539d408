"""Histograms whose bins without an end have a tail."""

from dataclasses import replace

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.distributions.from_bins import Histogram
from densitystack.distributions.protocol import by_row
from densitystack.distributions.tails import Tail, fit_tail

# No tail passes through an edge that has all the probability beyond it.
_MOST_BEYOND = 0.99


class TailedHistogram:
    """A tail of the family `tails` passes through both ends of the bin next to it, as through quantiles."""

    def __init__(self, histogram: Histogram, tails: str) -> None:
        self._histogram = histogram
        is_open = np.abs(histogram.bins[[0, -1], [0, 1]]) > 1e308
        self._tails = [_tail(histogram, tails, side) for side in np.array([-1, 1])[is_open]]

    @np.errstate(all="ignore")
    def cdf(self, x: Floats) -> Floats:
        points, heights = by_row(x, len(self._histogram)).T, self._histogram.cdf(x).T
        for tail in self._tails:
            beyond = tail.probability(points)
            is_in_tail = (tail.side * (points - tail.edge) >= 0) & (tail.mass > 0)
            heights = np.where(is_in_tail, beyond if tail.side < 0 else 1 - beyond, heights)
        return heights.T

    @np.errstate(all="ignore")
    def ppf(self, probability: Floats) -> Floats:
        levels, points = by_row(probability, len(self._histogram)).T, self._histogram.ppf(probability).T
        for tail in self._tails:
            beyond = levels if tail.side < 0 else 1 - levels
            points = np.where(beyond < tail.mass, tail.point(np.log(beyond / tail.mass)), points)
        return points.T

    @np.errstate(all="ignore")
    def mean(self) -> Floats:
        return self._histogram.mean() + sum(tail.side * tail.area() for tail in self._tails)


@np.errstate(all="ignore")
def _tail(histogram: Histogram, name: str, side: int) -> Tail:
    inwards = slice(None, None, -side)
    ends = histogram.bins[inwards, int(side < 0)]
    mass = histogram.mass[:, inwards]
    if len(ends) < 2 or abs(ends[1]) > 1e308:
        raise InputError("No bin has two ends, so nothing shows the forecasts' spread. Give more thresholds.")
    outer = np.minimum(mass[:, 0], _MOST_BEYOND)
    inner = mass[:, :2].sum(axis=1)
    # A sum that misses 1 by rounding alone would make the tail absurdly short.
    inner = np.where(inner > 1 - 1e-9, 1, inner)
    points = np.broadcast_to(ends[[0, 1, 1]], (len(mass), 3))
    tail = fit_tail(name, side, np.column_stack([outer, inner, inner]), points, np.ones(len(mass)), 0)
    return replace(tail, mass=np.where(tail.mass > 0, mass[:, 0], 0))
