"""Distributions that are even within bins: a cdf at thresholds, or a pmf of intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.distributions.from_masses import count_below
from densitystack.distributions.protocol import by_row, log_of

_ENDLESS = 1e308


@dataclass(frozen=True)
class Histogram:
    """`bins` (K, 2) are rising intervals, and each row of `mass` (n, K) sums to 1.

    A bin without an end has its probability on the end that it has.

    >>> Histogram(np.array([[0.0, 2], [2, np.inf]]), np.array([[0.8, 0.2]])).ppf(np.array([[0.4, 0.9]]))
    array([[1., 2.]])
    """

    bins: Floats
    mass: Floats

    def __len__(self) -> int:
        return len(self.mass)

    def cdf(self, x: Floats) -> Floats:
        return self._height(x, "right")

    def cdf_before(self, x: Floats) -> Floats:
        return self._height(x, "left")

    def logsf(self, x: Floats) -> Floats:
        return log_of(1 - self.cdf(x))

    def logsf_before(self, x: Floats) -> Floats:
        return log_of(1 - self.cdf_before(x))

    def ppf(self, probability: Floats) -> Floats:
        levels = by_row(probability, len(self))
        wanted = np.maximum(levels.reshape(len(self), -1), np.finfo(float).tiny)
        end = count_below(self._heights, wanted, or_equal=False).clip(1, len(self._edges) - 1)
        low, high = (np.take_along_axis(self._heights, at, 1) for at in (end - 1, end))
        start, stop = self._edges[end - 1], self._edges[end]
        return np.minimum(start + (stop - start) * (wanted - low) / (high - low), stop).reshape(levels.shape)

    def logpdf(self, x: Floats) -> Floats:
        points = by_row(x, len(self))
        start, stop, low, high = self._piece(points, "right")
        jump = self.cdf(x) - self.cdf_before(x)
        with np.errstate(divide="ignore"):
            return np.log(
                np.where(jump > 1e-15, jump, (high - low) / np.where(stop > start, stop - start, 1))
            )

    def mean(self) -> Floats:
        return np.asarray((self.mass * self._edges.reshape(-1, 2).mean(axis=1)).sum(axis=1))

    @cached_property
    def _edges(self) -> Floats:
        edges = np.where(np.abs(self.bins) > _ENDLESS, self.bins[:, ::-1], self.bins)
        return edges.ravel()

    @cached_property
    def _heights(self) -> Floats:
        reached = np.pad(self.mass.cumsum(axis=1), ((0, 0), (1, 0)))
        return np.asarray(np.repeat(reached / reached[:, -1:], 2, axis=1)[:, 1:-1])

    def _piece(self, points: Floats, side: str) -> tuple[Floats, ...]:
        end = np.searchsorted(self._edges, points, side)  # type: ignore[call-overload]
        ends = np.maximum(end - 1, 0), np.minimum(end, len(self._edges) - 1)
        rows = np.arange(len(self)).reshape(-1, *[1] * (points.ndim - 1))
        return *(self._edges[at] for at in ends), *(self._heights[rows, at] for at in ends)

    def _height(self, x: Floats, side: str) -> Floats:
        points = by_row(x, len(self))
        start, stop, low, high = self._piece(points, side)
        share = (points.clip(start, stop) - start) / np.where(stop > start, stop - start, 1)
        return np.asarray(low + (high - low) * share)
