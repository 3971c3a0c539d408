"""Observations made to fit a set of forecasts."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import find_column, label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.horizons import complete_times
from densitystack.forecasts.parsing.labels import convert_like
from densitystack.forecasts.parsing.outcomes import build_observations

# Scenarios are different forecasts of one outcome.
_NOT_OF_THE_OUTCOME = ("scenario_id", "scenario")
_FEWEST_DRAWS = 3
SUM_OVER = "sum over "
"""What marks the target of a total through time, in a file too."""


def pair(forecasts: Forecasts, observations: Observations) -> tuple[Forecasts, Observations]:
    """Key the observations by the task columns that they share, in the forecasts' types and spellings."""
    frame = observations.frame.rename(columns=_task_names(forecasts, observations))
    if names.TARGET_DATE in frame and names.TARGET_DATE not in forecasts.tasks:
        tasks = complete_times(forecasts.tasks, observed=frame[names.TARGET_DATE])
        forecasts = merge_forecasts([replace(forecasts, tasks=tasks)])
    tasks = forecasts.tasks
    keys = [name for name in frame if name in tasks and name not in (names.AS_OF, names.OBSERVATION)]
    _check_keys(forecasts, frame, keys)
    changed = set(keys) != set(observations.keys)
    for name in keys:
        converted = convert_like(frame[name], tasks[name])
        if not converted.equals(frame[name]):
            frame, changed = frame.assign(**{name: converted}), True
    if changed:
        keyed = build_observations(frame, keys)
        observations = replace(observations, frame=keyed.frame, keys=keyed.keys)
    if forecasts.deadlines and forecasts.deadlines != observations.deadlines:
        observations = replace(observations, deadlines=forecasts.deadlines)
    _warn_of_counters(forecasts, observations)
    return forecasts, observations


def check_labels(forecasts: Forecasts, observations: Observations, listed: Collection[str] = ()) -> None:
    """Of a pair, name the series that lack observations while the observations have others to spare.

    That is an error if no series matches. A label that is `listed` as one to forecast is not spare.
    """
    for name in (name for name in forecasts.series if name in observations.keys):
        forecast = set(map(label, forecasts.tasks[name].dropna().unique()))
        observed = set(map(label, observations.frame[name].dropna().unique()))
        lacking, spare = forecast - observed, observed - forecast - set(listed)
        if not lacking or not spare:
            continue
        problem = (
            f"The forecasts' {name} {listing(sorted(lacking), most=4)} has no observations, and the "
            f"observations' {listing(sorted(spare), most=4)} no forecasts."
        )
        if lacking == forecast:
            raise InputError(f"{problem} Write them in the same way in both.")
        warn(f"{problem} If they are the same, write them in the same way in both.")


def refuse_total_through_time(target: str) -> None:
    """For observations that name no target. Such a total has its last period's date, and not its outcome."""
    if target.startswith(SUM_OVER) or f", {SUM_OVER}" in target:
        raise InputError(
            f"{target!r} is a total through time, and observations with no column 'target' may be of single "
            "periods. If they are totals, add that column with this name. Otherwise put them in the "
            "forecasts' table as a column 'observation', which sum_forecasts sums too."
        )


def _warn_of_counters(forecasts: Forecasts, observations: Observations) -> None:
    """Whatever its name, a column that counts single values of one outcome may number draws."""
    tasks = forecasts.tasks
    if not forecasts.blocks or not all(block.kind.is_point for block in forecasts.blocks):
        return
    for name, column in tasks.items():
        if name in (*names.USUAL_TASKS, *forecasts.series, *_NOT_OF_THE_OUTCOME) or not _counts(column):
            continue
        others = group_numbers(tasks.drop(columns=name))
        outcomes = pd.Series(observations.match(tasks)).groupby(others)
        if outcomes.count().max() >= _FEWEST_DRAWS and outcomes.nunique().max() == 1:
            warn(
                f"Column {name!r} counts several values for one outcome, and each was taken for a point "
                f"forecast. If they are draws, say columns={{'sample_id': {name!r}}} or --column "
                f"sample_id={name}. Otherwise give it its role, such as horizon, or list it in series."
            )


def _counts(column: pd.Series) -> bool:
    numbers = np.sort(pd.to_numeric(column.unique().astype(str), errors="coerce"))
    return any(np.array_equal(numbers, first + np.arange(len(numbers))) for first in (0, 1))


def _task_names(forecasts: Forecasts, observations: Observations) -> dict[str, str]:
    role_of, renamed = forecasts.roles, {}
    for name in observations.keys:
        column = find_column(name, forecasts.tasks.columns) or role_of.get(find_column(name, role_of) or "")
        if column and column not in observations.frame:
            renamed[name] = column
    return renamed


def _check_keys(forecasts: Forecasts, frame: pd.DataFrame, keys: list[str]) -> None:
    """Refuse to give one observation to forecasts of different things."""
    tasks = forecasts.tasks
    if names.TARGET in tasks and names.TARGET not in keys and tasks[names.TARGET].nunique() > 1:
        raise InputError(
            f"The observations have no column 'target', but the forecasts have several targets: "
            f"{listing(tasks[names.TARGET].dropna().unique())}. Choose the one that was observed, "
            "with target=NAME or --target NAME, or add that column."
        )
    if names.TARGET in tasks and names.TARGET not in keys:
        for target in tasks[names.TARGET].dropna().unique():
            refuse_total_through_time(str(target))
    has_time = bool({names.TARGET_DATE, names.REFERENCE_DATE} & set(keys))
    if names.TARGET_DATE in frame and not has_time and frame[names.TARGET_DATE].nunique() > 1:
        raise InputError(
            "The forecasts have no target_end_date to match the observations' by, and none follows from "
            "their horizon. Name its column with columns={'target_end_date': NAME} or --column."
        )
    outcomes = group_numbers(tasks[keys]).max(initial=0)
    for name in (*forecasts.series, names.TARGET_DATE):
        if name in keys or name not in tasks or name in _NOT_OF_THE_OUTCOME:
            continue
        if group_numbers(tasks[[*keys, name]]).max(initial=0) > outcomes:
            as_models = f" If it names the models, read the forecasts with columns={{'model_id': {name!r}}}."
            may_be_models = len(forecasts.models) == 1 and name not in names.USUAL_TASKS
            raise InputError(
                f"The forecasts differ in {name!r}, but the observations have no such column, only "
                f"{listing(frame.columns)}. Add it, name it with columns={{ROLE: NAME}} or --column, "
                f"or keep the forecasts of one of its values.{as_models if may_be_models else ''}"
            )
