"""Each place's forecasts, with its observations as they were known at each round and as they ended."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants, is_count, is_period
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import Timeline
from densitystack.report.site.files import Site, compact
from densitystack.report.site.grid import Grid, labels

_INTERVALS = (50, 95)
_TIMES_BEFORE_THE_FIRST_FORECAST = 160


def drawn_values(grid: Grid) -> tuple[Floats, dict[str, Any]]:
    """The values that are drawn of each forecast, and what their columns mean. None is interpolated."""
    block, kind = grid.block, grid.block.kind
    about: dict[str, Any] = {"bands": [], "median": 0, "centre": "median", "isCategorical": False}
    about["holdsProbabilities"] = kind.holds_probabilities
    if kind.holds_probabilities:
        is_named = block.ids.dtype.kind != "f" or not kind.rises
        ids = [label(each) for each in block.ids] if is_named else block.ids.tolist()
        return block.values, about | {"ids": ids, "isCategorical": is_named}
    if kind.is_point:
        return block.values, about | {"ids": [None], "centre": block.output_type}
    intervals = _commonest_intervals(block.ids, block.values) if kind.has_levels else list(_INTERVALS)
    ends = [(round(0.5 - each / 200, 10), round(0.5 + each / 200, 10)) for each in intervals]
    levels = sorted({0.5, *(level for pair in ends for level in pair)})
    if kind.has_levels:
        column = pd.Index(block.ids.round(10)).get_indexer(levels)
        values = np.where(column < 0, np.nan, block.values[:, column])
    else:
        values = kind.quantiles(block, np.array(levels))
    bands = [
        {"level": each, "lower": levels.index(lower), "upper": levels.index(upper)}
        for each, (lower, upper) in zip(intervals, ends, strict=True)
    ]
    return values, about | {"ids": levels, "median": levels.index(0.5), "bands": bands}


def _commonest_intervals(levels: Floats, values: Floats) -> list[float]:
    """Of the central intervals that most forecasts have, those nearest to the usual two."""
    counts = (~np.isnan(values)).sum(axis=0)
    common = levels[2 * counts >= counts.max()]
    offered = np.intersect1d((100 - 200 * common).round(8), (200 * common - 100).round(8))
    offered = offered[offered > 0]
    return sorted({float(offered[np.abs(offered - each).argmin()]) for each in _INTERVALS if len(offered)})


def add_fans(site: Site, grid: Grid, values: Floats, kept: Booleans, lag: Lag) -> dict[str, Any]:
    """A chunk for each kept place, and the axis of times that they share."""
    block, chosen = grid.block, np.flatnonzero(kept)
    time, final, releases, axis = _observed(grid, kept, lag)
    outcome = _outcomes(grid)
    by_place = [
        _rows_by_place(place, chosen)
        for place in (grid.place, grid.place[block.task], final["place"], releases["place"])
    ]
    finals, released = ({name: each.to_numpy() for name, each in own.items()} for own in (final, releases))
    files = [
        site.add(
            round=grid.round[tasks],
            horizon=grid.horizon[tasks],
            time=time[tasks],
            outcome=outcome[tasks],
            task=np.searchsorted(tasks, block.task[rows]),
            model=block.model[rows],
            values=_precise_enough(values[rows]),
            finalTime=finals["time"][last],
            finalValue=finals["value"][last],
            releaseRound=released["round"][known],
            releaseTime=released["time"][known],
            releaseValue=released["value"][known],
        )
        for tasks, rows, last, known in zip(*by_place, strict=True)
    ]
    return axis | {"fans": files}


def _rows_by_place(place: Any, chosen: Integers) -> list[Integers]:
    order = np.argsort(place := np.asarray(place), kind="stable")
    starts, stops = (np.searchsorted(place[order], chosen, side) for side in ("left", "right"))
    return [order[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _precise_enough(values: Floats) -> Floats:
    """Seven digits would blur a series that varies little about a large level."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.1, 0.9]) if len(finite) else (0, 0)
    return values if high - low < 1e-3 * abs(high) else compact(values)


def _outcomes(grid: Grid) -> Floats:
    """Each task's final observation, or its position among named categories."""
    block = grid.block
    if not block.kind.holds_probabilities:
        return grid.outcome
    return block.kind.locate(block, grid.outcome, grid.observations.match_category(grid.tasks))


