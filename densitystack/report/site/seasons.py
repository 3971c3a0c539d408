"""The seasons by which a site's rounds can be chosen."""

import numpy as np
import pandas as pd

from densitystack.forecasts.clock import is_period

_USUAL_FIRST_MONTH = 8


def seasons(dates: pd.Series) -> pd.Series:
    """Years that begin in August, or in the nearest month to it that has no round.

    >>> seasons(pd.Series(pd.to_datetime(["2024-11-23", "2025-05-03", "2025-11-22"]))).tolist()
    ['2024-25', '2024-25', '2025']
    """
    times = dates.dt.start_time if is_period(dates) else dates
    month, year = times.dt.month, times.dt.year
    idle = np.setdiff1d(np.arange(1, 13), month.unique())
    first = min(idle, key=lambda each: abs(each - _USUAL_FIRST_MONTH), default=_USUAL_FIRST_MONTH)
    start = year - (month < first)
    spans = year.groupby(start).agg(["min", "max"])
    return start.map({key: f"{a}" if a == b else f"{a}-{b % 100:02}" for key, a, b in spans.itertuples()})
