"""densitystackr's two smoothers: R's smooth.spline with its defaults, and a line through the origin."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.stacking import bsplines

# R's penalty has 0.333 where the integral has a third, which moves weights in the fourth decimal.
_THIRD = 0.333
_MOST_STIFFNESS = 1e9
_GOLDEN = (3 - math.sqrt(5)) / 2
_MOST_STEPS = 500


@dataclass(frozen=True)
class Smoothness:
    """How smooth a spline is, on R's three scales. `spar` is None unless it or df was asked for."""

    lambda_: float
    df: float
    spar: float | None


@dataclass(frozen=True, eq=False)
class SmootherCurves:
    """Fitted functions of one covariate, one for each column of `coefficients`.

    A spline's `knots` are on the covariate's range scaled to [0, 1]. A line has none, and one coefficient.
    """

    coefficients: Floats
    knots: Floats | None = None
    origin: float = 0.0
    width: float = 1.0
    smoothness: Smoothness | None = None

    def __call__(self, x: Floats) -> Floats:
        if self.knots is None:
            return x[:, None] * self.coefficients
        return bsplines.evaluate((x - self.origin) / self.width, self.knots, self.coefficients)


class LineSmoother:
    """Least squares through the origin, in the spline's form so that one loop serves both."""

    size = 4

    def __init__(self, x: Floats, name: str) -> None:
        if not (x * x).any():
            raise InputError(f"Covariate {name!r} is 0 in every row, so 'lm' has no slope to fit.")
        self.first = np.zeros(len(x), dtype=np.intp)
        self.tied_basis = self.row_basis = np.pad(x[:, None], ((0, 0), (0, 3)))

    def solve(self, setting: str, value: float, weights: Floats | None = None) -> tuple[Floats, None]:
        squares = self.row_basis[:, 0] ** 2
        return np.diag([1 / (squares.sum() if weights is None else weights @ squares), 0, 0, 0]), None

    def curves(self, coefficients: Floats, smoothness: Smoothness | None) -> SmootherCurves:
        return SmootherCurves(coefficients[:1])

    def at_rows(self, curves: SmootherCurves) -> Floats:
        return curves(self.row_basis[:, 0])


