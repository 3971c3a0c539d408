"""CSV as people save it: any usual delimiter, title and blank rows, decimal commas."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.labels import label
from densitystack.forecasts.parsing.numbers import Spellings, is_plain_number
from densitystack.forecasts.parsing.times import is_date_text

LABELS = pa.dictionary(pa.int32(), pa.string())
FORMULA_START = r"[=+\-@\t\r]"

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_BYTES, _SAMPLE_ROWS = 2**20, 200


@dataclass(frozen=True)
class _Shape:
    delimiter: str
    header: list[str]
    lines_above_data: int
    has_spaces: bool


def read_delimited(data: bytes) -> pd.DataFrame:
    """Every column as categories of trimmed text, with numbers respelled plainly, indexed by row number."""
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data) if b"\r\r\n" in data else data.replace(b"\r\n", b"\n")
        data = data.replace(b"\r", b"\n")
    if len(data) > _SAMPLE_BYTES and data.find(b"\n", 0, _SAMPLE_BYTES) < 0:
        raise InputError(
            "The first row is longer than 1 MB, so it is no row of column names. Check the file."
        )
    shape = _find_shape(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    check_limit("columns", len(shape.header), "The file")
    check_limit("rows", lines := data.count(b"\n"), "The file")
    check_limit("cells in one array", lines * len(shape.header), "The file")
    table, rows = _parse(data, shape)
    columns = [_trimmed(column.combine_chunks()) for column in table.columns]
    frame = pd.DataFrame(dict(enumerate(columns)), index=rows).set_axis(shape.header, axis=1)
    frame = _without_filler(frame)
    _refuse_totals(frame)
    with located(None, frame):
        return _with_plain_numbers(frame, shape.delimiter)


def _find_shape(sample: str) -> _Shape:
    stated = re.match(r'"?sep=([\t;,|])"?\n', sample)
    delimiters = stated[1] if stated else _DELIMITERS
    rows, delimiter = max(((_split(sample, own), own) for own in delimiters), key=lambda pair: _fit(pair[0]))
    rows = rows[1:] if stated else rows
    if not rows:
        raise InputError("The file is empty. It needs a row of column names, and rows of data.")
    width = _usual_width(rows)
    used = Counter(_last_filled(cells) for _, cells in rows if len(cells) == width).most_common(1)[0][0]
    fullest = max(_filled(cells) for _, cells in rows if len(cells) == width)
    line, header = next((row for row in rows if _spans(row[1], fullest, used)), rows[0])
    if _is_data(header, [cells for number, cells in rows if number > line]):
        raise InputError(f"Row {line} holds data, but no row above it names the columns. Add one.")
    if len(header) == width - 1 == used - 1 and _names_its_rows(rows, line):
        header = ["", *header]
    elif _last_filled(header) <= width and used <= len(header):
        header = (header + [""] * width)[:width]
    header[0] = header[0].removeprefix("#").strip()
    header = [re.sub(f"^'(?={FORMULA_START})", "", name) for name in header]
    return _Shape(delimiter, header, line, f'{delimiter} "' in sample)


def _is_data(cells: list[str], below: list[list[str]]) -> bool:
    """Levels are the only numbers that name columns. Dates do where none stands below, as in a roster."""
    if any(map(is_date_text, cells)):
        return not below or any(is_date_text(cell) for row in below for cell in row)
    numbers = [float(cell) for cell in cells if is_plain_number(cell)]
    return len(numbers) == _filled(cells) and not all(0 <= number <= 1 for number in numbers)


def _split(sample: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The first rows that are not blank, each with the number of its last line."""
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    try:
        return list(islice((row for row in rows if any(row[1])), _SAMPLE_ROWS))
    except csv.Error as error:
        if delimiter != ",":
            return []
        raise InputError(
            f"Row {reader.line_num} has a very long cell. Look for an unclosed quote."
        ) from error


def _usual_width(rows: list[tuple[int, list[str]]]) -> int:
    counts = Counter(len(cells) for _, cells in rows)
    split = {width: count for width, count in counts.items() if width > 1}
    return max(split, key=lambda width: (split[width], width)) if sum(split.values()) > 1 else max(counts)


def _fit(rows: list[tuple[int, list[str]]]) -> int:
    width = _usual_width(rows) if rows else 0
    return sum(len(cells) == width for _, cells in rows) if width > 1 else width - 1


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _last_filled(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells, 1) if cell)


def _spans(cells: list[str], fullest: int, used: int) -> bool:
    """Whether a row is as wide as the data, as a header is and a title is not. One name may be absent."""
    if _last_filled(cells) >= used:
        return _filled(cells) >= fullest - 1
    return len(cells) == used - 1 > 1 and all(cells)


def _names_its_rows(rows: list[tuple[int, list[str]]], header_line: int) -> bool:
    """R's write.table gives its column of row numbers no place in the header."""
    first = [cells[0] for line, cells in rows if line > header_line]
    return first == [str(number + 1) for number in range(len(first))]


