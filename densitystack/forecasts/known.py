"""The one cut of what was known when."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants, release_instants
from densitystack.forecasts.observations import Observations


@dataclass(frozen=True, eq=False)
class Known:
    """What was known at one round, that is, at one reference date. Rounds count from 0.

    `tasks` are those forecast up to and including this round. For each, `task_round` is when it was
    forecast, `observed` and `category` are its outcome as known now (NaN and None if it is not), and
    `known_since` is the round at which that outcome was first released (-1 if it has not been).
    `observations` are all those known now, whether or not anyone forecast them, in their latest vintage.
    """

    date: Any
    round: int
    tasks: pd.DataFrame
    task_round: Integers
    observed: Floats
    category: np.ndarray
    known_since: Integers
    observations: pd.DataFrame


class Timeline:
    """The rounds of a table of tasks, sorted by `reference_date`, and what was known at each.

    With vintages, an observation is known from its `as_of`. Without, it is known once
    `target_end_date <= reference_date - lag`. `lag` is a duration or a number of periods; it is one day by
    default for dates, and one period for periods and integers. `series` names the columns by which
    observations of series that nobody forecast are left out.
    """

    def __init__(
        self,
        tasks: pd.DataFrame,
        observations: Observations | None,
        lag: Lag = None,
        series: tuple[str, ...] = (),
    ) -> None:
        references = reference_dates(tasks)
        self.tasks = tasks
        self.instants, first_task, self.task_round = np.unique(
            instants(references, references), return_index=True, return_inverse=True
        )
        self.dates = references.iloc[first_task].reset_index(drop=True)
        self.task_stops = np.append(first_task[1:], len(tasks))
        if observations is None:
            self._task_outcome = np.full(len(tasks), -1)
            self._frame = pd.DataFrame({names.OBSERVATION: np.empty(0)})
            self._row_outcome = self._row_round = np.empty(0, int)
        else:
            self._schedule(observations, lag, series)
        self._first_round = np.full(max(self._task_outcome.max(), self._row_outcome.max(initial=0)) + 2, -1)
        told = self._frame.filter([names.OBSERVATION, names.CATEGORY]).notna().any(axis=1).to_numpy()
        outcomes, first_row = np.unique(self._row_outcome[told], return_index=True)
        self._first_round[outcomes] = self._row_round[told][first_row]

    def __len__(self) -> int:
        return len(self.instants)

    def known(self, round: int) -> Known:
        stop = self.task_stops[round]
        released = np.searchsorted(self._row_round, round, side="right")
        latest_row = np.full(len(self._first_round), -1)
        np.maximum.at(latest_row, self._row_outcome[:released], np.arange(released))
        outcome = self._task_outcome[:stop]
        row = latest_row[outcome]
        observed = self._lookup(names.OBSERVATION, row, np.full(stop, np.nan))
        category = self._lookup(names.CATEGORY, row, np.full(stop, None))
        first_round = self._first_round[outcome]
        return Known(
            date=self.dates.iloc[round],
            round=round,
            tasks=self.tasks.iloc[:stop],
            task_round=self.task_round[:stop].copy(),
            observed=observed,
            category=category,
            known_since=np.where(first_round <= round, first_round, -1),
            observations=self._frame.take(np.sort(latest_row[latest_row >= 0])).reset_index(drop=True),
        )

    def contents(self) -> list[np.ndarray]:
        """Arrays that change whenever anything that `known` returns does."""
        tables = [pd.util.hash_pandas_object(table, index=False) for table in (self.tasks, self._frame)]
        return [*(table.to_numpy() for table in tables), self._row_round]

    def _lookup(self, column: str, row: Integers, values: np.ndarray) -> np.ndarray:
        if column in self._frame:
            found = self._frame[column].take(row[row >= 0])
            values[row >= 0] = found.to_numpy(values.dtype, na_value=values[0])
        return values

    def _schedule(self, observations: Observations, lag: Lag, series: tuple[str, ...]) -> None:
        """Keep the rows that are ever known, in order of release, with the round of each."""
        observations = replace(observations, frame=observations.frame[self._relevant(observations, series)])
        self._task_outcome, row_outcome = observations.link(self.tasks)
        release = self._release(observations, row_outcome, lag)
        row_round = np.searchsorted(self.instants, release)
        rows = np.flatnonzero((row_round < len(self)) & (row_outcome >= 0))
        rows = rows[np.argsort(release[rows], kind="stable")]
        self._frame = observations.frame.take(rows).drop(columns=names.AS_OF, errors="ignore")
        self._row_outcome, self._row_round = row_outcome[rows], row_round[rows]

    def _relevant(self, observations: Observations, series: tuple[str, ...]) -> Booleans:
        relevant = np.ones(len(observations.frame), bool)
        for column in {names.TARGET, *series} & set(observations.keys) & set(self.tasks):
            values = observations.frame[column]
            relevant &= (values.isin(self.tasks[column].unique()) | values.isna()).to_numpy()
        return relevant

    def _release(self, observations: Observations, row_outcome: Integers, lag: Lag) -> Floats:
        frame = observations.frame
        if observations.has_vintages:
            return instants(frame[names.AS_OF], self.dates)
        if names.TARGET_DATE in frame:
            return release_instants(frame[names.TARGET_DATE], self.dates, lag)
        if names.TARGET_DATE not in self.tasks:
            raise InputError(
                f"Nothing says when each outcome became known. Give the observations an {names.AS_OF} "
                f"column, or name the time that is forecast with columns={{{names.TARGET_DATE!r}: ...}}."
            )
        by_task = pd.Series(release_instants(self.tasks[names.TARGET_DATE], self.dates, lag))
        return by_task.groupby(self._task_outcome).max().reindex(row_outcome, fill_value=np.inf).to_numpy()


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
