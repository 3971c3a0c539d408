"""A submission as the hub's validator sees it: every cell but the value is a text, exactly as written."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, first_rows, number_rows
from densitystack.hub.config import Allowed, HubRound, ModelTask, OutputRule, spell
from densitystack.hub.expectations import CLOUD_COLUMNS, is_cloud_copy
from densitystack.io.files import ARROW_ERRORS, open_parquet, read_arrow
from densitystack.io.raw import refuse_lfs_pointer

ERROR, WARNING = "error", "warning"
ARROW_TYPES = {
    "character": pa.string(),
    "double": pa.float64(),
    "integer": pa.int32(),
    "logical": pa.bool_(),
    "Date": pa.date32(),
}
_TEXT = pa.dictionary(pa.int32(), pa.string())
_MISSING = ("", "NA")
_PLAIN_CSV = "The hub takes CSV in UTF-8, with commas and the header first."


class Problem(NamedTuple):
    """`check` is hubValidations' name for the check that finds it, or "" for one of our own."""

    check: str
    text: str
    severity: str = ERROR

    def __str__(self) -> str:
        return f"{self.text} [{self.check}]" if self.check else self.text


class RefusalError(InputError):
    """A problem after which nothing more can be checked."""

    def __init__(self, check: str, text: str) -> None:
        super().__init__(text)
        self.problem = Problem(check, text)


class Coded(NamedTuple):
    """A column as positions among distinct texts, of which None is an empty cell."""

    codes: Integers
    texts: list[str | None]

    def places(self, allowed: Allowed) -> Integers:
        """Each text's position among those that the hub takes, or -1."""
        positions = allowed.positions
        return np.array([positions.get(text, -1) for text in self.texts], int)


@dataclass(frozen=True, eq=False)
class Submission:
    """`header` has every column's name, and `types` the type of each if the file states them. It
    `is_synced` if it came from the hub's copy in the cloud, which has converted it."""

    header: list[str]
    columns: dict[str, Coded]
    values: Floats
    types: dict[str, str] | None = None
    is_synced: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def forecast(self) -> Integers:
        """A number for each task and output type, in order of their first rows."""
        keys = (own.codes for name, own in self.columns.items() if name != names.OUTPUT_ID and own.texts[1:])
        return number_rows(keys, len(self))

    @cached_property
    def first(self) -> Integers:
        """Each forecast's first row."""
        return first_rows(self.forecast)

    def text(self, name: str, row: int) -> str | None:
        return self.columns[name].texts[self.columns[name].codes[row]]

    def distinct(self, columns: Sequence[str]) -> list[tuple[int, tuple[str | None, ...]]]:
        """Each combination of these task columns, after the first row that has it."""
        keys = (self.columns[name].codes[self.first] for name in columns)
        rows = self.first[first_rows(number_rows(keys, len(self.first)))]
        return [(row, tuple(self.text(name, row) for name in columns)) for row in rows.tolist()]

    def describe(self, rows: Integers, **replaced: str | None) -> str:
        """The task of the first of the rows, and how many other forecasts they belong to."""
        tasks = (name for name in self.columns if name not in (names.OUTPUT_TYPE, names.OUTPUT_ID))
        cells = {name: self.text(name, rows[0]) for name in tasks} | replaced
        others = len(np.unique(self.forecast[rows])) - 1
        described = ", ".join(f"{name}={text[:80]}" for name, text in cells.items() if text is not None)
        return described + f" (and {others:,} more)" * (others > 0)


class Part(NamedTuple):
    """The rows that one output type of a model task takes, with the `place` of each one's id in its list.

    `places` has the place of every forecast's value, for each task column that is not derived.
    """

    task: ModelTask
    rule: OutputRule
    rows: Integers
    place: Integers
    places: dict[str, Integers]


def read_submission(path: Path, hub_round: HubRound) -> Submission:
    """Read a file by its suffix, forgiving nothing."""
    try:
        check_limit("decompressed bytes in one file", path.stat().st_size, "The file")
        if not path.is_file():
            raise InputError("This is not a file.")
        data = path.read_bytes()
        refuse_lfs_pointer(data)
        if path.suffix == ".csv":
            return _read_csv(data, hub_round)
        file = open_parquet(data) if path.suffix == ".parquet" else None
        table = file.read(use_threads=False) if file else read_arrow(data)
        table.validate(full=True)
        if file and is_cloud_copy(table.column_names):
            return replace(
                _from_arrow(
                    table.drop_columns([c for c in CLOUD_COLUMNS if c not in hub_round.task_columns]), None
                ),
                is_synced=True,
            )
        return _from_arrow(table, file.metadata.schema.to_arrow_schema() if file else table.schema)
    except InputError as error:
        raise RefusalError("file_read", str(error)) from error
    except ARROW_ERRORS as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:200]
        raise RefusalError("file_read", f"The hub can't read it as {path.suffix[1:]}: {cause}") from error


