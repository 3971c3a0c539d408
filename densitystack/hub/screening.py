"""Submissions that their own round shows to be impossible, or to be an average of the others."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.block import align_blocks
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.pairing import pair
from densitystack.forecasts.parsing.horizons import complete_times
from densitystack.hub.scale import Outcomes
from densitystack.hub.subsets import keep_tasks, targets_of

_FEWEST_OTHERS, _FEWEST_VALUES, _MOST_TASKS = 3, 20, 40
_NEARLY = 0.01
_IN_A_ROW = 0.05


def impossibly_negative(forecasts: Forecasts, outcomes: Outcomes, lag: Lag) -> Booleans:
    """For each forecast, block after block: whether its model has a value below 0 for the target, in a round
    in which most models have none, and that knew outcomes and none below 0."""
    rows = _rows(forecasts)
    rows["is_negative"] = np.concatenate(
        [(block.values < 0).any(axis=1) & (not block.kind.has_parameters) for block in forecasts.blocks]
    )
    if not rows["is_negative"].any():
        return np.zeros(len(rows), bool)
    by_submission = rows.groupby(["poll", "model"])["is_negative"]
    share = by_submission.any().groupby("poll").mean()
    is_odd = (by_submission.transform("any") & (rows["poll"].map(share) < 0.5)).to_numpy()
    is_disputed = np.isin(np.arange(len(forecasts.tasks)), rows["task"][is_odd])
    is_unsigned = np.zeros(len(forecasts.tasks), bool)
    targets = targets_of(forecasts).fillna("").to_numpy()
    for target in np.unique(targets[is_disputed]):
        is_wanted = is_disputed & (targets == target)
        with suppress(InputError):  # A job that needs this truth reports what is wrong with it.
            is_unsigned[is_wanted] = _never_negative(keep_tasks(forecasts, is_wanted), target, outcomes, lag)
    return is_odd & is_unsigned[rows["task"]]


def _never_negative(forecasts: Forecasts, target: str, outcomes: Outcomes, lag: Lag) -> Booleans:
    """For each task, by the outcomes that its round knew."""
    found, observations = np.zeros(len(forecasts.tasks), bool), outcomes(target)
    if observations is None or names.TARGET_DATE not in observations.keys:
        return found
    tasks = complete_times(forecasts.tasks, observed=observations.frame[names.TARGET_DATE])
    timeline = Timeline.of(*pair(replace(forecasts, tasks=tasks), observations), lag)
    for known in map(timeline.known, range(len(timeline))):
        frame = known.observations
        figures = frame[names.OBSERVATION][frame.get(names.TARGET, pd.Series(target, frame.index)) == target]
        found[(tasks[names.REFERENCE_DATE] == known.date).to_numpy()] = figures.min() >= 0
    return found


def averages_of_others(forecasts: Forecasts) -> Booleans:
    """For each forecast, block after block: whether its model's quantiles of the target in that round are,
    to within rounding, the median or the mean of all the others'."""
    rows, poll = _rows(forecasts), _polls(forecasts)
    blocks = [block for block in forecasts.blocks if block.kind.has_levels]
    if not blocks or rows["model"].nunique() <= _FEWEST_OTHERS:
        return np.zeros(len(rows), bool)
    is_compared = (pd.Series(poll).groupby(poll).cumcount() < _MOST_TASKS).to_numpy()
    sample = align_blocks([block.take(is_compared[block.task]) for block in blocks])
    is_average = np.zeros((poll.max() + 1, len(forecasts.models)), bool)
    for number, positions in pd.Series(sample.task).groupby(poll[sample.task]).indices.items():
        block = sample.take(positions)
        models, model = np.unique(block.model, return_inverse=True)
        values = np.full((len(models), len(block.tasks), len(block.ids)), np.nan)
        values[model, np.searchsorted(block.tasks, block.task)] = block.values
        is_average[number, models[_averages(values.reshape(len(models), -1))]] = True
    return is_average[rows["poll"], rows["model"]]


def _averages(values: Floats) -> list[int]:
    """`values` has a row for each model. An average of the others is also the average of all."""
    values = values[:, (~np.isnan(values)).sum(axis=0) > _FEWEST_OTHERS]
    if values.shape[1] < _FEWEST_VALUES:
        return []
    found = []
    for average in (np.nanmedian, np.nanmean):
        gaps = np.abs(values - average(values, axis=0))
        distance = np.nansum(gaps, axis=1) / np.maximum((~np.isnan(gaps)).sum(axis=1), 1)
        for model in np.flatnonzero(distance < _NEARLY * np.median(distance)):
            given = values[:, ~np.isnan(values[model])]
            departures = np.delete(given, model, axis=0) - given[model]
            if given.shape[1] >= _FEWEST_VALUES and _is_centre(departures, average(departures, axis=0)):
                found.append(int(model))
    return found


def _is_centre(departures: Floats, centre: Floats) -> bool:
    """Neither a copy of one model, nor the middle of models that differ only by a shift or a factor."""
    departures = departures[~np.isnan(departures).all(axis=1)]
    sizes = np.nanmean(np.abs(departures), axis=1)
    tolerance = _NEARLY * np.median(sizes)
    if not np.abs(centre).mean() < tolerance < sizes.min():
        return False
    first, second, *_ = np.linalg.svd(np.nan_to_num(departures), compute_uv=False)
    return bool(second > _IN_A_ROW * first)


def _polls(forecasts: Forecasts) -> np.ndarray:
    """A number for each task's target and round."""
    return group_numbers(forecasts.tasks.filter([names.TARGET, names.REFERENCE_DATE]))


def _rows(forecasts: Forecasts) -> pd.DataFrame:
    task = np.concatenate([block.task for block in forecasts.blocks])
    model = np.concatenate([block.model for block in forecasts.blocks])
    return pd.DataFrame({"task": task, "model": model, "poll": _polls(forecasts)[task]})
