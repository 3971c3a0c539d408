"""CSV as people save it: any usual delimiter, title and blank rows, padding and decimal commas.

Cells are repaired through each column's distinct texts, of which a column of labels has few.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import InputError
from densitystack.core.labels import label
from densitystack.core.limits import check_limit
from densitystack.core.located import UnreadableCell
from densitystack.forecasts import names
from densitystack.forecasts.parsing.numbers import Spellings, plain_numbers
from densitystack.io.header import FORMULA_START, Header, find_header

LABELS = pa.dictionary(pa.int32(), pa.string())
Texts = tuple[str, ...]
Result = TypeVar("Result")

_FEW_TEXTS = 1000
_TOTALS = re.compile("(grand )?(totals?|sum):?", re.IGNORECASE)
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")


@dataclass(frozen=True)
class Column:
    """`texts` are the distinct ones, in the order of the cells' dictionary. Floats have none."""

    name: str
    cells: pa.Array
    texts: Texts

    @classmethod
    def of(cls, name: str, cells: pa.Array) -> "Column":
        is_text = cells.type == LABELS
        return cls(name, cells, tuple(cells.dictionary.to_numpy(zero_copy_only=False)) if is_text else ())

    def respelled(self, texts: Texts) -> "Column":
        if texts == self.texts:
            return self
        distinct = pc.dictionary_encode(pa.array(texts, pa.string()))
        cells = pa.DictionaryArray.from_arrays(distinct.indices.take(self.cells.indices), distinct.dictionary)
        return Column.of(self.name, cells)

    def holds(self, text: str) -> Booleans:
        if text not in self.texts:
            return np.zeros(len(self.cells), bool)
        return np.asarray(self.cells.indices.to_numpy() == self.texts.index(text))


def read_delimited(data: bytes, *, floats: bool = False) -> tuple[list[Column], Integers]:
    """The columns of trimmed text, with numbers respelled plainly, and each row's number in the file.

    With `floats`, a column `value` comes as floats where its numbers need no repair, which is much quicker.
    """
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    header = find_header(data)
    lines = _count(data, "\n")
    check_limit("columns", len(header.names), "The file")
    check_limit("rows", lines, "The file")
    check_limit("cells in one array", lines * len(header.names), "The file")
    data = _with_sound_quotes(data, header.delimiter)
    if floats and names.VALUE in header.names:
        with suppress(InputError):
            return _read(data, header, "," if header.delimiter != "," and b"," in data else ".")
    return _read(data, header, None)


def as_frame(columns: list[Column], rows: Integers) -> pd.DataFrame:
    arrays = {place: column.cells.to_pandas().array for place, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=rows).set_axis([column.name for column in columns], axis=1)


def _read(data: bytes, header: Header, float_mark: str | None) -> tuple[list[Column], Integers]:
    """`float_mark` is the decimal mark with which to try the values as floats."""
    columns, rows = _parse(data, header, float_mark)
    columns = [column.respelled(_remembered(_trimmed, column.texts)) for column in columns]
    columns, rows = _without_filler(columns, rows)
    _refuse_totals(columns, rows)
    return _with_plain_numbers(columns, rows, header.delimiter, float_mark), rows


def _count(data: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _with_sound_quotes(data: bytes, delimiter: str) -> bytes:
    """Take out the spaces before an opening quote, and refuse one that is never closed."""
    if b'"' not in data:
        return data
    mark = re.escape(delimiter.encode())
    if f'{delimiter} "'.encode() in data[: 2**16]:
        data = re.sub(b"(" + mark + b') +(?=")|("[^"]*")', lambda match: match[1] or match[2], data)
    if _count(data, '"') % 2:
        for cell in re.finditer(b"(?:^|(?<=[\n" + mark + b']))"(?:[^"]|"")*+("?)', data):
            if not cell[1]:
                row = data.count(b"\n", 0, cell.start()) + 1
                raise InputError(f"Row {row} opens a quote that is never closed. Correct it.")
    return data


def _parse(data: bytes, header: Header, float_mark: str | None) -> tuple[list[Column], Integers]:
    *above, body = data.split(b"\n", header.line)
    if len(above) < header.line or not body or body.isspace():
        return [Column.of(name, pa.array([], LABELS)) for name in header.names], np.arange(0)
    # Names may be blank or repeated, so columns go by their place.
    types = {
        str(place): pa.float64() if float_mark and name == names.VALUE else LABELS
        for place, name in enumerate(header.names)
    }
    skipped: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_ragged(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(f" \t\x1a{header.delimiter}") and not row.text.startswith("#"):
            ragged.append(row)
            return "error"
        skipped.append(row.number - 1)
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=header.delimiter,
                newlines_in_values=b'"' in body,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[], decimal_point=float_mark or ".", check_utf8=False
            ),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"The file can't be read as CSV: {str(error)[:200]}") from error
        row = ragged[0]
        raise InputError(
            f"Row {row.number + header.line} has {row.actual_columns} cells where the header has "
            f"{row.expected_columns}: {row.text[:80]!r}. Complete or remove it, and put quotes round any "
            f"cell that holds {header.delimiter!r}."
        ) from error
    rows = np.arange(header.line + 1, header.line + 1 + len(table) + len(skipped))
    arrays = (cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks() for cells in table.columns)
    return list(map(Column.of, header.names, arrays)), np.delete(rows, skipped) if skipped else rows