def table_submission(table: pd.DataFrame, hub_round: HubRound) -> Submission:
    """A table in memory, spelled as `write_forecasts` would."""
    columns = {}
    for name, column in table.items():
        if name != names.VALUE:
            codes, values = encode(column)
            listed = (task.columns.get(str(name), Allowed()).positions for task in hub_round.model_tasks)
            missing = ("",) if any("NA" in own for own in listed) else _MISSING
            texts = [*map(spell_cell, values), None]
            columns[str(name)] = _coded(np.where(codes < 0, len(values), codes), texts, missing)
    numbers = pd.to_numeric(table.get(names.VALUE, pd.Series(0, table.index)).astype(object), errors="coerce")
    return Submission(list(map(str, table.columns)), columns, numbers.to_numpy(float, na_value=np.nan))


def spell_cell(value: object) -> str:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return spell(value) if isinstance(value, str | int | float) else label(value)


def _read_csv(data: bytes, hub_round: HubRound) -> Submission:
    types = dict.fromkeys(hub_round.types, _TEXT) | {names.VALUE: ARROW_TYPES[hub_round.types[names.VALUE]]}
    reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=min(len(data) + 1024, 2**30))
    converting = pyarrow.csv.ConvertOptions(column_types=types, null_values=list(_MISSING))
    try:
        table = pyarrow.csv.read_csv(pa.py_buffer(data), reading, convert_options=converting)
        header = table.column_names
    except (pa.ArrowInvalid, UnicodeError) as error:
        if cell := re.search(
            r"Row #(\d+): CSV conversion error to (\w+): invalid value ('.{0,80})", str(error)
        ):
            wanted = "a number" if cell[2] == "double" else "a whole number, written without a point"
            raise InputError(f"The value {cell[3]} in row {cell[1]} is not {wanted}.") from error
        raise InputError(f"{_PLAIN_CSV} This has: {ascii(str(error))[1:-1][:200]}") from error
    if len(header) == 1:
        raise InputError(_PLAIN_CSV)
    return _from_arrow(table, None, _MISSING)


def _from_arrow(table: pa.Table, schema: pa.Schema | None, missing: Sequence[str] = ()) -> Submission:
    header = table.column_names
    check_limit("rows", len(table), "The file")
    if repeated := sorted({name for name in header if header.count(name) > 1}):
        raise InputError(f"There are two columns called {listing(repeated)}. Remove one.")
    columns, values = {}, np.full(len(table), np.nan)
    for name, column in zip(header, table.columns, strict=True):
        array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        if name == names.VALUE:
            values = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            continue
        array = array.cast(pa.float64()) if pa.types.is_floating(array.type) else array
        if not pa.types.is_dictionary(array.type):
            array = pc.dictionary_encode(array.cast(pa.string()) if pa.types.is_null(array.type) else array)
        texts = array.dictionary if array.type == _TEXT else array.dictionary.cast(pa.string())
        codes = array.indices.cast(pa.int32()).fill_null(len(texts)) if array.null_count else array.indices
        columns[name] = _coded(codes.to_numpy(), [*texts.to_pylist(), None], missing)
    types = None if schema is None else {own.name: _type_name(own.type) for own in schema}
    return Submission(header, columns, values, types)


def _coded(codes: Integers, texts: Iterable[str | None], missing: Sequence[str]) -> Coded:
    """Each text once, and only those that occur."""
    texts = [None if text in missing else text for text in texts]
    used = np.bincount(codes, minlength=len(texts)).tolist()
    distinct = list(dict.fromkeys(text for text, count in zip(texts, used, strict=True) if count))
    if distinct != texts[: len(distinct)] or any(used[len(distinct) :]):
        place = {text: number for number, text in enumerate(distinct)}
        codes = np.array([place.get(text, 0) for text in texts])[codes]
    return Coded(codes, distinct)


def _type_name(kind: pa.DataType) -> str:
    """What R makes of an Arrow type, in the words of `HubRound.types`."""
    if pa.types.is_integer(kind):
        return "integer"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "double"
    if pa.types.is_dictionary(kind):
        return "factor"
    kind = pa.string() if pa.types.is_large_string(kind) else kind
    return next((name for name, own in ARROW_TYPES.items() if own == kind), str(kind))