class SplineSmoother:
    """The cubic smoothing spline of one covariate: its ties, knots, basis and penalty."""

    def __init__(self, x: Floats, name: str) -> None:
        group, positions = _group_ties(x, name)
        self.name, self.distinct = name, len(positions)
        self.origin, self.width = float(positions[0]), float(positions[-1] - positions[0])
        scaled = (positions - self.origin) / self.width
        self.knots = scaled[knot_places(self.distinct)]
        self.size = len(self.knots) + 2
        first, values = bsplines.basis_rows(scaled, self.knots)
        self.first, self.tied_basis = first[group], values[group]
        self.row_basis = self._basis_off_the_ties(x, x != positions[group])
        self.roughness = bsplines.roughness_matrix(self.knots, third=_THIRD)
        self._unweighted = self._gram(np.ones(len(x)))
        self._unweighted_df: dict[float, float] = {}
        self._roughest, self._identity = float(self.roughness.max()), np.eye(self.size)

    def solve(self, setting: str, value: float, weights: Floats | None = None) -> tuple[Floats, Smoothness]:
        """(X'WX + lambda Omega)^-1 for a "df", "spar" or "lambda_". The weights' mean should be 1."""
        gram, ratio = self._unweighted if weights is None else self._gram(weights)
        spar, penalty = None, value
        if setting == "spar":
            spar, penalty = value, _penalty_at(value, ratio)
        elif setting == "df":
            spar, penalty = self._search(value, gram, ratio, self._unweighted_df if weights is None else {})
        inverse = self._inverse(gram, penalty)
        if inverse is None:
            raise InputError(
                f"{setting}={value:g} leaves the spline of {self.name!r} undetermined. Smooth it more."
            )
        return inverse, Smoothness(penalty, float(np.vdot(inverse, gram)), spar)

    def curves(self, coefficients: Floats, smoothness: Smoothness | None) -> SmootherCurves:
        return SmootherCurves(coefficients[: self.size], self.knots, self.origin, self.width, smoothness)

    def at_rows(self, curves: SmootherCurves) -> Floats:
        """The curves at the training rows, whose basis is already built."""
        return bsplines.apply_rows(self.first, self.row_basis, curves.coefficients)

    def _basis_off_the_ties(self, x: Floats, moved: np.ndarray) -> Floats:
        """A row that is nearly tied is fitted at its group's position, but evaluated at its own."""
        if not moved.any():
            return self.tied_basis
        # Four splines that each take every fourth basis function tell any four neighbours apart.
        combs = np.eye(4)[np.arange(self.size) % 4]
        values = bsplines.evaluate((x[moved] - self.origin) / self.width, self.knots, combs)
        basis = self.tied_basis.copy()
        basis[moved] = np.take_along_axis(values, (self.first[moved, None] + np.arange(4)) % 4, axis=1)
        return basis

    def _gram(self, weights: Floats) -> tuple[Floats, float]:
        gram = bsplines.gram_matrix(self.first[:, None] + np.arange(4), self.tied_basis, weights, self.size)
        ratio = gram.diagonal()[2:-3].sum() / self.roughness.diagonal()[2:-3].sum()
        return gram, float(ratio)

    def _inverse(self, gram: Floats, penalty: float) -> Floats | None:
        stiff = penalty * self.roughness
        if penalty * self._roughest < _MOST_STIFFNESS * gram.trace():
            _, inverse, failed = lapack.dposv(gram + stiff, self._identity)
            return None if failed else inverse
        # Rounding would now swamp the straight lines, so they get unpenalised coordinates of their own.
        frame = np.eye(self.size)
        frame[:, 0], frame[:, -1] = 1, bsplines.line_coefficients(self.knots)
        _, solved, failed = lapack.dposv(frame.T @ gram @ frame + np.pad(stiff[1:-1, 1:-1], 1), frame.T)
        return None if failed else frame @ solved

    def _search(
        self, df: float, gram: Floats, ratio: float, df_at: dict[float, float]
    ) -> tuple[float, float]:
        """`df_at` remembers each spar's degrees of freedom, since all searches start with the same steps."""
        if df > self.distinct:
            raise InputError(
                f"df={df:g} is more than the {self.distinct} distinct values of {self.name!r} "
                "in the rows being fitted. Ask for fewer degrees of freedom."
            )

        def miss(spar: float) -> float:
            if spar not in df_at:
                inverse = self._inverse(gram, _penalty_at(spar, ratio))
                df_at[spar] = math.inf if inverse is None else float(np.vdot(inverse, gram))
            return 3 + (df_at[spar] - df) ** 2

        # R reports the best spar, but keeps the fit from the last one that it tried.
        best, last = _brent(miss, -1.5, 1.5)
        return best, _penalty_at(last if miss(last) < math.inf else best, ratio)


Smoother = LineSmoother | SplineSmoother
SMOOTHERS: dict[str, type[Smoother]] = {"smooth.spline": SplineSmoother, "lm": LineSmoother}


def smooth(
    smoother: Smoother, response: Floats, weights: Floats, setting: str, value: float
) -> SmootherCurves:
    """Fit one curve to a weighted response.

    >>> x = np.arange(11.0)
    >>> smooth(SplineSmoother(x, "x"), 2 * x + 1, np.ones(11), "df", 4)(np.array([12.0])).round(6)
    array([[25.]])
    """
    weights = weights * np.count_nonzero(weights) / weights.sum()
    inverse, smoothness = smoother.solve(setting, value, weights)
    terms = smoother.tied_basis * (weights * response)[:, None]
    sums = np.bincount((smoother.first[:, None] + np.arange(4)).ravel(), terms.ravel(), smoother.size)
    return smoother.curves(inverse @ sums[:, None], smoothness)


