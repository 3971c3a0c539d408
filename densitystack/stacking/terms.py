"""The terms of a formula, each read from the syntax tree of its text. Column i is called `ci` there."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from densitystack.core.arguments import check_integer, check_number
from densitystack.core.errors import InputError, listing
from densitystack.core.limits import check_limit
from densitystack.stacking.expressions import FUNCTIONS, Expression

GRAMMAR = (
    "Terms are 1, x, C(g), re(g), x:g, s(x), s(x, k=20), s(x, period=52), s(x, by=g), te(x, y), bs(x, df=5) "
    "and cr(x, df=5), where x may be log(x), sqrt(x) or I(x / y)."
)
_SMOOTH_OPTIONS = ("k", "bs", "period", "by", "fx")
_OPTIONS = {
    **dict.fromkeys(("s", "te", "ti"), _SMOOTH_OPTIONS),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots", "constraints"),
    "ns": ("df", "knots"),
    "poly": ("degree", "raw"),
    **dict.fromkeys(("C", "factor", "re"), ()),
}
CALLS = (*_OPTIONS, *FUNCTIONS, "I", "c")
# mgcv's kinds of basis. All that have no counterpart here span nearly the same curves as B-splines.
_SHAPES = {
    **dict.fromkeys(("tp", "ts", "ps", "bs"), "free"),
    **dict.fromkeys(("cr", "cs"), "natural"),
    **dict.fromkeys(("cc", "cp"), "cyclic"),
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_INSTEAD_OF_OPTION = {
    "sp": "Give fit_stack a smoothness.",
    "m": "The penalty is always on the second derivative.",
    "df": "Give k=, and tuning chooses the degrees of freedom; or write bs(x, df=5).",
    "k": "Give df=, or write s(x, k=10).",
    "knots": "Give knots= to fit_stack, as to mgcv's gam; or write bs(x, knots=c(1, 2)).",
    "by": "Write s(x, by=g).",
}


@dataclass(frozen=True)
class Term:
    """One term of the right side.

    Its kind is "plain", "factor", "random" or "smooth"; or "slopes", once the data has shown what `x:g` is.
    `column` names its variable, which is computed if there is an `expression`. `other` is the second part
    of a product or of a tensor smooth. A smooth has `k` functions, for each level of the factor `by`, or
    multiplied by the number `times`.
    """

    kind: str
    column: str
    k: int | None = None
    period: float | None = None
    by: str | None = None
    expression: Expression | None = None
    other: Term | None = None
    function: str = "s"
    shape: str = "free"
    degree: int = 3
    knots: tuple[float, ...] | None = None
    penalised: bool = True
    origin: float = 0.0
    name: str | None = None
    times: Expression | None = None

    @property
    def label(self) -> str:
        if self.name is not None:
            return self.name
        if self.kind == "smooth":
            by = self.by or self.times
            parts = [each.column for each in (self, self.other) if each] + [f"by={by}"] * bool(by)
            return f"{self.function}({', '.join(parts)})"
        return {"plain": "{}", "factor": "C({})", "random": "re({})"}[self.kind].format(self.column)

    @property
    def is_smooth(self) -> bool:
        """Whether it is one of mgcv's smooths, and not a regression spline such as `bs(x)`."""
        return self.kind == "smooth" and self.function in ("s", "te", "ti")

    @property
    def variable(self) -> Expression:
        return self.expression or Expression.column(self.column)

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column of the data that the term reads."""
        parts = (self.variable, self.other, self.times)
        return (*(name for part in parts if part for name in part.columns), *filter(None, [self.by]))


def read_term(codes: Sequence[str], columns: Sequence[str], is_measured: Callable[[str], bool]) -> Term:
    """The term that is one factor's code, or the product of two. A measured `by` column is a number."""
    first, *others = (_TermReader(code, columns, is_measured).term() for code in codes)
    if not others:
        return first
    name = f"{first.label}:{others[0].label}"
    if {first.kind, others[0].kind} - {"plain", "factor"}:
        raise InputError(
            f"{name} is not a term: ':' and '*' join numbers and factors. For a curve that differs by group "
            "write s(x, by=g), and for a surface te(x, y)."
        )
    return replace(first, other=others[0], name=name)


