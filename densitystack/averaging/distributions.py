"""The average of distributions that are given whole, such as scipy's, for one case or many."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.averaging.components import as_components, case_weights
from densitystack.averaging.curves import Curves
from densitystack.averaging.geometry import Focus, Geometry, InadmissibleError, Parallels, Staircase, place
from densitystack.averaging.members import Members
from densitystack.averaging.mixture import Component, Mixture
from densitystack.averaging.moments import quantile_moments
from densitystack.averaging.roots import least_root
from densitystack.averaging.settings import PARAMETERS, Averaging
from densitystack.core.arguments import as_floats, as_vector, check_integer, settings_among
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit
from densitystack.distributions.protocol import Joined, log_of
from densitystack.forecasts.block import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@documented(PARAMETERS)
def combine_distributions(
    distributions: Sequence[Any] | Mapping[str, Any],
    method: str = "vertical",
    *,
    weights: ArrayLike | Mapping[str, Any] | pd.DataFrame | None = None,
    trim: float = 0,
    relative_angle: float | None = None,
    angle: float | None = None,
    focal_point: Sequence[float] | None = None,
    focal_points: Sequence[Sequence[float]] | None = None,
    inadmissible: str = "error",
) -> "AverageDistribution":
    """Average whole distributions, for one case or many.

    The vertical average is the mixture F = sum of w_i F_i, and the horizontal one has the quantile function
    sum of w_i Q_i. `combine_forecasts` describes the others. On a ray at angle t from a focal point of
    height y, the density is the mean of the f_i(x_i), weighted by w_i (F_i(x_i) - y) / (tan t + f_i(x_i)).

    Parameters
    ----------
    distributions : list or dict
        scipy's distributions, continuous or discrete, by position or by model. Parameters that are arrays
        have a value for each case.
    method : str
        "vertical", "horizontal", "angular" or "radial". The last two need continuous distributions.
    weights : array or DataFrame, optional
        One for each distribution, or a row of them for each case, such as a stacking fit's `weights(data)`.
        Names are matched if the distributions have them too. Each row is scaled to sum to 1.
    {trim}
    {relative_angle}
    {angle}
    {focal_point}
    {focal_points}
    {inadmissible}

    Returns
    -------
    AverageDistribution

    See Also
    --------
    combine_forecasts : For a table of forecasts.

    Notes
    -----
    Distributions without a lower bound have no relative angle. The moments of averages other than the
    vertical leave out 1e-12 of probability in each tail.

    References
    ----------
    Yu, Taylor and Meng, "Quantile-adaptive probabilistic forecast combining", Proposition 1.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> round(combine_distributions([norm(0, 1), norm(0, 3)], "horizontal").var(), 6)
    4.0
    >>> stacked = combine_distributions([norm([0, 10], 1), norm(4, 1)], weights=[[1, 1], [1, 0]])
    >>> stacked.quantiles([0.5, 0.9]).round(2).tolist()
    [[2.0, 4.84], [10.0, 11.28]]
    """
    settings = Averaging(**settings_among(locals(), Averaging))
    if settings.method == "median":
        raise InputError(
            "The median is not an average along lines. Use combine_forecasts on their quantiles."
        )
    members, shares, shape = case_weights(distributions, weights)
    if settings.trim:
        shares = _trimmed(Mixture(as_components(members, shape), shares), settings.trim)
    kept = np.flatnonzero(shares.any(axis=0))
    members = [members[column] for column in kept]
    average = AverageDistribution(tuple(members), shares[:, kept].reshape(*shape, -1), settings.method)
    return average if settings.method == "vertical" else _with_lines(average, settings)


def _with_lines(average: "AverageDistribution", settings: Averaging) -> "AverageDistribution":
    if settings.method in ("angular", "radial") and any(average._discrete):
        raise InputError(
            f"{settings.method.capitalize()} averaging needs continuous distributions. Use 'vertical' or "
            "'horizontal', or combine_forecasts on their quantiles."
        )
    try:
        geometry = place(average._curves(), settings)
    except InadmissibleError as error:
        raise InputError(f"In case {error.task + 1}: {error}" if average._shape else str(error)) from None
    if isinstance(geometry, Parallels):
        return replace(average, _shear=geometry.shear)
    return replace(average, _focal_points=tuple((each.x, each.y, each.below) for each in geometry.points))


def _trimmed(mixture: Mixture, trim: float) -> Floats:
    means = mixture.of_members("mean")
    if np.isnan(means).any():
        raise InputError("trim ranks distributions by their mean, and one of these has none.")
    case, member = np.indices(means.shape).reshape(2, -1)
    block = Block("mean", np.array([np.nan]), case, member, means.reshape(-1, 1))
    kept = Members.weighted(block, mixture.weights.ravel()).trimmed(trim)
    shares = np.zeros(means.shape)
    shares[kept.block.task, kept.block.model] = kept.weights
    return shares


@dataclass(frozen=True, eq=False, repr=False)
class AverageDistribution:
    """What `combine_distributions` returns.

    Its methods broadcast their points against the cases, as scipy's do: with n cases, `cdf(y)` takes one y
    or n of them. `quantiles` and `rvs` give a row for each case.

    Attributes
    ----------
    members : tuple
        The distributions that took part.
    weights : array
        Their shares, with a row for each case if there are several.
    method : str
    """

    members: tuple[Any, ...]
    weights: Floats
    method: str
    # The lines along which each case is averaged: parallel ones, or rays from points (x, y, is below).
    _shear: Floats | None = None
    _focal_points: tuple[tuple[Floats, Floats, bool], ...] = ()

    def __repr__(self) -> str:
        cases = f", in {prod(self._shape):,} cases" if self._shape else ""
        return f"<AverageDistribution: {self.method} average of {len(self.members)} distributions{cases}>"

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return self._broadcast("x", x, self._cdf)

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x)."""
        return np.exp(self.logsf(x)) if self.method == "vertical" else 1 - self.cdf(x)

    def logcdf(self, x: ArrayLike) -> Floats:
        """log P(X <= x). A vertical average's is precise however small."""
        return self._log_probability("logcdf", x) if self.method == "vertical" else log_of(self.cdf(x))

    def logsf(self, x: ArrayLike) -> Floats:
        """log P(X > x). A vertical average's is precise however small."""
        return self._log_probability("logsf", x) if self.method == "vertical" else log_of(self.sf(x))

    def ppf(self, probability: ArrayLike) -> Floats:
        """The least x with P(X <= x) at least the probability."""
        return self._broadcast("probability", probability, self._ppf)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """The quantiles at these levels, with a row for each case."""
        levels = as_vector("levels", levels)
        return np.moveaxis(self.ppf(levels.reshape(-1, *[1] * len(self._shape))), 0, -1)

    def pdf(self, x: ArrayLike) -> Floats:
        """The density; at a point mass, its probability."""
        return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Floats:
        """The logarithm of `pdf`. A vertical average's is precise however small."""
        return self._broadcast("x", x, self._logpdf)

    def pmf(self, x: ArrayLike) -> Floats:
        """P(X = x)."""
        return np.exp(self.logpmf(x))

    def logpmf(self, x: ArrayLike) -> Floats:
        """log P(X = x)."""
        return self._broadcast("x", x, self._logpmf)

    def mean(self) -> Any:
        """The mean of each case."""
        mixture = self._mixture()
        mean = self._of_cases("mean", mixture)
        if self.method in ("angular", "radial") and np.isfinite(mean).any():
            mean = np.where(np.isfinite(mean), quantile_moments(self._ppf, len(mean))[0], mean)
        return self._shaped(mean)

    @np.errstate(invalid="ignore")
    def var(self) -> Any:
        """The variance of each case."""
        mixture = self._mixture()
        mean, within = self._of_cases("mean", mixture), self._of_cases("var", mixture)
        if self.method == "vertical":
            variance = within + (mixture.weights * (mixture.of_members("mean") - mean[:, None]) ** 2).sum(1)
        elif any(self._discrete):
            raise InputError("The variance of a horizontal average needs continuous members. Use rvs().")
        elif (finite := np.isfinite(within)).any():
            variance = np.where(finite, quantile_moments(self._ppf, len(mean), finite)[1], np.inf)
        else:
            variance = np.full(len(mean), np.inf)
        return self._shaped(np.where(np.isfinite(mean), variance, np.nan))

    def std(self) -> Any:
        """The standard deviation of each case."""
        return self.var() ** 0.5

    def rvs(self, size: int | None = None, *, seed: int = 0) -> Floats:
        """One draw for each case, or a row of `size` of them. Cases are drawn independently."""
        count = 1 if size is None else check_integer("size", size, at_least=0)
        check_limit("cells in one array", 5 * count * self.weights.size, "size")
        rng = np.random.default_rng(check_integer("seed", seed, at_least=0))
        draws = np.moveaxis(self.ppf(rng.random((count, *self._shape))), 0, -1)
        return draws[..., 0][()] if size is None else draws

    def plot(self, rays: int = 19) -> "Figure":
        """The members' CDFs, some of the lines along which they are averaged, and the average."""
        from densitystack.report.plots.averaging import draw_average

        if prod(self._shape) > 1:
            raise InputError(f"The plot is of one case, and there are {prod(self._shape):,}.")
        return draw_average(self._curves(), self._geometry, self.method, rays)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.weights.shape[:-1]

    @property
    def _geometry(self) -> Geometry:
        if self._focal_points:
            return Staircase(tuple(Focus(*point) for point in self._focal_points))
        return Parallels(np.zeros(prod(self._shape)) if self._shear is None else self._shear)

    @cached_property
    def _components(self) -> list[Component]:
        return as_components(self.members, self._shape)

    @property
    def _discrete(self) -> list[bool]:
        return [each.is_discrete for each in self._components]

    def _mixture(self) -> Mixture:
        return Mixture(self._components, self.weights.reshape(-1, len(self.members)))

    def _curves(self) -> Curves:
        mixture = self._mixture()
        case, member = np.nonzero(mixture.weights)
        rows = [np.flatnonzero(member == column) for column in range(len(self.members))]
        joined = Joined(
            [each.of(case[part]) for each, part in zip(mixture.components, rows, strict=True)], rows
        )
        starts = np.searchsorted(case, np.arange(len(mixture.weights) + 1))
        return Curves(joined, joined.ppf(np.array([[0.0, 1.0]])), mixture.weights[case, member], starts)

    @staticmethod
    def _of_cases(moment: str, mixture: Mixture) -> Floats:
        return (mixture.weights * mixture.of_members(moment)).sum(axis=1)

    def _shaped(self, of_cases: Floats) -> Any:
        return of_cases.reshape(self._shape) if self._shape else float(of_cases[0])

    @np.errstate(all="ignore")
    def _broadcast(self, argument: str, given: ArrayLike, of_table: Callable[[Floats], Floats]) -> Floats:
        """Evaluate a function of an array that has a row of points for each case."""
        points = as_floats(argument, given)
        try:
            shape = np.broadcast_shapes(points.shape, self._shape)
        except ValueError:
            raise InputError(
                f"{argument} has shape {points.shape}, which does not fit cases of shape {self._shape}. Give "
                "one value for all, one for each case, or a column of values as in x[:, None]. For the same "
                "levels in every case, use quantiles(levels)."
            ) from None
        check_limit("cells in one array", prod(shape))
        if not prod(shape):
            return np.empty(shape)
        varying = [axis - len(self._shape) for axis, length in enumerate(self._shape) if length > 1]
        arranged = np.moveaxis(np.broadcast_to(points, shape), varying, range(len(varying)))
        table = arranged.reshape(prod(self._shape), -1)
        result = np.where(np.isnan(table), np.nan, of_table(np.where(np.isnan(table), 0.5, table)))
        return np.moveaxis(result.reshape(arranged.shape), range(len(varying)), varying)[()]

    def _log_probability(self, method: str, x: ArrayLike) -> Floats:
        return np.minimum(self._broadcast("x", x, lambda table: self._mixture().log_total(method, table)), 0)

    def _ppf(self, probability: Floats) -> Floats:
        if ((probability < 0) | (probability > 1)).any():
            raise InputError("Probabilities must be from 0 to 1.")
        if self.method == "vertical":
            return self._mixture().ppf(probability)
        if self.method == "horizontal":
            return self._mixture().total("ppf", probability)
        curves = self._curves()
        if (probability == probability[:1]).all():
            return self._geometry.quantiles(curves, probability[0])
        quantiles = curves.members.ppf(curves.by_task.spread(probability))
        low, high = curves.by_task.min(quantiles), curves.by_task.max(quantiles)
        inner = (probability > 0) & (probability < 1)
        found = least_root(
            lambda x, y: -self._above_average(curves, y, x),
            *(np.where(inner, each, 0) for each in (low, high)),
            probability,
            relative=1e-13,
            absolute=np.where(inner, 1e-19 * (high - low), 0),
        )
        ends = self._geometry.quantiles(curves, np.array([0.0, 1.0]))
        return np.where(inner, found, np.where(probability == 0, ends[:, :1], ends[:, 1:]))

    def _above_average(self, curves: Curves, y: Floats, x: Floats) -> Floats:
        """Positive where (x, y) lies above the average's graph."""
        shear, _ = self._geometry.lines_through(x, y)
        along, up = curves.crossings(x, y, shear)
        return np.where(np.isinf(shear), curves.mean(along) - x, y - curves.mean(up))

    def _cdf(self, x: Floats, before: bool = False) -> Floats:
        if self.method == "vertical":
            return np.minimum(self._mixture().total("cdf", x), 1)
        curves = self._curves()
        heights = curves.heights(x, before=before)

        def rising(y: Floats, x: Floats) -> Floats:
            gap = self._above_average(curves, y, x)
            if not any(self._discrete):
                return gap
            # The quantile function is flat at a point mass, and rounding must not tilt it.
            slack = np.where(np.isinf(x), 0, 1e-13 * np.maximum(np.abs(x), 1e-2))
            return np.where(gap >= -slack if before else gap > slack, 1.0, -1.0)

        low, high = curves.by_task.min(heights), curves.by_task.max(heights)
        return least_root(rising, low, high, x, relative=1e-14, absolute=1e-20)

    def _logpmf(self, x: Floats) -> Floats:
        if self.method == "vertical":
            return self._mixture().log_total("logpdf", x, discrete=True)
        if not all(self._discrete):
            return np.full(x.shape, -np.inf)
        at, before = self._cdf(x), self._cdf(x, before=True)
        return log_of(np.where(at - before > 1e-13 * at, at - before, 0))

    def _logpdf(self, x: Floats) -> Floats:
        if self.method == "vertical":
            mass = self._logpmf(x)
            return np.where(mass > -np.inf, mass, self._mixture().log_total("logpdf", x, discrete=False))
        if all(self._discrete):
            return self._logpmf(x)
        if any(self._discrete):
            raise InputError("A horizontal average of discrete and continuous members has no density here.")
        curves, y = self._curves(), self._cdf(x)
        shear, focal_y = self._geometry.lines_through(x, y)
        along, up = curves.crossings(x, y, shear)
        densities, focal = curves.members.pdf(along), curves.by_task.spread(focal_y)  # type: ignore[attr-defined]
        speed = np.where(np.isnan(focal), 1, up - focal) / (1 + curves.by_task.spread(shear) * densities)
        sloping = curves.mean(np.where(speed == 0, 0, speed * densities)) / curves.mean(speed)
        density = np.where(np.isinf(shear), 1 / curves.mean(1 / densities), sloping)
        ends = self._ppf(np.tile([0.0, 1.0], (len(x), 1)))
        return np.log(np.where((ends[:, :1] <= x) & (x <= ends[:, 1:]) & np.isfinite(x), density, 0))
