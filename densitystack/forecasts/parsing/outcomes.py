"""One table of observations, validated."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import describe_row, find_column, label, plain_name
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, first_rows, group_numbers, map_distinct
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.columns import (
    OBSERVATION_ALIASES,
    Naming,
    in_usual_order,
    rename_roles,
    tidy_table,
)
from densitystack.forecasts.parsing.labels import (
    as_labels,
    category_labels,
    infer_values,
    restore_zeros,
    text_index,
    type_columns,
)
from densitystack.forecasts.parsing.numbers import MISSING, is_number, parse_column

_OUTCOME = (names.OBSERVATION, names.CATEGORY)
_DESCRIPTIONS = ("location_name", "weekly_rate", "population")


def observation_table(table: pd.DataFrame, naming: Naming, *, untyped: bool = False) -> pd.DataFrame:
    """The table with the package's names and types, and without columns that identify nothing."""
    table = tidy_table(table, naming)
    optional = set(OBSERVATION_ALIASES) - {names.OBSERVATION, names.AS_OF}
    table = rename_roles(table, naming.assign(list(table.columns), OBSERVATION_ALIASES, optional))
    series = [find_column(name, table.columns) for name in naming.series or ()]
    table = table.drop(columns=[c for c in table if plain_name(c) in _DESCRIPTIONS and c not in series])
    if names.ORACLE_VALUE in table:
        table = _from_oracle_output(table)
    elif not set(_OUTCOME) & set(table):
        table = table.rename(columns={_only_measure(table, naming, series): names.OBSERVATION})
    outcomes = {name: table[name] for name in _OUTCOME if name in table}
    frame = type_columns(table.drop(columns=list(outcomes)), untyped=untyped)
    frame = frame[[c for c in frame if frame[c].dtype.kind != "f" or c in (*series, names.HORIZON)]]
    if names.LOCATION in frame:
        frame[names.LOCATION] = restore_zeros(frame[names.LOCATION], of_a_hub=names.TARGET in frame)
    if names.AS_OF in frame and (blank := frame[names.AS_OF].isna()).any():
        if not blank.all():
            raise InputError(f"Row {frame.index[blank.argmax()]} has no as_of. Give every row's vintage.")
        frame = frame.drop(columns=names.AS_OF)
    if names.CATEGORY in outcomes:
        frame[names.CATEGORY] = _categories(outcomes[names.CATEGORY])
    return _with_outcomes(frame, outcomes.get(names.OBSERVATION, pd.Series(np.nan, frame.index)))


def build_observations(frame: pd.DataFrame, keys: Sequence[str] | None = None) -> Observations:
    """One row for each outcome and vintage, in order. The keys are all other columns, unless given."""
    keys = in_usual_order(set(frame) - {*_OUTCOME, names.AS_OF} if keys is None else keys)
    vintage = [names.AS_OF] if names.AS_OF in frame else []
    outcomes = [name for name in _OUTCOME if name in frame]
    extras = [name for name in frame if name not in (*keys, *vintage, *outcomes)]
    frame = frame.reset_index(drop=True)
    group = group_numbers(frame[[*vintage, *keys]])
    first = first_rows(group)
    if len(first) < len(frame) and vintage and (is_old := _superseded_conflicts(frame, keys, group)).any():
        example = describe_row(frame.loc[is_old, [*keys, *vintage]], 0)
        observations = build_observations(frame[~is_old], keys)
        warn(f"Figures that an old vintage gives twice, and differently, were left out, such as {example}.")
        return observations
    if len(first) < len(frame):
        merged = {name: _agreed(frame, name, group, extras) for name in outcomes}
        frame = frame.take(first).assign(**merged)
    frame = frame[[*keys, *outcomes, *vintage]].astype({names.OBSERVATION: float})
    if vintage and not frame[names.AS_OF].is_monotonic_increasing:
        frame = frame.sort_values(names.AS_OF, kind="stable")
    return Observations(frame.reset_index(drop=True), tuple(keys))


