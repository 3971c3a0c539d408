"""Arguments as R gives them, fitted to a Python function's signature."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, suggestion
from rbridge.decode import distinct_names
from rbridge.exports import COLUMN_POSITIONS, ROW_POSITIONS, r_name

# Annotations are matched as text, since some name types that are imported only for type checking.
_ARRAY_TYPE = re.compile(r"Array|ndarray|Floats|Sequence|Iterable|list\[")
_MAPPING_TYPE = re.compile(r"Mapping|dict\[")
_SCALAR_TYPE = re.compile(r"(<class '|typing\.Optional\[)?(float|int|str|bool|typing\.Literal)\b")
_PERCENTAGE = re.compile(r"[\d.]+%")
_ONE_VALUE_A_ROW = ("observations", "groups", "case_weights")


def call_with(function: Callable[..., Any], positional: list[Any], named: Mapping[str, Any]) -> Any:
    signature = inspect.signature(function)
    name = getattr(function, "__name__", "")
    python_names = {r_name(parameter): parameter for parameter in signature.parameters}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    for given in named:
        if given not in python_names and not takes_any:
            raise InputError(f"{name}() has no argument {given!r}. {suggestion(given, python_names)}")
    try:
        bound = signature.bind(*positional, **{python_names.get(key, key): named[key] for key in named})
    except TypeError as error:
        raise InputError(f"{name}(): {error}.") from None
    for key, value in bound.arguments.items():
        bound.arguments[key] = _adapt(value, signature.parameters[key], bound.arguments.get("data"))
    return function(*bound.args, **bound.kwargs)


def _adapt(value: Any, parameter: inspect.Parameter, data: Any) -> Any:
    annotation = str(parameter.annotation)
    if parameter.name in ROW_POSITIONS and value is not None and not isinstance(value, str):
        return _rows_from_zero(value, parameter.name, len(data) if isinstance(data, pd.DataFrame) else np.inf)
    if parameter.name in COLUMN_POSITIONS:
        return _columns_from_zero(value, parameter.name)
    if parameter.kind is parameter.VAR_KEYWORD:
        return {key: _named_vector(item, annotation) for key, item in value.items()}
    if isinstance(value, str) and "Path" in annotation:
        return os.path.expanduser(value)  # noqa: PTH111 - Path would also rewrite the rest of the text
    return _named_vector(value, "ArrayLike" if parameter.name in _ONE_VALUE_A_ROW else annotation)


def _named_vector(value: Any, annotation: str) -> Any:
    """Names make a dict where one may be wanted. Elsewhere they are an accident, as are quantile()'s."""
    if not isinstance(value, pd.Series):
        return value
    items, is_numeric = value.tolist(), value.dtype.kind in "fiu"
    if all(_PERCENTAGE.fullmatch(str(name)) for name in value.index):
        return items[0] if len(items) == 1 else items
    if not _MAPPING_TYPE.search(annotation):
        if len(items) == 1 and _SCALAR_TYPE.match(annotation):
            return items[0]
        if _ARRAY_TYPE.search(annotation):
            return value if is_numeric else items
    return dict(zip(distinct_names(list(value.index)), items, strict=True))


def _columns_from_zero(value: Any, argument: str) -> Any:
    positions = pd.Series(value)
    if positions.dtype.kind not in "fiu" or (positions < 1).any():
        raise InputError(f"{argument} must hold column numbers, which count from 1 in R.")
    return positions.to_numpy(float, na_value=np.nan) - 1


def _rows_from_zero(folds: Any, argument: str, rows: float) -> list[Any]:
    if isinstance(folds, dict):
        folds = list(folds.values())
    if not isinstance(folds, list):
        raise InputError(f"{argument} must be a column's name, or a list of vectors of held-out row numbers.")
    shifted = []
    for number, fold in enumerate(folds, start=1):
        positions = np.atleast_1d(np.asarray([] if fold is None else fold))
        if positions.dtype.kind not in "fiu":
            raise InputError(f"Fold {number} of {argument} must hold row numbers, as which() gives them.")
        wrong = positions[~((positions >= 1) & (positions <= rows) & (positions == np.floor(positions)))]
        if len(wrong):
            raise InputError(
                f"Fold {number} of {argument} holds {wrong[0]:g}, which is not a row of the data. "
                f"In R, rows count from 1 to {rows}."
            )
        shifted.append((positions.astype(np.int64) - 1).tolist())
    return shifted
