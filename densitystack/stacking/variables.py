"""What a formula's terms mean for one table: which variables are factors, and what each product is."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.limits import check_limit
from densitystack.stacking.expressions import PAIR, Expression
from densitystack.stacking.table import (
    Covariate,
    describe_covariate,
    holds_labels,
    matching_column,
    read_numbers,
)
from densitystack.stacking.terms import Term


def resolve_products(terms: Sequence[Term], table: pd.DataFrame) -> tuple[Term, ...]:
    """Each `x:g`, `x:z` and `g:h` as terms that span what R's would."""
    resolved = {term.label: term for term in terms}
    simple = [term for term in terms if term.kind in ("plain", "factor")]
    alone = {(term.variable, _is_factor(term, table)) for term in simple if term.other is None}
    for product in simple:
        if product.other is None:
            continue
        left = replace(product, other=None, name=None)
        first, second = sorted((left, product.other), key=lambda part: _is_factor(part, table))
        has_first, has_second = (
            (part.variable, _is_factor(part, table)) in alone for part in (first, second)
        )
        # Where the other part is a term too, the origin changes no span, and a central one suits the ridge.
        origin = _centre(first, table) if has_second and not _is_factor(first, table) else 0.0
        if _is_factor(first, table):
            pair = Expression(PAIR, (first.variable, second.variable))
            term, pooled = Term("factor", str(pair), expression=pair), [first, second]
        elif _is_factor(second, table):
            term, pooled = replace(first, kind="slopes", by=second.column, origin=origin), [first]
        else:
            parts = (
                shifted(first.variable, origin),
                shifted(second.variable, has_first * _centre(second, table)),
            )
            name = PAIR.join(part.enclosed for part in parts)
            term, pooled = Term("plain", name, expression=Expression("*", parts)), []
        resolved[product.label] = replace(term, name=product.label)
        # In R a comparison is a factor, so the other part acts where it is false too.
        pooled += [other for part, other in ((first, second), (second, first)) if _is_comparison(part)]
        for part in pooled:
            if (key := (part.variable, _is_factor(part, table))) not in alone:
                alone.add(key)
                resolved[part.label] = part
    return tuple(resolved.values())


def with_knots(terms: Sequence[Term], knots: Mapping[str, Any] | None) -> tuple[Term, ...]:
    """Each smooth and margin with its variable's knots, ends included, as mgcv's `knots` gives them."""
    if not isinstance(knots, Mapping | None):
        raise InputError(f"knots must name each variable, as in {{'week': [0, 52]}}; got {knots!r}.")
    smoothed = {part.column for term in terms if term.is_smooth for part in (term, term.other) if part}
    by_variable = {}
    for name, given in (knots or {}).items():
        if (variable := matching_column(str(name), smoothed)) is None:
            known = listing(sorted(smoothed)) or "none"
            raise InputError(f"knots names {name!r}; the variables of s(), te() and ti() are {known}.")
        values = np.unique(read_numbers(pd.DataFrame({"knots": pd.Series(given)}), "knots"))
        check_limit("spline basis functions", len(values), f"The knots of {variable!r}")
        by_variable[variable] = tuple(values.tolist())

    def placed(term: Term) -> Term:
        return replace(term, knots=by_variable.get(term.column), other=term.other and placed(term.other))

    return tuple(placed(term) if term.is_smooth else term for term in terms)


def shifted(variable: Expression, origin: float) -> Expression:
    if not origin:
        return variable
    return Expression("-" if origin > 0 else "+", (variable, Expression.number(abs(origin))))


def describe_variables(
    terms: Sequence[Term], table: pd.DataFrame
) -> tuple[tuple[Covariate, ...], tuple[Covariate, ...]]:
    """The columns that the terms read, and the variables made of them: as a number, a factor or both."""
    uses = dict.fromkeys(use for term in terms for use in _uses(term, table))
    variables = {use: describe_covariate(table, use[0], factor=use[2], expression=use[1]) for use in uses}
    columns = dict.fromkeys(
        (column, None, is_factor)
        for name, expression, is_factor in uses
        for column in (expression.columns if expression else [name])
    )
    inputs = (variables.get(use) or describe_covariate(table, use[0], factor=use[2]) for use in columns)
    return tuple(inputs), tuple(variables.values())


def _uses(term: Term, table: pd.DataFrame) -> Iterator[tuple[str, Expression | None, bool]]:
    for part in filter(None, (term, term.other)):
        yield part.column, part.expression, _is_factor(part, table)
    if term.by is not None:
        yield term.by, None, True
    if term.times is not None:
        yield str(term.times), term.times if term.times.operands else None, False


def _is_factor(term: Term, table: pd.DataFrame) -> bool:
    if term.kind == "plain":
        return term.expression is None and holds_labels(table, term.column)
    return term.kind in ("factor", "random")


def _is_comparison(term: Term) -> bool:
    return term.variable.operation in ("<", "<=", ">", ">=")


def _centre(term: Term, table: pd.DataFrame) -> float:
    """The median, to as few digits as will do, since a coefficient's name shows it."""
    found = describe_covariate(table, term.column, factor=False, expression=term.expression)
    return round(found.typical, 1 - math.floor(math.log10(found.high - found.low or 1)))
