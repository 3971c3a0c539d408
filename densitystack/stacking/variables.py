"""What a formula's terms mean for one table: which variables are factors, and what each product is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from densitystack.core.errors import warn
from densitystack.stacking.expressions import PAIR, Expression
from densitystack.stacking.table import Covariate, describe_covariate, holds_labels, is_measured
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


def shifted(variable: Expression, origin: float) -> Expression:
    if not origin:
        return variable
    return Expression("-" if origin > 0 else "+", (variable, Expression.number(abs(origin))))


def describe_variables(
    terms: Sequence[Term], table: pd.DataFrame
) -> tuple[tuple[Covariate, ...], tuple[Covariate, ...]]:
    """The columns that the terms read, and the variables made of them: as a number, a factor or both."""
    for by in dict.fromkeys(term.by for term in terms if term.kind == "smooth"):
        if by is not None and is_measured(table, by):
            warn(f"by= takes each value of {by!r} as a level of a factor. For a number, write te(x, {by}).")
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
