"""Python values as R values."""

import dataclasses
import datetime
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import densitystack
from densitystack.core.errors import InputError
from rbridge import exports
from rbridge.columns import encode_column
from rbridge.figures import as_raster, is_figure
from rbridge.state import freeze, is_stored
from rbridge.tables import Table, rows_of
from rbridge.wire import NA_INTEGER, Vector, raw, record, text

_SCALARS = (bool, int, float, str, np.generic, datetime.date, datetime.timedelta, pd.Period, pd.Interval)


def encode(value: Any) -> Vector | None:
    if value is None:
        return None
    if isinstance(value, Vector):
        return value
    if isinstance(value, str | os.PathLike):
        return text(str(value))
    if isinstance(value, _SCALARS) or value is pd.NA:
        return encode_column([value])
    if isinstance(value, bytes | bytearray):
        return raw(value)
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return _series(value)
    if isinstance(value, np.ndarray):
        return _array(value)
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return _column(value)
    if isinstance(value, Mapping):
        return record({str(key): encode(item) for key, item in value.items()})
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return encode(value._asdict())
    if isinstance(value, list | tuple | range | set | frozenset):
        return _sequence(list(value))
    if is_figure(value):
        return as_raster(value)
    if _is_part(value):
        return encode({exports.r_name(name): getattr(value, name) for name in exports.fields_of(value)})
    return _table(value) if isinstance(value, Table) else _result(value)


def _is_part(value: Any) -> bool:
    """Whether `value` is of a private dataclass, such as a fit's `held_out`. R gets its fields as a list."""
    is_public = is_stored(value) or type(value).__name__ in densitystack.__all__
    return dataclasses.is_dataclass(value) and exports.is_own(value) and not is_public


def _column(values: Any, *, in_table: bool = False) -> Vector:
    return encode_column(values, in_table=in_table) or Vector("list", [encode(item) for item in values])


def _sequence(items: list[Any]) -> Vector:
    if items and all(item is None or isinstance(item, _SCALARS) for item in items):
        return _column(pd.Series(items, dtype=object))
    return Vector("list", [encode(item) for item in items])


def _array(array: Any) -> Vector:
    vector = _column(np.asarray(array).ravel(order="F"))
    if array.ndim > 1:
        return vector.with_attributes({"dim": Vector("integer", array.shape)})
    return vector


def _is_positional(index: pd.Index) -> bool:
    return index.name is None and (index.dtype.kind in "iu" or index.empty)


def _series(series: pd.Series) -> Vector:
    vector = _column(series)
    return (
        vector if _is_positional(series.index) else vector.with_attributes({"names": _labels(series.index)})
    )


def _labels(index: pd.Index) -> Vector:
    if isinstance(index, pd.MultiIndex):
        return text("_".join(str(part) for part in label if part != "") for label in index)
    return text(index.astype(object).map(str) if index.hasnans else index.astype(str))


def _frame(frame: pd.DataFrame) -> Vector:
    """A named index becomes columns, other labels become row names, and positions are left behind."""
    index, row_names = frame.index, Vector("integer", [NA_INTEGER, -len(frame)] if len(frame) else [])
    if not _is_positional(index):
        if index.name is None and index.inferred_type == "string" and index.is_unique:
            row_names = text(index)
        elif not set(index.names) <= set(frame.columns):
            frame = frame.reset_index(allow_duplicates=True)
    columns = [_column(column, in_table=True) for _, column in frame.items()]
    attributes = {"names": _labels(frame.columns), "class": text("data.frame"), "row.names": row_names}
    return Vector("list", columns, attributes)


def _result(value: Any) -> Vector:
    """An S3 object: a list of the public fields, which carries the whole Python object as plain data."""
    fields = {}
    for name in exports.fields_of(value):
        # A property that has no value stays on request, and says why when it is asked for.
        if isinstance(getattr(type(value), name, None), property | cached_property) and not _has(value, name):
            continue
        fields[exports.r_name(name)] = encode_member(value, name)
    return record(fields).with_attributes(_attributes(value))


def _table(table: Table) -> Vector:
    """A data frame that is also a result, whose fields are all sent on request."""
    rows, roles = rows_of(table)
    *own, common = exports.r_classes(table)
    classes = text([*own, "densitystack_table", common, "data.frame"])
    return _frame(rows).with_attributes({**_attributes(table), "class": classes, "roles": text(roles)})


def _attributes(value: Any) -> dict[str, Vector]:
    return {
        "class": text(exports.r_classes(value)),
        "printed": text(exports.printed(value)),
        **{kind: text(names) for kind, names in exports.r_members(type(value)).items()},
        "state": raw(freeze(value)),
    }


def _has(value: Any, name: str) -> bool:
    try:
        getattr(value, name)
    except InputError:
        return False
    return True


def encode_member(owner: Any, name: str) -> Vector | None:
    member = getattr(owner, name)
    if name in exports.ROW_POSITIONS and isinstance(member, list | tuple):
        return Vector("list", [encode(np.asarray(rows) + 1) for rows in member])
    return encode(member)
