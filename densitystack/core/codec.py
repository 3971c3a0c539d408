"""Plain data as bytes or JSON, and back.

Plain data are numbers, text, times, paths, arrays, tables, and lists and dicts of them. Unlike a pickle, what
is stored names no class or function: the caller says what to build. Reading takes memory in proportion to
the input, or within `core.limits`.

`to_bytes` keeps every type exactly, and suits large arrays. `to_json` is for a dataclass that people may want
to read, and leaves the types to its annotations.
"""

import dataclasses
import datetime
import json
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import pyarrow as pa

from densitystack.core.arrays import Floats, Integers
from densitystack.core.limits import check_limit

# The metadata of a dataclass's field that stays in memory.
UNSAVED = {"saved": False}
# What reading raises, beside an InputError, if the input is not as it was written.
DAMAGE = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError)

_COLLECTIONS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}
_COLUMN_TYPES = {"number": float, "integer": int, "text": str}


@dataclass(frozen=True)
class Record:
    """Plain data that stand for an object, under a name that the writer and the reader have agreed."""

    name: str
    fields: dict[str, Any]


def saved_fields(value: Any) -> dict[str, Any]:
    """A dataclass's values, under their names without underscores at either end."""
    return {key: getattr(value, field.name) for key, field in _fields_by_key(value).items()}


def from_saved_fields(kind: type, values: Mapping[str, Any]) -> Any:
    """The inverse of `saved_fields`. A field that was added since takes its default."""
    fields = _fields_by_key(kind)
    return kind(**{fields[key].name: value for key, value in values.items()})


