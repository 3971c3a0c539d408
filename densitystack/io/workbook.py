"""An Excel workbook, as the CSV that it stands for."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.io.raw import check_expansion


def workbook_as_csv(data: bytes) -> bytes:
    """The one visible sheet that holds anything."""
    sheets = {title: sheet for title, sheet in _read_sheets(data, results=True).items() if sheet.size}
    if len(sheets) > 1:
        raise InputError(f"The workbook has the sheets {listing(sheets)}. Save the wanted one by itself.")
    if not sheets:
        return b""
    ((title, sheet),) = sheets.items()
    # Blank cells are read as empty text, and only errors as missing.
    if (errors := sheet.isna().any(axis=1)).any():
        raise InputError(f"Row {errors.argmax() + 1} holds an error such as #DIV/0! or #N/A. Clear it.")
    is_formula = _read_sheets(data, results=False)[title].map(lambda cell: str(cell).startswith("="))
    results = sheet.reindex(index=is_formula.index, columns=is_formula.columns, fill_value="")
    if is_formula.any(axis=None) and np.all(results.to_numpy()[is_formula.to_numpy(bool)] == ""):
        row = is_formula.any(axis=1).argmax() + 1
        raise InputError(f"Row {row} holds a formula without its result. Open the file and save it.")
    return str(sheet.map(label).to_csv(index=False, header=False, lineterminator="\n")).encode()


def _read_sheets(data: bytes, *, results: bool) -> dict[str, pd.DataFrame]:
    """The visible sheets, with their formulas' `results` or else with the formulas."""
    try:
        check_expansion(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), len(data)
        )
        # openpyxl warns of styles and extensions, which hold no data.
        with warnings.catch_warnings(action="ignore"):
            file = pd.ExcelFile(io.BytesIO(data), engine="openpyxl", engine_kwargs={"data_only": results})
            visible = [sheet.title for sheet in file.book.worksheets if sheet.sheet_state == "visible"]
            return dict(pd.read_excel(file, visible, header=None, dtype=object, na_filter=False))
    except InputError:
        raise
    except ImportError as error:
        raise InputError("A workbook needs openpyxl. Run `pip install openpyxl`, or use CSV.") from error
    # openpyxl raises whatever its XML parser or zipfile does.
    except Exception as error:
        raise InputError(f"This is no sound .xlsx workbook ({str(error)[:200]}). Save it as CSV.") from error
