"""Cubic B-splines on increasing knots, with each end knot repeated: K knots give K + 2 functions."""

import numpy as np
import patsy
from scipy.interpolate import BSpline

from densitystack.core.arrays import Floats, Integers

_CELLS_AT_ONCE = 1_000_000


def basis_rows(x: Floats, knots: Floats, *, periodic: bool = False) -> tuple[Integers, Floats]:
    """For each x within the knots, its first basis function that is not zero, and four values from there.

    A periodic basis has evenly spaced knots, and its functions are numbered modulo K - 1.

    >>> basis_rows(np.array([0.5]), np.array([0.0, 1.0]))
    (array([0]), array([[0.125, 0.375, 0.375, 0.125]]))
    """
    first = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, len(knots) - 2)
    values, skipped = np.empty((len(x), 4)), 3 * periodic
    knots = _continued(knots) if periodic else knots
    step = _CELLS_AT_ONCE // len(knots)
    for start in range(0, len(x), step):
        part = slice(start, start + step)
        dense = patsy.bs(
            x[part], knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1], include_intercept=True
        )
        values[part] = np.take_along_axis(dense, first[part, None] + skipped + np.arange(4), axis=1)
    return first, values


def gram_matrix(columns: Integers, values: Floats, weights: Floats, size: int) -> Floats:
    """X'WX, where each row of X has `values` in `columns`."""
    gram = np.zeros(size * size)
    for a in range(columns.shape[1]):
        cells = columns[:, a, None].astype(np.intp) * size + columns
        gram += np.bincount(cells.ravel(), ((weights * values[:, a])[:, None] * values).ravel(), size * size)
    return gram.reshape(size, size)


def roughness_matrix(knots: Floats, intervals: slice = slice(None), third: float = 1 / 3) -> Floats:
    """The integrals of products of the basis functions' second derivatives, over the given intervals."""
    second = _spline(knots, np.eye(len(knots) + 2))(knots, nu=2)
    start, rise = second[:-1][intervals], np.diff(second, axis=0)[intervals]
    width = np.diff(knots)[intervals, None]
    cross = (width * start).T @ rise
    return (width * start).T @ start + (cross + cross.T) / 2 + third * (width * rise).T @ rise


def periodic_roughness_matrix(knots: Floats) -> Floats:
    size = len(knots) - 1
    wrap = np.eye(size)[(np.arange(size + 9) - 3) % size]
    return wrap.T @ roughness_matrix(_continued(knots), slice(3, -3)) @ wrap


def line_coefficients(knots: Floats) -> Floats:
    """The coefficients that give f(x) = x."""
    padded = np.pad(knots, 2, mode="edge")
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3


def evaluate(x: Floats, knots: Floats, coefficients: Floats) -> Floats:
    """One spline for each column of coefficients, continued along its tangent beyond the knots."""
    spline, inside = _spline(knots, coefficients), np.clip(x, knots[0], knots[-1])
    values, beyond = spline(inside), x != inside
    values[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return values


def _continued(knots: Floats) -> Floats:
    """Three more knots each side, so that the repeated end knots shape no function within the period."""
    return np.pad(knots, 3, mode="reflect", reflect_type="odd")


def _spline(knots: Floats, coefficients: Floats) -> BSpline:
    return BSpline(np.pad(knots, 3, mode="edge"), coefficients, 3)
