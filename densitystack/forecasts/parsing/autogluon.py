"""The tables of AutoGluon and of Chronos: a row for each series and time, and a column for each level."""

import re
from collections.abc import Mapping

import pandas as pd

from densitystack.core.labels import find_column
from densitystack.forecasts import names
from densitystack.forecasts.parsing.wide import Converted, by_level, time_column

ITEM, TIMESTAMP, TARGET_NAME = "item_id", "timestamp", "target_name"
_POINT = "predictions"
_LEVEL = re.compile(r"x?0[.,]\d+", re.IGNORECASE)


def from_autogluon(table: pd.DataFrame, roles: Mapping[str, str]) -> Converted | None:
    """Chronos lets the user name the series and the time. Its `predictions` are the median."""
    point, target, mean = (find_column(name, table.columns) for name in (_POINT, TARGET_NAME, "mean"))
    levels = [name for name in table if _LEVEL.fullmatch(name)]
    time, found = find_column(TIMESTAMP, table.columns), {}
    if point and target:
        time, found = time or time_column(table, roles), {names.TARGET: target}
        has_median = any(name[-2:] in (".5", ",5") for name in levels)
        table = table.drop(columns=point) if has_median else table.rename(columns={point: "0.5"})
    elif not (time and mean and (levels or find_column(ITEM, table.columns))):
        return None
    keys = [name for name in table if name not in (*levels, "0.5", mean)]
    return Converted(table, found | ({names.TARGET_DATE: time} if time else {}), keys)


def as_autogluon_table(long: pd.DataFrame) -> pd.DataFrame:
    """AutoGluon requires `mean`, so the median stands in where there is none."""
    keys, levels, points = by_level(long, ITEM, TIMESTAMP, "model")
    return pd.concat([keys, points["mean"].fillna(points["median"]), levels.rename(columns=str)], axis=1)


def as_chronos_table(long: pd.DataFrame) -> pd.DataFrame:
    keys, levels, points = by_level(long, ITEM, TIMESTAMP, "model")
    keys[TARGET_NAME] = keys.pop(names.TARGET) if names.TARGET in keys else "target"
    keys[_POINT] = points["median"].fillna(points["mean"])
    return pd.concat([keys, levels.rename(columns=str)], axis=1)
