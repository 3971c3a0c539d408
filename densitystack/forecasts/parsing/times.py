"""Times: dates, timestamps with or without a zone, periods and whole numbers."""

import datetime
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.located import UnreadableCell
from densitystack.forecasts.distinct import decode, encode
from densitystack.forecasts.parsing.numbers import MISSING, is_plain_number, whole_where_possible
from densitystack.forecasts.parsing.weeks import WHICH_WEEKS, YEAR_WEEK, are_year_weeks, week_period

_NO_TIME = "is not a date (2025-01-11), timestamp, period (2025Q1) or whole number. Correct it"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_ZONE = r"([A-Z]{1,4}|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?"
_CLOCK = r"(?:(?:T|,? +)(\d{1,2}):(\d\d)(:\d\d(?:\.\d+)?)? ?([ap]m)? ?" + _ZONE + ")?"
# Hours east of Greenwich. CST is also China's, and IST is India's, Ireland's and Israel's.
_ZONES = {
    name: hours
    for hours, own in {
        0: "Z UTC GMT WET",
        1: "CET MEZ WEST BST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "HKT SGT AWST",
        9: "JST KST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "MDT",
        -7: "MST PDT",
        -8: "PST AKDT",
        -9: "AKST",
        -10: "HST",
    }.items()
    for name in own.split()
}
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_CLOCK}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?"
_NAMED = [
    re.compile(rf"{_WEEKDAY}{first}[- /]?{second},?[- /]?(?P<year>\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY + r"(?!\d)"))
]
# A cheap first test, which the many names of draws fail.
_MAY_BE_DATE = re.compile(r"(?=\D*\d)(?!\d*$)[^_]{6,59}")
_PERIODS = [
    (re.compile(pattern, re.IGNORECASE), frequency)
    for pattern, frequency in (
        (r"(?P<year>\d{4})[-: ]?Q(?P<part>[1-4])", "Q"),
        (r"Q(?P<part>[1-4])[- /]?(?P<year>\d{4})", "Q"),
        (r"(?P<year>\d{4})(?:[-: ]?M|[-/])(?P<part>0?[1-9]|1[0-2])", "M"),
        (r"(?P<part>[a-z]{3,9})[- ](?P<year>\d{4}|\d\d)", "M"),
        (r"(?P<year>\d{4})[- ](?P<part>[a-z]{3,9})", "M"),
        (r"(?P<part>0?[1-9]|1[0-2])[-/](?P<year>\d{4})", "M"),
        (r"(?P<year>\d{4})[-_ ]?K?W(?P<part>\d\d?)", "W"),
    )
]
_WEEK_SPAN = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")

SERIAL_DAYS = (32_874, 58_440)  # 1990 to 2059
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")


class _Style(NamedTuple):
    day_first: bool
    zones: Mapping[str, int]


class _UnclearError(ValueError):
    """A time that can be read in two ways."""


def parse_time_columns(columns: Mapping[Any, pd.Series]) -> dict[Any, pd.Series]:
    """Parse columns together, so that 01/18/2025 in one of them settles 01/11/2025 in another."""
    encoded = {name: encode(column) for name, column in columns.items()}
    given = (v for _, values in encoded.values() if values.dtype.kind in "OU" for v in values)
    texts = [text.strip() for text in given if isinstance(text, str)]
    style = _style_of(texts)
    return {
        name: decode(codes, _parse_times(values, name, style), columns[name])
        for name, (codes, values) in encoded.items()
    }


def parse_times(values: Iterable[object], name: str) -> pd.Series:
    return parse_time_columns({name: pd.Series(list(values))})[name]


def parse_time(value: object, name: str) -> pd.Timestamp | pd.Period | float:
    """One time that the user gave, as the argument, flag or setting `name`. It is read as a table's cell is.

    >>> parse_time("01.06.2009", "start"), parse_time("2009Q2", "start")
    (Timestamp('2009-06-01 00:00:00'), Period('2009Q2', 'Q-DEC'))
    """
    try:
        time = _parse_time(value, _style_of([str(value).strip()]))
        if pd.isna(time):
            raise ValueError(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    except (ValueError, OverflowError, KeyError) as error:
        raise InputError(f"{name}={value!r} {_problem(error)}.") from error
    return time


def from_serial_days(times: pd.Series) -> pd.Series:
    """Where dates are due, a spreadsheet's numbers for days can mean nothing else."""
    given = times.dropna()
    if given.empty or given.dtype.kind not in "iuf" or not given.between(*SERIAL_DAYS).all():
        return times
    dates = pd.to_datetime(times.astype(float), unit="D", origin="1899-12-30")
    example = f"{given.iloc[0]:.0f} as {dates.dropna().iloc[0].date()}"
    warn(f"The column {times.name!r} was read as a spreadsheet's dates, such as {example}.")
    return dates


def date_in(name: str) -> datetime.date | None:
    """The one date in a file's name, where it is written with the year first.

    >>> date_in("cases_20250111.csv"), date_in("2025-13-01")
    (datetime.date(2025, 1, 11), None)
    """
    try:
        ((year, _, month, day),) = _DATE_IN_NAME.findall(name)
        return datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None


def without_date(name: str) -> str:
    return _DATE_IN_NAME.sub(" ", name)


def is_date_text(text: str) -> bool:
    return _MAY_BE_DATE.fullmatch(text) is not None and _match_date(text) is not None


def has_local_offset(text: str) -> bool:
    """Whether a timestamp is on some other clock than Greenwich's."""
    match = _match_date(text)
    zone = (match.groups()[-1] or "").upper() if match else ""
    return bool(_ZONES.get(zone, zone.strip("UTCGM+-0:")))


def time_kind(times: pd.Series | pd.Index) -> str:
    if isinstance(times.dtype, pd.PeriodDtype):
        return "periods"
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        return "timestamps with a time zone"
    return "dates" if times.dtype.kind == "M" else "numbers"


def convert_times(times: pd.Series, like: pd.Series) -> pd.Series:
    """Express `times` as `like` does, so that the two can be compared."""
    have, want = time_kind(times), time_kind(like)
    if times.isna().all():
        return like.iloc[:0].reindex(range(len(times))).set_axis(times.index)
    if like.isna().all() or have == want == "numbers" or times.dtype == like.dtype:
        return times
    if have == want != "periods":
        return times.astype(like.dtype)
    if (have, want) == ("dates", "periods"):
        return times.dt.to_period(like.dtype.freq)
    if (have, want) == ("periods", "dates"):
        ends = [times.dt.to_timestamp(how=how).dt.normalize().astype(like.dtype) for how in ("start", "end")]
        found = [days for days in ends if days.dropna().isin(like.unique()).any()]
        # Dates stand for periods if they are all first days, or all last. One period is a filter's bound.
        if len(found) < 2 or ends[0].equals(ends[1]) or times.nunique() == 1:
            return (found or ends)[0]
    if (have, want) == ("numbers", "periods") and like.array.freqstr.startswith("Y"):
        return pd.to_datetime(times.astype("string"), format="%Y", errors="coerce").dt.to_period("Y")
    remedy = "Write the times in one way"
    if are_year_weeks(times) or are_year_weeks(like):
        remedy = f"Numbered weeks may be ISO or MMWR. {WHICH_WEEKS}"
    raise InputError(
        f"{times.name!r} has {have} such as {times.dropna().iloc[0]} in one place and {want} such as "
        f"{like.dropna().iloc[0]} in another. {remedy}."
    )


def _match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, *_NAMED))), None)