def _parse(data: bytes, shape: _Shape) -> tuple[pa.Table, np.ndarray]:
    if shape.has_spaces:
        delimiter = re.escape(shape.delimiter.encode())
        data = re.sub(b"(" + delimiter + b') +(?=")|("[^"]*")', lambda match: match[1] or match[2], data)
    if data.count(b'"') % 2 and (opened := _unclosed_quote(data, shape.delimiter)):
        raise InputError(f"Row {opened} opens a quote that is never closed. Correct it.")
    keys = [str(place) for place in range(len(shape.header))]
    *above, body = data.split(b"\n", shape.lines_above_data)
    if len(above) < shape.lines_above_data or not body.strip():
        return pa.table({key: pa.array([], LABELS) for key in keys}), np.arange(0)
    skipped: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def on_ragged(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(f" \t\x1a{shape.delimiter}") and not row.text.startswith("#"):
            ragged.append(row)
            return "error"
        skipped.append(row.number - 1)
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(body),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(
                delimiter=shape.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, LABELS)),
        )
    except pa.ArrowException as error:
        if not ragged:
            raise InputError(f"The file can't be read as CSV: {str(error)[:200]}") from error
        row = ragged[0]
        raise InputError(
            f"Row {row.number + shape.lines_above_data} has {row.actual_columns} cells where the header has "
            f"{row.expected_columns}: {row.text[:80]!r}. Complete or remove it, and put quotes round any "
            f"cell that holds {shape.delimiter!r}."
        ) from error
    return table, np.delete(np.arange(len(table) + len(skipped)), skipped) + shape.lines_above_data + 1


def _unclosed_quote(data: bytes, delimiter: str) -> int | None:
    starts_cell = b"(?:^|(?<=[\n" + re.escape(delimiter.encode()) + b"]))"
    for cell in re.finditer(starts_cell + b'"(?:[^"]|"")*+("?)', data):
        if not cell[1]:
            return data.count(b"\n", 0, cell.start()) + 1
    return None


def _trimmed(column: pa.DictionaryArray) -> pd.Categorical:
    texts = pc.utf8_trim(pc.utf8_trim_whitespace(column.dictionary), "\u00a0\ufeff\u200b\x1a")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pa.array(map(label, texts.to_pylist()), pa.string())
    # Undo what keeps a cell text in a spreadsheet: ="01", or an apostrophe before a formula or a code.
    texts = pc.replace_substring_regex(texts, f'^="([^"]*)"$|^\'(\'*{FORMULA_START}|0\\d)', r"\1\2")
    return _categorical(texts, np.asarray(column.indices))


def _categorical(texts: pa.Array, codes: np.ndarray) -> pd.Categorical:
    distinct = pc.dictionary_encode(pc.fill_null(texts, ""))
    categories = pd.Index(distinct.dictionary.to_pandas())
    return pd.Categorical.from_codes(np.asarray(distinct.indices)[codes], categories, validate=False)


def _without_filler(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out blank rows, blank columns without a name, and the header where files were joined."""
    blank, repeats_header = np.ones(len(frame), bool), np.ones(len(frame), bool)
    wanted = []
    for name, column in frame.items():
        empty = (column == "").to_numpy()
        blank &= empty
        repeats_header &= (column == name).to_numpy()
        wanted.append(bool(name) or not empty.all())
    frame = frame.loc[~(blank | repeats_header), wanted]
    return frame.apply(lambda column: column.cat.remove_unused_categories()) if len(frame) else frame


def _refuse_totals(frame: pd.DataFrame) -> None:
    """A last row that starts with "Total", and is blank where no other row is or sums all the others."""
    if len(frame) > 2 and re.fullmatch("(grand )?(totals?|sum):?", frame.iloc[-1, 0], re.IGNORECASE):
        blank = np.column_stack([column == "" for _, column in frame.items()])
        numbers = frame.iloc[:, 1:].astype(str).apply(pd.to_numeric, errors="coerce").to_numpy(float)
        # With one column of numbers, "Total" may well be a series, as among age groups.
        sums = numbers.shape[1] > 1 and np.allclose(numbers[-1], np.nansum(numbers[:-1], axis=0), rtol=1e-3)
        if sums or (blank[-1] & ~blank[:-1].any(axis=0)).any():
            raise InputError(f"Row {frame.index[-1]} holds totals, which are no data. Remove it.")


def _with_plain_numbers(frame: pd.DataFrame, delimiter: str) -> pd.DataFrame:
    """A column that does not show its decimal mark, having only the likes of 1,234, takes the file's."""
    spellings = [Spellings(_texts(column)) for _, column in frame.items()]
    numeric = [not len(own.others) for own in spellings]
    marks = {
        mark for own, is_numeric in zip(spellings, numeric, strict=True) if is_numeric for mark in own.shown
    }
    marks = marks or {mark for own in spellings for mark in own.shown}
    elsewhere = marks.pop() if len(marks) == 1 else None
    has_dots = any(
        re.match(r"\d\d?\.\d\d?\.\d\d", text) for own in spellings for text in own.others[:1].to_pylist()
    )
    for place, own in enumerate(spellings):
        if numeric[place]:
            is_european = delimiter == ";" or (delimiter != "," and (has_dots or own.suggests_thousands))
            mark = own.mark(frame.columns[place], elsewhere, doubtful=",." if is_european else ",")
            plain = pc.coalesce(own.plain(mark), own.texts)
            frame.isetitem(place, _categorical(plain, frame.iloc[:, place].array.codes))
    return frame


def _texts(column: pd.Series) -> pa.Array:
    texts = pa.array(column.cat.categories, pa.large_string())
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
