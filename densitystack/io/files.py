"""Any table, read from CSV, a workbook, Parquet or Arrow."""

from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike
from densitystack.core.limits import check_limit
from densitystack.core.located import located
from densitystack.forecasts.distinct import encode, map_distinct
from densitystack.forecasts.parsing.labels import holds_dates, infer_values
from densitystack.forecasts.parsing.times import parse_time_columns
from densitystack.io.delimited import Column, as_frame, read_delimited
from densitystack.io.raw import decode_text, read_bytes
from densitystack.io.workbook import workbook_as_csv

ARROW_ERRORS = (pa.ArrowException, OSError, ValueError, KeyError, TypeError, OverflowError)
_PARQUET_SUFFIXES = (".parquet", ".pq")
_SMALL_ROWS, _SMALL_BYTES = 200_000, 2**26


def read_table(path: PathLike, encoding: str | None = None) -> pd.DataFrame:
    """A file of a table as a DataFrame. Numbers and dates are typed, and codes such as 01 stay text."""
    with located(str(path)):
        frame, untyped = parse_table(read_bytes(Path(path)), encoding, compact=False)
        if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
            raise InputError(f"The table has two columns called {repeated[0]!r}. Rename or remove one.")
    if not untyped:
        return frame.reset_index(drop=True)
    with located(str(path), frame):
        dated = {name: column for name, column in frame.items() if holds_dates(encode(column)[1])}
        dates = parse_time_columns(dated)
        typed = {name: dates[name] if name in dates else _typed(column) for name, column in frame.items()}
    return pd.DataFrame(typed).reset_index(drop=True)


def parse_table(
    data: bytes, encoding: str | None = None, *, compact: bool = True
) -> tuple[pd.DataFrame, bool]:
    """The table, indexed by row number, and whether it came as text. `compact` keeps labels as categories."""
    if not data.startswith((b"PAR1", b"ARROW1")):
        return as_frame(*read_delimited(_as_csv(data, encoding))), True
    try:
        frame = _read_typed(data, compact)
    except InputError:
        raise
    except ARROW_ERRORS as error:
        raise InputError(f"The file is damaged or cut short ({str(error)[:200]}). Get it again.") from error
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), False


def read_small_table(path: Path, encoding: str | None = None) -> list[Column] | None:
    """A small CSV or Parquet file's columns, which cost far less than a DataFrame. None leaves it, and any
    error in it, to `parse_table`."""
    with suppress(InputError, IndexError, *ARROW_ERRORS):
        if not path.is_file() or path.stat().st_size > _SMALL_BYTES:
            return None
        data = read_bytes(path)
        if not data.startswith((b"PAR1", b"ARROW1")):
            return read_delimited(_as_csv(data, encoding), floats=True)[0]
        if (file := open_parquet(data)).metadata.num_rows <= _SMALL_ROWS:
            table = file.read(use_threads=False).combine_chunks()
            table.validate(full=True)
            return [Column.of(name, table[name].chunk(0)) for name in table.column_names]
    return None


def _as_csv(data: bytes, encoding: str | None) -> bytes:
    return workbook_as_csv(data) if data.startswith(b"PK\x03\x04") else decode_text(data, encoding).encode()


def is_parquet_name(path: PathLike) -> bool:
    return Path(path).suffix.lower() in _PARQUET_SUFFIXES


def _typed(column: pd.Series) -> pd.Series:
    typed = map_distinct(column, lambda values: infer_values(values, column.name))
    return typed.astype(float) if typed.dtype == "Int64" else typed


def open_parquet(data: bytes, *, compact: bool = True) -> pyarrow.parquet.ParquetFile:
    """The file, if its stated size is within the limits."""
    _register_periods()
    metadata = pyarrow.parquet.read_metadata(pa.BufferReader(data))
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    _check_size(max(metadata.num_rows, sum(group.num_rows for group in groups)), metadata.num_columns)
    check_limit("decompressed bytes in one file", sum(group.total_byte_size for group in groups), "The file")
    schema = metadata.schema.to_arrow_schema()
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    return pyarrow.parquet.ParquetFile(
        pa.BufferReader(data), metadata=metadata, read_dictionary=texts if compact else None
    )


def _read_typed(data: bytes, compact: bool) -> pd.DataFrame:
    if data.startswith(b"PAR1"):
        file = open_parquet(data, compact=compact)
        header, read = file.schema_arrow.names, file.read
    else:
        table = read_arrow(data)
        header, read = table.column_names, table.select
    if len(set(header)) < len(header):
        raise InputError("The table has two columns of one name. Rename or remove one.")
    # One column at a time, because only then is each made compact before the next is read.
    return pd.DataFrame({name: _as_pandas(read([name]), compact) for name in header}, copy=False)


def read_arrow(data: bytes) -> pa.Table:
    """An Arrow file's table, if it is within the limits."""
    _register_periods()
    reader, batches, size = pa.ipc.open_file(pa.py_buffer(data)), [], 0
    for number in range(reader.num_record_batches):
        batches.append(reader.get_batch(number))
        size += batches[-1].nbytes
        check_limit("decompressed bytes in one file", size, "The file")
    table = pa.Table.from_batches(batches, reader.schema)
    _check_size(*table.shape)
    return table


@cache
def _register_periods() -> None:
    """Until pandas has converted a period once, pyarrow reads stored periods as whole numbers."""
    pa.array(pd.PeriodIndex([], freq="D").array)


def _check_size(rows: int, columns: int) -> None:
    check_limit("rows", rows, "The file")
    check_limit("columns", columns, "The file")
    check_limit("cells in one array", rows * columns, "The file")


def _as_pandas(table: pa.Table, compact: bool) -> pd.Series:
    table.validate(full=True)
    column = table.column(0)
    if compact and (pa.types.is_date(column.type) or pa.types.is_integer(column.type)):
        column = pc.dictionary_encode(column)
    return column.to_pandas(date_as_object=False)
