"""How long a late or revised outcome still counts. Its end is what lets a saved ensemble forget."""

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_count
from densitystack.forecasts.known import Timeline, of_series
from densitystack.forecasts.observations import Observations, has_outcome

LATE_ROUNDS, REVISION_ROUNDS, REVISION_WEEKS = 1000, 52, 26
_WEEK = 7 * 86_400e6


def last_open_rounds(timeline: Timeline) -> Integers:
    """For each task, the last round at which its outcome may arrive or change."""
    released = timeline._first_round[timeline._task_outcome]
    return _last_rounds(
        timeline, outcome_times(timeline.tasks, timeline.dates), released, timeline.task_round + 1
    )


def late_observations(timeline: Timeline, series: tuple[str, ...], since: int) -> pd.DataFrame:
    """The outcomes and revisions that came too late to count, at the round `since` or after."""
    rows = timeline._updates_in_order
    rows = rows[timeline._row_round[rows] >= max(since, 1)]
    frame = timeline._frame.take(rows)
    times = outcome_times(frame, timeline.dates)
    last = _last_rounds(timeline, times, timeline._first_round[timeline._row_outcome[rows]], 0)
    # A task that was forecast at its own date, or later, stays open longer.
    by_outcome = np.full(len(timeline._first_round), -1)
    np.maximum.at(by_outcome, timeline._task_outcome, last_open_rounds(timeline))
    last = np.maximum(last, by_outcome[timeline._row_outcome[rows]])
    was_forecast = (timeline.instants[0] <= times) & np.isfinite(times)
    frame = frame[(timeline._row_round[rows] > last) & was_forecast & has_outcome(frame)]
    return of_series(Observations(frame, tuple(frame)), timeline.tasks, series).frame


def outcome_times(table: pd.DataFrame, like: pd.Series) -> Floats:
    """The instant of each row's target date, or else of its reference date, or else +Inf."""
    times = np.full(len(table), np.inf)
    for name in (names.TARGET_DATE, names.REFERENCE_DATE):
        if name in table and table[name].notna().any():
            times = np.where(np.isfinite(times), times, instants(table[name], like))
    return times


def _last_rounds(timeline: Timeline, times: Floats, released: Integers, earliest: Integers | int) -> Integers:
    # A series that ends before the others may bring a round that is dated before the last.
    reached = np.maximum.accumulate(timeline.instants)
    last_if_unknown = np.maximum(np.searchsorted(reached, times), earliest) + LATE_ROUNDS
    known_from = np.maximum(released, earliest)
    span = np.inf if is_count(timeline.dates) else REVISION_WEEKS * _WEEK
    last_by_date = np.where(
        times + span < reached[-1], np.searchsorted(reached, times + span, "right") - 1, 2**62
    )
    last_if_known = np.clip(last_by_date, known_from, known_from + REVISION_ROUNDS)
    return np.where((released >= 0) & (released <= last_if_unknown), last_if_known, last_if_unknown)
