"""A missing reference date or target date, worked out from the other and the horizon."""

import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.labels import plain_name
from densitystack.forecasts import names
from densitystack.forecasts.parsing.calendar import add_months, calendar_places
from densitystack.forecasts.parsing.times import time_kind
from densitystack.forecasts.parsing.weeks import agreed_count, are_year_weeks

Step: TypeAlias = pd.Timedelta | int
"""A length of time, or a number of months."""

_DAY = pd.Timedelta(days=1)
_UNITS: dict[str, Step] = {
    r"wk|weeks?|weekly": pd.Timedelta(weeks=1),
    r"days?|daily": pd.Timedelta(days=1),
    r"hours?|hourly": pd.Timedelta(hours=1),
    r"months?|monthly": 1,
    r"quarters?|quarterly": 3,
}


def complete_times(
    tasks: pd.DataFrame,
    *,
    units: Mapping[str, str] | None = None,
    horizon_name: str = "",
    observed: pd.Series | None = None,
    local_time: str = "",
) -> pd.DataFrame:
    """Add whichever of the two times is absent, where the horizon's unit is known.

    Periods and whole numbers count in their own unit. For dates it is the one that the hub states for the
    target, or that the horizon's or the target's name has, or else the spacing of the target dates or of
    the `observed` times. The spacing of reference dates says nothing: daily forecasts may look hours ahead.
    `local_time` is an example, if the times were written with an offset, which does not say their zone.
    """
    have = [name for name in (names.REFERENCE_DATE, names.TARGET_DATE) if name in tasks]
    if len(have) != 1 or names.HORIZON not in tasks or tasks[names.HORIZON].dtype.kind not in "ium":
        return tasks
    times, forward = tasks[have[0]], have[0] == names.REFERENCE_DATE
    steps = tasks[names.HORIZON] * (1 if forward else -1)
    targets = tasks[names.TARGET].fillna("") if names.TARGET in tasks else pd.Series("", tasks.index)
    spacing = _spacing(observed if forward else times)
    parts = []
    for target, own in steps.dropna().groupby(targets):
        stated = ((units or {}).get(target, ""), horizon_name, target)
        step = next((unit for text in stated if (unit := _named_unit(text))), spacing)
        if (shifted := _shift(times[own.index], own, step)) is None:
            return tasks
        parts.append(shifted)
        if local_time and isinstance(step, pd.Timedelta) and not step % _DAY and own.dtype.kind != "m":
            warn(
                f"{local_time!r} has an offset but no time zone, so a day of the horizon was counted as 24 "
                "hours. If the clocks change, that is an hour off: give both times, or times without offsets."
            )
    if not parts:
        return tasks
    derived = pd.concat(parts).reindex(tasks.index)
    if derived.dtype.kind in "iuf":
        derived = derived.astype("Int64" if derived.isna().any() else "int64")
    tasks = tasks.copy()
    absent = names.TARGET_DATE if forward else names.REFERENCE_DATE
    tasks.insert(tasks.shape[1] if forward else 0, absent, derived)
    return tasks


def _named_unit(text: str) -> Step | None:
    words = plain_name(text).split("_")
    found = [step for pattern, step in _UNITS.items() if any(re.fullmatch(pattern, word) for word in words)]
    return found[0] if len(found) == 1 else None


def _spacing(times: pd.Series | None) -> Step | None:
    """The step between neighbouring times, if most gaps are one step and the rest are several."""
    if times is None or times.dtype.kind != "M" or times.nunique() < 3:
        return None
    _, unit, places = calendar_places(times)
    gaps = np.diff(places)
    step = int(gaps.min())
    if step == 0 or (gaps % step).any() or (gaps == step).mean() < 0.5:
        return None
    return step if unit == "months" else pd.Timedelta(step, unit)


def _shift(times: pd.Series, steps: pd.Series, step: Step | None) -> pd.Series | None:
    try:
        if steps.dtype.kind == "m":
            return times + steps if times.dtype.kind == "M" else None
        counts = steps.to_numpy("int64")
        if time_kind(times) in ("numbers", "periods"):
            return agreed_count(times, counts) if are_year_weeks(times) else times + counts
        if isinstance(step, int):
            return pd.concat([add_months(own, count * step) for count, own in times.groupby(counts)])
        if step is None:
            return None
        ahead = pd.Series(counts, times.index) * step
        if times.dt.tz is None or step % _DAY:
            return (times + ahead).astype(times.dtype)
        # Whole days keep the time on the wall when the clocks change.
        on_the_wall = times.dt.tz_localize(None) + ahead
        is_summer = np.zeros(len(times), bool)
        return on_the_wall.dt.tz_localize(times.dt.tz, is_summer, "shift_forward").astype(times.dtype)
    except InputError:
        raise
    except (OverflowError, ValueError):
        return None
