"""What the converters of tables with a row for each forecast share."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import plain_name
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, group_numbers, sorted_group_numbers
from densitystack.forecasts.parsing.labels import holds_dates

CUTOFF = "cutoff"
_INDEXES = ("year", "quarter", "month", "week", "day", "time", "t", "index")


class Converted(NamedTuple):
    """Another library's table with columns that we read, and the `roles` that its layout gives them.

    Rows with the same `keys`, times aside, are one run of forecasts. `fold` is a key that says no more.
    """

    table: pd.DataFrame
    roles: dict[str, str]
    keys: list[str]
    fold: str = ""


def time_column(table: pd.DataFrame, roles: Mapping[str, str]) -> str | None:
    """The only column of times that has no role, or else the only one that is named as an index is."""
    free = [name for name in table if name not in (*roles.values(), CUTOFF)]
    found = [name for name in free if holds_dates(encode(table[name])[1])]
    found = found or [name for name in free if plain_name(name) in _INDEXES]
    return found[0] if len(found) == 1 else None


def by_level(
    long: pd.DataFrame, series: str | None, time: str, model: str
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A hubverse table's keys under these names, its quantiles by level, and its `mean` and `median`.

    The keys have a model only if there are several, and a `cutoff` only if a series has several.
    """
    kinds = long[names.OUTPUT_TYPE]
    if other := set(kinds) - {"quantile", "mean", "median"}:
        raise InputError(f"This layout has no place for {listing(other)} forecasts. Convert them first.")
    keys = long.drop(columns=[names.OUTPUT_TYPE, names.OUTPUT_ID, names.VALUE])
    labels = [name for name in keys if name not in (names.MODEL, names.TARGET, names.HORIZON, *names.TIMES)]
    ordered = list(dict.fromkeys([names.MODEL, *labels, *keys]))
    row = sorted_group_numbers(keys, ordered)
    cells = long.assign(row=row)
    keys = keys[ordered].take(np.unique(row, return_index=True)[1]).reset_index(drop=True)
    levels = cells[kinds == "quantile"].astype({names.OUTPUT_ID: float})
    levels = levels.pivot(index="row", columns=names.OUTPUT_ID, values=names.VALUE).reindex(keys.index)
    points = cells[kinds != "quantile"].pivot(index="row", columns=names.OUTPUT_TYPE, values=names.VALUE)
    points = points.reindex(index=keys.index, columns=["mean", "median"])
    if 0.5 in levels:
        points["median"] = levels[0.5].fillna(points["median"])

    if {names.REFERENCE_DATE, names.TARGET_DATE} <= set(keys):
        keys = keys.drop(columns=names.HORIZON, errors="ignore")
        if keys[names.REFERENCE_DATE].groupby(group_numbers(keys[labels])).nunique().max() == 1:
            keys = keys.drop(columns=names.REFERENCE_DATE)
    if keys[names.MODEL].nunique() == 1:
        keys = keys.drop(columns=names.MODEL)
    renamed = {names.MODEL: model, names.TARGET_DATE: time, names.REFERENCE_DATE: CUTOFF}
    if series and len(labels) == 1:
        renamed[labels[0]] = series
    return keys.rename(columns=renamed), levels, points
