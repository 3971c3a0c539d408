"""Task columns: their types, and one spelling for one label."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial

import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, map_distinct
from densitystack.forecasts.parsing.numbers import (
    MISSING,
    is_plain_number,
    parse_numbers,
    whole_where_possible,
)
from densitystack.forecasts.parsing.times import (
    SERIAL_DAYS,
    convert_times,
    is_date_text,
    parse_time_columns,
    parse_times,
    time_kind,
)

_STATE_CODES = {f"{code:02}" for code in (*range(1, 57), 60, 66, 69, 72, 74, 78)} - {
    *("03", "07", "14", "43", "52")
}
_PLACE = re.compile(
    r"location|country|nation|region|continent|territory|market|zone|area|geo|place|(?<![a-z])iso|unique_id",
    re.IGNORECASE,
)
_ZERO_PADDED = re.compile(r"0\d")


def as_labels(values: pd.Index, missing: Sequence[str] = ("",)) -> pd.Index:
    return text_index(None if (text := label(value)) in missing else text for value in values)


def text_index(texts: Iterable[str | None]) -> pd.Index:
    return pd.Index(["", *texts])[1:]


def infer_values(values: pd.Index, name: object = "") -> pd.Index:
    """Distinct texts as numbers or truth values if all of them are, and codes such as 01 as text."""
    texts = [label(value) for value in values]
    present = [text for text in texts if text not in MISSING]
    if not present and "NA" in texts and _is_place(name):
        return as_labels(values)
    if all(is_plain_number(text) and not _is_code(text) for text in present):
        return whole_where_possible(parse_numbers(pd.Index(texts), values.name))
    if all(text.lower() in ("true", "false") for text in present):
        truths = [None if text in MISSING else text.lower() == "true" for text in texts]
        return pd.Index(truths, dtype=bool if len(present) == len(texts) else "boolean")
    return _as_text(values, name)


def holds_dates(values: pd.Index) -> bool:
    present = (text for value in values if (text := label(value)) not in MISSING)
    first = next(present, "")
    return is_date_text(first) and all(is_date_text(text) for text in present)


def type_columns(frame: pd.DataFrame, *, untyped: bool) -> pd.DataFrame:
    """Give each column its type: by its role, or else by its text if the source had no types."""
    times = {
        name: column
        for name, column in frame.items()
        if name in names.TIMES or (untyped and name not in names.LABELS and holds_dates(encode(column)[1]))
    }
    typed = parse_time_columns(times)
    if untyped:
        _refuse_serial_dates(typed)
    for name, column in frame.items():
        if name not in typed:
            typed[name] = map_distinct(column, partial(_type_values, name=name, untyped=untyped))
    return pd.DataFrame({name: typed[name] for name in frame.columns}, index=frame.index)


def category_labels(texts: Sequence[str]) -> list[str]:
    """One spelling for each category that is a number or a date."""
    dated = [text for text in texts if is_date_text(text)]
    dates = dict(zip(dated, map(label, parse_times(dated, names.OUTPUT_ID)), strict=True)) if dated else {}
    return [label(float(t)) if "." in t and is_plain_number(t) else dates.get(t, t) for t in texts]


def restore_zeros(locations: pd.Series, *, of_a_hub: bool) -> pd.Series:
    """Put back the zeros that a spreadsheet strips from codes, where the other codes show them."""

    def restore(values: pd.Index) -> pd.Index:
        texts = [label(value) for value in values]
        padded = [text.zfill(2 if len(text) < 3 else 5) if text.isdigit() else text for text in texts]
        is_american = all(
            text == "US" or (text.isdigit() and len(text) in (2, 5) and text[:2] in _STATE_CODES)
            for text in padded
        )
        if is_american and (of_a_hub or "US" in texts):
            return text_index(padded)
        return values if values.dtype.kind in "iuf" else respell(values, texts)

    return map_distinct(locations, restore)


def respell(values: pd.Index, known: Iterable[str]) -> pd.Index:
    """Labels, with each code spelled as the longest of the `known` ones that has its number."""
    spelling = {text.lstrip("0"): text for text in sorted(known, key=len) if text.isdigit()}
    texts = (label(value) for value in values)
    return text_index(spelling.get(text.lstrip("0"), text) if text.isdigit() else text for text in texts)


def convert_like(column: pd.Series, like: pd.Series) -> pd.Series:
    """Express a key as another table does, so that equal keys compare equal."""
    if like.name in names.TIMES or time_kind(like) != "numbers":
        return convert_times(parse_time_columns({like.name: column})[like.name], like)
    if like.dtype.kind == "m" and column.dtype.kind not in "iufb":
        return pd.to_timedelta(column, errors="coerce").astype(like.dtype)
    if column.dtype.kind in "OU" and like.hasnans and not column.hasnans and not (like == "NA").any():
        column = column.where(column != "NA")
    column = _with_na_as(column, [like])
    if like.dtype.kind in "iufb":
        if column.dtype.kind in "iufb":
            return column
        return map_distinct(column, lambda values: pd.Index([_number_or_label(value) for value in values]))
    known = [label(value) for value in encode(like)[1]]
    return map_distinct(column, lambda values: spelled_like(respell(values, known), known))


def spelled_like(values: pd.Index, known: Iterable[str]) -> pd.Index:
    """Labels, each as the `known` one from which it differs only in case, accents, spaces or underscores.

    >>> list(spelled_like(pd.Index(["ny", "Ile_de france", "LA"]), ["NY", "Île de France"]))
    ['NY', 'Île de France', 'LA']
    """
    known = set(known)
    if not (others := set(values.dropna()) - known):
        return values
    alike: dict[str, list[str]] = {}
    for text in sorted(known):
        alike.setdefault(_folded(text), []).append(text)
    meant = {text: alike[_folded(text)] for text in sorted(others) if _folded(text) in alike}
    for text, candidates in meant.items():
        if len(candidates) > 1:
            raise InputError(f"{text!r} could be any of {listing(candidates)}. Write it as one of them.")
    return text_index(meant[text][0] if text in meant else text for text in values)


def _folded(text: str) -> str:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    # A hyphen before a digit may be a sign, or the middle of a range.
    return " ".join(re.sub(r"_|-(?!\d)", " ", plain.replace("\u2013", "-")).split())


def join_columns(columns: Sequence[pd.Series]) -> pd.Series:
    """One column from several tables' columns, whose types may differ."""
    like = next((column for column in columns if column.notna().any()), columns[0])
    if like.name in names.TIMES:
        columns = [convert_times(column, like) for column in columns]
    else:
        if any(column.hasnans for column in columns):
            distinct = [pd.Series(column.unique()) for column in columns]
            columns = [_with_na_as(column, distinct) for column in columns]
        filled = [column for column in columns if column.notna().any()]
        if len({"f" if column.dtype.kind in "iu" else column.dtype.kind for column in filled}) > 1:
            columns = [map_distinct(column, as_labels) for column in columns]
        else:
            columns = [c if c.notna().any() else like.iloc[:0].reindex(range(len(c))) for c in columns]
    joined = pd.concat(columns, ignore_index=True)
    if joined.dtype.kind in "iuf":
        return map_distinct(joined, lambda values: whole_where_possible(parse_numbers(values, like.name)))
    return joined