def _fields_by_key(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    return {each.name.strip("_"): each for each in dataclasses.fields(kind) if each.metadata != UNSAVED}


def to_bytes(value: Any, version: int, describe: Callable[[Any], Record]) -> bytes:
    """A checksum, a line of JSON, and the arrays that it points to.

    `describe` is called with whatever is not plain data. `version` is that of the caller's records.

    >>> content = to_bytes({"size": np.arange(2), "z": 1j}, 1, lambda z: Record("complex", {"imag": z.imag}))
    >>> Reader(content).value()
    {'size': array([0, 1]), 'z': Record(name='complex', fields={'imag': 1.0})}
    """
    writer = _Writer(describe)
    head = {"version": version, "value": writer.write(value)}
    body = b"".join([json.dumps(head).encode(), b"\n", writer.buffers])
    return zlib.crc32(body).to_bytes(4) + body


class _Writer:
    def __init__(self, describe: Callable[[Any], Record]) -> None:
        self.buffers = bytearray()
        self._describe = describe

    def write(self, value: Any) -> Any:
        """JSON's own scalars stay as they are. All else is a list whose first item names its kind."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) in _COLLECTIONS.values():
            return ["collection", type(value).__name__, self._each(value)]
        if type(value) is dict:
            return ["dict", self._each(value), self._each(value.values())]
        if isinstance(value, Record):
            return ["record", value.name, self.write(value.fields)]
        return self._labelled(value) or self._unlabelled(value) or self.write(self._describe(value))

    def _each(self, items: Any) -> list[Any]:
        return [self.write(item) for item in items]

    def _labelled(self, value: Any) -> list[Any] | None:
        if isinstance(value, pd.DataFrame):
            columns = [self._values(column) for _, column in value.items()]
            return ["frame", columns, *self._each([value.columns, value.index, value.attrs])]
        if isinstance(value, pd.Series):
            return ["series", self._values(value), *self._each([value.index, value.name])]
        if isinstance(value, pd.RangeIndex):
            return ["range_index", value.start, value.stop, value.step, self.write(value.name)]
        if isinstance(value, pd.MultiIndex):
            return ["multi_index", self._each(map(value.get_level_values, range(value.nlevels)))]
        if isinstance(value, pd.Index):
            return ["index", self._values(value), self.write(value.name)]
        return None

    def _unlabelled(self, value: Any) -> list[Any] | None:
        if isinstance(value, np.ndarray):
            return self._array(np.asarray(value))
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return self._values(pd.Series(value))
        if isinstance(value, np.generic):
            return ["first", self._array(np.array([value]))]
        if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
            return ["first", self.write(pd.Index([value]))]
        if value is pd.NA or value is pd.NaT:
            return ["missing", value is pd.NaT]
        if isinstance(value, Path):
            return ["path", str(value)]
        if type(value) is datetime.date:
            return ["date", value.toordinal()]
        return None

    def _values(self, column: Any) -> list[Any]:
        dtype, array = column.dtype, column.array
        if isinstance(dtype, np.dtype):
            return self._array(column.to_numpy())
        if isinstance(dtype, pd.CategoricalDtype):
            return ["categorical", *self._each([array.codes, array.categories, bool(array.ordered)])]
        if isinstance(dtype, pd.DatetimeTZDtype):
            # pyarrow names the time zones of every library alike.
            return ["zoned", self._array(array.tz_convert(None).to_numpy()), pa.timestamp("s", dtype.tz).tz]
        if isinstance(dtype, pd.PeriodDtype):
            return ["periods", self._array(array.asi8), str(dtype)]
        if isinstance(dtype, pd.IntervalDtype):
            return ["intervals", *self._each([array.left, array.right, array.closed])]
        return self._coded(array)

    def _coded(self, array: Any) -> list[Any]:
        """Text and nullable numbers: each distinct value once, and a code for each row."""
        codes, distinct = pd.factorize(array)
        codes = codes.astype(np.min_scalar_type(-len(distinct) - 1))
        return ["coded", str(array.dtype), self._each(distinct.tolist()), self._array(codes)]

    def _array(self, array: Any) -> list[Any]:
        # The order in memory is kept, since sums taken in another order round differently.
        order = "F" if np.isfortran(array) else "C"
        flat = array.ravel(order)
        if array.dtype != object:
            start = len(self.buffers)
            self.buffers += memoryview(flat.view(np.uint8))
            return ["array", array.dtype.str, array.shape, order, [start, len(self.buffers)]]
        if pd.api.types.infer_dtype(flat, skipna=False) == "string":
            codes, distinct = pd.factorize(flat)
        else:
            codes, distinct = np.arange(len(flat)), flat
        return ["objects", self._each(distinct), self._array(codes.reshape(array.shape, order=order))]


class Reader:
    """What `to_bytes` wrote. Its `version` is known before the value is read. Both may raise `DAMAGE`."""

    def __init__(self, content: bytes) -> None:
        if zlib.crc32(memoryview(content)[4:]).to_bytes(4) != content[:4]:
            raise ValueError("it has changed since it was saved")
        end = content.index(b"\n", 4)
        head = json.loads(content[4:end])
        # The first version stated none.
        if isinstance(head, list):
            head = {"version": 1, "value": head}
        self.version: int = head["version"]
        self._tree = head["value"]
        self._buffers = memoryview(content)[end + 1 :]
        self._unread = len(self._buffers)

    def value(self) -> Any:
        """Plain data, with a `Record` in the place of each object. It can be read once."""
        return self._read(self._tree)

    def _read(self, node: Any) -> Any:
        return getattr(self, f"_read_{node[0]}")(*node[1:]) if isinstance(node, list) else node

    def _each(self, nodes: list[Any]) -> list[Any]:
        return [self._read(node) for node in nodes]

    def _buffer(self, span: list[int]) -> memoryview:
        buffer = self._buffers[slice(*span)]
        self._unread -= len(buffer)
        if self._unread < 0:
            raise ValueError("its arrays overlap")
        return buffer

    def _read_collection(self, kind: str, items: list[Any]) -> Any:
        return _COLLECTIONS[kind](self._each(items))

    def _read_dict(self, keys: list[Any], values: list[Any]) -> Any:
        return dict(zip(self._each(keys), self._each(values), strict=True))

    def _read_record(self, name: str, fields: Any) -> Any:
        return Record(name, self._read(fields))

    def _read_frame(self, columns: list[Any], names: Any, index: Any, attrs: Any) -> Any:
        rows = self._read(index)
        positions = pd.RangeIndex(len(rows))
        series = {number: _series(self._read(column), positions) for number, column in enumerate(columns)}
        frame = pd.DataFrame(series, index=positions, copy=False)
        frame.columns, frame.index, frame.attrs = self._read(names), rows, self._read(attrs)
        return frame

    def _read_series(self, values: Any, index: Any, name: Any) -> Any:
        return _series(*self._each([values, index, name]))

    def _read_range_index(self, start: int, stop: int, step: int, name: Any) -> Any:
        index = pd.RangeIndex(start, stop, step, name=self._read(name))
        check_limit("rows", len(index))
        return index

    def _read_multi_index(self, levels: list[Any]) -> Any:
        return pd.MultiIndex.from_arrays(self._each(levels))

    def _read_index(self, node: Any, name: Any) -> Any:
        values = self._read(node)
        return pd.Index(values, dtype=values.dtype, name=self._read(name), tupleize_cols=False)

    def _read_first(self, array: Any) -> Any:
        return self._read(array)[0]

    def _read_missing(self, is_time: bool) -> Any:
        return pd.NaT if is_time else pd.NA

    def _read_path(self, path: str) -> Any:
        return Path(path)

    def _read_date(self, ordinal: int) -> Any:
        return datetime.date.fromordinal(ordinal)

    def _read_categorical(self, *parts: Any) -> Any:
        return pd.Categorical.from_codes(*map(self._read, parts))

    def _read_zoned(self, instants: Any, zone: str) -> Any:
        return pd.DatetimeIndex(self._read(instants), tz="UTC").tz_convert(zone).array

    def _read_periods(self, ordinals: Any, dtype: Any) -> Any:
        return pd.arrays.PeriodArray(self._read(ordinals), dtype=dtype)

    def _read_intervals(self, *parts: Any) -> Any:
        return pd.arrays.IntervalArray.from_arrays(*map(self._read, parts))

    def _read_coded(self, dtype: str, nodes: list[Any], node: Any) -> Any:
        # The code -1 takes the last value, which is missing.
        distinct, codes = [*self._each(nodes), None], self._read(node)
        sizes = np.array([len(each) if isinstance(each, str) else 0 for each in distinct])
        check_limit("decompressed bytes in one file", sizes[codes].sum())
        return pd.Series(distinct, dtype=dtype).array.take(codes.astype(np.intp))

    def _read_array(self, dtype: str, shape: list[int], order: Any, span: list[int]) -> Any:
        return np.frombuffer(self._buffer(span), dtype).copy().reshape(shape, order=order)

    def _read_objects(self, distinct: list[Any], codes: Any) -> Any:
        return np.fromiter(self._each(distinct), object, len(distinct))[self._read(codes)]


def _series(values: Any, index: pd.Index, name: Any = None) -> pd.Series:
    if len(values) != len(index):
        raise ValueError("a table's columns differ in length")
    return pd.Series(values, index, values.dtype, name, copy=False)


def to_json(value: Any) -> Any:
    """The lists, dicts, numbers and text that `json.dumps` takes, with no NaN or infinity among them."""
    if dataclasses.is_dataclass(value):
        return to_json(saved_fields(value))
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, pd.DataFrame):
        return [_column_to_json(str(name), column) for name, column in value.items()]
    if isinstance(value, np.ndarray):
        flat = value.ravel().tolist()
        return {"shape": list(value.shape), "values": flat if np.isfinite(value).all() else to_json(flat)}
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    if isinstance(value, np.generic):
        return to_json(value.item())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _column_to_json(name: str, column: pd.Series) -> dict[str, Any]:
    kind = {"f": "number", "i": "integer"}.get(column.dtype.kind, "text")
    return {"name": name, "type": kind, "values": to_json(column.tolist())}


def from_json(kind: Any, node: Any) -> Any:
    """Build a value of the annotated type from what `to_json` gave, or raise `DAMAGE`."""
    if get_origin(kind) in (UnionType, Union):
        (present,) = (option for option in get_args(kind) if option is not NoneType)
        return None if node is None else from_json(present, node)
    if kind in (Floats, Integers):
        item, dtype = (float, np.float64) if kind == Floats else (int, np.int64)
        return np.array(_items(item, node["values"]), dtype=dtype).reshape(_items(int, node["shape"]))
    if get_origin(kind) is tuple:
        return tuple(_items(get_args(kind)[0], node))
    if kind is pd.DataFrame:
        return _frame_from_json(node)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints, fields = get_type_hints(kind), _fields_by_key(kind)
        keys = [key for key, field in fields.items() if key in node or field.default is MISSING]
        return from_saved_fields(kind, {key: from_json(hints[fields[key].name], node[key]) for key in keys})
    if kind is float and type(node) in (int, str):
        return _NOT_FINITE[node] if isinstance(node, str) else float(node)
    if type(node) is not kind:
        raise TypeError(f"{type(node).__name__} where {kind.__name__} belongs")
    return node


def _items(kind: Any, node: Any) -> list[Any]:
    return [item if type(item) is kind else from_json(kind, item) for item in from_json(list, node)]


def _frame_from_json(node: Any) -> pd.DataFrame:
    columns = []
    for each in from_json(list, node):
        kind = _COLUMN_TYPES[each["type"]]
        columns.append(pd.Series(_items(kind, each["values"]), dtype=kind, name=from_json(str, each["name"])))
    if len({len(column) for column in columns}) != 1:
        raise ValueError("a table's columns differ in length")
    return pd.concat(columns, axis=1)
