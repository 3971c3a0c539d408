"""Numbers as people write them."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from densitystack.core.arrays import Floats
from densitystack.core.located import UnreadableCell
from densitystack.forecasts.distinct import encode

MISSING = ("", "NA", "N/A", "n/a", "na", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None", "<NA>", "NaT")

_SPACES = " \u00a0\u202f\u2009'\u2019"
_MINUS = "\u2212"
_PLAIN = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


def _style(decimal: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    finite = rf"({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?( ?%)?"
    return rf"^[+\-{_MINUS}]?({finite}|(?i:inf|infinity))$"


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}


def is_plain_number(text: str) -> bool:
    return _PLAIN.fullmatch(text) is not None


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return len(text) < 400 and any(re.fullmatch(style, text, re.ASCII) for style in _STYLES.values())


class Spellings:
    """A column's distinct texts, and the decimal mark that those which are numbers show.

    >>> Spellings(pa.array(["1.234", "0,5", "NA"])).shown
    {',': '0,5'}
    """

    def __init__(self, texts: pa.Array) -> None:
        self.texts = texts
        self.missing = np.asarray(pc.is_in(texts, pa.array(MISSING, texts.type)))
        self.fits = {
            mark: np.asarray(pc.match_substring_regex(texts, form)) for mark, form in _STYLES.items()
        }

    @cached_property
    def other(self) -> str | None:
        """The first text that is no number."""
        is_other = ~(self.missing | self.fits["."] | self.fits[","])
        return self.texts[int(is_other.argmax())].as_py() if is_other.any() else None

    @cached_property
    def shown(self) -> dict[str, str]:
        """An example for each mark that some number can only be read with."""
        only = {".": self.fits["."] & ~self.fits[","], ",": self.fits[","] & ~self.fits["."]}
        return {mark: self.texts[int(own.argmax())].as_py() for mark, own in only.items() if own.any()}

    @cached_property
    def suggests_thousands(self) -> bool:
        """Whether the likes of 1.235 stand beside 987, which is larger, or the likes of 1.230 beside 7."""
        if self.shown:
            return False
        texts = self.texts.to_pylist()
        whole = [int(text) for text in texts if text.isdecimal()]
        dotted = [text for text in texts if "." in text and is_plain_number(text)]
        if not (whole and dotted):
            return False
        return max(whole) > max(map(float, dotted)) or any(text.endswith("0") for text in dotted)

    def mark(self, column: object, elsewhere: str | None = None, doubtful: str = ",") -> str:
        """The mark shown here, or else `elsewhere`. With neither, a `doubtful` character is refused."""
        if len(shown := self.shown) == 2:
            rarer = min(shown, key=lambda mark: self.fits[mark].sum())
            other = shown["." if rarer == "," else ","]
            raise UnreadableCell(column, shown[rarer], f"has another decimal mark than {other!r}. Use one")
        if shown or elsewhere:
            return next(iter(shown), elsewhere or ".")
        unclear = self.texts.filter(np.asarray(pc.match_substring_regex(self.texts, f"[{doubtful}]")))
        if len(unclear):
            remedy = "Save the numbers with commas between columns, decimal points and no thousands separator"
            raise UnreadableCell(column, unclear[0].as_py(), f"may have decimals or thousands. {remedy}")
        return "."


def plain_numbers(texts: pa.Array, mark: str) -> pa.Array:
    """Numbers with this decimal mark as programs write them, null where they are missing.

    >>> plain_numbers(pa.array(["1.234", "0,5", "2,5%", "NA"]), ",").to_pylist()
    ['1234', '0.5', '0.025', None]
    """
    plain = pc.replace_substring_regex(texts, f"[{_SPACES}{',' if mark == '.' else '.'}]", "")
    plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), _MINUS, "-")
    percent = pc.ends_with(plain, "%")
    shares = [f"{float(text[:-1]) / 100:.15g}" for text in plain.filter(percent).to_pylist()]
    plain = pc.replace_with_mask(plain, percent, pa.array(shares, plain.type))
    return pc.if_else(pc.is_in(texts, pa.array(MISSING, texts.type)), None, plain)


def parse_numbers(values: pd.Index, column: object) -> Floats:
    """Distinct values as floats, NaN where they are missing."""
    if values.dtype.kind in "iufb":
        return values.to_numpy(float, na_value=np.nan)
    try:
        return pc.cast(pa.array(values, pa.large_string()), pa.float64()).to_numpy(zero_copy_only=False)
    except (pa.ArrowException, TypeError, UnicodeError):
        texts = pa.array([str(value).strip().encode(errors="replace") for value in values], pa.large_string())
    spellings = Spellings(texts)
    if spellings.other is not None:
        raise UnreadableCell(column, spellings.other, "is not a number. Correct it")
    return plain_numbers(texts, spellings.mark(column)).cast(pa.float64()).to_numpy(zero_copy_only=False)


def parse_column(column: pd.Series) -> Floats:
    if column.dtype.kind in "iufb":
        return column.to_numpy(float, na_value=np.nan)
    codes, values = encode(column)
    return np.append(parse_numbers(values, column.name), np.nan)[codes]


def whole_where_possible(numbers: Floats) -> pd.Index:
    present = numbers[~np.isnan(numbers)]
    if (np.abs(present) < 2**53).all() and (present == np.round(present)).all():
        return pd.Index(numbers).astype("int64" if len(present) == len(numbers) else "Int64")
    return pd.Index(numbers)


def snap_levels(levels: Floats) -> Floats:
    """Remove the error of adding up steps or of single precision.

    >>> snap_levels(np.array([0.15000000000000002, np.float32(0.975), 1 / 3, 1e-9])).tolist()
    [0.15, 0.975, 0.333333333333, 1e-09]
    """
    short = np.round(levels, 4)
    near = np.abs(levels - short) <= np.where((short > 0) & (short < 1), 6e-8 * short, 1e-15)
    return np.where(near, short, [float(f"{level:.12g}") for level in levels]) + 0.0
