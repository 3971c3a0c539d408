"""Formulas, which patsy parses and nothing evaluates.

Column names are first swapped for placeholders, so patsy never sees the user's text, and a name may hold
dots, hyphens or spaces without quotes.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from tokenize import TokenError

from patsy import ModelDesc, PatsyError

from densitystack.core.errors import InputError, suggestion
from densitystack.core.limits import check_limit
from densitystack.stacking.table import matching_column
from densitystack.stacking.terms import CALLS, GRAMMAR, Term, read_term, with_pooled_terms

Token = str | int

_QUOTED = r"""(?:Q\(\s*)(?P<q>["'])(?P<called>.*?)(?P=q)\s*\)|(?P<mark>[`"'])(?P<quoted>.*?)(?P=mark)"""
_SIGNS = r"+~,)*:/^<>\]|%"
_ENDS_NAME = rf"(?=\s*(?:[-{_SIGNS}]|[=!]=|\Z))"
_NUMBER = rf"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?L?{_ENDS_NAME}"
_TEXT = r"""["']\w+["']"""
_TEXT_OPTION = rf"(bs|constraints)\s*=\s*({_TEXT}|(?:c?\(|\[)\s*{_TEXT}(?:\s*,\s*{_TEXT})*\s*[)\]])"
_CALL = rf"(?:np\.|numpy\.|as\.|(?:mgcv|splines|stats|base)::)?({'|'.join(CALLS)})\s*\("
_WORD = rf"[\w.]+\s*=(?!=)|\*\*|[<>]=?|[-+~,()*:/^\[\]]|(?:\.|pi|TRUE|True|FALSE|False){_ENDS_NAME}"
_SPELLINGS = {"^": "**", "TRUE": "True", "FALSE": "False"}
_DEEPEST_CALL = 20
_AS_IT_IS = "Write the variable as it is: every term is centred and scaled."
_INSTEAD = {
    **dict.fromkeys(("scale", "center", "standardize"), _AS_IT_IS),
    "t2": "Write te(x, y).",
    "cc": "Write s(x, bs='cc'), or s(x, period=52).",
    "lo": "Write s(x).",
    "ln": "Write log(x).",
    "pow": "Write I(x^2).",
    "cut": "Write s(x), or I(x > 3) for a step.",
    "ifelse": "Write I(x > 3) for a step.",
    "offset": "An offset to every model's logit changes no weight. Leave it out.",
    "interaction": "Write g:h.",
    "cbind": "Join the score columns with '+'.",
    "|": "For a random effect write re(g), and for slopes that differ by group x:g.",
    "%": "For a cycle write s(x, period=52), and for nesting g + g:x.",
    "=": "Compare with <, <=, > or >=, or write C(g) for a factor.",
    "/": "Write I(x / y) for a ratio, or g + g:x for nesting.",
    "**": "Write I(x^2) for a power, or x * z for an interaction.",
}


@dataclass(frozen=True)
class Formula:
    text: str
    models: tuple[str, ...]
    terms: tuple[Term, ...]


def parse_formula(
    text: object,
    columns: Sequence[str],
    *,
    reserved: Collection[object] = (),
    crossing: bool = False,
    models: Sequence[str] = (),
    is_measured: Callable[[str], bool] = lambda column: False,
) -> Formula:
    """Read `scores ~ terms`, in which `.` is every column that is neither a score nor `reserved`.

    With `crossing`, `x:z` and `x*z` both mean `x + z`. `models` stand in for a left side that is empty or
    `.`. A column whose case or spacing differs from the formula's goes by the formula's spelling. A smooth's
    `by` column is a number if it `is_measured`, and otherwise a factor.

    >>> formula = parse_formula("UMass-flusion + kde ~ s(log(week no))", ["kde", "UMass-flusion", "week no"])
    >>> formula.models, formula.terms[0].label
    (('UMass-flusion', 'kde'), 's(log(week no))')
    """
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, such as 'a + b ~ s(week)'; got {type(text).__name__}.")
    check_limit("characters in a formula", len(text), "The formula")
    check_limit("columns", len(columns), "The data")
    names = list(columns)
    tokens = list(_tokens(text, names))
    if tokens.count("~") != 1:
        raise InputError("The formula needs one '~', with score columns on its left: 'a + b ~ week'.")
    middle = tokens.index("~")
    models = tuple(models) if models and tokens[:middle] in ([], ["."]) else _models(tokens[:middle], names)
    taken = {matching_column(name, names) for name in (*models, *reserved) if isinstance(name, str)}
    others = [place for place, name in enumerate(names) if name not in taken]
    products = _factor_codes(_python_text(tokens[middle + 1 :], others, crossing))
    check_limit("formula terms", len(products), "The formula")
    terms = with_pooled_terms([read_term(codes, names, is_measured) for codes in products])
    for name in {name for term in terms for name in term.columns}.intersection(models):
        raise InputError(f"Column {name!r} is on both sides of the formula. A score can't be a covariate.")
    return Formula(text, models, terms)


def _tokens(text: str, columns: list[str]) -> Iterator[Token]:
    """Yield the grammar's own words as text, and each column as its position. `columns` gets respelled."""
    places = {name: place for place, name in enumerate(columns)}
    names = [name for name in sorted(places, key=len, reverse=True) if name.strip() and name in text]
    known = re.compile(f"(?:{'|'.join(map(re.escape, names)) or '(?!)'}){_ENDS_NAME}")
    number, option, call, word = (
        re.compile(each, re.ASCII) for each in (_NUMBER, _TEXT_OPTION, _CALL, _WORD)
    )
    quoted, space = re.compile(_QUOTED, re.DOTALL), re.compile(r"\s*")

    def place_of(name: str) -> int | None:
        if (found := matching_column(name, places)) is None:
            return None
        columns[places[found]] = name
        return places[found]

    position, on_right = 0, False
    while (position := space.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        if on_right and (match := number.match(text, position)):
            yield match.group().removesuffix("L")
        elif match := known.match(text, position):
            yield places[match.group()]
        elif match := option.match(text, position):
            yield f"{match[1]}={[each[1:-1] for each in re.findall(_TEXT, match[2])]}"
        elif match := quoted.match(text, position):
            name = match["called"] if match["q"] else match["quoted"]
            if (place := place_of(name)) is None:
                raise _unknown(name, columns)
            yield place
        elif match := call.match(text, position):
            yield f"{match[1]}("
        elif match := word.match(text, position):
            on_right = on_right or match.group() == "~"
            spelled = "".join(match.group().split())
            yield spelled.replace(".", "_") if spelled.endswith("=") else _SPELLINGS.get(spelled, spelled)
        else:
            rest = re.split(f"[{_SIGNS}]", text[position : position + 1000], maxsplit=1)[0]
            starts = (rest.rsplit("-", cuts)[0].strip() for cuts in range(min(rest.count("-"), 20) + 1))
            name = next((start for start in starts if start and place_of(start) is not None), "")
            if not name:
                raise _unreadable(rest.strip() or text[position], text[:position], columns)
            position += len(name)
            yield columns.index(name)
            continue
        position = match.end()


def _unreadable(rest: str, before: str, columns: Sequence[str]) -> InputError:
    sign = "=" if rest[:2] in ("==", "!=") else rest[0]
    if "(" in rest or sign in _INSTEAD:
        remedy = _INSTEAD.get(sign) or _INSTEAD.get(rest.partition("(")[0].strip(), GRAMMAR)
        shown = rest[:60] + ")" * (rest.count("(") == 1)
        return InputError(f"{shown!r} in the formula is neither a column nor a term. {remedy}")
    if option := re.search(r"\b(k|df|period|degree|knots|bs|fx)\s*=\s*\Z", before[-100:]):
        value = "its kind in quotes" if option[1] == "bs" else "its value"
        return InputError(
            f"{option[1]}={rest[:60]} is not looked up, since nothing is evaluated. Write {value}."
        )
    return _unknown(rest, columns)


def _unknown(name: str, columns: Sequence[str]) -> InputError:
    return InputError(f"The formula names {name[:200]!r}, which is not a column. {suggestion(name, columns)}")


def _models(tokens: list[Token], columns: Sequence[str]) -> tuple[str, ...]:
    models = tuple(columns[token] for token in tokens[::2] if isinstance(token, int))
    if len(tokens) != 2 * len(models) - 1 or set(tokens[1::2]) - {"+"}:
        raise InputError("The left side of the formula must be score columns joined by '+': 'a + b ~ week'.")
    check_limit("models", len(models), "The formula")
    if repeated := [name for name in models if models.count(name) > 1]:
        raise InputError(f"The formula names the score column {repeated[0]!r} twice. Name it once.")
    return models


def _python_text(tokens: list[Token], others: list[int], crossing: bool) -> str:
    signs = sum(token in ("+", "-", "*", ":", "/", "**") for token in tokens)
    check_limit("formula terms", tokens.count(".") * len(others) + signs + 1, "The formula")
    places = _outside_calls(tokens)
    outer = [tokens[place] for place in places]
    for sign in sorted({"/", "**", "<", "<=", ">", ">="}.intersection(outer), key=str):
        remedy = _INSTEAD.get(str(sign), f"Write I(x {sign} 3).")
        raise InputError(f"The formula has {str(sign).replace('**', '^')!r} between terms. {remedy}")
    if crossing and {"*", ":"}.intersection(outer) and "-" in outer:
        raise InputError("Join the terms with '+', since here x:z and x*z both mean x + z.")
    removes = any(sign == "-" and isinstance(name, int) for sign, name in pairwise(outer))
    if removes and not {".", "*"}.intersection(outer):
        raise InputError(
            "'-' only removes columns from '.'. Join the terms with '+', write I(x - z) for a difference, "
            "or check the name."
        )
    if not crossing and _order(outer) > 2:
        raise InputError("An interaction joins two variables at most. For more, use learner='boost'.")
    words = [f"c{token}" if isinstance(token, int) else token for token in tokens]
    spelling = {".": f"({' + '.join(f'c{place}' for place in others) or 1})"}
    spelling |= {"*": "+", ":": "+"} if crossing else {}
    for place in places:
        words[place] = spelling.get(words[place], words[place])
    return " ".join(words)


def _outside_calls(tokens: list[Token]) -> list[int]:
    """The places of the tokens that join terms, and of each term's first."""
    places, depth = [], 0
    for place, token in enumerate(tokens):
        if not depth:
            places.append(place)
        if isinstance(token, str) and (depth or token != "("):
            depth += token.endswith("(") - (token == ")" and depth > 0)
        if depth > _DEEPEST_CALL:
            raise InputError(f"A term has brackets more than {_DEEPEST_CALL} deep. Make it a column.")
    return places


def _order(outer: list[Token]) -> int:
    """The most variables in one product, found first since patsy would list every product."""
    sums = [[0]]
    for token in outer:
        if token == "(":
            sums.append([0])
        elif token == ")" and len(sums) > 1:
            inner = max(sums.pop())
            sums[-1][-1] += inner
        elif token in ("+", "-"):
            sums[-1].append(0)
        elif token not in ("*", ":", ")"):
            sums[-1][-1] += 1
    return max(sums[0]) if {"*", ":"}.intersection(outer) else 1


def _factor_codes(right_side: str) -> list[list[str]]:
    try:
        terms = ModelDesc.from_formula(f"~ {right_side}").rhs_termlist
    # From Python 3.12 on, patsy meets the tokenizer's new errors with an assertion.
    except (PatsyError, TokenError, SyntaxError, RecursionError, ValueError, AssertionError):
        raise InputError(f"The right side of the formula can't be read. {GRAMMAR}") from None
    if all(term.factors for term in terms):
        raise InputError("The formula removes the intercept, which stacking keeps. Leave out '0' or '- 1'.")
    return [[factor.code for factor in term.factors] for term in terms if term.factors]
