"""The one cut of what was known when."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.ragged import Ragged
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, days_later, days_to_deadline, instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.lag_rule import Events, LagRule
from densitystack.forecasts.observations import Observations, has_outcome
from densitystack.forecasts.vintage_rule import vintage_events


@dataclass(frozen=True, eq=False)
class Known:
    """What was known at one round, that is, at one reference date. Rounds count from 0.

    `tasks` are those forecast up to and including this round. For each, `task_round` is when it was
    forecast, `observed` and `category` are its outcome as known now (NaN and None if it is not), and
    `known_since` is the round at which that outcome was first released (-1 if it has not been).
    `observations` are all those known now, whether or not anyone forecast them, in their latest vintage.
    Each is made when it is first read.
    """

    _timeline: "Timeline"
    round: int

    @property
    def date(self) -> Any:
        return self._timeline.dates.loc[self.round]

    @cached_property
    def tasks(self) -> pd.DataFrame:
        return self._timeline.tasks.iloc[: self._task_stop]

    @cached_property
    def current_tasks(self) -> pd.DataFrame:
        """The rows of `tasks` that this round forecasts."""
        return self._timeline.tasks.iloc[self._first_task : self._task_stop]

    @property
    def task_round(self) -> Integers:
        return read_only(self._timeline.task_round[: self._task_stop])

    @cached_property
    def observed(self) -> Floats:
        return self.observed_at(slice(None))

    @cached_property
    def category(self) -> NDArray[Any]:
        return self._timeline._categories[self._rows(slice(None))]

    @cached_property
    def known_since(self) -> Integers:
        return self.known_since_at(slice(None))

    @cached_property
    def observations(self) -> pd.DataFrame:
        timeline = self._timeline
        released = np.searchsorted(timeline._row_round, self.round, side="right")
        latest = np.full(len(timeline._first_round), -1)
        np.maximum.at(latest, timeline._row_outcome[:released], np.arange(released))
        return timeline._frame.take(np.sort(latest[latest >= 0])).reset_index(drop=True)

    @cached_property
    def new_observations(self) -> pd.DataFrame:
        """The rows of `observations` that are new, revised or withdrawn (NaN) since the last round."""
        return self._timeline._frame.take(self._timeline._news(self.round)).reset_index(drop=True)

    def observed_at(self, tasks: Integers | slice) -> Floats:
        """`observed[tasks]`, in a time that does not grow with the history."""
        return self._timeline._numbers[self._rows(tasks)]

    def known_since_at(self, tasks: Integers | slice) -> Integers:
        """`known_since[tasks]`, likewise."""
        first = self._timeline._first_round[self._outcomes(tasks)]
        return np.where(first <= self._seen_at(tasks), first, -1)

    def recent(self, rounds: float) -> tuple[Integers, Integers]:
        """The earlier rounds' tasks whose outcome was first released at most so many rounds ago, and how
        many. An outcome may have been withdrawn since."""
        tasks, since = self._timeline._tasks_by_release
        oldest = int(np.ceil(max(self.round - rounds, 0)))
        window = slice(*np.searchsorted(since, [oldest, self.round + 1]))
        is_earlier = tasks[window] < self._first_task
        return tasks[window][is_earlier], self.round - since[window][is_earlier]

    def released_at(self, round: int) -> Integers:
        """The earlier rounds' tasks whose outcome was first released at that round, in order."""
        tasks, since = self._timeline._tasks_by_release
        released = tasks[slice(*np.searchsorted(since, [round, round + 1]))]
        return released[(released < self._first_task) & (0 <= round <= self.round)]

    @property
    def _first_task(self) -> int:
        return int(self._timeline.task_stops[self.round - 1]) if self.round else 0

    @property
    def _task_stop(self) -> int:
        return int(self._timeline.task_stops[self.round])

    def _outcomes(self, tasks: Integers | slice) -> Integers:
        return self._timeline._task_outcome[: self._task_stop][tasks]

    def _seen_at(self, tasks: Integers | slice) -> Integers | int:
        """The round as of which each task's outcome is given."""
        return self.round

    def _rows(self, tasks: Integers | slice) -> Integers:
        """The row of the timeline's frame that holds each task's outcome now, or -1."""
        (keys, rows), rounds = self._timeline._updates, len(self._timeline)
        first_key = self._outcomes(tasks).astype(np.int64) * rounds
        found = np.searchsorted(keys, first_key + self._seen_at(tasks), side="right") - 1
        return np.where(keys[found] >= first_key, rows[found], -1)

    def _tasks_with_news(self) -> Integers:
        """The earlier tasks that may have another outcome than a step could learn from a round ago."""
        timeline = self._timeline
        tasks, by_outcome = timeline._tasks_by_outcome
        told = tasks[by_outcome.rows_of(timeline._row_outcome[timeline._news(self.round)])]
        last_round = timeline.task_stops[self.round - 2] if self.round > 1 else 0
        return np.append(np.sort(told[told < last_round]), np.arange(last_round, self._first_task))