def knot_places(distinct: int) -> Integers:
    """Which of the distinct values are knots. The arithmetic is R's, rounding errors included."""
    count = float(distinct)
    if distinct >= 3200:
        count = 200 + (distinct - 3200) ** 0.2
    elif distinct >= 50:
        stretches = [(50, 200, 50, 100), (200, 800, 100, 140), (800, 3200, 140, 200)]
        start, stop, few, many = next(each for each in stretches if distinct < each[1])
        low, high = math.log2(few), math.log2(many)
        count = 2 ** (low + (high - low) * (distinct - start) / (stop - start))
    places = np.floor(1 + np.arange(int(count)) * ((distinct - 1) / (int(count) - 1))).astype(np.intp) - 1
    places[-1] = distinct - 1
    return places


def _penalty_at(spar: float, ratio: float) -> float:
    return float(ratio * 256 ** (3 * spar - 1))


def _group_ties(x: Floats, name: str) -> tuple[Integers, Floats]:
    """Each row's group of nearly equal values, and each group's smallest value."""
    lower, upper = np.quantile(x, [0.25, 0.75])
    keys = np.round((x - x.mean()) / (1e-6 * (upper - lower))) if upper > lower else x
    distinct, group = np.unique(keys, return_inverse=True)
    if len(distinct) < 4 or upper == lower:
        problem = (
            f"only {len(distinct)} distinct values" if len(distinct) < 4 else "an interquartile range of 0"
        )
        raise InputError(
            f"Covariate {name!r} has {problem} in the rows being fitted, and a smoothing spline needs 4 "
            "distinct values and some spread. Use smoothers='lm', or fit_stack."
        )
    positions = np.full(len(distinct), np.inf)
    np.minimum.at(positions, group, x)
    return group, positions


def _brent(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Brent's (1973) search for a minimum, with smooth.spline's steps. Returns the best point and the last.

    It stops so early that its path decides the smoothness.

    >>> round(_brent(lambda x: (x - 0.25) ** 2, -1.5, 1.5)[0], 4)
    0.25
    """
    best = second = third = tried = low + _GOLDEN * (high - low)
    at_best = at_second = at_third = function(best)
    step = earlier_step = 0.0
    for _ in range(_MOST_STEPS):
        middle, tolerance = (low + high) / 2, 1e-4 / 3 + 2e-8 * abs(best)
        if abs(best - middle) <= 2 * tolerance - (high - low) / 2:
            break
        jump = _to_vertex(best - second, at_best - at_second, best - third, at_best - at_third)
        shrinks = abs(earlier_step) > tolerance and abs(jump) < abs(earlier_step) / 2
        if shrinks and low < best + jump < high:
            near_end = min(best + jump - low, high - best - jump) < 2 * tolerance
            earlier_step, step = step, math.copysign(tolerance, middle - best) if near_end else jump
        else:
            earlier_step = (low if best >= middle else high) - best
            step = _GOLDEN * earlier_step
        tried = best + math.copysign(max(abs(step), tolerance), step)
        value = function(tried)
        if value <= at_best:
            low, high = (best, high) if tried >= best else (low, best)
            third, second, best, at_third, at_second, at_best = second, best, tried, at_second, at_best, value
            continue
        low, high = (tried, high) if tried < best else (low, tried)
        if value <= at_second or second == best:
            third, second, at_third, at_second = second, tried, at_second, value
        elif value <= at_third or third in (best, second):
            third, at_third = tried, value
    return best, tried


def _to_vertex(run: float, rise: float, other_run: float, other_rise: float) -> float:
    """The step to the vertex of the parabola through the present point and two others."""
    one, other = run * other_rise, other_run * rise
    return (run * one - other_run * other) / (2 * (other - one)) if one != other else math.inf