def with_pooled_terms(terms: Sequence[Term]) -> tuple[Term, ...]:
    """A level's curve departs from a shared one, and a surface from the sum of a curve for each margin."""
    by_label: dict[str, Term] = {}
    for term in terms:
        if by_label.setdefault(term.label, term) != term:
            raise InputError(f"The formula has two different terms {term.label}. Keep one.")
    for pooled in [replace(term, by=None) for term in terms if term.by is not None]:
        by_label.setdefault(pooled.label, pooled)
    for term in list(by_label.values()):
        if term.function == "te" and term.other:
            for margin in (term, term.other):
                curve = replace(margin, other=None, function="s", by=term.by, times=term.times)
                by_label.setdefault(curve.label, curve)
    return tuple(by_label.values())


class _TermReader:
    def __init__(self, code: str, columns: Sequence[str], is_measured: Callable[[str], bool]) -> None:
        self.code, self.columns = code, columns
        self.is_measured = is_measured
        self.written = re.sub(r"\bc(\d+)\b(?!\s*=)", lambda match: columns[int(match[1])], code)[:200]

    def term(self) -> Term:
        try:
            node = ast.parse(self.code, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise self._refusal() from None
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _OPTIONS):
            term = self._variable("plain", node)
            return replace(term, name=f"I({term.column})") if self.code.startswith("I(") else term
        function, arguments = node.func.id, list(node.args)
        options = {str(keyword.arg): keyword.value for keyword in node.keywords}
        for option in options:
            if option not in _OPTIONS[function]:
                takes = f"It takes {listing(_OPTIONS[function])}." if _OPTIONS[function] else GRAMMAR
                raise InputError(
                    f"{self.written} can't take {option}=. {_INSTEAD_OF_OPTION.get(option, takes)}"
                )
        if function in ("s", "te", "ti"):
            return self._smooth(function, arguments, options)
        if len(arguments) == 2 and _OPTIONS[function] and _OPTIONS[function][0] not in options:
            options[_OPTIONS[function][0]] = arguments.pop()
        if len(arguments) != 1:
            raise self._refusal(f"{function}() takes one variable.")
        if function in ("C", "factor", "re"):
            return Term("random" if function == "re" else "factor", self._column(arguments[0]))
        return self._regression_spline(function, arguments[0], options)

    def _smooth(self, function: str, arguments: list[ast.expr], options: dict[str, ast.expr]) -> Term:
        kinds = self._values(options["bs"]) if "bs" in options else []
        if function == "s" and kinds == ["re"]:
            if len(arguments) != 1 or len(options) > 1:
                raise self._refusal("A random effect is re(g). For slopes that differ by group, write x:g.")
            return Term("random", self._column(arguments[0]))
        if function == "s" and kinds in (["fs"], ["sz"]) and len(arguments) == 2 and "by" not in options:
            options = {name: value for name, value in options.items() if name != "bs"}
            return replace(self._smooth(function, arguments[:1], options), by=self._column(arguments[1]))
        if not 1 <= len(arguments) <= (1 if function == "s" else 2):
            raise self._refusal("s() takes one variable, and te(x, y) two. Name the options, as in k=20.")
        given = {name: self._for_each(name, options, len(arguments)) for name in ("k", "bs", "period", "fx")}
        if len(arguments) == 2 and "period" in options and len(self._values(options["period"])) == 1:
            cyclic = [_SHAPES.get(kind) == "cyclic" for kind in given["bs"]]
            if not any(cyclic):
                raise self._refusal("Say which variable has the period, as in bs=c('cc', 'cr').")
            given["period"] = [given["period"][0] if is_cyclic else None for is_cyclic in cyclic]
        if len(set(given["fx"])) > 1 or not isinstance(given["fx"][0], bool | None):
            raise self._refusal("fx is TRUE or FALSE.")
        first, *others = map(self._margin, arguments, given["k"], given["bs"], given["period"])
        if others and others[0].column == first.column:
            raise self._refusal("Give two different variables.")
        first, *others = (replace(each, penalised=not given["fx"][0]) for each in (first, *others))
        if "by" in options:
            first = self._with_by(first, options["by"])
        return replace(first, other=others[0], function=function) if others else first

    def _with_by(self, term: Term, node: ast.expr) -> Term:
        match node:
            case ast.Call(ast.Name("C" | "factor")):
                return replace(term, by=self._column(node))
            case ast.Name() if not self.is_measured(self._column(node)):
                return replace(term, by=self._column(node))
        return replace(term, times=self._variable("plain", node).variable)

    def _margin(self, node: ast.expr, k: Any, kind: Any, period: Any) -> Term:
        if kind is not None and kind not in _SHAPES:
            raise self._refusal(f"bs is one of {listing([*_SHAPES, 're', 'fs'], most=12)}.")
        term = replace(self._variable("smooth", node), shape=_SHAPES.get(kind, "free"))
        if period is not None:
            term = replace(term, period=check_number(f"period in {self.written}", period, above=0))
        if k in (None, -1):
            return term
        size = self._size("k", k, 4 if term.shape == "cyclic" or period else 3)
        return replace(term, k=size, shape="natural" if size == 3 else term.shape)

    def _regression_spline(self, function: str, node: ast.expr, options: dict[str, ast.expr]) -> Term:
        """As in R and patsy, unpenalised. Their `df` leaves out the constant, except cr's."""
        term = replace(self._variable("smooth", node), function=function, penalised=False)
        one = {name: self._for_each(name, options, 1)[0] for name in ("df", "degree", "constraints")}
        if function in ("cr", "ns"):
            term = replace(term, shape="natural")
        else:
            degree = (1 if function == "poly" else 3) if one["degree"] is None else one["degree"]
            degree = check_integer(f"degree in {self.written}", degree, at_least=1, at_most=10)
            term = replace(term, degree=degree)
        if "knots" in options:
            if "df" in options:
                raise self._refusal("Give df or knots, not both.")
            knots = {check_number(f"A knot in {self.written}", x) for x in self._values(options["knots"])}
            check_limit("spline basis functions", len(knots), self.written)
            return replace(term, knots=tuple(sorted(knots)))
        if one["constraints"] not in (None, "center"):
            raise self._refusal("The only constraint is 'center'.")
        if one["df"] is None and function == "cr":
            raise self._refusal("Give its df, as in cr(x, df=5).")
        constant = function != "cr" or one["constraints"] is not None
        least = (2 if term.shape == "natural" else term.degree + 1) - constant
        return replace(term, k=self._size("df", least if one["df"] is None else one["df"], least) + constant)

    def _size(self, option: str, value: Any, least: int) -> int:
        size = check_integer(f"{option} in {self.written}", value, at_least=least)
        check_limit("spline basis functions", size, self.written)
        return size

    def _variable(self, kind: str, node: ast.expr) -> Term:
        expression = self._expression(node)
        if not expression.columns:
            raise self._refusal()
        return Term(kind, str(expression), expression=expression if expression.operands else None)

    def _column(self, node: ast.expr) -> str:
        match node:
            case ast.Name(name) | ast.Call(ast.Name("C" | "factor"), [ast.Name(name)], []) if name != "pi":
                return self.columns[int(name[1:])]
        raise self._refusal("A factor must be a column of the data. Add one that holds the labels.")

    def _expression(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name("pi"):
                return Expression.number(math.pi)
            case ast.Name(name):
                return Expression.column(self.columns[int(name[1:])])
            case ast.Constant(int() | float() as value):
                return Expression.number(check_number(f"A number in {self.written}", value))
            case ast.UnaryOp(ast.UAdd(), inner) | ast.Call(ast.Name("I"), [inner], []):
                return self._expression(inner)
            case ast.UnaryOp(ast.USub(), inner):
                return Expression("negative", (self._expression(inner),))
            case ast.Call(ast.Name(function), [inner], []) if function in FUNCTIONS:
                return Expression(function, (self._expression(inner),))
            case ast.Call(ast.Name("log"), [_, _], []) | ast.Call(
                ast.Name("log"), [_], [ast.keyword("base")]
            ):
                raise self._refusal("Write log(x), log2(x) or log10(x).")
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return Expression(_SIGNS[type(sign)], (self._expression(left), self._expression(right)))
            case ast.Compare(left, [sign], [right]) if type(sign) in _COMPARISONS:
                return Expression(_COMPARISONS[type(sign)], (self._expression(left), self._expression(right)))
        raise self._refusal()

    def _for_each(self, option: str, options: dict[str, ast.expr], count: int) -> list[Any]:
        values = self._values(options[option]) if option in options else [None]
        if len(values) not in (1, count):
            raise self._refusal(f"Give {option} one value{', or one for each variable' * (count > 1)}.")
        return values * (count // len(values))

    def _values(self, node: ast.expr) -> list[Any]:
        match node:
            case ast.Call(ast.Name("c"), items, []) | ast.Tuple(items) | ast.List(items):
                return [value for item in items for value in self._values(item)]
            case ast.Constant(value):
                return [value]
        if (expression := self._expression(node)).columns:
            raise self._refusal(f"An option is a number, and {expression.columns[0]!r} is a column.")
        return [float(expression.evaluate(lambda _: NotImplemented))]

    def _refusal(self, remedy: str = GRAMMAR) -> InputError:
        return InputError(f"{self.written!r} is not a term. {remedy}")
