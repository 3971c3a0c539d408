"""The ways to say what counts as extreme, turned into one threshold for each case."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_columns, listing, suggestion
from densitystack.core.labels import label
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.forecasts.parsing.labels import convert_like

THRESHOLD = "threshold"
QUANTILE = "threshold_quantile"
DEFAULT_QUANTILE = 0.75


@dataclass(frozen=True, eq=False)
class Threshold:
    """A value for each case, the columns that name this choice, and the values that a quantile set."""

    labels: dict[str, Any]
    values: Floats
    by_series: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[QUANTILE, THRESHOLD]))


def resolve_thresholds(cases: Cases, threshold: Any, threshold_quantile: Any) -> list[Threshold]:
    threshold = as_pandas(threshold)
    if threshold is None:
        levels = _distinct(DEFAULT_QUANTILE if threshold_quantile is None else threshold_quantile, QUANTILE)
        return _at_quantiles(
            cases, [check_number(QUANTILE, level, at_least=0, at_most=1) for level in levels]
        )
    if threshold_quantile is not None:
        raise InputError("Give threshold or threshold_quantile, not both.")
    if isinstance(threshold, pd.DataFrame):
        return [_from_table(cases, threshold.rename(columns=cases.roles))]
    if isinstance(threshold, Mapping) or (isinstance(threshold, pd.Series) and cases.from_table):
        return [_from_mapping(cases, dict(threshold))]
    if not cases.from_table and len(cases) > 1 and np.shape(np.asarray(threshold, object)) == (len(cases),):
        return [_checked(cases, "per case", threshold)]
    return [_named_or_common(cases, each) for each in _distinct(threshold, THRESHOLD)]


def series_quantiles(observed: Floats, outcome: Integers, series: Integers, levels: list[float]) -> Floats:
    """A row for each series, with the quantiles of its distinct outcomes; NaN if none of them is known."""
    known, n_series = np.flatnonzero(~np.isnan(observed)), int(series.max()) + 1
    first = known[~pd.Series(outcome[known] * n_series + series[known]).duplicated().to_numpy()]
    by_series = pd.Series(observed[first]).groupby(series[first])
    return np.column_stack([by_series.quantile(level).reindex(range(n_series)) for level in levels])


def _distinct(values: Any, argument: str) -> list[Any]:
    array = np.atleast_1d(np.asarray(values, object))
    if array.ndim > 1 or not len(array) or not all(map(np.isscalar, array)):
        raise InputError(f"{argument} must be one value or a flat list of values.")
    check_limit("thresholds", len(array), argument)
    return list(dict.fromkeys(array))


def _at_quantiles(cases: Cases, levels: list[float]) -> list[Threshold]:
    series = cases.groups(cases.series)
    first = np.flatnonzero(np.diff(cases.task, prepend=-1))
    quantiles = series_quantiles(cases.observed[first], cases.outcome[first], series[first], levels)
    member = np.zeros(len(quantiles), np.intp)
    member[series[first]] = cases.task[first]
    named = cases.tasks[list(cases.series)].take(member).assign(**cases.labels)
    return [
        Threshold(
            {THRESHOLD: f"q{level:.12g}", QUANTILE: level},
            np.nan_to_num(values)[series],
            named.assign(**{QUANTILE: level, THRESHOLD: values})[~np.isnan(values)],
        )
        for level, values in zip(levels, quantiles.T, strict=True)
    ]


def _named_or_common(cases: Cases, threshold: Any) -> Threshold:
    if isinstance(threshold, str) and threshold in cases.categories:
        return Threshold(
            {THRESHOLD: threshold}, np.full(len(cases), float(cases.categories.index(threshold)))
        )
    if cases.categories:
        raise InputError(
            f"The threshold of a pmf over categories is one of them, not {threshold!r}. "
            f"{suggestion(threshold, cases.categories)} Or choose other forecasts with output_type."
        )
    if isinstance(threshold, str):
        check_columns([threshold], cases.tasks.columns, "the forecasts' tasks, to take thresholds from")
        return _checked(cases, threshold, cases.tasks[threshold].to_numpy()[cases.task])
    value = -np.inf if threshold == -np.inf else check_number(THRESHOLD, threshold)
    return Threshold({THRESHOLD: value}, np.full(len(cases), value))


def _from_mapping(cases: Cases, threshold: dict[Any, Any]) -> Threshold:
    keys = cases.series or cases.by
    if len(keys) != 1:
        raise InputError(
            "Thresholds by name need one series column, such as location. "
            f"Give a table of task columns and {THRESHOLD!r} instead."
        )
    return _from_table(cases, pd.DataFrame({keys[0]: list(threshold), THRESHOLD: list(threshold.values())}))


def _from_table(cases: Cases, table: pd.DataFrame) -> Threshold:
    check_columns([THRESHOLD], table.columns, "the table of thresholds")
    keys = [column for column in table if column in cases.tasks and column != THRESHOLD]
    if not keys:
        raise InputError(f"The table of thresholds needs a task column: {listing(cases.tasks.columns)}.")
    alike = pd.DataFrame({name: convert_like(table[name], cases.tasks[name]) for name in keys})
    given, wanted = _key_index(alike), _key_index(cases.tasks[keys])
    if given.has_duplicates:
        raise InputError(f"There are several thresholds for {given[given.duplicated()][0]}. Keep one.")
    row = given.get_indexer(wanted)[cases.task]
    if (lacking := (row < 0) & cases.seen).any():
        missing = wanted[cases.task[lacking]].unique().map(", ".join)
        raise InputError(f"There is no threshold for {', '.join(keys)} {listing(missing)}. Add one.")
    return _checked(cases, f"per {' and '.join(map(str, keys))}", table[THRESHOLD].to_numpy()[row])


def _key_index(keys: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([column.astype(object).map(label) for _, column in keys.items()])


def _checked(cases: Cases, name: str, values: Any) -> Threshold:
    given = pd.Series(np.asarray(values, object))
    if cases.categories:
        numbers = given.map({category: place for place, category in enumerate(cases.categories)}).to_numpy(
            float
        )
    else:
        numbers = pd.to_numeric(given, errors="coerce").to_numpy(float)
    if (bad := ~(numbers < np.inf) & cases.seen).any():
        kind = "category" if cases.categories else "number"
        raise InputError(f"Every threshold must be a {kind}, but one of {name!r} is {given[bad].iloc[0]!r}.")
    return Threshold({THRESHOLD: name}, np.where(cases.seen, numbers, 0.0))
