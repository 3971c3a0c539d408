"""Submissions that are regular enough to be read by pyarrow alone, and validated many at once."""

import re
from functools import lru_cache

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.parsing.times import is_date_text, parse_time_columns
from densitystack.hub.paths import TableFile
from densitystack.io.delimited import LABELS
from densitystack.io.files import ARROW_ERRORS, is_parquet_name, open_parquet
from densitystack.io.raw import read_bytes

_HEADER = re.compile(rb'(?:\xef\xbb\xbf)?([a-z_"]+([,;\t])(?:[a-z_"]|\2){1,1000})\r?\n')
_TIMES = (
    names.REFERENCE_DATE,
    names.TARGET_DATE,
    "origin_date",
    "forecast_date",
    "nowcast_date",
    "target_date",
)
_ISO_DATE, _COMMA_NUMBER = re.compile(r"\d{4}-\d\d-\d\d"), re.compile(r"-?\d+,\d+")
_FULL_YEAR = re.compile(r"(?<!\d)\d{4}(?!\d)")
_BLANK = ("", "NA")
_SERIAL = pyarrow.csv.ReadOptions(use_threads=False)
_PLAIN_TYPES = (LABELS, pa.float64(), pa.int32(), pa.int64(), pa.date32())
_SMALL_ROWS = 200_000


def read_plain(file: TableFile) -> pa.Table | None:
    """The table with its columns in order of name, if the file needs none of the general reader's care.

    Dates are respelled as YYYY-MM-DD, and decimal commas as points.
    """
    if not (".csv" in file.path.name or is_parquet_name(file.path)) or not file.path.is_file():
        return None
    try:
        data = read_bytes(file.path)
        table = _plain_parquet(data) if is_parquet_name(file.path) else _plain_csv(data)
    except (InputError, *ARROW_ERRORS):
        return None
    return table if table is not None and len(table) else None


def _plain_csv(data: bytes) -> pa.Table | None:
    start = _HEADER.match(data)
    # An apostrophe or an equals sign may be a spreadsheet's guard, which needs undoing.
    if not start or not (data.isascii() or data[3:].isascii()) or any(mark in data for mark in b"'=\0"):
        return None
    delimiter = start[2]
    mark = b"," if delimiter != b"," and b"," in data else b"."
    # Only a number such as 0,5 shows that the mark does not group thousands.
    if delimiter != b"," and delimiter + b"0" + mark not in data and delimiter + b'"0' + mark not in data:
        return None
    if not (options := _options(start[1], delimiter.decode(), mark.decode())):
        return None
    table = pyarrow.csv.read_csv(pa.py_buffer(data), _SERIAL, *options)
    check_limit("rows", len(table))
    times = [name for name in table.column_names if name in _TIMES]
    is_iso = _ISO_DATE.search(data[start.end() : start.end() + 300].decode().partition("\n")[0])
    if is_iso and mark == b"." and b"/" not in data:
        return table
    return _respelled(table.combine_chunks(), times, mark == b",") if times else None


def _respelled(table: pa.Table, times: list[str], has_commas: bool) -> pa.Table | None:
    labels = {
        n: tuple(table[n].chunk(0).dictionary.to_pylist()) for n in table.column_names if n != names.VALUE
    }
    spelled = dict(zip(times, _iso_dates(tuple(labels[name] for name in times)), strict=True))
    for name, texts in labels.items():
        if name not in times and any(is_date_text(text) and not _ISO_DATE.fullmatch(text) for text in texts):
            return None
        if name not in times and has_commas and any("," in text for text in texts):
            if not all(text in _BLANK or text.isdigit() or _COMMA_NUMBER.fullmatch(text) for text in texts):
                return None
            spelled[name] = tuple(text.replace(",", ".") for text in texts)
    for name, texts in spelled.items():
        if len(set(texts)) < len(texts):
            return None
        column = pa.DictionaryArray.from_arrays(table[name].chunk(0).indices, pa.array(texts, pa.string()))
        table = table.set_column(table.column_names.index(name), name, column)
    return table


@lru_cache(maxsize=1024)
def _iso_dates(columns: tuple[tuple[str, ...], ...]) -> list[tuple[str, ...]]:
    """One file's dates, which settle their own order of day and month. Any doubt is raised."""
    if all(text in _BLANK or _ISO_DATE.fullmatch(text) for texts in columns for text in texts):
        return list(columns)
    if not all(text in _BLANK or _FULL_YEAR.search(text) for texts in columns for text in texts):
        raise InputError("The century may be in doubt.")
    parsed = parse_time_columns({number: pd.Series(texts) for number, texts in enumerate(columns)})
    for dates in parsed.values():
        if dates.dtype.kind != "M" or dates.dt.tz or (dates.dropna() != dates.dropna().dt.normalize()).any():
            raise InputError("These are not plain dates.")
    return [tuple(dates.dt.strftime("%Y-%m-%d").fillna("")) for dates in parsed.values()]


def _plain_parquet(data: bytes) -> pa.Table | None:
    file = open_parquet(data)
    schema = file.schema_arrow
    is_plain = _is_hubverse(schema.names) and all(kind in _PLAIN_TYPES for kind in schema.types)
    if not is_plain or file.metadata.num_rows > _SMALL_ROWS:
        return None
    table = file.read(sorted(schema.names), use_threads=False)
    table.validate(full=True)
    return pa.table(table.columns, table.column_names)


def _is_hubverse(header: list[str]) -> bool:
    own = set(header) - {""}
    is_typed = {names.OUTPUT_TYPE, names.OUTPUT_ID} <= own or {"type", "quantile"} <= own
    return is_typed and names.VALUE in own and len(own) == len(header)


@lru_cache(maxsize=256)
def _options(
    header_line: bytes, delimiter: str, mark: str
) -> tuple[pyarrow.csv.ParseOptions, pyarrow.csv.ConvertOptions] | None:
    header = sorted(header_line.decode().replace('"', "").split(delimiter))
    if not _is_hubverse(header):
        return None
    types = dict.fromkeys(header, LABELS) | {names.VALUE: pa.float64()}
    return pyarrow.csv.ParseOptions(delimiter=delimiter), pyarrow.csv.ConvertOptions(
        column_types=types, include_columns=header, null_values=[], check_utf8=False, decimal_point=mark
    )
