"""Any table, written as CSV, Parquet or Arrow."""

import gzip
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from densitystack.core.files import PathLike, atomic_path
from densitystack.core.labels import label
from densitystack.forecasts.distinct import encode
from densitystack.forecasts.parsing.numbers import is_plain_number
from densitystack.io.files import is_parquet_name
from densitystack.io.header import FORMULA_START

_ROWS_AT_ONCE = 250_000
_FORMULA = re.compile(f"'*{FORMULA_START}")


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write Parquet, Arrow, CSV or gzipped CSV, by the suffix, with the same bytes each time.

    In CSV, text that a spreadsheet would take for a formula gets an apostrophe, which reading removes.
    """
    write_tables(iter([frame]), path)


def write_tables(
    frames: Iterator[pd.DataFrame], path: PathLike, *, missing: str = "", verbatim: Collection[str] = ()
) -> None:
    """`write_table`, for a table in parts with the same columns. `verbatim` texts get no apostrophe."""
    first = next(frames)
    with atomic_path(path) as partial:
        if is_typed_name(path):
            table = _as_arrow(first)
            open_writer = pyarrow.parquet.ParquetWriter if is_parquet_name(path) else pa.ipc.new_file
            with open_writer(str(partial), table.schema) as writer:
                writer.write_table(table)
                for frame in frames:
                    writer.write_table(_as_arrow(frame).cast(table.schema))
            return
        with _open_text(partial) as file:
            file.write(",".join(_cell(name) for name in first.columns).encode() + b"\n")
            for frame in (part for parts in ([first], frames) for part in parts):
                for start in range(0, len(frame), _ROWS_AT_ONCE):
                    file.write(_csv_rows(frame.iloc[start : start + _ROWS_AT_ONCE], missing, verbatim))


def is_typed_name(path: PathLike) -> bool:
    """Whether the file is Parquet or Arrow, whose columns have types."""
    return is_parquet_name(path) or Path(path).suffix.lower() in (".arrow", ".feather")


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    columns = {}
    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            column = column.map(label, na_action="ignore")
        array = pa.array(column, from_pandas=True)
        if pa.types.is_dictionary(array.type):
            array = array.cast(array.type.value_type)
        if pa.types.is_large_string(array.type):
            array = array.cast(pa.string())
        columns[str(name)] = array
    return pa.table(columns)


@contextmanager
def _open_text(path: Path) -> Iterator[Any]:
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
        else:
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as compressed:
                yield compressed


def _cell(value: object, verbatim: Collection[str] = ()) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    text = value if isinstance(value, str) else label(value)
    if _FORMULA.match(text) and not is_plain_number(text) and text not in verbatim:
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _csv_rows(frame: pd.DataFrame, missing: str, verbatim: Collection[str]) -> bytes:
    if not frame.shape[1]:
        return b""
    cells = []
    for _, column in frame.items():
        if column.dtype.kind in "iuf":
            texts = pa.array(
                column.to_numpy(float, na_value=np.nan) if column.dtype.kind == "f" else column,
                from_pandas=True,
            )
            cells.append(pc.fill_null(texts.cast(pa.string()), missing))
        else:
            codes, values = encode(column)
            spelled = pa.array([missing, *_spell(values, verbatim)], pa.string())
            cells.append(spelled.take(codes.astype(np.int32) + 1))
    return "\n".join([*pc.binary_join_element_wise(*cells, ",").to_pylist(), ""]).encode()


def _spell(values: pd.Index, verbatim: Collection[str]) -> list[str]:
    if isinstance(values, pd.DatetimeIndex) and not values.is_normalized:
        return [value.isoformat() for value in values]
    return [_cell(value, verbatim) for value in values]
