"""Dates, zoned timestamps, periods and integers on one axis, so that they can be compared."""

import datetime
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_integer
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.labels import label
from densitystack.forecasts.parsing.calendar import add_months, calendar_places
from densitystack.forecasts.parsing.times import from_serial_days, parse_time, parse_times
from densitystack.forecasts.parsing.weeks import are_year_weeks, count_on

Lag = str | int | float | datetime.timedelta | None

_DAY = pd.Timedelta(days=1)


def is_period(times: pd.Series) -> bool:
    return isinstance(times.dtype, pd.PeriodDtype)


def is_count(times: pd.Series) -> bool:
    return times.dtype.kind != "M" and pd.api.types.is_numeric_dtype(times)


def instants(times: pd.Series, like: pd.Series) -> Floats:
    """Microseconds since 1970 (a period's start), or the integers themselves. A missing time is +Inf.

    Times without a zone are read in the zone of `like`.
    """
    if is_count(times) != is_count(like):
        raise InputError(
            f"{times.name} holds {times.dtype} and {like.name} holds {like.dtype}, which can't be compared. "
            "Write both as dates, or both as integers."
        )
    if is_count(times):
        return times.to_numpy(dtype=float, na_value=np.inf)
    if not is_period(times) and not pd.api.types.is_datetime64_any_dtype(times):
        raise InputError(f"{times.name} must hold dates, timestamps, periods or integers, not {times.dtype}.")
    zone = getattr(like.dtype, "tz", None)
    if zone is None and isinstance(times.dtype, np.dtype):
        # The built-in members ask in every round, and pandas is slow on a few values.
        plain = times.to_numpy().astype("datetime64[us]")
        return np.where(np.isnat(plain), np.inf, plain.view(np.int64))
    stamps = pd.DatetimeIndex(times.dt.start_time if is_period(times) else times)
    if stamps.tz is None and zone is not None:
        # Of a repeated hour, take the later: nothing is then known too early.
        stamps = stamps.tz_localize(zone, ambiguous=np.zeros(len(stamps), bool), nonexistent="shift_forward")
    return np.where(stamps.isna(), np.inf, stamps.as_unit("us").asi8)


def parse_instant(argument: str, value: Any, like: pd.Series) -> float:
    """Where the user's date, period or integer lies on the axis of `instants`."""
    time = parse_time(value, argument)
    is_year = isinstance(time, float) and 1000 <= time <= 9999
    if is_year and (is_period(like) or (isinstance(value, str) and not is_count(like))):
        time = pd.Timestamp(year=int(time), month=1, day=1)
    if isinstance(time, float) != is_count(like):
        raise InputError(f"{argument}={value!r} is not a time like {like.name}'s {like.iloc[0]}.")
    if isinstance(time, pd.Period) and isinstance(value, str):
        time = time.start_time
    if is_period(like):
        time = pd.Period(time, freq=like.dt.freq)
    return float(instants(pd.Series([time], name=argument), like)[0])


def parse_instants(values: pd.Series, like: pd.Series, missing: float | None = None) -> Floats:
    """`parse_instant` of a column, whose dates are read together. A blank is `missing`, or refused."""
    name = str(values.name)
    times = parse_times(values, name) if like.dtype.kind == "M" else values
    if like.dtype.kind == "M":
        times = from_serial_days(times)
    codes, distinct = pd.factorize(times, use_na_sentinel=missing is not None)
    return np.array([*(parse_instant(name, time, like) for time in distinct), missing], float)[codes]


def release_instants(target_times: pd.Series, references: pd.Series, lag: Lag) -> Floats:
    """The first instant at which each outcome is known, when there are no vintages to say so.

    A forecast whose reference date is at that instant or later may use the outcome.
    """
    is_in_hours = isinstance(lag, str) and not re.search(r"\d\s*[dw]", lag, re.IGNORECASE)
    lag = _parse_lag(lag)
    if is_count(target_times):
        if isinstance(lag, pd.Timedelta):
            raise InputError(f"The times are integers, so lag must be a number of periods, not {lag}.")
        released = instants(target_times, references) + (1 if lag is None else lag)
        if lag and are_year_weeks(target_times):
            # Two weeks after 202452 is not 202454. Of the calendars that fit, the latest is safe.
            given = target_times.dropna().to_numpy("int64")
            later = count_on(given, np.full(len(given), lag))
            released[target_times.notna()] = np.max([given + lag, *later], axis=0)
        return released
    if is_period(target_times):
        if isinstance(lag, int) and is_period(references):
            return instants(target_times.dt.asfreq(references.dt.freq, "end") + lag, references)
        if isinstance(lag, int):
            return instants(target_times + max(lag, 1), references)
        target_times = (target_times + 1).dt.start_time
        lag = lag or pd.Timedelta(0)
    if isinstance(lag, int):
        return instants(_periods_later(target_times, lag), references)
    duration = _DAY if lag is None else pd.Timedelta(lag)
    if is_in_hours or duration % _DAY:
        return instants(target_times, references) + duration / pd.Timedelta(microseconds=1)
    return days_later(target_times, duration.days, references)


def days_later(times: pd.Series, days: Any, like: pd.Series) -> Floats:
    """The `instants` so many days later by the calendar, in which a day may have 23 or 25 hours."""
    if not np.any(days):
        return instants(times, like)
    if times.dtype.kind == "M" and times.dt.tz is not None:
        like = like if getattr(like.dtype, "tz", None) else times
        times = times.dt.tz_convert(like.dt.tz).dt.tz_localize(None)
    return instants(times + pd.to_timedelta(days, unit="D"), like)


def days_to_deadline(dates: pd.Series, deadlines: Mapping[str, int]) -> Integers:
    """For each round, the days from its date to the last day that it knew. See `Forecasts.deadlines`."""
    if not deadlines or dates.dtype.kind != "M":
        return np.zeros(len(dates), int)
    return np.array([deadlines.get(label(date), deadlines.get("", 0)) for date in dates], int)


def _parse_lag(lag: Lag) -> pd.Timedelta | int | None:
    if isinstance(lag, str) and lag.strip().isdecimal():
        lag = float(lag)
    if lag is None:
        return None
    if isinstance(lag, Real):
        return check_integer("lag", lag, at_least=0, at_most=1000)
    try:
        duration = pd.Timedelta(lag)
    except (TypeError, ValueError, OverflowError):
        duration = pd.NaT
    if not duration >= pd.Timedelta(0):
        raise InputError(f"lag={lag!r} is not a number of periods or a duration such as '1D' or '6h'.")
    return duration


def _periods_later(times: pd.Series, count: int) -> pd.Series:
    """Move timestamps on by whole periods, a period being the least step between them."""
    distinct, unit, places = calendar_places(times)
    if count == 0 or distinct.empty:
        return times
    if len(distinct) == 1:
        raise InputError(f"One {times.name} does not show how long a period is. Give lag as a duration.")
    length = int(np.diff(places).min()) * count
    if unit == "months":
        return add_months(times, length)
    return times + (pd.DateOffset(days=length) if unit == "days" else pd.Timedelta(microseconds=length))
