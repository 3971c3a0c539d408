"""The tables of R's fable: `.model`, keys, an index of times, `.mean`, and ends such as `80%_lower`."""

import re
from collections.abc import Mapping

import pandas as pd

from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.parsing.leftovers import interval_levels
from densitystack.forecasts.parsing.numbers import is_number
from densitystack.forecasts.parsing.wide import Converted, by_level, time_column
from densitystack.forecasts.series import telling_columns

MODEL = ".model"
_FOLD = ".id"
_POINTS = {".mean": "mean", ".median": "q0.5"}
_LEVEL = re.compile(r"q0\.\d+")
# A file has a distribution or an interval as fable prints it, which is rounded.
_PRINTED = re.compile(r"[A-Za-z]+\((N\(.*|[-\d][-+\d.e]*, .*)\)|sample\[\d+\]|\[.*, .*\]\d+(\.\d+)?")


def from_fable(table: pd.DataFrame, roles: Mapping[str, str]) -> Converted | None:
    """`.id` numbers the folds of a cross-validation, each of which starts a step after its cutoff."""
    if MODEL not in table or table.empty:
        return None
    printed = [name for name in table if _PRINTED.fullmatch(label(table[name].iloc[0]))]
    ends = {name: f"q{level}" for name, level in interval_levels(list(table.columns)).items()}
    table = table.drop(columns=printed).rename(columns=_POINTS | ends)
    labels = table[[name for name in table if name != "mean" and not _LEVEL.fullmatch(name)]]
    time = time_column(labels, roles)
    numbers = [name for name in labels if is_number(label(labels[name].iloc[0]))]
    numbers = [name for name in numbers if name not in (time, _FOLD, *roles.values())]
    # The others are regressors, which fable repeats beside its forecasts.
    regressors = set(numbers) - set(telling_columns(labels, numbers))
    keys = [name for name in labels if name not in regressors]
    found = {names.MODEL: MODEL} | ({names.TARGET_DATE: time} if time else {})
    return Converted(table, found, keys, fold=_FOLD)


def as_fable_table(long: pd.DataFrame, time: str) -> pd.DataFrame:
    keys, levels, points = by_level(long, None, time, MODEL)
    if MODEL not in keys:
        keys.insert(0, MODEL, long[names.MODEL].iloc[0])
    ends = levels.drop(columns=0.5, errors="ignore").rename(columns=_end_name)
    return pd.concat([keys, points.add_prefix(".").dropna(axis=1, how="all"), ends], axis=1)


def _end_name(level: float) -> str:
    return f"{abs(200 * level - 100):.10g}%_{'lower' if level < 0.5 else 'upper'}"
