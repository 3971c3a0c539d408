"""Formulas, which patsy parses and nothing evaluates.

Column names are first swapped for placeholders, so patsy never sees the user's text, and a name may hold
dots, hyphens or spaces without quotes.
"""

import ast
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from tokenize import TokenError

from patsy import ModelDesc, PatsyError

from densitystack.core.arguments import check_integer, check_number
from densitystack.core.errors import InputError, suggestion
from densitystack.core.limits import check_limit

_KINDS = {"s": "smooth", "C": "factor", "factor": "factor", "re": "random"}
_GRAMMAR = "Terms are 1, x, C(g), re(g), s(x), s(x, k=20), s(x, period=52) and s(x, by=g)."
_QUOTED = r"""(?:Q\(\s*)(?P<q>["'])(?P<called>.*?)(?P=q)\s*\)|(?P<mark>[`"'])(?P<quoted>.*?)(?P=mark)"""
_ENDS_NAME = r"(?=\s*(?:[-+~,)*:]|\Z))"
_NUMBER = rf"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?{_ENDS_NAME}"


@dataclass(frozen=True)
class Term:
    """One term of the right side. Its kind is "plain", "factor", "random" or "smooth"."""

    kind: str
    column: str
    k: int | None = None
    period: float | None = None
    by: str | None = None

    @property
    def label(self) -> str:
        if self.kind == "smooth":
            return f"s({self.column})" if self.by is None else f"s({self.column}, by={self.by})"
        return {"plain": "{}", "factor": "C({})", "random": "re({})"}[self.kind].format(self.column)


@dataclass(frozen=True)
class Formula:
    text: str
    models: tuple[str, ...]
    terms: tuple[Term, ...]


def parse_formula(
    text: object, columns: Sequence[str], *, reserved: Collection[object] = (), crossing: bool = False
) -> Formula:
    """Read `scores ~ terms`, in which `.` is every column that is neither a score nor `reserved`.

    With `crossing`, `x:z` and `x*z` both mean `x + z`; without, they are refused.

    >>> formula = parse_formula("UMass-flusion + kde ~ s(week no)", ["kde", "UMass-flusion", "week no"])
    >>> formula.models, formula.terms[0].label
    (('UMass-flusion', 'kde'), 's(week no)')
    """
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, such as 'a + b ~ s(week)'; got {type(text).__name__}.")
    check_limit("characters in a formula", len(text), "The formula")
    check_limit("columns", len(columns), "The data")
    tokens = list(_tokens(text, columns))
    if tokens.count("~") != 1:
        raise InputError("The formula needs one '~', with score columns on its left: 'a + b ~ week'.")
    middle = tokens.index("~")
    models = _models(tokens[:middle], columns)
    others = [place for place, name in enumerate(columns) if name not in models and name not in reserved]
    codes = _factor_codes(_python_text(tokens[middle + 1 :], others, crossing))
    terms = _with_pooled_smooths([_term(code, columns) for code in codes])
    for term in terms:
        for name in {term.column, term.by}.intersection(models):
            raise InputError(
                f"Column {name!r} is on both sides of the formula. A score can't be a covariate."
            )
    return Formula(text, models, terms)


