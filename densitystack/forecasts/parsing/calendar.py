"""The calendar's unit in which a set of times is spaced: months, days or a plain duration."""

from typing import Literal

import numpy as np
import pandas as pd

from densitystack.core.arrays import Integers

Unit = Literal["months", "days", "microseconds"]


def calendar_places(times: pd.Series | pd.Index) -> tuple[pd.DatetimeIndex, Unit, Integers]:
    """The distinct times in order, the coarsest unit that counts them all, and each one's count in it.

    Months and days are counted on the wall, so neither their lengths nor a change of the clocks matter.

    >>> _, unit, places = calendar_places(pd.to_datetime(["2025-01-31", "2025-02-28", "2025-04-30"]))
    >>> unit, np.diff(places).tolist()
    ('months', [1, 2])
    """
    distinct = pd.DatetimeIndex(times.dropna().unique()).sort_values()
    wall = distinct.tz_localize(None)
    months = wall.to_numpy().astype("datetime64[M]").astype(np.int64)
    if np.diff(months).all() and (wall.is_month_end.all() or wall.day.nunique() == 1):
        return distinct, "months", months
    days = wall.to_numpy().astype("datetime64[D]").astype(np.int64)
    if np.diff(days).all() and len(set(wall.time)) == 1:
        return distinct, "days", days
    return distinct, "microseconds", distinct.as_unit("us").asi8


def add_months(times: pd.Series, months: int) -> pd.Series:
    """Ends of months stay ends of months, if all the times are."""
    later = times + pd.DateOffset(months=int(months))
    return later + pd.offsets.MonthEnd(0) if times.dropna().dt.is_month_end.all() else later
