"""R's atomic vectors as numpy and pandas arrays, and back."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError
from rbridge.wire import NA_INTEGER, Vector, text

# R has no timestamp without a zone. These get a little-used name for UTC, and lose it on the way back.
NAIVE_ZONE = "Etc/GMT0"

# R tells NA from NaN by the low bits. Its NA is a signalling NaN, on which numpy warns, so it is made
# quiet. R's NaN is marked too, because in a table an unmarked NaN is pandas' missing value.
_NA_MARK, _NAN_MARK = 1954, 1955
_QUIET_NAN = 0x7FF8 << 48
_NAT = np.iinfo(np.int64).min
_TICKS_IN_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_DAY = _SECONDS_IN["days"]
_PERIOD_CLASSES = ("yearmonth", "yearquarter", "yearweek", "yearmon", "yearqtr")
_PLAIN_CLASSES = {"numeric", "double", "integer", "logical", "ts", "zoo", "table", "mcmc", "labelled"}


def decode_column(vector: Vector) -> Any:
    """A one-dimensional array that owns its data."""
    if vector.kind == "character":
        return _strings(vector.data)
    if "dictionary" in vector.attributes:
        return _strings(vector.text_attribute("dictionary")).take(vector.data - 1)
    if vector.inherits("factor"):
        return _categorical(vector)
    if vector.inherits("integer64"):
        return _masked(vector.data.view(np.int64).copy(), vector.data.view(np.int64) == _NAT)
    if any(map(vector.inherits, _PERIOD_CLASSES)):
        return _periods(vector)
    if vector.inherits("Date"):
        return pd.array(_ticks(_doubles(vector) * _DAY, "datetime64"))
    if vector.inherits("POSIXct"):
        return _timestamps(vector)
    if vector.inherits("difftime"):
        seconds = _doubles(vector) * _SECONDS_IN[vector.text_attribute("units")[0]]
        return pd.array(_ticks(seconds, "timedelta64"))
    classes = vector.text_attribute("class")
    if set(classes) - {"AsIs"} and not _PLAIN_CLASSES & set(classes) and "dim" not in vector.attributes:
        raise InputError(
            f"The R class {classes[0]!r} is not known, and its bare numbers may mean something else. "
            "Convert it, with as.numeric(), as.Date() or as.character()."
        )
    if vector.kind == "double":
        return _doubles(vector)
    return _masked(vector.data.astype(bool if vector.kind == "logical" else np.int64), _is_na(vector))


def _is_na(vector: Vector) -> Any:
    return vector.data == NA_INTEGER


def _strings(items: list[Any]) -> Any:
    return pd.array(items, dtype=pd.StringDtype(na_value=np.nan))


def _masked(values: Any, missing: Any) -> Any:
    if not missing.any():
        return values
    return (pd.arrays.BooleanArray if values.dtype == bool else pd.arrays.IntegerArray)(values, missing)


def _doubles(vector: Vector) -> Any:
    if vector.kind != "double":
        return np.where(_is_na(vector), np.nan, vector.data)
    values = vector.data.copy()
    bits, missing = values.view(np.int64), np.flatnonzero(np.isnan(values))
    bits[missing] = _QUIET_NAN + np.where(bits[missing] & 0xFFFFFFFF == _NA_MARK, _NA_MARK, _NAN_MARK)
    return values


def _categorical(vector: Vector) -> pd.Categorical:
    # Factorising the levels turns one that is itself NA, as addNA() makes, into pandas' missing code.
    level_codes, levels = pd.factorize(pd.Series(_strings(vector.text_attribute("levels"))))
    codes = np.append(-1, level_codes)[np.maximum(vector.data, 0)]
    return pd.Categorical.from_codes(codes, levels, ordered=vector.inherits("ordered"))


def _ticks(seconds: Any, dtype: str) -> Any:
    missing = np.isnan(seconds)
    seconds = np.where(missing, 0, seconds) if missing.any() else seconds
    furthest = np.abs(seconds).max(initial=0)
    if furthest > 9e12:
        raise InputError("A date or time is infinite or out of range. Replace it with NA.")
    whole = np.floor(seconds)
    unit, ticks = "us", whole.astype(np.int64) * 10**6
    fraction = seconds - whole
    if fraction.any():
        if furthest < 9e9 and (whole + np.round(fraction, 6) != seconds).any():
            unit, ticks = "ns", ticks * 1000
        ticks += np.rint(fraction * _TICKS_IN_SECOND[unit]).astype(np.int64)
    ticks[missing] = _NAT
    return ticks.view(f"{dtype}[{unit}]")


def _periods(vector: Vector) -> Any:
    """zoo's are years with a fraction. tsibble's are the days on which they start."""
    numbers = _doubles(vector)
    if vector.inherits("yearmon") or vector.inherits("yearqtr"):
        frequency, in_year = ("M", 12) if vector.inherits("yearmon") else ("Q", 4)
        ordinals = np.where(np.isnan(numbers), _NAT, np.rint((numbers - 1970) * in_year)).astype(np.int64)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).array
    starts = pd.DatetimeIndex(_ticks(numbers * _DAY, "datetime64"))
    if vector.inherits("yearweek"):
        ends = (starts.dropna()[:1] - pd.Timedelta(days=1)).day_name()
        return starts.to_period(f"W-{next(iter(ends), 'Sunday')[:3].upper()}").array
    if vector.inherits("yearmonth"):
        return starts.to_period("M").array
    # A fiscal quarter that is none of the calendar's stays a date.
    return starts.to_period("Q").array if starts.dropna().is_quarter_start.all() else starts.array


def _timestamps(vector: Vector) -> Any:
    times = pd.array(_ticks(_doubles(vector), "datetime64"))
    zone = vector.text_attribute("tzone")[0]
    if zone == NAIVE_ZONE:
        return times
    try:
        return times.tz_localize("UTC").tz_convert("UTC" if zone == "UTC" else ZoneInfo(zone))
    except (KeyError, ValueError, OSError):
        raise InputError(f"The time zone {zone!r} is not known. Use one of OlsonNames().") from None


def encode_column(values: Any, *, in_table: bool = False) -> Vector | None:
    """An R vector, or None if the values are not all numbers, text, dates and the like."""
    column = pd.Series(values, copy=False)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _factor(column)
    if dtype.kind == "b":
        return Vector("logical", column.astype("Int32").to_numpy(np.int32, na_value=NA_INTEGER))
    if dtype.kind in "iu":
        return _integers(column)
    if dtype.kind == "f":
        plain = isinstance(dtype, np.dtype) and not in_table
        return Vector("double", column.to_numpy()) if plain else _with_na(column.to_numpy(float))
    if dtype.kind == "M":
        return _times(pd.DatetimeIndex(column))
    if dtype.kind == "m":
        return _durations(pd.TimedeltaIndex(column))
    if dtype == np.dtype(object):
        return _objects(column, in_table)
    return _text(column, in_table)


def _with_na(values: Any) -> Vector:
    missing = np.flatnonzero(np.isnan(values))
    if len(missing):
        values = values.copy()
        bits = values.view(np.int64)
        bits[missing] = _QUIET_NAN + np.where(bits[missing] & 0xFFFFFFFF == _NAN_MARK, 0, _NA_MARK)
    return Vector("double", values)


def _factor(column: pd.Series) -> Vector:
    codes = column.cat.codes.to_numpy(np.int32)
    classes = ["ordered", "factor"] if column.cat.ordered else ["factor"]
    attributes = {"levels": text(column.cat.categories.astype(str)), "class": text(classes)}
    return Vector("integer", np.where(codes < 0, np.int32(NA_INTEGER), codes + 1), attributes)


def _integers(column: pd.Series) -> Vector:
    present = column.dropna()
    largest = max(-int(present.min()), int(present.max())) if len(present) else 0
    if largest < 2**31:
        return Vector("integer", column.fillna(0).to_numpy(np.int32) + column.isna().to_numpy() * NA_INTEGER)
    if largest <= 2**53:
        return _with_na(column.to_numpy(float, na_value=np.nan))
    if largest >= 2**63:
        raise InputError(f"R has no exact form of the integer {largest}. Convert it to text.")
    bits = column.astype("Int64").to_numpy(np.int64, na_value=_NAT)
    return Vector("double", bits.view(float), {"class": text("integer64")})


def _seconds(times: Any) -> Any:
    whole, rest = np.divmod(times.asi8, _TICKS_IN_SECOND[times.unit])
    return np.where(times.isna(), np.nan, whole + rest / _TICKS_IN_SECOND[times.unit])


def _whole_days(times: Any) -> Any:
    """The times as counts of days, or None if one of them has a part of a day."""
    ticks, day, missing = times.asi8, _DAY * _TICKS_IN_SECOND[times.unit], times.isna()
    days = ticks // day
    return np.where(missing, np.nan, days) if ((days * day == ticks) | missing).all() else None


def _times(times: pd.DatetimeIndex) -> Vector:
    if times.tz is None and (days := _whole_days(times)) is not None:
        return _with_na(days).with_attributes({"class": text("Date")})
    # A fixed offset has no name in R, so the same instants are shown in UTC.
    zone = NAIVE_ZONE if times.tz is None else getattr(times.tz, "key", getattr(times.tz, "zone", None))
    attributes = {"class": text(["POSIXct", "POSIXt"]), "tzone": text(zone or "UTC")}
    return _with_na(_seconds(times)).with_attributes(attributes)


def _durations(spans: pd.TimedeltaIndex) -> Vector:
    days = _whole_days(spans)
    amounts, units = (_seconds(spans), "secs") if days is None else (days, "days")
    return _with_na(amounts).with_attributes({"class": text("difftime"), "units": text(units)})


def _objects(column: pd.Series, in_table: bool) -> Vector | None:
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if inferred in ("string", "period", "interval"):
        return _text(column, in_table)
    if column.isna().all():
        return Vector("logical", np.full(len(column), NA_INTEGER))
    if inferred in ("date", "datetime", "datetime64"):
        return _times(pd.DatetimeIndex(pd.to_datetime(column)))
    if inferred in ("timedelta", "timedelta64"):
        return _durations(pd.TimedeltaIndex(column))
    if inferred in ("boolean", "integer"):
        return encode_column(pd.array(column.tolist(), "boolean" if inferred == "boolean" else "Int64"))
    if inferred in ("floating", "mixed-integer-float", "integer-na", "decimal"):
        return encode_column(column.where(column.notna(), np.nan).astype(float), in_table=in_table)
    # The hubverse, too, makes text of a column that mixes quantile levels with category names.
    if in_table and all(map(pd.api.types.is_scalar, column)):
        return _text(column, in_table)
    return None


def _text(column: pd.Series, in_table: bool) -> Vector:
    codes, distinct = pd.factorize(column)
    labels = [None, *map(str, distinct)]
    if in_table:
        return Vector("integer", codes + 2, {"dictionary": text(labels)})
    return text(labels[code + 1] for code in codes)
