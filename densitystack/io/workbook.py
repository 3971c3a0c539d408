"""Excel workbooks, read through openpyxl as the CSV that they stand for."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from densitystack.core.errors import InputError, listing
from densitystack.core.limits import check_limit
from densitystack.forecasts.parsing.labels import label
from densitystack.io.raw import check_expansion


def workbook_as_csv(data: bytes) -> bytes:
    """The one visible sheet that holds anything."""
    try:
        import openpyxl
    except ImportError as error:
        raise InputError(
            "Reading a workbook needs openpyxl. Install the extra densitystack[xlsx], or save it as CSV."
        ) from error
    try:
        check_expansion(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), len(data)
        )
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: list(_rows(sheet, formulas[sheet.title])) for sheet in visible}
    except InputError:
        raise
    # openpyxl raises whatever its XML parser or zipfile does.
    except Exception as error:
        raise InputError(f"The workbook is damaged ({str(error)[:200]}). Get it again.") from error
    filled = {title: rows for title, rows in sheets.items() if any(map(any, rows))}
    if len(filled) > 1:
        raise InputError(f"The workbook has the sheets {listing(filled)}. Save the wanted one by itself.")
    rows = next(iter(filled.values()), [])
    width = max(map(len, rows), default=0)
    check_limit("cells in one array", width * len(rows), "The sheet")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue().encode()


def _rows(values: Any, formulas: Any) -> Iterator[list[str]]:
    # The size that a sheet states may be wrong, and would cut it short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for cells, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, own in zip(cells, written, strict=True):
            if own.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"Cell {own.coordinate} holds a formula without its result. Open the file and save it."
                )
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta | datetime.time):
        return str(value)
    # A code such as 01 is often the number 1 in the format 00.
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else label(value)
