"""What one ensemble last said of each place, and how often its ranges have held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import instants
from densitystack.report.cells import plain_numbers
from densitystack.report.site.fans import drawn_values, place_series, time_axis
from densitystack.report.site.grid import Grid, labels

# They are all in the first view's download.
_MOST_PLACES = 400
_PAST_TIMES = 6
_LEVELS_OF_DRAWS = np.linspace(0.01, 0.99, 99)


def outlook(grid: Grid, place_names: Mapping[str, str]) -> dict[str, Any]:
    """The grid has one model's forecasts of values, each for a time of its own."""
    values, about = drawn_values(grid)
    ends = grid.tasks[names.TARGET_DATE]
    kept = np.zeros(len(grid.places), bool)
    kept[grid.places_by_size[:_MOST_PLACES]] = True
    tasks = pd.DataFrame({"place": grid.place, "round": grid.round, "horizon": grid.horizon})
    tasks = tasks.assign(time=instants(ends, ends), value=grid.outcome)
    forecasts = tasks.take(grid.block.task).reset_index(drop=True)
    forecasts["held"] = _held(values, about["bands"], forecasts["value"].to_numpy())
    observed = pd.concat([place_series(grid, grid.observations.final().frame, kept), tasks])
    observed = observed[np.isfinite(observed["value"])].drop_duplicates(["place", "time"]).sort_values("time")
    times = np.unique(np.concatenate([observed["time"], forecasts["time"]]))
    history, sent = observed.groupby("place").indices, forecasts.groupby("place").indices
    overall = forecasts.groupby("horizon")["held"].agg(["sum", "count"])
    rounds, places = labels(grid.dates), []
    keys, shown = grid.place_labels(kept, {}), grid.place_labels(kept, place_names)
    for place, key, name in zip(np.flatnonzero(kept), keys, shown, strict=True):
        every = forecasts.iloc[sent[place]]
        latest = every[every["round"] == every["round"].max()].sort_values("time")
        past = observed.iloc[history.get(place, [])]
        base = _base(past, latest["time"])
        alike = every["held"][every["horizon"] == latest["horizon"].iloc[-1]]
        first = np.searchsorted(past["time"], latest["time"].iloc[0]) - _PAST_TIMES
        recent = past[past["time"] <= latest["time"].iloc[-1]].iloc[max(first, 0) :]
        places.append(
            {
                "key": key,
                "name": name,
                "round": rounds[latest["round"].iloc[0]],
                "times": np.searchsorted(times, latest["time"]).tolist(),
                "values": [plain_numbers(row, 10) for row in values[latest.index]],
                "past": _points(recent, times),
                "latest": next(iter(_points(past.tail(1), times)), None),
                "base": next(iter(_points(base, times)), None),
                "rise": _rise(grid.block, latest.index[-1:].to_numpy(), base["value"]),
                "heldHere": [int(alike.sum()), int(alike.count())],
                "held": overall.loc[latest["horizon"].iloc[-1]].astype(int).tolist(),
            }
        )
    return about | time_axis(times, ends) | {"places": places, "count": len(kept), "round": rounds[-1]}


def _held(values: Floats, bands: list[dict[str, Any]], outcomes: Floats) -> Floats:
    """1 where the widest interval held the outcome, 0 where it did not, and otherwise NaN."""
    if not bands:
        return np.full(len(outcomes), np.nan)
    lower, upper = values[:, bands[-1]["lower"]], values[:, bands[-1]["upper"]]
    return np.where(np.isnan(lower + upper + outcomes), np.nan, (lower <= outcomes) & (outcomes <= upper))


def _base(past: pd.DataFrame, ahead: pd.Series) -> pd.DataFrame:
    """The figure that a rise is from: the latest, or the last before a forecast that has run out."""
    is_overtaken = past["time"].max() >= ahead.iloc[-1]
    return (past[past["time"] < ahead.iloc[0]] if is_overtaken else past).tail(1)


def _points(observed: pd.DataFrame, times: Floats) -> list[tuple[int, float]]:
    at = np.searchsorted(times, observed["time"])
    return list(zip(at.tolist(), observed["value"].tolist(), strict=True))


def _rise(block: Block, row: Integers, base: pd.Series) -> dict[str, Any] | None:
    if base.empty or block.kind.is_point:
        return None
    forecast = block.take(row)
    if block.kind.has_levels:
        return chance_above(base.item(), forecast.ids, forecast.values[0])
    return chance_above(base.item(), _LEVELS_OF_DRAWS, block.kind.quantiles(forecast, _LEVELS_OF_DRAWS)[0])


def chance_above(value: float, levels: Floats, quantiles: Floats) -> dict[str, Any] | None:
    """Linear between the quantiles. Beyond them, only a bound is known.

    >>> levels, quantiles = np.array([0.25, 0.5, 0.75]), np.array([0.0, 0.0, 4.0])
    >>> [tuple(chance_above(value, levels, quantiles).values()) for value in (-1, 0, 2, 4)]
    [(0.75, 'at least'), (0.5, 'about'), (0.375, 'about'), (0.25, 'at most')]
    """
    levels, quantiles = levels[np.isfinite(quantiles)], np.sort(quantiles[np.isfinite(quantiles)])
    if len(levels) < 2:
        return None
    bound = "at least" if value < quantiles[0] else "at most" if value >= quantiles[-1] else "about"
    return {"chance": float(1 - np.interp(value, quantiles, levels)), "bound": bound}
