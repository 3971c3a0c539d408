"""Distributions that are points with probabilities: samples, and pmfs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.distributions.protocol import by_row, log_of

_NARROWEST = 1e-9


def count_below(rows: Floats, x: Floats, or_equal: bool) -> Integers:
    """`np.searchsorted` in each sorted row (n, K) for its own points (n, m). NaN sorts last.

    >>> count_below(np.array([[1.0, 2, 2], [0, 5, np.nan]]), np.array([[2.0], [9]]), or_equal=True).tolist()
    [[3], [2]]
    """
    below = np.less_equal if or_equal else np.less
    flat, first = rows.ravel(), np.arange(len(rows))[:, None] * rows.shape[1]
    at, length = np.broadcast_to(first, x.shape).copy(), rows.shape[1]
    while length > 1:
        half = length // 2
        at += below(flat[half - 1 :].take(at), x) * half
        length -= half
    return np.asarray(at - first + below(flat.take(at), x))


def draw_levels(values: Floats, shares: Floats) -> Floats:
    """The level in the middle of each draw's step, in the draws' own order. Equal draws take turns.

    >>> draw_levels(np.array([[7.0, 1, 7]]), np.array([[0.25, 0.5, 0.25]])).tolist()
    [[0.625, 0.25, 0.875]]
    """
    order, levels = np.argsort(values, axis=1, kind="stable"), np.empty(values.shape)
    shares = np.take_along_axis(shares, order, 1)
    np.put_along_axis(levels, order, shares.cumsum(axis=1) - shares / 2, 1)
    return levels


@dataclass(frozen=True)
class PointMasses:
    """`support` and `mass` have a row for each distribution. A mass may be 0, and a row have any sum."""

    support: Floats
    mass: Floats

    def __len__(self) -> int:
        return len(self.mass)

    def cdf(self, x: Floats) -> Floats:
        return self._at(self._below / self._below[:, -1:], x, or_equal=True)

    def cdf_before(self, x: Floats) -> Floats:
        return self._at(self._below / self._below[:, -1:], x, or_equal=False)

    def logsf(self, x: Floats) -> Floats:
        return log_of(self._at(self._share_above, x, or_equal=True))

    def logsf_before(self, x: Floats) -> Floats:
        return log_of(self._at(self._share_above, x, or_equal=False))

    def ppf(self, probability: Floats) -> Floats:
        levels = by_row(probability, len(self))
        wanted = np.maximum(levels.reshape(len(self), -1) * self._below[:, -1:], np.finfo(float).tiny)
        column = count_below(self._below[:, 1:], wanted, or_equal=False)
        return np.take_along_axis(self._sorted[0], column, 1).reshape(levels.shape)

    def logpdf(self, x: Floats) -> Floats:
        points = by_row(x, len(self))
        masses = [
            (self.mass * (self.support == at[:, None])).sum(1) for at in points.reshape(len(self), -1).T
        ]
        return log_of(np.column_stack(masses) / self._below[:, -1:]).reshape(points.shape)

    def mean(self) -> Floats:
        return np.asarray(np.nansum(self.mass * self.support, axis=1) / self.mass.sum(axis=1))

    def var(self) -> Floats:
        return PointMasses((self.support - self.mean()[:, None]) ** 2, self.mass).mean()

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.support, axis=1)
        return np.take_along_axis(self.support, order, 1), np.take_along_axis(self.mass, order, 1)

    @cached_property
    def _below(self) -> Floats:
        """The mass of the lowest 0, 1, ..., K points."""
        return np.pad(self._sorted[1].cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _share_above(self) -> Floats:
        """Summed from the top, which keeps a small tail precise."""
        above = np.pad(self._sorted[1][:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        return np.asarray(above / above[:, :1])

    def _at(self, table: Floats, x: Floats, or_equal: bool) -> Floats:
        points = by_row(x, len(self))
        column = count_below(self._sorted[0], points.reshape(len(self), -1), or_equal)
        return np.where(np.isnan(points), np.nan, np.take_along_axis(table, column, 1).reshape(points.shape))


@dataclass(frozen=True)
class Draws:
    """Sorted `values`, NaN last where a row has fewer. `shares` sum to 1 in each row; None if equal."""

    values: Floats
    shares: Floats | None = None

    @classmethod
    def of(cls, draws: Floats, weights: Floats | None = None) -> "Draws":
        if weights is None:
            return cls(np.sort(draws))
        weights = np.where(np.isnan(draws), 0, weights)
        draws = np.where(weights > 0, draws, np.nan)
        order = np.argsort(draws, axis=1)
        shares = np.take_along_axis(weights / weights.sum(axis=1, keepdims=True), order, 1)
        return cls(np.take_along_axis(draws, order, 1), shares)

    @cached_property
    def size(self) -> Floats:
        """The number of draws, or with weights Kish's effective number."""
        if self.shares is None:
            return np.asarray((~np.isnan(self.values)).sum(axis=1))
        return np.asarray(1 / (self.shares**2).sum(axis=1))

    @cached_property
    def levels(self) -> Floats:
        """The level in the middle of each draw's step of the distribution function."""
        if self.shares is None:
            return (np.arange(self.values.shape[1]) + 0.5) / self.size[:, None]
        return self.shares.cumsum(axis=1) - self.shares / 2

    def expectation(self, terms: Floats) -> Floats:
        """The mean of a term for each draw."""
        if self.shares is None:
            return np.asarray(np.nanmean(terms, axis=1))
        return np.asarray(np.where(self.shares > 0, self.shares * terms, 0).sum(axis=1))

    def mean(self) -> Floats:
        return self.expectation(self.values)

    def var(self) -> Floats:
        """Of the draws themselves, so exactly 0 where they are all equal."""
        shifted = self.values - self.values[:, :1]
        return self.expectation((shifted - self.expectation(shifted)[:, None]) ** 2)

    def quantile(self, level: float) -> Floats:
        """Interpolated between draws, as R's `quantile` and numpy's do by default.

        That is the mean of the stepped quantile function over a window as wide as one draw's share, which
        extends it to weights. The window narrows as they grow unequal, so it never spans a whole draw.

        >>> Draws.of(np.array([[1.0, 3, 9]] * 2), np.array([[1.0, 1, 1], [1, 1, 0]])).quantile(0.5).round(9)
        array([3., 2.])
        """
        rows = np.arange(len(self.values))
        if self.shares is None:
            position = level * (self.size - 1)
            below, above = (self.values[rows, side(position).astype(int)] for side in (np.floor, np.ceil))
            return np.asarray(below + (position % 1) * (above - below))
        least = np.where(self.shares > 0, self.shares, 1).min(axis=1, keepdims=True)
        width = np.maximum(least**2 / self.shares.max(axis=1, keepdims=True), _NARROWEST)
        total = self.shares.cumsum(axis=1)
        reached = np.where(total < total[:, -1:], (total - level) / width + level, 1)
        inside = np.diff(reached.round(12).clip(0, 1), prepend=0)
        first = self.values[rows, (inside > 0).argmax(axis=1)]
        return np.asarray(first + np.nansum(inside * (self.values - first[:, None]), axis=1))
