"""The one table of what R gets, derived from `densitystack.__all__`, and where R's names differ."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any

import densitystack
from rbridge.distributions import is_distribution

# Functions that exist for R's sake alone, with the modules of rbridge that hold them.
_R_ONLY = {"distribution": "distributions"}
# What R's own generics need from Python, likewise.
_HELPERS = {"quantiles": "distributions"}

# Arguments and fields that hold positions, which R counts from 1: lists of rows, and one column a row.
ROW_POSITIONS = frozenset({"cv_folds"})
COLUMN_POSITIONS = frozenset({"observed_column"})

# densitystackr's classes, for scripts that test them.
_LEGACY_CLASSES = {"DensityStackFit": "density_stack", "XgbStackFit": "xgbstack"}

# As a rule a result's fields cross with it, and its properties when they are asked for. These are the
# exceptions: fields that are large and seldom wanted, and properties that users treat as fields.
_ON_REQUEST = {"Forecasts": ("blocks",), "Round": ("forecasts",)}
_AT_ONCE = {
    "DensityStackFit": ("smoother_fits", "df", "spar", "lambda_"),
    "BacktestResult": ("scores", "weights"),
    "History": ("ahead", "last", "latest"),
}


def function_names() -> list[str]:
    """Every function, and every class that users make themselves rather than get as a result."""
    return [*(name for name in densitystack.__all__ if _is_called(getattr(densitystack, name))), *_R_ONLY]


def result_classes() -> dict[str, type]:
    public = {name: getattr(densitystack, name) for name in densitystack.__all__}
    return {name: kind for name, kind in public.items() if _is_result(kind)}


def find_function(name: str) -> Callable[..., Any]:
    if name in _R_ONLY:
        return getattr(import_module(f"rbridge.{_R_ONLY[name]}"), name)
    return getattr(densitystack, name)


def find_helper(name: str) -> Callable[..., Any]:
    return getattr(import_module(f"rbridge.{_HELPERS[name]}"), name)


def _is_result(member: Any) -> bool:
    return isinstance(member, type) and (dataclasses.is_dataclass(member) or member.__name__ in _returned())


def _returned() -> list[str]:
    """The names in the public functions' return annotations."""
    functions = filter(inspect.isfunction, (getattr(densitystack, name) for name in densitystack.__all__))
    return re.findall(r"\w+", " ".join(str(each.__annotations__.get("return")) for each in functions))


def _is_called(member: Any) -> bool:
    if isinstance(member, type):
        return not (issubclass(member, Exception) or _is_result(member) or hasattr(member, "_is_protocol"))
    return callable(member)


def r_name(name: str) -> str:
    """A Python argument's or field's name in R.

    >>> r_name("lambda_")
    'lambda'
    """
    return name.removesuffix("_")


def r_classes(value: object) -> list[str]:
    if is_distribution(value):
        return ["densitystack_distribution", "densitystack_object"]
    names = [kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("densitystack.")]
    legacy = [_LEGACY_CLASSES[name] for name in names if name in _LEGACY_CLASSES]
    return [*names, *legacy, "densitystack_object"]


def is_own(value: object) -> bool:
    return type(value).__module__.startswith("densitystack.")


def fields_of(value: Any) -> list[str]:
    if not is_own(value):
        return []
    is_record = dataclasses.is_dataclass(value)
    names = [each.name for each in dataclasses.fields(value)] if is_record else [*vars(value)]
    later = _ON_REQUEST.get(type(value).__name__, ())
    fields = [name for name in names if not name.startswith("_") and name not in later]
    return [*fields, *_AT_ONCE.get(type(value).__name__, ())]


def members_of(kind: type) -> tuple[list[str], list[str]]:
    """The public methods of a class, and the attributes that are computed or sent on request."""
    public = {name: inspect.getattr_static(kind, name) for name in dir(kind) if not name.startswith("_")}
    methods = [name for name, member in public.items() if inspect.isfunction(member)]
    computed = [name for name, member in public.items() if isinstance(member, property | cached_property)]
    return methods, [*computed, *_ON_REQUEST.get(kind.__name__, ())]


def r_members(kind: type) -> dict[str, list[str]]:
    """What `$` can ask Python for: the methods, and the fields and properties that did not cross at once."""
    methods, properties = members_of(kind)
    is_record = kind.__module__.startswith("densitystack.") and dataclasses.is_dataclass(kind)
    fields = [each.name for each in dataclasses.fields(kind) if each.name[0] != "_"] if is_record else []
    return {"methods": methods, "properties": [*map(r_name, dict.fromkeys([*fields, *properties]))]}


def printed(value: Any) -> str:
    if is_distribution(value):
        return f"<Distribution: {value.dist.name}>"
    plain = type(value).__repr__ is object.__repr__ and type(value).__str__ is object.__str__
    return f"<{type(value).__name__}>" if plain else str(value)
