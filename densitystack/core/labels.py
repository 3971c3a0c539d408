"""One spelling for a value, a row and a column's name, whichever way a table gave them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def label(value: object) -> str:
    """A value as text, the same whichever type a file gave it.

    >>> label(3.0), label(pd.Timestamp("2025-01-11")), label(" US ")
    ('3', '2025-01-11', 'US')
    """
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    text = str(value).strip()
    return text if text.isascii() else _composed(text)


def _composed(text: str) -> str:
    """One form for accents and spaces, whichever system typed them."""
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode()).replace("\u00a0", " ")


def describe(row: Mapping[Any, Any] | pd.Series) -> str:
    """
    >>> describe({"location": "01", "reference_date": pd.Timestamp("2025-01-11"), "horizon": None})
    'location=01, reference_date=2025-01-11'
    """
    return ", ".join(f"{name}={label(value)[:80]}" for name, value in row.items() if not pd.isna(value))


def describe_row(frame: pd.DataFrame, position: int) -> str:
    return describe({name: column.iloc[position] for name, column in frame.items()})


def plain_name(name: object) -> str:
    """
    >>> plain_name(" Target End-Date"), plain_name("outputTypeId")
    ('target_end_date', 'output_type_id')
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name).strip().lstrip("\ufeff"))
    return re.sub(r"[\s-]+|(?<=[a-z])\.(?=[a-z])", "_", words.lower())


def find_column(name: str, header: Iterable[str]) -> str | None:
    """The column of that name, or else of that name but for case and spacing."""
    columns = list(header)
    return name if name in columns else next((c for c in columns if plain_name(c) == plain_name(name)), None)
