"""The observations that a saved ensemble holds: the recent ones, and those that no round has known yet."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.ensembles.engine.saved_run import Plain
from densitystack.ensembles.engine.saved_stream import is_recent, round_instants
from densitystack.ensembles.engine.window import outcome_times
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations, has_outcome

_DAY = 86_400e6


def merged(held: Observations | None, new: Observations) -> Observations:
    """A figure that is given again replaces the earlier one. A blank withdraws it only in a vintage."""
    if not new.has_vintages:
        new = replace(new, frame=new.frame[has_outcome(new.frame)].reset_index(drop=True))
    if held is None or held.frame.empty:
        return new
    if new.frame.empty:
        return held
    before, given = ([*each.keys, *[names.AS_OF] * each.has_vintages] for each in (held, new))
    if set(before) != set(given):
        raise InputError(
            f"The fit's observations are told apart by {listing(before)}, and these by {listing(given)}. "
            "Give them the same columns as before."
        )
    frame = stack_tables([held.frame, new.frame])
    frame = frame[~pd.Index(group_numbers(frame[before])).duplicated(keep="last")]
    if held.has_vintages:
        frame = frame.sort_values(names.AS_OF, kind="stable")
    return replace(held, frame=frame.reset_index(drop=True), deadlines=held.deadlines | new.deadlines)


def pruned(held: Observations, streams: dict[tuple[str, str], Plain]) -> Observations:
    """Without old dates, and vintages that every stream has seen replaced."""
    if held.frame.empty or any(stream["is_whole"] for stream in streams.values()):
        return held
    frame, tasks = held.frame, stack_tables([stream["tasks"] for stream in streams.values()])
    like, reached = tasks[names.REFERENCE_DATE], _reached(held, streams)
    task_outcome, outcome = held.link(tasks)
    times = outcome_times(frame, like)
    kept = is_recent(held, times, times <= reached) | np.isin(outcome, task_outcome)
    if held.has_vintages:
        # A round's knowledge may end before its date.
        known_until = reached + min([0, *held.deadlines.values()]) * _DAY
        out = np.flatnonzero(instants(frame[names.AS_OF], like) <= known_until)
        kept[out[pd.Index(outcome[out]).duplicated(keep="last")]] = False
    return replace(held, frame=frame[kept].reset_index(drop=True))


def _reached(held: Observations, streams: dict[tuple[str, str], Plain]) -> np.ndarray:
    """For each row, the instant that all the streams of its target have come to."""
    last = pd.Series({key: round_instants(stream).max() for key, stream in streams.items()})
    if names.TARGET not in held.keys:
        return np.full(len(held.frame), last.min())
    by_target = held.frame[names.TARGET].astype(str).map(last.groupby(level=0).min())
    return by_target.to_numpy(float, na_value=last.max())
