"""From which round each row of a table with vintages is known."""

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_period
from densitystack.forecasts.lag_rule import Events, LagRule
from densitystack.forecasts.observations import Observations, has_outcome


def vintage_events(
    observations: Observations, outcome: Integers, rule: LagRule
) -> tuple[Events, Integers, int]:
    """The rows' releases, the rows of the first vintage, and how many rounds came before that.

    A row is known to the rounds whose deadline is no earlier than its `as_of`, once its period has ended.
    `rule` has the rounds.
    """
    frame = observations.frame
    as_of = instants(_release_times(observations, rule), rule.dates)
    first_vintage = as_of.min(initial=np.inf)
    row_round: Integers = np.searchsorted(rule.cutoffs, as_of)
    if names.TARGET_DATE in frame and rule.applies_to(frame):
        row_round = np.where(
            _are_set_in_advance(frame, as_of, rule), row_round, _once_ended(frame, outcome, as_of, rule)
        )
    order = instants(frame[names.AS_OF], rule.dates)
    events = (np.arange(len(frame)), row_round, order, np.zeros(len(frame), bool))
    return events, np.flatnonzero(as_of == first_vintage), int(np.searchsorted(rule.cutoffs, first_vintage))


def _release_times(observations: Observations, rule: LagRule) -> pd.Series:
    """A hub whose rounds and outcomes are whole days knows all of the day of its deadline."""
    as_of, times = observations.frame[names.AS_OF], rule.tasks.get(names.TARGET_DATE, rule.dates)
    if observations.deadlines and as_of.dtype.kind == "M" and _are_days(rule.dates) and _are_days(times):
        return as_of.dt.tz_localize(None).dt.normalize()
    return as_of


def _are_days(times: pd.Series) -> bool:
    return times.dtype.kind == "M" and pd.DatetimeIndex(times.dropna().unique()).is_normalized


def _are_set_in_advance(frame: pd.DataFrame, as_of: Floats, rule: LagRule) -> Booleans:
    """An hour's figure that came out before that hour, as a day-ahead price does, is no partial count."""
    times = frame[names.TARGET_DATE]
    if times.dtype.kind != "M" or _are_days(times):
        return np.zeros(len(frame), bool)
    return as_of < instants(times, rule.dates)


def _once_ended(frame: pd.DataFrame, outcome: Integers, as_of: Floats, rule: LagRule) -> Integers:
    """Each row's first round, where none may know a period that had not ended."""
    ends = _ends(frame, rule.dates)

    # A figure from before the end of its period counts only once a later vintage has let it stand.
    vintages = np.append(np.unique(as_of), np.inf)
    released = np.maximum(as_of, vintages[np.searchsorted(vintages, ends)])
    row_round = np.searchsorted(rule.cutoffs, released)

    # A period that ends on the last day is known only if that is the round's own, and it is not forecast.
    is_barred = rule.cutoffs != rule.instants
    if names.TARGET_DATE in rule.tasks:
        is_barred[rule.task_round[_ends(rule.tasks, rule.dates) == rule.instants[rule.task_round]]] = True
    barred_day = np.append(np.where(is_barred, rule.cutoffs, np.nan), np.nan)
    held = np.flatnonzero(barred_day[row_round] == ends)

    # A vintage that is dated by such a period came out later than it says, and so did its revisions.
    is_of_the_day = (as_of[held] == ends[held]) & (ends[held] == rule.instants[row_round[held]])
    misdated = held[is_of_the_day & has_outcome(frame.take(held)).to_numpy()]
    if len(misdated):
        is_revision = pd.Index(outcome).duplicated()
        held = np.union1d(held, np.flatnonzero(is_revision & np.isin(as_of, as_of[misdated])))
    row_round[held] += 1
    return row_round


def _ends(table: pd.DataFrame, dates: pd.Series) -> Floats:
    """The instant of each target date, or beside rounds that are dates that of a period's last day."""
    times = table[names.TARGET_DATE]
    if is_period(times) and not is_period(dates):
        times = times.dt.end_time.dt.normalize()
    return np.where(times.isna(), -np.inf, instants(times, dates))