def _style_of(texts: list[str]) -> _Style:
    is_chicago = any(text.endswith("CDT") for text in texts)
    return _Style(_is_day_first(texts), _ZONES | {"CST": -6} if is_chicago else _ZONES)


def _problem(error: Exception) -> str:
    return str(error) if isinstance(error, _UnclearError) else _NO_TIME


def _is_day_first(texts: Iterable[str]) -> bool:
    dates = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first = next((date[0] for date in dates if int(date[1]) > 12), None)
    month_first = next((date[0] for date in dates if int(date[3]) > 12), None)
    if day_first and month_first:
        raise InputError(f"The dates {day_first!r} and {month_first!r} differ in order. Write YYYY-MM-DD.")
    _refuse_year_first(dates, day=3 if month_first else 1)
    if day_first or month_first:
        return bool(day_first)
    for date in dates:
        # No country writes the month first with dots.
        if date[2] != "." and int(date[1]) != int(date[3]):
            raise InputError(f"The date {date[0]!r} may have its day or its month first. Write YYYY-MM-DD.")
    return True


def _refuse_year_first(dates: list[re.Match[str]], day: int) -> None:
    """25-01-11 may be in 2025. With other marks that is rare, unless it brings the dates closer together."""
    if not dates or any(len(date[1] + date[3] + date[4]) != 6 for date in dates):
        return
    try:
        year_first = [datetime.date(_year(date[1]), int(date[3]), int(date[4])) for date in dates]
    except ValueError:
        return
    with suppress(ValueError):
        year_last = [datetime.date(_year(date[4]), int(date[4 - day]), int(date[day])) for date in dates]
        spans = [max(own) - min(own) for own in (year_first, year_last)]
        if year_first == year_last or spans[0] > spans[1] or (spans[0] == spans[1] and dates[0][2] != "-"):
            return
    raise InputError(f"The date {dates[0][0]!r} may have its year first or last. Write YYYY-MM-DD.")


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _parse_times(values: pd.Index, name: object, style: _Style) -> pd.Index:
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pd.Index(values.tolist())
    if isinstance(values, pd.PeriodIndex):
        return values
    if isinstance(values, pd.DatetimeIndex):
        return values.as_unit("us")
    times = []
    for value in values:
        try:
            times.append(_parse_time(value, style))
        except (ValueError, OverflowError, KeyError) as error:
            raise UnreadableCell(name, str(value).strip(), _problem(error)) from error
    kinds = {_kind_of(time): value for time, value in zip(times, values, strict=True) if time is not None}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise InputError(f"Column {name!r} mixes times such as {one!r} and {other!r}. Write them in one way.")
    kind = next(iter(kinds), "date")
    if kind == "number":
        return whole_where_possible(np.array(times, float))
    if kind in ("date", "zoned"):
        return pd.to_datetime(times, utc=kind == "zoned").as_unit("us")
    return pd.PeriodIndex(times)


