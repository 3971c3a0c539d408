"""The seasonal naive forecast's past error, by which scores of unlike series are put on one scale."""

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_integer
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import describe_row
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_count, is_period
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.calendar import calendar_places
from densitystack.forecasts.parsing.weeks import are_year_weeks, consecutive
from densitystack.scoring.scales import Transform

SEASON_ENTRY = """
season : int, optional
    For `mase` and `scaled_wis`, the steps in a season. By default a year of months or quarters, a week of
    days, a day of shorter steps, and otherwise 1.
"""

_CYCLES = {"months": 12, "days": 7, "microseconds": 86_400_000_000}


def naive_errors(
    tasks: pd.DataFrame, observations: Observations, season: int | None, rescale: Transform = np.asarray
) -> Floats:
    """For each task, the mean of |y(t) - y(t - season)| in its series, or NaN if that is 0 or has no terms.

    t runs up to the reference date, and stops short of the time that is forecast. Without a reference date
    it stops short of the first time that is forecast in the series.
    """
    season = None if season is None else check_integer("season", season, at_least=1)
    if names.TARGET_DATE not in observations.keys:
        raise InputError(
            "A scaled score needs each series' earlier observations, with their times. "
            f"Name that column with columns={{{names.TARGET_DATE!r}: ...}}."
        )
    keys = [key for key in observations.keys if key not in names.TASK_TIMES]
    past = observations.final().frame.dropna(subset=[names.TARGET_DATE, names.OBSERVATION])
    past = past.drop_duplicates([*keys, names.TARGET_DATE], keep="last").reset_index(drop=True)
    task_series, series = np.split(group_numbers(pd.concat([tasks[keys], past[keys]])), [len(tasks)])
    with np.errstate(all="ignore"):
        past = past.assign(**{names.OBSERVATION: rescale(past[names.OBSERVATION].to_numpy(float))})
    times, is_wanted = tasks[names.TARGET_DATE], np.isin(series, task_series)
    changes = np.full(len(past), np.nan)
    # Each target may have its own time step.
    for _, rows in past[is_wanted].groupby(group_numbers(past.filter([names.TARGET]))[is_wanted]):
        changes[rows.index] = _seasonal_changes(rows, series[rows.index], season)

    terms = pd.DataFrame({"series": series, "time": instants(past[names.TARGET_DATE], times), "y": changes})
    terms = terms[np.isfinite(changes)].sort_values("time")
    terms["mean"] = terms.groupby("series")["y"].cumsum() / (terms.groupby("series").cumcount() + 1)
    ends = pd.Series(np.nextafter(instants(times, times), -np.inf))
    if names.REFERENCE_DATE not in tasks:
        ends = ends.groupby(task_series).transform("min")
    elif is_count(tasks[names.REFERENCE_DATE]) == is_count(times):
        ends = ends.clip(upper=instants(tasks[names.REFERENCE_DATE], times))
    else:
        ends = ends.groupby([task_series, group_numbers(tasks[[names.REFERENCE_DATE]])]).transform("min")
    wanted = pd.DataFrame({"series": task_series, "time": ends}).sort_values("time")
    found = pd.merge_asof(wanted, terms, on="time", by="series").set_axis(wanted.index).sort_index()
    errors = found["mean"].where(found["mean"] > 0).to_numpy(float)
    _report_unscaled(tasks, np.isnan(errors), keys)
    return errors


def _seasonal_changes(past: pd.DataFrame, series: np.ndarray, season: int | None) -> Floats:
    """By the calendar, so that a gap in a series pairs no wrong values."""
    place, cycle = _places(past[names.TARGET_DATE])
    distances = pd.Series(place).sort_values().groupby(pd.Series(series)).diff().dropna()
    if distances.empty:
        return np.full(len(past), np.nan)
    step = int(distances.mode().iloc[0])
    lag = season * step if season else step if cycle % step else cycle
    values = pd.Series(past[names.OBSERVATION].to_numpy(), pd.MultiIndex.from_arrays([series, place]))
    earlier = values.reindex(pd.MultiIndex.from_arrays([series, place - lag]))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(values.to_numpy() - earlier.to_numpy()))


def _places(times: pd.Series) -> tuple[np.ndarray, int]:
    """Each time as a count of the calendar's unit, and how many of those make its usual cycle."""
    if are_year_weeks(times):
        are_months = bool((times % 100 <= 12).all())
        return consecutive(times.to_numpy(float), are_months=are_months), 12 if are_months else 1
    if is_count(times):
        return np.unique(times, return_inverse=True)[1] if (times % 1).any() else times.to_numpy(int), 1
    stamps = times.dt.start_time if is_period(times) else times
    distinct, unit, places = calendar_places(stamps)
    return places[distinct.get_indexer(stamps)], _CYCLES[unit]


def _report_unscaled(tasks: pd.DataFrame, is_unscaled: np.ndarray, keys: list[str]) -> None:
    cause = "has no two earlier observations a season apart that differ"
    if is_unscaled.all():
        raise InputError(f"Each series {cause}. Give observations from before the forecasts, or set season.")
    if is_unscaled.any():
        first = describe_row(tasks[[*keys, names.TARGET_DATE]], int(is_unscaled.argmax()))
        warn(
            f"{is_unscaled.sum():,} of {len(tasks):,} forecasts have no scaled score, because their series "
            f"{cause}. The first is for {first}."
        )
