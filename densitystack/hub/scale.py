"""Which of a hub's members are on another scale, by the other models and the outcomes known in the round."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.averaging.scale import TIMES, scale_faults
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.horizons import complete_times
from densitystack.hub.subsets import keep_tasks, targets_of

Outcomes = Callable[[str], Observations | None]
"""Gives a target's observations. It is called only where models are far apart."""

_NEAR, _FAR = 7, TIMES / 2
_RECENT_OUTCOMES = 4


def on_another_scale(forecasts: Forecasts, outcomes: Outcomes | None, lag: Lag) -> Booleans:
    """For each forecast, block after block.

    Most models decide, unless the series' latest outcomes side with the others. Where nothing decides
    between two scales, neither is trusted. Without `outcomes`, that case is left to `combine_forecasts`.
    """
    faults = scale_faults(forecasts)
    is_suspect = faults.is_off | faults.is_split
    if outcomes is None or not is_suspect.any():
        return faults.is_off
    task = np.concatenate([block.task for block in forecasts.blocks])
    model = np.concatenate([block.model for block in forecasts.blocks])
    is_disputed = np.isin(np.arange(len(forecasts.tasks)), task[is_suspect])
    latest = np.full(len(forecasts.tasks), np.nan)
    targets = targets_of(forecasts).fillna("").to_numpy()
    for target in np.unique(targets[is_disputed]):
        is_wanted = is_disputed & (targets == target)
        # A job that needs this truth reports what is wrong with it.
        with suppress(InputError):
            if (observations := outcomes(target)) is not None:
                latest[is_wanted] = _latest_size(keep_tasks(forecasts, is_wanted), observations, lag)

    times = [name for name in (names.HORIZON, names.TARGET_DATE) if name in forecasts.tasks]
    series = group_numbers(forecasts.tasks.drop(columns=times))[task]
    ratio = (pd.Series(faults.size) / latest[task]).groupby([series, model]).transform("median")
    is_near = ratio.between(1 / _NEAR, _NEAR)
    is_far = (ratio > _FAR) | ((ratio > 0) & (ratio < 1 / _FAR))
    is_settled = is_near.groupby(series).transform("any") & is_far.groupby(series).transform("any")
    return np.where(is_settled, is_far | (is_suspect & ~is_near), is_suspect)


def _latest_size(forecasts: Forecasts, observations: Observations, lag: Lag) -> Floats:
    """For each task, the median size of its series' last few outcomes as its round knew them, if above 0."""
    sizes, tasks = np.full(len(forecasts.tasks), np.nan), forecasts.tasks
    if names.TARGET_DATE not in observations.keys or names.REFERENCE_DATE not in tasks:
        return sizes
    tasks = complete_times(tasks, observed=observations.frame[names.TARGET_DATE])
    forecasts, observations = pair(replace(forecasts, tasks=tasks), observations)
    keys = [key for key in observations.keys if key not in names.TIMES]
    timeline = Timeline.of(forecasts, observations, lag)
    for number in range(len(timeline)):
        known = timeline.known(number)
        frame = known.observations.dropna(subset=names.OBSERVATION).sort_values(names.TARGET_DATE)
        if frame.empty:
            continue
        of_series = frame[names.OBSERVATION].abs().groupby(group_numbers(frame[keys]))
        recent = of_series.transform(lambda values: values.tail(_RECENT_OUTCOMES).median())
        last = frame[keys].assign(**{names.OBSERVATION: recent}).loc[of_series.tail(1).index]
        is_of_round = (tasks[names.REFERENCE_DATE] == known.date).to_numpy()
        by_series = replace(observations, frame=last.reset_index(drop=True), keys=tuple(keys))
        sizes[is_of_round] = by_series.match(tasks[is_of_round]) if keys else recent.iloc[0]
    return np.where(sizes > 0, sizes, np.nan)