def _observed(
    grid: Grid, kept: Booleans, lag: Lag
) -> tuple[Integers, pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """Each task's time, the final observations, each change to what was known, and the times' labels."""
    nothing = pd.DataFrame({"place": [], "time": [], "round": []}, dtype=int).assign(value=np.empty(0))
    if not grid.is_dated:
        return np.full(len(grid.tasks), -1), nothing, nothing, {"times": []}
    ends = grid.tasks[names.TARGET_DATE]
    scored = pd.DataFrame({"place": grid.place, "time": instants(ends, ends), "value": grid.outcome})
    final, releases = scored.dropna(), nothing
    if not grid.block.kind.holds_probabilities:
        frame, rounds = Timeline.of(grid.forecasts, grid.observations, lag, grid.tasks).releases()
        releases = place_series(grid, frame.assign(round=rounds), kept)
        final = pd.concat(
            [place_series(grid, grid.observations.final().frame, kept).dropna(subset="value"), final]
        )
    times = np.unique(np.concatenate([scored["time"], final["time"], releases["time"]]))
    times = times[max(np.searchsorted(times, scored["time"].min()) - _TIMES_BEFORE_THE_FIRST_FORECAST, 0) :]

    def on_the_axis(table: pd.DataFrame) -> pd.DataFrame:
        table = table[table["time"] >= times[0]]
        return table.assign(time=np.searchsorted(times, table["time"]))

    final = on_the_axis(final.drop_duplicates(["place", "time"], keep="last"))
    releases = on_the_axis(releases.drop_duplicates(["place", "time", "round"], keep="last"))
    releases = releases[releases["value"] != releases.groupby(["place", "time"])["value"].shift()]
    at_rounds = np.searchsorted(times, instants(grid.dates, ends))
    axis = time_axis(times, ends) | {"roundTimes": at_rounds}
    return np.searchsorted(times, scored["time"]), final, releases, axis


def place_series(grid: Grid, frame: pd.DataFrame, kept: Booleans) -> pd.DataFrame:
    """Rows of observations as `place`, `time` and `value`, in their order. A row may serve several places."""
    keys = [name for name in grid.observations.keys if name in (names.TARGET, *grid.place_columns)]
    if names.TARGET_DATE not in frame:
        # Such outcomes are known by their tasks, which say what time they are of.
        tasks, rows = replace(grid.observations, frame=frame).link(grid.tasks)
        dates = grid.tasks[names.TARGET_DATE].groupby(tasks).first()
        frame = frame.assign(**{names.TARGET_DATE: dates.reindex(rows).array})
    frame = frame[frame[names.TARGET_DATE].notna()]
    if names.CATEGORY in frame:
        frame = frame[frame[names.OBSERVATION].notna() | frame[names.CATEGORY].isna()]
    places = grid.tasks[keys].take(np.unique(grid.place, return_index=True)[1][kept])
    key = group_numbers(pd.concat([places, frame[keys]], ignore_index=True))
    table = pd.DataFrame(
        {
            "key": key[len(places) :],
            "time": instants(frame[names.TARGET_DATE], grid.tasks[names.TARGET_DATE]),
            "value": frame[names.OBSERVATION].to_numpy(float),
            "round": frame["round"].to_numpy() if "round" in frame else 0,
        }
    )
    return table.merge(pd.DataFrame({"key": key[: len(places)], "place": np.flatnonzero(kept)}))


def time_axis(times: Floats, like: pd.Series) -> dict[str, Any]:
    if is_count(like):
        return {"times": labels(pd.Series(times)), "positions": times.tolist(), "isDated": False}
    stamps = pd.Series(pd.to_datetime(times.astype(np.int64), unit="us"))
    if zone := getattr(like.dtype, "tz", None):
        stamps = stamps.dt.tz_localize("UTC").dt.tz_convert(zone)
    named = stamps.dt.to_period(like.dt.freq) if is_period(like) else stamps
    positions = stamps.dt.strftime("%Y-%m-%d %H:%M:%S").tolist()
    return {"times": labels(named), "positions": positions, "isDated": True}
