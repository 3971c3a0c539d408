"""Whole distributions from quantiles, for many forecasts at once."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, wraps

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.arguments import as_floats, check_integer, check_number, check_seed
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, warn
from densitystack.core.limits import check_limit
from densitystack.distributions import interior as kernels
from densitystack.distributions.quantile_arrays import ARRAY_ENTRIES, check_quantiles, one_for_each
from densitystack.distributions.tail_families import FAMILIES
from densitystack.distributions.tails import Tail, closed_ends, fit_tail

INTERIORS = ("linear", "spline")
TAILS = tuple(FAMILIES)

INTERPOLATION_ENTRIES = """
interior : str
    How quantiles are joined: by lines ("linear") or a monotone cubic ("spline").
tails : str
    How they are continued. "bounded" ends one gap beyond the outermost quantile. "normal", "lognormal",
    "cauchy" and "exponential" pass through the outermost two, and "pareto" (generalised) through three.
lower : float, optional
    Probability below this is moved onto it.
"""

_HALF_A_COUNT = 0.5


def _pointwise(
    method: Callable[["QuantileDistribution", Floats], Floats],
) -> Callable[["QuantileDistribution", ArrayLike], Floats]:
    """Let a method of an (n, m) array take a number, (n,), (1, m) or (n, m), and answer in kind."""

    @wraps(method)
    def evaluate(self: "QuantileDistribution", at: ArrayLike) -> Floats:
        points = as_floats("The points", at)
        if self._single:
            table, shape = points.reshape(1, -1), points.shape
        elif points.ndim < 2:
            table, shape = one_for_each("The points", points, len(self))[:, None], (len(self),)
        elif points.ndim == 2 and len(points) in (1, len(self)):
            check_limit("cells in one array", len(self) * points.shape[1])
            table = np.broadcast_to(points, shape := (len(self), points.shape[1]))
        else:
            raise InputError(
                f"The points need a row for each of {len(self):,} forecasts; got {points.shape}."
            )
        with np.errstate(all="ignore"):
            result = method(self, np.require(table, requirements=["C", "W"]))
        result[np.isnan(table) | np.isnan(self._below.edge[:, None])] = np.nan
        return result.reshape(shape)[()]

    return evaluate


@documented(ARRAY_ENTRIES, INTERPOLATION_ENTRIES)
class QuantileDistribution:
    """A distribution through each row of quantiles.

    Crossing quantiles are sorted. A repeated quantile is a point mass, which at either end also takes the
    probability beyond it.

    The methods take one point for each forecast, shape (n,), or several, shape (n, m) or (1, m). A single
    forecast given as a vector takes points of any shape.

    Parameters
    ----------
    {levels}
    {values}
    {interior}
    {tails}
    {lower}

    Notes
    -----
    The spline is Fritsch and Carlson's monotone cubic, and starts from the tails' densities. Tails are fitted
    to the continuous part that remains beside any point masses, and the levels 0 and 1 end the distribution.
    A lognormal tail is normal where one of its two quantiles is not positive, and absent below a quantile of
    0. A Pareto tail's shape is held between 0 and 0.9.

    It differs from the R package distfromq 1.0.4 in these ways:

    - The default interior is linear, and the spline is evaluated exactly, not through 20 points a piece.
    - Only equal values are tied, not those within 1e-6, so units don't matter. A distribution with ties has a
      density.
    - With two distinct values, each keeps its levels and the probability between them is spread.
    - Next to a tied end, a spline with lognormal tails takes the neighbouring slope, as it does for every
      other tail.

    Examples
    --------
    >>> forecasts = QuantileDistribution([0.25, 0.5, 0.75], [[1, 2, 4], [0, 0, 3]])
    >>> forecasts.cdf([3, 0]), forecasts.ppf(0.625)
    (array([0.625, 0.5  ]), array([3. , 1.5]))
    """

    def __init__(
        self,
        levels: ArrayLike,
        values: ArrayLike,
        *,
        interior: str = "linear",
        tails: str = "normal",
        lower: float | None = None,
    ) -> None:
        self.interior = check_choice("interior", interior, INTERIORS)
        self.tails = check_choice("tails", tails, TAILS)
        self.lower = None if lower is None else check_number("lower", lower)
        self._floor = -np.inf if self.lower is None else self.lower
        self.levels, self.values = check_quantiles(levels, values)
        self._levels, self._values, self._last = _pack(self.levels, self.values, self._floor)
        self._single = np.ndim(values) < 2
        self._below, self._above = self._fit_tails(least_gap=0.0)
        self._slopes = self._spline_slopes() if interior == "spline" else np.empty((0, 0))

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return (
            f"<QuantileDistribution: {len(self):,} forecasts, {self.interior} interior, {self.tails} tails>"
        )

    @_pointwise
    def cdf(self, x: Floats) -> Floats:
        """P(X <= x)."""
        return self._probability(x, side=-1)

    @_pointwise
    def cdf_before(self, x: Floats) -> Floats:
        """P(X < x), which differs from `cdf` at a point mass."""
        return self._probability(x, side=-1, or_equal=False)

    @_pointwise
    def sf(self, x: Floats) -> Floats:
        """P(X > x), precise where 1 - cdf would round to zero."""
        return self._probability(x, side=1)

    @_pointwise
    def logcdf(self, x: Floats) -> Floats:
        """log P(X <= x), precise where `cdf` would underflow."""
        return self._log_probability(x, side=-1)

    @_pointwise
    def logsf(self, x: Floats) -> Floats:
        """log P(X > x), precise where `sf` would underflow."""
        return self._log_probability(x, side=1)

    @_pointwise
    def logsf_before(self, x: Floats) -> Floats:
        """log P(X >= x), which differs from `logsf` at a point mass."""
        return self._log_probability(x, side=1, or_equal=False)

    @_pointwise
    def ppf(self, probability: Floats) -> Floats:
        """The quantile function, which returns the given quantiles exactly."""
        return self._quantile(probability, 1 - probability)

    @_pointwise
    def isf(self, probability: Floats) -> Floats:
        """The point that is exceeded with this probability, however small."""
        return self._quantile(1 - probability, probability)

    @_pointwise
    def logpdf(self, x: Floats) -> Floats:
        """The log density; at a point mass, the logarithm of its probability."""
        result = np.log(kernels.interior_density(self._levels, self._values, self._slopes, x))
        for tail, where in self._in_tails(x):
            result[where] = tail.log_density(x[where])
        result[x < self._floor] = -np.inf
        jump = self._probability(x, side=-1) - self._probability(x, side=-1, or_equal=False)
        result = np.where(jump > 1e-15, np.log(jump), result)
        censored = (x == self._floor) & (self._floor < self._values[:, :1]) & (result > -np.inf)
        return np.where(censored, self._log_probability(x, side=-1), result) if censored.any() else result

    @_pointwise
    def log_count_mass(self, count: Floats) -> Floats:
        """log P(count - 1/2 <= X < count + 1/2), the log probability of a whole number.

        Quantiles that repeat at an end, as in a forecast of all zeros, don't rule out the next count. So
        here the outermost two are taken to be at least half a count apart, and each tail keeps its
        probability. The result is finite unless the tails are bounded or the count is below `lower`.
        """
        low, high = count - 0.5, count + 0.5
        side_of = self._for_counts._log_probability
        upper_half = count > self._values[:, -1:]
        outer = np.where(upper_half, side_of(high, 1, or_equal=False), side_of(low, -1, or_equal=False))
        inner = np.where(upper_half, side_of(low, 1, or_equal=False), side_of(high, -1, or_equal=False))
        result = np.where(inner > outer, inner + np.log(-np.expm1(outer - inner)), -np.inf)
        # Where a distribution is too wide for its probabilities to be subtracted, the density is the mass.
        too_close = inner - outer < 1e-9 * np.maximum(1, -inner)
        if too_close.any():
            result[too_close] = self._for_counts.logpdf(count).reshape(count.shape)[too_close]
        return result

    def rvs(self, size: int | None = None, *, seed: int | np.random.Generator = 0) -> Floats:
        """One draw from each forecast, or an (n, size) array of them."""
        draws = () if size is None else (check_integer("size", size, at_least=0),)
        check_limit("cells in one array", len(self) * (draws[0] if draws else 1))
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(check_seed(seed))
        return self.ppf(seed.random(draws if self._single else (len(self), *draws)))

    @np.errstate(all="ignore")
    def mean(self) -> Floats:
        """Each forecast's mean. Cauchy tails make it infinite or NaN, with a warning."""
        width = np.diff(self._values)
        height = (self._levels[:, 1:] + self._levels[:, :-1]) / 2
        if len(self._slopes):
            height = height - width * np.diff(self._slopes) / 12
        floor = np.full(len(self), self._floor)
        below = self._below.area() if self.lower is None else self._below.integral(1, floor)
        means = self._above.edge - (width * height).sum(axis=1) - below + self._above.area()
        if (np.isfinite(self._above.edge) & ~np.isfinite(means)).any():
            warn(f"With {self.tails} tails a forecast has no finite mean.")
        return means[0] if self._single else means

    def crps(self, observed: ArrayLike) -> Floats:
        """The continuous ranked probability score: the integral of (F(x) - 1{x >= y})^2 over x."""
        y = one_for_each("observed", observed, len(self))
        total = kernels.interior_crps(self._levels, self._values, self._slopes, y)
        with np.errstate(all="ignore"):
            for tail, end in ((self._below, self._floor), (self._above, np.inf)):
                total += tail.integral(2, np.full(len(self), end))
                rows = np.flatnonzero(tail.side * (y - tail.edge) > 0)
                reached = tail.take(rows).integral(1, np.maximum(y[rows], self._floor))
                total[rows] += np.abs(y - tail.edge)[rows] - 2 * reached
        return np.where(np.isnan(y), np.nan, total)

    @cached_property
    def _for_counts(self) -> "QuantileDistribution":
        widened = copy(self)
        widened._below, widened._above = self._fit_tails(least_gap=_HALF_A_COUNT)
        return widened

    @np.errstate(all="ignore")
    def _fit_tails(self, least_gap: float) -> tuple[Tail, Tail]:
        levels = np.broadcast_to(self._levels, self._values.shape)
        # Where all rows have the same levels, one row says which columns are outermost.
        alike = len(self._levels) == 1 and len(self) > 0
        last = self._last[: 1 if alike else None, None]
        inwards = np.minimum(np.arange(3), last)
        continuous = 1 - kernels.tied_probability(self._levels, self._values)
        ends = []
        for side, columns in ((-1, inwards), (1, last - inwards)):
            outermost, beyond = (
                each[:, columns[0]] if alike else np.take_along_axis(each, columns, 1)
                for each in (self._values, levels)
            )
            beyond = beyond if side < 0 else 1 - beyond
            continuous -= beyond[:, 0] * closed_ends(self.tails, side, outermost, 0.0)
            ends.append((side, beyond, outermost))
        below, above = (fit_tail(self.tails, *end, continuous, least_gap) for end in ends)
        return below, above

    @np.errstate(all="ignore")
    def _spline_slopes(self) -> Floats:
        first, last = (
            np.where(tail.mass > 0, np.exp(tail.log_density(tail.edge)), np.nan)
            for tail in (self._below, self._above)
        )
        return kernels.spline_slopes(self._levels, self._values, first, last)

    def _in_tails(self, x: Floats, or_equal: bool = True) -> Iterator[tuple[Tail, Booleans]]:
        """Each tail, with a row for each of the points that it answers for, and where those are."""
        first, last = self._below.edge[:, None], self._above.edge[:, None]
        below, above = (x < first, x >= last) if or_equal else (x <= first, x > last)
        yield self._below.take(np.nonzero(below)[0]), below
        yield self._above.take(np.nonzero(above)[0]), above

    def _under_floor(self, x: Floats, or_equal: bool) -> Booleans:
        return x < self._floor if or_equal else x <= self._floor

    def _probability(self, x: Floats, side: int, or_equal: bool = True) -> Floats:
        """The probability below x (side -1) or above it (side 1). `or_equal` counts x itself as below."""
        result = kernels.interior_cdf(self._levels, self._values, self._slopes, x, or_equal)
        if side > 0:
            np.subtract(1, result, out=result)
        for tail, where in self._in_tails(x, or_equal):
            beyond = tail.probability(x[where])
            result[where] = beyond if tail.side == side else 1 - beyond
        result[self._under_floor(x, or_equal)] = side > 0
        return result

    def _log_probability(self, x: Floats, side: int, or_equal: bool = True) -> Floats:
        below = kernels.interior_cdf(self._levels, self._values, self._slopes, x, or_equal)
        result = np.log(below) if side < 0 else np.log1p(-below)
        for tail, where in self._in_tails(x, or_equal):
            at = x[where]
            result[where] = tail.log_probability(at) if tail.side == side else np.log1p(-tail.probability(at))
        result[self._under_floor(x, or_equal)] = 0 if side > 0 else -np.inf
        return result

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        if (below < 0).any() or (above < 0).any():
            raise InputError("Probabilities must be from 0 to 1.")
        result = kernels.interior_quantile(self._levels, self._values, self._slopes, below)
        for whole_tail, beyond in ((self._below, below), (self._above, above)):
            where = beyond < whole_tail.mass[:, None]
            tail = whole_tail.take(np.nonzero(where)[0])
            result[where] = tail.point(np.log(beyond[where] / tail.mass))
        return np.maximum(result, self._floor, out=result)


def _pack(levels: Floats, values: Floats, floor: float) -> tuple[Floats, Floats, Integers]:
    """Sorted rows of levels and values, each padded with its last point, and that point's column."""
    missing = np.isnan(values)
    last = np.maximum(len(levels) - 1 - missing.sum(axis=1), 0)
    if missing.any():
        columns = np.minimum(np.arange(len(levels)), last[:, None])
        own_levels = np.take_along_axis(np.sort(np.where(missing, np.nan, levels)), columns, 1)
        return own_levels, np.maximum(np.take_along_axis(np.sort(values), columns, 1), floor), last
    if (values[:, 1:] < values[:, :-1]).any():
        values = np.sort(values)
    return levels[None].copy(), np.maximum(values, floor), last
