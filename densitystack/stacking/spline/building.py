"""From a formula's terms and the training rows to bases, and from their coefficients to named ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit
from densitystack.stacking.expressions import Expression
from densitystack.stacking.spline.bases import INTERCEPT, Basis
from densitystack.stacking.table import Covariate
from densitystack.stacking.terms import Term
from densitystack.stacking.variables import shifted

_SIZE, _MARGIN_SIZE = 10, 7


def build_bases(
    terms: Sequence[Term], variables: Sequence[Covariate], features: Floats, models: int
) -> tuple[Basis, ...]:
    bases = (INTERCEPT, *(_basis(term, variables, features) for term in terms))
    check_limit("coefficients", sum(basis.width for basis in bases) * models, "The formula")
    return bases


def named_coefficients(bases: Sequence[Basis], variables: Sequence[Covariate]) -> tuple[list[str], Floats]:
    """Names, and the matrix that makes them of the bases' coefficients: a slope is per unit, from 0."""
    names, blocks, at_zero = [], [], []
    for basis in bases:
        span, block, constant = basis.high - basis.low or 1.0, np.eye(basis.width), np.zeros(basis.width)
        levels = [""] if basis.factor is None else [f"[{x}]" for x in variables[basis.factor].levels or ()]
        if basis.knots is not None:
            names += [f"{basis.label}{level}.{k + 1}" for level in levels for k in range(basis.per_level)]
            if basis.times:
                block *= basis.scale / (basis.times.high - basis.times.low or 1.0)
        elif basis.number is None:
            names += [basis.label + level for level in levels]
        elif basis.factor is None:
            variable = variables[basis.number]
            names.append(variable.name if ":" in basis.label else basis.label)
            block = np.array([[-1, 1]]) / span
            constant = np.array([1, 0]) - basis.low * block[0]
        else:
            variable = variables[basis.number]
            slope = shifted(variable.expression or Expression.column(variable.name), basis.origin or 0.0)
            names += [f"{slope.enclosed}:{variables[basis.factor].name}{level}" for level in levels]
            block /= span
        blocks.append(block)
        at_zero.append(constant)
    matrix = linalg.block_diag(*blocks)
    matrix[0] += np.concatenate(at_zero)
    return names, matrix


def _basis(term: Term, variables: Sequence[Covariate], features: Floats, size: int = _SIZE) -> Basis:
    places = {(each.name, each.expression, each.levels is None): at for at, each in enumerate(variables)}
    number = places.get((term.column, term.expression, True))
    if term.kind in ("factor", "random") or number is None:
        factor = places[term.column, term.expression, False]
        levels = len(variables[factor].levels or ())
        return Basis(term.label, penalised=term.kind == "random", factor=factor, levels=levels)
    basis = Basis(term.label, number=number, low=variables[number].low, high=variables[number].high)
    if term.by is not None:
        by = places[term.by, None, False]
        basis = replace(basis, factor=by, levels=len(variables[by].levels or ()))
    if term.kind != "smooth":
        return replace(basis, origin=term.origin) if term.kind == "slopes" else basis
    if term.times is not None:
        by = places[str(term.times), term.times if term.times.operands else None, True]
        line = Basis(str(term.times), number=by, low=variables[by].low, high=variables[by].high, origin=0.0)
        # A root mean square of 1 frees the smoothness from the number's unit.
        spread = float(np.sqrt(np.mean(line.rows(features)[1] ** 2)))
        basis = replace(basis, times=line, scale=1 / (spread or 1.0))
    if term.other is not None:
        size = _MARGIN_SIZE
        basis = replace(basis, second=_basis(term.other, variables, features, size))
    basis, size = replace(basis, penalised=term.penalised), term.k or size
    if term.is_smooth and term.knots is not None:
        basis = _between_knots(term, basis)
        if len(term.knots) > 2:
            knots = (np.array(term.knots) - basis.low) / (basis.high - basis.low)
            return replace(
                basis, knots=knots, periodic=term.shape == "cyclic", natural=term.shape == "natural"
            )
        term = replace(term, knots=None)
    if term.period is not None:
        basis = replace(basis, low=0.0, high=term.period)
    if term.period is not None or term.shape == "cyclic":
        return replace(basis, knots=np.linspace(0, 1, size + 1), periodic=True)
    knots = _knots(term, features[:, number], basis, size)
    return replace(basis, knots=knots, degree=term.degree, natural=term.shape == "natural")


def _between_knots(term: Term, basis: Basis) -> Basis:
    """The basis on the range of a smooth's given knots."""
    knots, what = term.knots or (), f"The knots of {term.column!r}"
    fewest = 5 if term.shape == "cyclic" else 3
    if term.period is not None:
        raise InputError(f"{what} and period= both give its cycle. Keep one, and for knots write bs='cc'.")
    if len(knots) != 2 and len(knots) < fewest:
        raise InputError(f"{what} must be its two ends, or {fewest} or more different numbers.")
    if len(knots) > 2 and term.k not in (None, len(knots)):
        raise InputError(f"{what} are {len(knots)}, and k is {term.k}. Leave k out.")
    if term.shape != "cyclic" and not knots[0] <= basis.low <= basis.high <= knots[-1]:
        raise InputError(f"{what} must span its data, from {basis.low:g} to {basis.high:g}. Add those ends.")
    return replace(basis, low=knots[0], high=knots[-1])


def _knots(term: Term, x: Floats, basis: Basis, size: int) -> Floats:
    """Knots on [0, 1] for `size` functions, or for fewer if the values are few."""
    span = basis.high - basis.low or 1.0
    if term.knots is not None:
        if outside := [knot for knot in term.knots if not basis.low <= knot <= basis.high]:
            raise InputError(
                f"{term.label} has the knot {outside[0]:g}, outside its data's range, {basis.low:g} to "
                f"{basis.high:g}. Leave it out."
            )
        return np.unique([0.0, *((knot - basis.low) / span for knot in term.knots), 1.0])
    scaled, count = (x - basis.low) / span, size if term.shape == "natural" else size - term.degree + 1
    # R's bs() and ns() count tied values, and mgcv's and patsy's other splines do not.
    values = scaled if term.function in ("bs", "ns") else np.unique(scaled)
    knots = [0.0, *np.quantile(values, np.linspace(0, 1, min(count, len(values))))[1:-1], 1.0]
    # Crowded knots would make the penalty ill-conditioned.
    return np.unique(np.round(knots, 3 if term.penalised else 12))