def _tokens(text: str, columns: Sequence[str]) -> Iterator[str | int]:
    """Yield the grammar's own words as text, and each column as its position."""
    places = {name: place for place, name in enumerate(columns)}
    names = [name for name in sorted(places, key=len, reverse=True) if name.strip() and name in text]
    known = re.compile(f"(?:{'|'.join(map(re.escape, names)) or '(?!)'}){_ENDS_NAME}")
    word = re.compile(rf"(?:{'|'.join(_KINDS)})\s*\(|\w+\s*=|[-+~,()*:]|\.{_ENDS_NAME}|{_NUMBER}", re.ASCII)
    quoted, number, space = re.compile(_QUOTED, re.DOTALL), re.compile(_NUMBER), re.compile(r"\s*")
    position, on_right = 0, False
    while (position := space.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        is_number = on_right and number.match(text, position)
        if not is_number and (match := known.match(text, position)):
            yield places[match.group()]
        elif match := quoted.match(text, position):
            name = match["called"] if match["q"] else match["quoted"]
            if name not in places:
                raise _unknown(name, columns)
            yield places[name]
        elif match := word.match(text, position):
            on_right = on_right or match.group() == "~"
            yield "".join(match.group().split())
        else:
            rest = re.split(r"[+~,)*:]", text[position:], maxsplit=1)[0].strip()
            if "(" in rest:
                raise InputError(f"{rest[:60]!r} in the formula is neither a column nor a term. {_GRAMMAR}")
            raise _unknown(rest, columns)
        position = match.end()


def _unknown(name: str, columns: Sequence[str]) -> InputError:
    return InputError(f"The formula names {name[:200]!r}, which is not a column. {suggestion(name, columns)}")


def _models(tokens: list[str | int], columns: Sequence[str]) -> tuple[str, ...]:
    models = tuple(columns[token] for token in tokens[::2] if isinstance(token, int))
    if len(tokens) != 2 * len(models) - 1 or set(tokens[1::2]) - {"+"}:
        raise InputError("The left side of the formula must be score columns joined by '+': 'a + b ~ week'.")
    check_limit("models", len(models), "The formula")
    if repeated := [name for name in models if models.count(name) > 1]:
        raise InputError(f"The formula names the score column {repeated[0]!r} twice. Name it once.")
    return models


def _python_text(tokens: list[str | int], others: list[int], crossing: bool) -> str:
    if {"*", ":"}.intersection(tokens) and (not crossing or "-" in tokens):
        raise InputError("Join the terms with '+'. For a curve that differs by group, write s(x, by=g).")
    if "." not in tokens and any(sign == "-" and isinstance(name, int) for sign, name in pairwise(tokens)):
        raise InputError("'-' only removes columns from '.'. Join the terms with '+', or check the name.")
    count = tokens.count(".") * len(others) + sum(token in ("+", "-", "*", ":") for token in tokens) + 1
    check_limit("formula terms", count, "The formula")
    spelling = {"*": "+", ":": "+", ".": f"({' + '.join(f'c{place}' for place in others) or 1})"}
    return " ".join(f"c{token}" if isinstance(token, int) else spelling.get(token, token) for token in tokens)


def _factor_codes(right_side: str) -> list[str]:
    try:
        terms = ModelDesc.from_formula(f"~ {right_side}").rhs_termlist
    # From Python 3.12 on, patsy meets the tokenizer's new errors with an assertion.
    except (PatsyError, TokenError, SyntaxError, RecursionError, ValueError, AssertionError):
        raise InputError(f"The right side of the formula can't be read. {_GRAMMAR}") from None
    if all(term.factors for term in terms):
        raise InputError("The formula removes the intercept, which stacking keeps. Leave out '0' or '- 1'.")
    return [factor.code for term in terms for factor in term.factors]


def _term(code: str, columns: Sequence[str]) -> Term:
    try:
        node = ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        node = None
    match node:
        case ast.Name(name):
            return Term("plain", columns[int(name[1:])])
        case ast.Call(ast.Name(function), [ast.Name(name)], keywords) if function in _KINDS:
            term = Term(_KINDS[function], columns[int(name[1:])])
            for keyword in keywords:
                term = _with_option(term, keyword, columns)
            return term
    written = re.sub(r"\bc(\d+)\b(?!\s*=)", lambda match: columns[int(match[1])], code)
    raise InputError(f"{written[:200]!r} is not a term. {_GRAMMAR}")


def _with_option(term: Term, keyword: ast.keyword, columns: Sequence[str]) -> Term:
    match term.kind, keyword.arg, keyword.value:
        case "smooth", "k", ast.Constant(value):
            size = check_integer(f"k in {term.label}", value, at_least=4)
            check_limit("spline basis functions", size, term.label)
            return replace(term, k=size)
        case "smooth", "period", ast.Constant(value):
            return replace(term, period=check_number(f"period in {term.label}", value, above=0))
        case "smooth", "by", ast.Name(name) | ast.Call(ast.Name("C"), [ast.Name(name)], []):
            return replace(term, by=columns[int(name[1:])])
    raise InputError(f"{term.label} can't take that {keyword.arg}=. {_GRAMMAR}")


def _with_pooled_smooths(terms: list[Term]) -> tuple[Term, ...]:
    """Each level's curve departs from a shared one, which an unseen level falls back on."""
    by_label: dict[str, Term] = {}
    for term in terms:
        if by_label.setdefault(term.label, term) != term:
            raise InputError(f"The formula has two different terms {term.label}. Keep one.")
    for term in terms:
        if term.by is not None:
            pooled = replace(term, by=None)
            by_label.setdefault(pooled.label, pooled)
    return tuple(by_label.values())
