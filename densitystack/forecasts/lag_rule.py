"""When an outcome counts as known, where no vintage says so."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants, is_count, is_period, release_instants
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.observations import Observations

# Rows of the observations, the round and instant at which each comes out, and which of them withdraw.
Events = tuple[Integers, Integers, Floats, Booleans]


@dataclass(frozen=True, eq=False)
class LagRule:
    """An outcome is known once `target_end_date <= reference_date - lag`, if its period had ended by the
    round's deadline.

    `lag` is a duration or a number of periods. If it is None it is one day for dates and one period
    otherwise, and an outcome is also unknown while a round forecasts it or an earlier one of its series.
    `cutoffs` are the instants of the rounds' deadlines. The other fields are a `Timeline`'s.
    """

    lag: Lag
    tasks: pd.DataFrame
    dates: pd.Series
    instants: Floats
    cutoffs: Floats
    task_round: Integers
    task_stops: Integers
    task_outcome: Integers

    def applies_to(self, frame: pd.DataFrame) -> bool:
        """Whether the times that are forecast can be compared with the rounds'."""
        times = (frame if names.TARGET_DATE in frame else self.tasks).get(names.TARGET_DATE)
        if times is None or is_count(times) != is_count(self.dates):
            return False
        return is_count(times) or is_period(times) or pd.api.types.is_datetime64_any_dtype(times)

    def events(self, observations: Observations, outcome: Integers, rounds: int) -> tuple[Events, str | None]:
        """What happens in the first so many rounds, and a sentence on what was assumed, if anything was."""

        def by_row(convert: Callable[[pd.Series], Floats]) -> Floats:
            if names.TARGET_DATE in observations.frame:
                return convert(observations.frame[names.TARGET_DATE])
            if names.TARGET_DATE not in self.tasks:
                raise InputError(
                    f"Nothing says when each outcome became known. Give the observations an {names.AS_OF} "
                    f"column, or name the time that is forecast with columns={{{names.TARGET_DATE!r}: ...}}."
                )
            by_task = pd.Series(convert(self.tasks[names.TARGET_DATE]))
            return by_task.groupby(self.task_outcome).max().reindex(outcome, fill_value=np.inf).to_numpy()

        release = by_row(lambda times: release_instants(times, self.dates, self.lag))
        due = np.searchsorted(self.cutoffs if self.lag is None else self.instants, release)
        if (is_due_earlier := self.cutoffs < self.instants).any():
            ended = by_row(lambda times: release_instants(times, self.dates, None))
            ended_by = np.maximum.accumulate(np.where(is_due_earlier, self.cutoffs, self.instants))
            due = np.maximum(due, np.searchsorted(ended_by, ended))
        held: Integers = np.empty(0, np.int64)
        if self.lag is None and names.TARGET_DATE in self.tasks:
            times = by_row(lambda times: instants(times, self.dates))
            held = self._still_forecast(observations, times, due, rounds)
        # An outcome comes out when it is due or no longer held back, and is withdrawn if it is held again.
        span = rounds + 1
        on_time = np.flatnonzero(due < rounds) * span + due[due < rounds]
        pending = np.append(on_time, held + 1)
        events = [np.setdiff1d(pending, held), np.setdiff1d(held, pending)]
        withdrawn = np.repeat([False, True], [len(each) for each in events])
        rows, row_round = np.divmod(np.concatenate(events), span)
        rounds_held = len(np.unique(held % span))
        is_assumed = len(on_time) or not observations.has_vintages
        assumption = self._describe(observations, rounds, rounds_held) if is_assumed else None
        kept = row_round < rounds
        return (rows[kept], row_round[kept], release[rows[kept]], withdrawn[kept]), assumption

    def _still_forecast(
        self, observations: Observations, times: Floats, due: Integers, rounds: int
    ) -> Integers:
        """row * (rounds + 1) + round, wherever that round forecasts the row's time or an earlier one.

        A series that a round leaves out is taken to be as far ahead as any that it forecasts.
        """
        keys = [key for key in observations.keys if key not in names.TASK_TIMES]
        both = group_numbers(pd.concat([self.tasks[keys], observations.frame[keys]], ignore_index=True))
        task_series, row_series = both[: len(self.tasks)], both[len(self.tasks) :]
        ahead = pd.Series(instants(self.tasks[names.TARGET_DATE], self.dates))
        nearest = ahead.groupby([self.task_round, task_series]).transform("min").to_numpy()
        farthest, starts = np.full(len(self.instants), -np.inf), np.append(0, self.task_stops)
        np.maximum.at(farthest, self.task_round, np.where(np.isfinite(nearest), nearest, -np.inf))
        farthest = np.where(np.isfinite(farthest), farthest, np.inf)
        earliest = farthest.copy()
        np.minimum.at(earliest, self.task_round, nearest)
        latest_due = np.full(len(self.instants) + 1, -np.inf)
        np.maximum.at(latest_due, due, times)
        latest_due = np.maximum.accumulate(latest_due)
        order = np.argsort(times, kind="stable")
        rising, held = times[order], [np.empty(0, np.int64)]
        for round in np.flatnonzero(earliest[:rounds] <= latest_due[:rounds]):
            rows = order[
                rising.searchsorted(earliest[round]) : rising.searchsorted(latest_due[round], "right")
            ]
            tasks = slice(*starts[round : round + 2])
            frontier = np.full(both.max() + 1, farthest[round])
            frontier[task_series[tasks]] = nearest[tasks]
            is_held = (due[rows] <= round) & (times[rows] >= frontier[row_series[rows]])
            held.append(rows[is_held] * (rounds + 1) + round)
        return np.concatenate(held)

    def _describe(self, observations: Observations, rounds: int, rounds_held: int) -> str:
        times = observations.frame.get(names.TARGET_DATE, self.tasks.get(names.TARGET_DATE))
        if self.lag is not None:
            rule = f"after the given lag of {self.lag}"
        else:
            usual = "once its period has ended" if is_period(times) else "a day after its date"
            rule = "one period later" if is_count(times) else usual
            rule += ", but not while the round's models still forecast it"
            rule += f" (as they did in {rounds_held:,} of {rounds:,} rounds)" if rounds_held else ""
        if observations.has_vintages:
            first = observations.frame[names.AS_OF].min()
            when = "" if pd.isna(first) else f" ({label(first)})"
            early = f"The {rounds:,} rounds" if rounds > 1 else "The round"
            return f"{early} before the first vintage{when} took each of its values as known {rule}."
        return f"The observations have no vintages, so each final value is taken as known {rule}."