def split_conflicts(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table without the outcomes whose final figure is given twice and differently, and those rows."""
    keys = [name for name in frame if name not in (*_OUTCOME, names.AS_OF)]
    group = group_numbers(frame.drop(columns=list(_OUTCOME), errors="ignore"))
    conflicts = _in_conflict(frame, group)
    if not conflicts.any():
        return frame, frame[conflicts]
    if names.AS_OF in frame:
        conflicts = conflicts & ~_superseded_conflicts(frame, keys, group)
    outcome = group_numbers(frame[keys])
    return frame[~np.isin(outcome, outcome[conflicts])], frame[conflicts]


def embedded_observations(tasks: pd.DataFrame, outcomes: pd.Series) -> Observations:
    """The outcomes that stand beside forecasts. They may differ by origin, as first releases do."""
    frame = _with_outcomes(tasks.drop(columns=names.AS_OF, errors="ignore"), outcomes)
    by_task = build_observations(frame)
    if names.TARGET_DATE not in tasks or tasks[names.TARGET_DATE].isna().any():
        return by_task
    keys = [name for name in by_task.keys if name not in (names.REFERENCE_DATE, names.HORIZON)]
    try:
        return build_observations(by_task.frame, keys)
    except InputError:
        return by_task


def _in_conflict(frame: pd.DataFrame, group: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(np.bincount(group)[group] > 1)
    figures = frame.filter(_OUTCOME).take(rows).groupby(group[rows]).transform("nunique")
    return np.isin(np.arange(len(frame)), rows[(figures > 1).any(axis=1).to_numpy()])


def _superseded_conflicts(frame: pd.DataFrame, keys: Sequence[str], group: np.ndarray) -> np.ndarray:
    last = frame[names.AS_OF].groupby(group_numbers(frame[list(keys)])).transform("max")
    return _in_conflict(frame, group) & (frame[names.AS_OF] < last).to_numpy()


def _agreed(frame: pd.DataFrame, name: str, group: np.ndarray, extras: list[str]) -> object:
    """Each group's one value that is not missing."""
    column = frame[name]
    agreed = column.groupby(group).first()
    expected = agreed.to_numpy()[group]
    differs = column.notna().to_numpy() & (column.to_numpy() != expected)
    if differs.any():
        at = int(differs.argmax())
        task = describe_row(frame.drop(columns=[*_OUTCOME, *extras], errors="ignore"), at)
        varying = [extra for extra in extras if frame.loc[group == group[at], extra].nunique() > 1]
        remedy = "Remove the duplicate, or give each vintage its as_of."
        if varying:
            remedy = (
                f"They differ in {listing(varying)}, which the forecasts lack: keep one, or add it there."
            )
        both = f"{label(expected[at])} and {label(column.iloc[at])}"
        raise InputError(f"The observation for {task or 'the one task'} is given twice, as {both}. {remedy}")
    return agreed.array


def _categories(column: pd.Series) -> pd.Series:
    def spell(values: pd.Index) -> pd.Index:
        texts = category_labels([label(value) for value in values])
        return text_index(None if text in ("", "NA") else text for text in texts)

    return map_distinct(column, spell)


def _with_outcomes(frame: pd.DataFrame, outcomes: pd.Series) -> pd.DataFrame:
    """Add the outcomes as numbers or, for a target that has no number among them, as categories."""
    if outcomes.dtype.kind not in "iufb":
        codes, values = encode(outcomes)
        numeric = np.array([*(is_number(label(value)) for value in values), False])[codes]
        is_blank = np.array([*(label(value) in MISSING for value in values), True])[codes]
        target = group_numbers(frame[[names.TARGET] if names.TARGET in frame else []])
        is_category = ~np.isin(target, target[numeric]) & ~is_blank
        if is_category.any():
            frame = frame.assign(**{names.CATEGORY: _categories(outcomes.where(is_category)).array})
            outcomes = outcomes.where(~is_category)
    numbers = parse_column(outcomes)
    if np.isinf(numbers).any():
        at = int(np.isinf(numbers).argmax())
        raise InputError(f"The observation for {describe_row(frame, at)} is infinite. Correct or remove it.")
    return frame.assign(**{names.OBSERVATION: numbers + 0.0})


def _only_measure(table: pd.DataFrame, naming: Naming, series: list[str | None]) -> str:
    for name in naming.given.get(names.VALUE, ()):
        if found := find_column(name, table.columns):
            return found
    spare = [name for name in table if name not in (*OBSERVATION_ALIASES, *series)]
    measures = [name for name in spare if infer_values(encode(table[name])[1]).dtype.kind in "iuf"]
    if len(measures) != 1:
        raise InputError(
            f"There is no column 'observation' among {listing(table.columns, most=12)}. Say which holds "
            "the outcomes, with columns={'observation': NAME} or --column observation=NAME."
        )
    return measures[0]


def _from_oracle_output(table: pd.DataFrame) -> pd.DataFrame:
    """Oracle output has the outcome itself for most types, and for a pmf or cdf a 0 or 1 for each id."""
    value = parse_column(table[names.ORACLE_VALUE])
    keys = table.drop(columns=[names.ORACLE_VALUE, names.OUTPUT_TYPE, names.OUTPUT_ID], errors="ignore")
    if names.OUTPUT_TYPE not in table:
        return keys.assign(**{names.OBSERVATION: value})
    kind = map_distinct(table[names.OUTPUT_TYPE], as_labels).str.lower()
    is_pmf, is_cdf = ((kind == name).to_numpy(bool, na_value=False) for name in ("pmf", "cdf"))
    frame = keys.assign(**{names.OBSERVATION: np.where(is_pmf | is_cdf, np.nan, value)})
    if not is_pmf.any() or names.OUTPUT_ID not in table:
        return frame[~is_pmf & ~is_cdf]
    frame[names.CATEGORY] = table[names.OUTPUT_ID].where(is_pmf).array
    return frame[np.where(is_pmf, value == 1, ~is_cdf)]
