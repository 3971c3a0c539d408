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
    padded, size = np.pad(knots, 3, mode="edge"), len(knots) + 2
    slopes = np.diff(np.eye(size), axis=0) * (3 / (padded[4:-1] - padded[1:-4]))[:, None]
    bends = np.diff(slopes, axis=0) * (2 / (padded[4:-2] - padded[2:-4]))[:, None]
    first = np.arange(len(knots) - 1)[intervals, None]
    live = first + np.arange(4)
    start = bends[first, live]
    rise = bends[first + 1, live] - start
    p, q, other_p, other_q = start[:, :, None], rise[:, :, None], start[:, None], rise[:, None]
    parts = np.diff(knots)[first, None] * (
        p * other_p + (p * other_q + q * other_p) / 2 + q * other_q * third
    )
    matrix = np.zeros((size, size))
    np.add.at(matrix, (live[:, :, None], live[:, None]), parts)
    return matrix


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
    spline = BSpline(np.pad(knots, 3, mode="edge"), coefficients, 3)
    inside = np.clip(x, knots[0], knots[-1])
    values, beyond = spline(inside), x != inside
    values[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return values


def _continued(knots: Floats) -> Floats:
    """Three more knots each side, so that the repeated end knots shape no function within the period."""
    return np.pad(knots, 3, mode="reflect", reflect_type="odd")
