"""R's help pages, from Python's docstrings."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rbridge import exports

# For the arguments that mean the same everywhere, and those that R gives differently.
_COMMON_ARGUMENTS = {
    "forecasts": "A data frame of forecasts, or the result of `read_forecasts`.",
    "observations": "A data frame of observations, or the result of `read_observations`.",
    "formula": "A formula, with the log-score columns on the left and the covariates on the right.",
    "data": "A data frame.",
    "newdata": "A data frame of covariates.",
    "columns": 'Your own column names, as `c(role = "name")`.',
    "series": "The columns that tell one time series from another; `character()` if there is only one.",
    "seed": "The seed of anything random. `set.seed` has no effect on it.",
    "n_jobs": "The number of threads, or -1 for every core.",
    "progress": "A function of the number of pieces done and their total.",
}
_ARGUMENTS_IN_R = {
    "observed_column": "The number of each forecast's observed category, counting from 1 in R.",
    "step": "A function of the step's settings that returns `list(weights = function(now) ...)`, or likewise "
    "`recalibrate`. The positions in `now` count from 0.",
}
_R_WORDS = {
    r"\bNone\b": "NULL",
    r"\bTrue\b": "TRUE",
    r"\bFalse\b": "FALSE",
    r"\blambda_\b": "lambda",
    r"\bDataFrame": "data frame",
    r"\bNaN\b": "NA",
    r'\{"?(\w+)"?: ([^{}:]+)\}': r"list(\1 = \2)",
    r"`\.(\w)": r"`$\1",
    r"\brow positions\b": "row numbers (from 1)",
    r"\bdict of lists\b": "named list of vectors",
    r"\bdict\b": "named list",
    r"\bscipy distribution\b": "`distribution`",
}


@dataclass(frozen=True)
class _Docstring:
    summary: str
    details: str
    arguments: dict[str, str]


def function_page(name: str, usage: str, arguments: list[str], example: str) -> str:
    function = exports.find_function(name)
    doc = _read(function)
    sharing: dict[str, list[str]] = {}
    for argument in arguments:
        sharing.setdefault(_prose(_describe(argument, doc)), []).append(argument)
    items = {", ".join(names): description for description, names in sharing.items()}
    sections = {
        "usage": _escape(usage, braces=False),
        "arguments": _items(items),
        "details": _paragraphs(doc.details),
        "value": _value(function),
        "examples": _example(example),
    }
    return _page(name, doc, sections)


def class_page(name: str, kind: type) -> str:
    doc = _read(kind)
    sections = {"details": _paragraphs(doc.details), "value": _members(kind)}
    return _page(f"{name}-class", doc, sections, alias=name)


def _page(name: str, doc: _Docstring, sections: Mapping[str, str], alias: str = "") -> str:
    title = _prose(doc.summary.replace("`", "").partition(". ")[0].removesuffix("."))
    lines = [rf"\name{{{name}}}", *(rf"\alias{{{each}}}" for each in (name, alias) if each)]
    lines += [rf"\title{{{title}}}", rf"\description{{{_prose(doc.summary)}}}"]
    lines += [f"\\{section}{{\n{body}\n}}" for section, body in sections.items() if body]
    return "\n".join(lines) + "\n"


def _read(member: Any) -> _Docstring:
    doc = inspect.getdoc(member) or member.__name__
    doc = re.split(r"^(?:Examples?\n-+$|>>> )", doc, flags=re.MULTILINE)[0]
    arguments: dict[str, str] = {}
    if found := re.search(r"^Parameters\n-+\n(.*?)(?=\n\n(?=\S)|\Z)", doc, re.MULTILINE | re.DOTALL):
        for entry in re.split(r"\n(?=\S)", found[1].strip()):
            names, body = re.split(r" : |\n|$", entry, maxsplit=1)
            arguments |= {name.strip(" *"): " ".join(body.split()) for name in names.split(",")}
        doc = doc.replace(found[0], "")
    summary, _, details = re.sub(r"\n-{3,}$", ":", doc, flags=re.MULTILINE).partition("\n\n")
    return _Docstring(" ".join(summary.split()), details.strip("\n"), arguments)


def _describe(argument: str, doc: _Docstring) -> str:
    own = {exports.r_name(name): body for name, body in doc.arguments.items()}
    if known := (_COMMON_ARGUMENTS | own | _ARGUMENTS_IN_R).get(argument):
        return known
    mention = re.compile(rf"`{re.escape(argument)}_?[`=]")
    sentences = re.split(r"(?<=[a-z`)\"]\.) (?=[A-Z`])", " ".join(doc.details.split()))
    ranked = [*filter(mention.match, sentences), *filter(mention.search, [doc.summary, *sentences])]
    return ranked[0] if ranked else own.get("...", "See Details." if doc.details else "See Description.")


def _value(function: Callable[..., Any]) -> str:
    if isinstance(function, type):
        return _members(function)
    returned = str(inspect.signature(function).return_annotation)
    if names := [name for name in exports.result_classes() if re.search(rf"\b{name}\b", returned)]:
        return "An object of class " + " or ".join(rf"\code{{\link{{{name}}}}}" for name in names) + "."
    if returned == "None":
        return "Nothing."
    return "A data frame." if "DataFrame" in returned else r"See \link{densitystack_object}."


def _members(kind: type) -> str:
    methods, properties = exports.members_of(kind)
    items = {}
    for name in [*properties, *methods]:
        member = getattr(kind, name, None)
        if member is None or not member.__doc__:
            continue
        doc = _read(getattr(member, "fget", None) or getattr(member, "func", member))
        label = exports.r_name(name)
        if name in methods:
            label += f"({', '.join(map(exports.r_name, list(inspect.signature(member).parameters)[1:]))})"
        described = [f"`{argument}`: {body}" for argument, body in doc.arguments.items()]
        items[_escape(label)] = _paragraphs("\n\n".join([doc.summary, doc.details, *described]))
    return "A \\link{densitystack_object}, whose fields and methods are reached with \\code{$}.\n" + _items(
        items
    )


def _items(items: Mapping[str, str]) -> str:
    return "\n".join(rf"\item{{{label}}}{{{body}}}" for label, body in items.items())


def _example(code: str) -> str:
    if not code:
        return ""
    guard = r"\dontshow{if (densitystack_available()) withAutoprint(\{}"
    return "\n".join([guard, _escape(code, braces=False), r"\dontshow{\})}"])


def _paragraphs(doc: str) -> str:
    paragraphs = [each for each in re.split(r"\n\n+", doc) if each.strip()]
    return "\n\n".join(
        f"\\preformatted{{{_escape(textwrap.dedent(each))}}}" if _has_layout(each) else _prose(each)
        for each in paragraphs
    )


def _has_layout(paragraph: str) -> bool:
    return bool(re.search(r"^(\s|[-*|] )", paragraph, re.MULTILINE))


def _prose(doc: str) -> str:
    for python, r in _R_WORDS.items():
        doc = re.sub(python, r, doc)
    doc = re.sub(r"\*\*(\w[^*]*)\*\*", r"\\strong{\1}", _escape(doc))
    return re.sub(r"`([^`]+)`", r"\\samp{\1}", doc)


def _escape(doc: str, *, braces: bool = True) -> str:
    return re.sub(r"([\\%{}])" if braces else r"([\\%])", r"\\\1", doc)
