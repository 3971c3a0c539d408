"""patsy's B-splines as sparse rows, with their derivatives and roughness penalties.

Knots increase, and the first and last are the boundary: K knots give K + 2 cubic functions.
"""

import numpy as np
import patsy
from scipy.linalg import null_space

from densitystack.core.arrays import Floats, Integers

# patsy's matrix is dense, so it is asked for this many neighbouring values at once, on the knots near them.
_VALUES_AT_ONCE = 8192


def basis_rows(x: Floats, knots: Floats, degree: int = 3) -> tuple[Integers, Floats]:
    """For each x within the knots, its first basis function that is not 0, and `degree + 1` values on.

    >>> basis_rows(np.array([0.5]), np.array([0.0, 1.0]))
    (array([0]), array([[0.125, 0.375, 0.375, 0.125]]))
    """
    distinct, place = np.unique(x, return_inverse=True)
    first = np.clip(np.searchsorted(knots, distinct, side="right") - 1, 0, len(knots) - 2)
    values = np.empty((len(distinct), degree + 1))
    for start in range(0, len(distinct), _VALUES_AT_ONCE):
        part = slice(start, start + _VALUES_AT_ONCE)
        skipped = max(first[part][0] - degree, 0)
        near = knots[skipped : first[part][-1] + degree + 2]
        dense = patsy.bs(
            distinct[part],
            knots=near[1:-1],
            degree=degree,
            include_intercept=True,
            lower_bound=near[0],
            upper_bound=near[-1],
        )
        live = first[part, None] - skipped + np.arange(degree + 1)
        values[part] = np.take_along_axis(dense, live, axis=1)
    return first[place], values[place]


def periodic_basis_rows(x: Floats, knots: Floats) -> tuple[Integers, Floats]:
    """`basis_rows` for the cycle from the first knot to the last. Its functions count modulo K - 1."""
    first, values = basis_rows(x, _continued(knots))
    return first - 3, values


def apply_rows(first: Integers, values: Floats, coefficients: Floats) -> Floats:
    """One spline for each column of coefficients, at the rows that `basis_rows` gave."""
    result = np.zeros((len(first), coefficients.shape[1]))
    for offset, value in enumerate(values.T):
        result += coefficients[first + offset] * value[:, None]
    return result


def evaluate(x: Floats, knots: Floats, coefficients: Floats) -> Floats:
    """One cubic spline for each column of coefficients, continued along its tangent beyond the knots."""
    inside = np.clip(x, knots[0], knots[-1])
    values = apply_rows(*basis_rows(inside, knots), coefficients)
    beyond = x != inside
    if beyond.any():
        slopes = apply_rows(*basis_rows(inside[beyond], knots, degree=2), _derivative(coefficients, knots, 3))
        values[beyond] += (x - inside)[beyond, None] * slopes
    return values


def gram_matrix(columns: Integers, values: Floats, weights: Floats, size: int) -> Floats:
    """X'WX, where each row of X has `values` in `columns`."""
    gram = np.zeros(size * size)
    for a in range(columns.shape[1]):
        cells = columns[:, a, None].astype(np.intp) * size + columns
        gram += np.bincount(cells.ravel(), ((weights * values[:, a])[:, None] * values).ravel(), size * size)
    return gram.reshape(size, size)


def roughness_matrix(knots: Floats, intervals: slice = slice(None), third: float = 1 / 3) -> Floats:
    """The integrals of products of the basis functions' second derivatives, over the given intervals.

    On an interval of width h each is a line p + q t, for t from 0 to 1, so the integral of a product is
    h (p p' + (p q' + q p') / 2 + q q' / 3).
    """
    bends = _second_derivatives(knots)
    first = np.arange(len(knots) - 1)[intervals, None]
    live = first + np.arange(4)
    start = bends[first, live]
    rise = bends[first + 1, live] - start
    p, q, other_p, other_q = start[:, :, None], rise[:, :, None], start[:, None], rise[:, None]
    parts = np.diff(knots)[first, None] * (
        p * other_p + (p * other_q + q * other_p) / 2 + q * other_q * third
    )
    matrix = np.zeros((len(knots) + 2, len(knots) + 2))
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


def natural_coefficients(knots: Floats) -> Floats:
    """A basis, in columns, of the coefficients of the cubic splines that have no bend at either end."""
    return null_space(_second_derivatives(knots)[[0, -1]])


def _derivative(coefficients: Floats, knots: Floats, degree: int) -> Floats:
    """The coefficients of the splines' derivatives, in the basis of one degree less on the same knots."""
    padded = np.pad(knots, degree - 1, mode="edge")
    return np.diff(coefficients, axis=0) * (degree / (padded[degree:] - padded[:-degree]))[:, None]


def _second_derivatives(knots: Floats) -> Floats:
    """Of each cubic function at each knot: a linear B-spline's coefficient is its value at its knot."""
    return _derivative(_derivative(np.eye(len(knots) + 2), knots, 3), knots, 2)


def _continued(knots: Floats) -> Floats:
    """Three more knots each side, so that the repeated end knots shape no function within the period."""
    period = knots[-1] - knots[0]
    return np.concatenate([knots[-4:-1] - period, knots, knots[1:4] + period])