class Timeline:
    """The rounds of a table of tasks, sorted by `reference_date`, and what was known at each.

    A round's knowledge ends at its date, or at its entry in the observations' `deadlines`. Vintages say what
    had come out by then. Without any, and in the rounds before the first, the `LagRule` decides.
    `assumption` says so in a sentence, or is None if vintages decided everything. `series` names the columns
    by which observations of series that nobody forecast are left out.
    """

    assumption: str | None = None
    task_round: Integers
    _task_outcome: Integers
    _row_outcome: Integers
    _row_round: Integers

    def __init__(
        self,
        tasks: pd.DataFrame,
        observations: Observations | None,
        lag: Lag = None,
        series: tuple[str, ...] = (),
    ) -> None:
        references = reference_dates(tasks)
        self.tasks, self.lag = tasks, lag
        dates = references.drop_duplicates()
        self.dates = dates.take(np.unique(instants(dates, dates), return_index=True)[1]).reset_index(
            drop=True
        )
        self.instants = instants(self.dates, self.dates)
        self.task_round: Integers = np.searchsorted(self.instants, instants(references, references))
        self._begin()
        if observations is not None:
            self._schedule(of_series(observations, tasks, series))
        self._find_first_rounds()

    @classmethod
    def of_releases(
        cls,
        tasks: pd.DataFrame,
        task_round: Integers,
        instants: Floats,
        rows: Observations | None,
        rounds: Integers,
    ) -> "Timeline":
        """One whose rounds and `releases` are given. A round may have no task, and then has no date."""
        timeline = cls.__new__(cls)
        timeline.tasks, timeline.task_round, timeline.instants, timeline.lag = (
            tasks,
            task_round,
            instants,
            None,
        )
        numbers, first_task = np.unique(task_round, return_index=True)
        timeline.dates = reference_dates(tasks).take(first_task).set_axis(numbers)
        timeline._begin()
        if rows is not None:
            timeline._frame, timeline._row_round = rows.frame, rounds
            timeline._task_outcome, timeline._row_outcome = rows.link(tasks)
        timeline._find_first_rounds()
        return timeline

    def _begin(self) -> None:
        """With nothing observed."""
        self.task_stops = np.searchsorted(self.task_round, np.arange(len(self)), side="right")
        self._task_outcome: Integers = np.full(len(self.tasks), -1)
        self._frame = pd.DataFrame({names.OBSERVATION: np.empty(0)})
        self._row_outcome = self._row_round = np.empty(0, int)

    def _find_first_rounds(self) -> None:
        self._first_round = np.full(max(self._task_outcome.max(), self._row_outcome.max(initial=0)) + 2, -1)
        told = has_outcome(self._frame).to_numpy()
        outcomes, first_row = np.unique(self._row_outcome[told], return_index=True)
        self._first_round[outcomes] = self._row_round[told][first_row]

    @classmethod
    def of(
        cls,
        forecasts: Forecasts,
        observations: Observations | None,
        lag: Lag,
        tasks: pd.DataFrame | None = None,
    ) -> "Timeline":
        """That of the forecasts' tasks, or of some of them. What was observed at a cutoff is known there."""
        lag = 0 if lag is None and forecasts.has_cutoffs else lag
        if observations is not None and forecasts.deadlines:
            observations = replace(observations, deadlines=forecasts.deadlines)
        return cls(forecasts.tasks if tasks is None else tasks, observations, lag, forecasts.series)

    def __len__(self) -> int:
        return len(self.instants)

    def known(self, round: int) -> Known:
        return Known(self, round)

    def releases(self) -> tuple[pd.DataFrame, Integers]:
        """Every row that is ever known, in order of release, and the round from which it is."""
        return self._frame.reset_index(drop=True), self._row_round

    def contents(self, rounds: int) -> list[NDArray[Any]]:
        """Arrays that change whenever anything known in the first so many rounds does."""
        released = np.searchsorted(self._row_round, rounds)
        tasks, rows = self._hashes
        return [tasks[: self.task_stops[rounds - 1]], rows[:released], self._row_round[:released]]

    @cached_property
    def _hashes(self) -> list[NDArray[Any]]:
        return [
            pd.util.hash_pandas_object(each, index=False).to_numpy() for each in (self.tasks, self._frame)
        ]

    @cached_property
    def _numbers(self) -> Floats:
        """By row of the frame, and last for the row -1."""
        return np.append(self._frame[names.OBSERVATION].to_numpy(float, na_value=np.nan), np.nan)

    @cached_property
    def _categories(self) -> NDArray[Any]:
        categories = np.full(len(self._frame) + 1, None)
        if names.CATEGORY in self._frame:
            categories[:-1] = self._frame[names.CATEGORY].to_numpy(object, na_value=None)
        return categories

    @cached_property
    def _updates(self) -> tuple[Integers, Integers]:
        """The rows that change an outcome, by rising keys of (outcome, round), after one that is no row."""
        keys = self._row_outcome.astype(np.int64) * len(self) + self._row_round
        rows = np.argsort(keys, kind="stable")
        rows = rows[np.diff(keys[rows], append=-1) != 0]
        before = np.where(np.diff(self._row_outcome[rows], prepend=-1) == 0, np.roll(rows, 1), -1)
        new, old = self._numbers[rows], self._numbers[before]
        rows = rows[differs(new, old) | (self._categories[rows] != self._categories[before])]
        return np.append(-len(self) - 1, keys[rows]), np.append(-1, rows)

    @cached_property
    def _updates_in_order(self) -> Integers:
        return np.sort(self._updates[1][1:])

    def _news(self, round: int) -> Integers:
        rows = self._updates_in_order
        return rows[slice(*np.searchsorted(rows, np.searchsorted(self._row_round, [round, round + 1])))]

    @cached_property
    def _tasks_by_outcome(self) -> tuple[Integers, Ragged]:
        tasks = np.argsort(self._task_outcome, kind="stable")
        return tasks, Ragged(np.searchsorted(self._task_outcome[tasks], np.arange(len(self._first_round))))

    @cached_property
    def _tasks_by_release(self) -> tuple[Integers, Integers]:
        since = self._first_round[self._task_outcome]
        tasks = np.argsort(since, kind="stable")
        return tasks, since[tasks]

    def _schedule(self, observations: Observations) -> None:
        """Keep the rows that are ever known, in order of release, with the round of each."""
        frame = observations.frame
        self._task_outcome, outcome = observations.link(self.tasks)
        cutoffs = days_later(self.dates, days_to_deadline(self.dates, observations.deadlines), self.dates)
        rule = LagRule(
            self.lag,
            self.tasks,
            self.dates,
            self.instants,
            # What a round knew, every later one knows. So none may know more than a later one did.
            np.minimum.accumulate(cutoffs[::-1])[::-1],
            self.task_round,
            self.task_stops,
            self._task_outcome,
        )
        parts: list[Events] = []
        rows: Integers = np.arange(len(frame))
        early = len(self)
        if observations.has_vintages:
            events, rows, early = vintage_events(observations, outcome, rule)
            parts.append(events)
        if not observations.has_vintages or (early and rule.applies_to(frame)):
            undated = replace(observations, frame=frame.take(rows))
            events, self.assumption = rule.events(undated, outcome[rows], early)
            parts.append((rows[events[0]], *events[1:]))
        rows, row_round, release, withdrawn = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((release, row_round))
        order = order[row_round[order] < len(self)]
        self._frame = frame.take(rows[order]).drop(columns=names.AS_OF, errors="ignore")
        if withdrawn.any():
            values = self._frame.filter([names.OBSERVATION, names.CATEGORY])
            self._frame = self._frame.assign(**{name: values[name].mask(withdrawn[order]) for name in values})
        self._row_outcome, self._row_round = outcome[rows[order]], row_round[order]


def of_series(observations: Observations, tasks: pd.DataFrame, series: tuple[str, ...]) -> Observations:
    """Without the targets and series that the tasks lack."""
    relevant = np.ones(len(observations.frame), bool)
    for column in {names.TARGET, *series} & set(observations.keys) & set(tasks):
        values = observations.frame[column]
        relevant &= (values.isin(tasks[column].unique()) | values.isna()).to_numpy()
    return observations if relevant.all() else replace(observations, frame=observations.frame[relevant])


def differs(one: Floats, other: Floats) -> Booleans:
    return (one != other) & ~(np.isnan(one) & np.isnan(other))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def reference_dates(tasks: pd.DataFrame) -> pd.Series:
    if names.REFERENCE_DATE not in tasks:
        raise InputError(
            "Nothing says when each forecast was made. "
            f"Name that column with columns={{{names.REFERENCE_DATE!r}: ...}}."
        )
    references = tasks[names.REFERENCE_DATE]
    if references.empty or references.isna().any():
        raise InputError(f"Every forecast needs a {names.REFERENCE_DATE}, and there must be at least one.")
    return references
