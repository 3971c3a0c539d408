"""Daily counts summed over the weeks or months that are forecast."""

import pandas as pd

from densitystack.core.errors import InputError, check_choice
from densitystack.forecasts import names
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.observations import is_last_vintage
from densitystack.forecasts.parsing.outcomes import build_observations

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPANS = ("week", *(f"week-{day}" for day in _WEEKDAYS), "month", "none")


def check_sum_over(span: object) -> str:
    return check_choice("sum_over", span.lower() if isinstance(span, str) else span, _SPANS)


def ending_like(span: str | None, target_dates: pd.Series | None) -> str | None:
    """A bare "week" with the day on which most of the forecasts' weeks end, if they say."""
    if span != "week" or target_dates is None or target_dates.dtype.kind != "M" or target_dates.isna().all():
        return span
    return f"week-{_WEEKDAYS[int(target_dates.dropna().dt.day_of_week.mode().iloc[0])]}"


def in_words(span: str | None) -> str:
    unit, _, day = str(span).partition("-")
    return f"week to {(day or 'saturday').title()}" if unit == "week" else unit


def is_daily(dates: pd.Series) -> bool:
    """Whether most of the distinct dates follow one another by a day."""
    if dates.dtype.kind != "M":
        return False
    gaps = pd.Series(dates.dropna().unique()).sort_values().diff().iloc[1:]
    return len(gaps) >= 2 and bool((gaps == pd.Timedelta(days=1)).mean() > 0.5)


def summed(frame: pd.DataFrame, span: str | None) -> pd.DataFrame:
    """Totals, each dated by its last day. A span that lacks a day has none, and weeks end on Saturday
    unless `span` says otherwise. Series that are not daily stay as they are.

    >>> days = pd.DataFrame({"target_end_date": pd.date_range("2025-01-05", periods=9), "observation": 2.0})
    >>> summed(days, "week")
      target_end_date  observation
    0      2025-01-11         14.0
    """
    if span in (None, "none") or not len(frame):
        return frame
    if names.TARGET_DATE not in frame or frame[names.TARGET_DATE].dtype.kind != "M":
        raise InputError(f"sum_over={span!r} needs a column of dates. Name it, or leave the setting out.")
    frame = frame.dropna(subset=names.TARGET_DATE).reset_index(drop=True)
    days = frame[names.TARGET_DATE]
    ends = _span_ends(days, span)
    keys = [name for name in frame if name not in (names.OBSERVATION, names.AS_OF, names.TARGET_DATE)]
    series = group_numbers(frame[keys])
    span_of = group_numbers(pd.DataFrame({"series": series, "end": ends}))
    # The final figures decide, since an old vintage of a weekly series may have been by day. Its days
    # before the first week's end are never taken back, so that week is passed over.
    is_final = is_last_vintage(frame, [series, days]) & frame[names.OBSERVATION].notna()
    spans = ends.where(is_final).groupby(series)
    is_final &= (ends > spans.transform("min")) | (spans.transform("nunique") < 3)
    has_several = (days.where(is_final).groupby(span_of).transform("nunique") > 1).astype(float)
    has_days = has_several.where(is_final).groupby(series).transform("mean") > 0.5
    is_of_spans = ((days == ends) | ~is_final).groupby(series).transform("all")
    is_a_stray_day = is_of_spans & (days != ends)
    if not has_days.any():
        return frame[~is_a_stray_day] if is_a_stray_day.any() else frame
    totals = _totals(build_observations(frame[has_days]).frame, span)
    return pd.concat([frame[~has_days & ~is_a_stray_day], totals[frame.columns]], ignore_index=True)


def _span_ends(days: pd.Series, span: str | None) -> pd.Series:
    if span == "month":
        return (days + pd.offsets.MonthEnd(0)).astype(days.dtype)
    last = _WEEKDAYS.index(str(span).partition("-")[2] or "saturday")
    return (days + pd.to_timedelta((last - days.dt.day_of_week) % 7, unit="D")).astype(days.dtype)


def _totals(daily: pd.DataFrame, span: str | None) -> pd.DataFrame:
    """With vintages, a total is given again whenever one of its days is, from the days as then known."""
    days = daily[names.TARGET_DATE]
    spans = daily.drop(columns=names.OBSERVATION).assign(**{names.TARGET_DATE: _span_ends(days, span)})
    edition = group_numbers(spans)
    cells = pd.DataFrame({"edition": edition, "day": (spans[names.TARGET_DATE] - days).dt.days})
    # A missing count withdraws an earlier one, so it must survive the filling of days that were not given.
    cells["count"] = daily[names.OBSERVATION].fillna(float("inf"))
    counts = cells.pivot(index="edition", columns="day", values="count")
    totals = spans.take(first_rows(edition))
    if names.AS_OF in totals:
        order = totals[names.AS_OF].argsort(kind="stable").to_numpy()
        span_number = group_numbers(totals.drop(columns=names.AS_OF))
        counts = counts.iloc[order].groupby(span_number[order]).ffill().sort_index()
    length = totals[names.TARGET_DATE].dt.day.to_numpy() if span == "month" else 7
    is_whole = counts.count(axis=1).to_numpy() == length
    total = counts.sum(axis=1).replace(float("inf"), float("nan")).to_numpy()
    return totals.assign(**{names.OBSERVATION: total})[is_whole]