def _refuse_serial_dates(times: dict[str, pd.Series]) -> None:
    """Whole numbers are times too, but not those that fall weeks apart among a spreadsheet's day numbers."""
    counts = pd.Series([n for own in times.values() if own.dtype.kind == "i" for n in own.dropna().unique()])
    if len(counts) and counts.between(*SERIAL_DAYS).all() and (counts % 7).nunique() == 1:
        raise InputError(
            f"Times such as {counts.iloc[0]} look like a spreadsheet's serial numbers for dates. "
            "Format them as YYYY-MM-DD and save the file again."
        )


def _is_code(text: str) -> bool:
    """Leading zeros, or more digits than a float keeps."""
    return bool(_ZERO_PADDED.match(text)) or (text.isdigit() and len(text) > 15)


def _number_or_label(value: object) -> object:
    text = label(value)
    return float(text) if is_plain_number(text) else text


def _as_text(values: pd.Index, name: object) -> pd.Index:
    """NA is Namibia or North America among places, or among codes in capitals. Elsewhere it is missing."""
    others = {label(value) for value in values} - {"", "NA"}
    are_codes = others and all(re.fullmatch("[A-Z]{2,5}", text) for text in others)
    return as_labels(values, ("",) if are_codes or _is_place(name) else ("", "NA"))


def _is_place(name: object) -> bool:
    return bool(_PLACE.search(str(name)))


def _with_na_as(column: pd.Series, others: Iterable[pd.Series]) -> pd.Series:
    """A table with few labels may not show that its NA is one. Another table, with none missing, does."""
    is_label = (other.dtype.kind in "OU" and not other.hasnans and (other == "NA").any() for other in others)
    if column.hasnans and not (column == "NA").any() and any(is_label):
        return map_distinct(column, as_labels).fillna("NA")
    return column


def _type_values(values: pd.Index, *, name: str, untyped: bool) -> pd.Index:
    if name in (names.MODEL, names.OUTPUT_TYPE):
        return as_labels(values)
    if name == names.TARGET:
        return as_labels(values, ("", "NA"))
    if values.dtype.kind in "iuf":
        return whole_where_possible(parse_numbers(values, name))
    if name == names.LOCATION:
        return as_labels(values)
    if values.dtype.kind in "bmM" or isinstance(values, pd.PeriodIndex):
        return values
    if name == names.HORIZON and any(is_plain_number(label(value)) for value in values):
        return whole_where_possible(parse_numbers(values, name))
    if untyped:
        return infer_values(values, name)
    if pd.api.types.infer_dtype(values) == "date":
        return pd.DatetimeIndex(values.to_numpy(object, na_value=None).astype("datetime64[us]"))
    return _as_text(values, name)