def _remembered(function: Callable[..., Result], texts: Texts, *more: str) -> Result:
    """A hub's files repeat the same few labels, so what follows from them is worked out once."""
    result: Result = (_call_once if len(texts) <= _FEW_TEXTS else _call)(function, texts, *more)
    return result


def _call(function: Callable[..., Any], texts: Texts, *more: str) -> Any:
    return function(pa.array(texts, pa.large_string()), *more)


_call_once = lru_cache(maxsize=1024)(_call)


def _trimmed(texts: pa.Array) -> Texts:
    texts = pc.utf8_trim(pc.utf8_trim_whitespace(texts), "\u00a0\ufeff\u200b\x1a")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pa.array(map(label, texts.to_pylist()), pa.string())
    # Undo what keeps a cell text in a spreadsheet: ="01", or an apostrophe before a formula or a code.
    texts = pc.replace_substring_regex(texts, f'^="([^"]*)"$|^\'(\'*{FORMULA_START}|0\\d)', r"\1\2")
    return tuple(texts.to_numpy(zero_copy_only=False))


def _without_filler(columns: list[Column], rows: Integers) -> tuple[list[Column], Integers]:
    """Leave out blank rows, blank columns without a name, and the header where files were joined."""
    is_filler = np.zeros(len(rows), bool)
    for filler in ([""] * len(columns), [column.name for column in columns]):
        if all(text in column.texts for column, text in zip(columns, filler, strict=True)):
            is_filler |= np.all(list(map(Column.holds, columns, filler)), axis=0)
    columns = [column for column in columns if column.name or any(column.texts)]
    if not is_filler.any():
        return columns, rows
    kept = (column.cells.filter(~is_filler).dictionary_decode().dictionary_encode() for column in columns)
    return list(map(Column.of, [column.name for column in columns], kept)), rows[~is_filler]


def _refuse_totals(columns: list[Column], rows: Integers) -> None:
    """A last row that starts with "Total", and is blank where no other row is or sums all the others."""
    if len(rows) < 3 or not _TOTALS.fullmatch(str(columns[0].cells[-1].as_py())):
        return
    blank = np.column_stack([column.holds("") for column in columns])
    numbers = as_frame(columns[1:], rows).astype(str).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    # With one column of numbers, "Total" may well be a series, as among age groups.
    sums = numbers.shape[1] > 1 and np.allclose(numbers[-1], np.nansum(numbers[:-1], axis=0), rtol=1e-3)
    if sums or (blank[-1] & ~blank[:-1].any(axis=0)).any():
        raise InputError(f"Row {rows[-1]} holds totals, which are no data. Remove it.")


def _with_plain_numbers(
    columns: list[Column], rows: Integers, delimiter: str, float_mark: str | None
) -> list[Column]:
    """A column that does not show its decimal mark, having only the likes of 1,234, takes the file's."""
    spellings = [_remembered(Spellings, column.texts) for column in columns]
    marks = {mark for spelling in spellings if spelling.other is None for mark in spelling.shown}
    if float_mark and not _is_settled(float_mark, marks, spellings, delimiter):
        raise InputError("The values' own spelling is needed to settle the decimal mark.")
    marks = marks or {mark for spelling in spellings for mark in spelling.shown}
    elsewhere = marks.pop() if len(marks) == 1 else None
    has_dotted_dates = any(_DOTTED_DATE.match(spelling.other or "") for spelling in spellings)
    plain = []
    for column, spelling in zip(columns, spellings, strict=True):
        if column.texts and spelling.other is None:
            is_european = delimiter == ";" or (
                delimiter != "," and (has_dotted_dates or spelling.suggests_thousands)
            )
            try:
                mark = spelling.mark(column.name, elsewhere, doubtful=",." if is_european else ",")
            except UnreadableCell as error:
                raise InputError(f"row {rows[column.holds(error.text).argmax()]}: {error}") from error
            column = column.respelled(_remembered(_plain_numbers, column.texts, mark))
        plain.append(column)
    return plain


def _is_settled(float_mark: str, marks: set[str], spellings: list[Spellings], delimiter: str) -> bool:
    """Whether the other columns show the mark, or leave it to a file with commas between its cells."""
    is_unopposed = delimiter == "," and not any("," in spelling.shown for spelling in spellings)
    return marks == {float_mark} or is_unopposed


def _plain_numbers(texts: pa.Array, mark: str) -> Texts:
    return tuple(pc.coalesce(plain_numbers(texts, mark), texts).to_numpy(zero_copy_only=False))