def _kind_of(time: Any) -> str:
    if isinstance(time, pd.Period):
        return str(time.freqstr)
    if isinstance(time, pd.Timestamp):
        return "date" if time.tz is None else "zoned"
    return "number"


def _parse_time(value: object, style: _Style) -> Any:
    if isinstance(value, pd.Period):
        return value
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value)
    text = str(value).strip()
    if text in MISSING:
        return None
    if is_plain_number(text):
        return _parse_count(float(text))
    if match := _YEAR_FIRST.fullmatch(text):
        return _timestamp(match[1], int(match[2]), match[3], match, style)
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (match[1], match[3]) if style.day_first else (match[3], match[1])
        return _timestamp(match[4], int(month), day, match, style)
    for form in _NAMED:
        if match := form.fullmatch(text):
            return _timestamp(match["year"], _MONTHS[match["month"].lower()], match["day"], match, style)
    return _parse_period(text)


def _parse_count(number: float) -> Any:
    if not number.is_integer() or abs(number) >= 2**53:
        raise ValueError(number)
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", digits := str(int(number))):
        return pd.Timestamp(digits)
    return number


def _timestamp(year: str, month: int, day: str, match: re.Match[str], style: _Style) -> pd.Timestamp:
    date = datetime.date(_year(year), month, int(day))
    hour, minute, second, half, zone = match.groups()[-5:]
    if hour is None:
        return pd.Timestamp(date)
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    if hours == 24 and not int(minute) and not float((second or ":0")[1:]):
        date, hours = date + datetime.timedelta(days=1), 0
    offset = (zone or "").upper()
    if offset.isalpha() and offset not in style.zones:
        raise _UnclearError("names a time zone that is unknown or has several meanings. Write it as +HH:MM")
    offset = f"{style.zones[offset]:+03}:00" if offset.isalpha() else offset.lstrip("UTCGM")
    return pd.Timestamp(datetime.datetime.fromisoformat(f"{date}T{hours:02}:{minute}{second or ''}{offset}"))


def _parse_period(text: str) -> pd.Period:
    if _WEEK_SPAN.fullmatch(text):
        return pd.Period(text)
    for form, frequency in _PERIODS:
        if match := form.fullmatch(text):
            year, part = _year(match["year"]), match["part"]
            number = int(part) if part.isdigit() else _MONTHS[part.lower()]
            if frequency == "W":
                return week_period(year, number, "iso")
            return pd.Period(datetime.date(year, number * (3 if frequency == "Q" else 1), 1), frequency)
    if YEAR_WEEK.fullmatch(text):
        raise _UnclearError(f"may be an ISO or an MMWR week. {WHICH_WEEKS}")
    raise ValueError(text)
