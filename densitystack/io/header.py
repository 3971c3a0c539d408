"""Where a CSV file's header is, and what separates its cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from densitystack.core.errors import InputError
from densitystack.forecasts.parsing.numbers import is_plain_number
from densitystack.forecasts.parsing.times import is_date_text

FORMULA_START = r"[=+\-@\t\r]"

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_BYTES, _SAMPLE_ROWS = 2**20, 200
_NAMES_ALONE = re.compile(rb'"?[a-z_]+"?([\t;,|])(?:"?[a-z_]+"?\1){2,}"?[a-z_]+"?\n')


@dataclass(frozen=True)
class Header:
    """`line` is the number of its last line."""

    names: list[str]
    delimiter: str
    line: int


def find_header(data: bytes) -> Header:
    """The first row that is as wide as the data, by the delimiter that splits most rows alike."""
    # Most files start with their header. The search below takes as long as parsing a submission does.
    start = _NAMES_ALONE.match(data, 0, _SAMPLE_BYTES)
    if start and len({line.count(start[1]) for line in data[: 2**11].split(b"\n")[:-1]}) == 1:
        delimiter = start[1].decode()
        return Header(start[0].decode().strip().replace('"', "").split(delimiter), delimiter, 1)
    if len(data) > _SAMPLE_BYTES and data.find(b"\n", 0, _SAMPLE_BYTES) < 0:
        raise InputError("The first row is longer than 1 MB, so it names no columns. Check the file.")
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    stated = re.match(r'"?sep=([\t;,|])"?\n', sample)
    splits = {delimiter: _split(sample, delimiter) for delimiter in (stated[1] if stated else _DELIMITERS)}
    delimiter = max(splits, key=lambda candidate: _fit(splits[candidate]))
    rows = splits[delimiter][1:] if stated else splits[delimiter]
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
    return Header(header, delimiter, line)


def _is_data(cells: list[str], below: list[list[str]]) -> bool:
    """Levels are the only numbers that name columns. Dates do where none stands below, as in a roster."""
    numbers = [float(cell) for cell in cells if is_plain_number(cell)]
    if any(map(is_date_text, cells)):
        return bool(numbers) or not below or any(is_date_text(cell) for row in below for cell in row)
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
