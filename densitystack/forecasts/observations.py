"""The validated form of a table of observations."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import check_columns
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """What happened, as `read_observations` returns it.

    `frame` has the `keys` that identify an outcome, `observation`, `observed_category` where the outcome
    of a pmf target is known, and `as_of` where there are vintages, in which case it is sorted by `as_of`.
    `sources` are the files that were read. `is_per_day` says that daily figures are not to be summed.
    `deadlines` are those of the hub that they came from, as in `Forecasts`.
    """

    frame: pd.DataFrame
    keys: tuple[str, ...]
    sources: tuple[Path, ...] = ()
    is_per_day: bool = False
    deadlines: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        vintages = f" in {self.frame[names.AS_OF].nunique():,} vintages" if self.has_vintages else ""
        return f"<Observations: {len(self.frame):,} rows by {', '.join(self.keys) or 'nothing'}{vintages}>"

    @property
    def has_vintages(self) -> bool:
        return names.AS_OF in self.frame

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def final(self) -> "Observations":
        """The latest vintage of each outcome."""
        if not self.has_vintages:
            return self
        latest = self.frame[~pd.Index(group_numbers(self.frame[list(self.keys)])).duplicated(keep="last")]
        return replace(self, frame=latest.drop(columns=names.AS_OF).reset_index(drop=True))

    def link(self, tasks: pd.DataFrame) -> tuple[Integers, Integers]:
        """Number the outcomes, and give each task's number and each row of `frame`'s."""
        check_columns(self.keys, tasks.columns, "the forecasts")
        both = pd.concat([tasks[list(self.keys)], self.frame[list(self.keys)]], ignore_index=True)
        for name in {names.HORIZON, names.REFERENCE_DATE} & set(self.keys):
            # A category of change has a horizon, while the count in the same table has none.
            target = group_numbers(both[[names.TARGET] if names.TARGET in both else []])
            keyed = target[len(tasks) :][self.frame[name].notna().to_numpy()]
            both[name] = both[name].where(np.isin(target, keyed))
        outcome = group_numbers(both)
        return outcome[: len(tasks)], outcome[len(tasks) :]

    def match(self, tasks: pd.DataFrame) -> Floats:
        """The final observation for each task, NaN where there is none."""
        numbers = self.frame[names.OBSERVATION]
        # A missing number withdraws an earlier one, unless its row is there for its category.
        rows = self._final_rows(tasks, numbers.notna() | self._categories().isna())
        return np.append(numbers.to_numpy(float), np.nan)[rows]

    def match_category(self, tasks: pd.DataFrame) -> NDArray[Any]:
        """The final category for each task, None where there is none. A number is its own category."""
        categories = self._categories()
        stated = np.append(categories.to_numpy(object), np.nan)[self._final_rows(tasks, categories.notna())]
        outcomes = np.where(pd.isna(stated), self.match(tasks), stated)
        return np.array([None if pd.isna(outcome) else label(outcome) for outcome in outcomes], object)

    def _categories(self) -> pd.Series:
        return self.frame.get(names.CATEGORY, pd.Series(np.nan, self.frame.index))

    def _final_rows(self, tasks: pd.DataFrame, among: pd.Series) -> Integers:
        task_outcome, row_outcome = self.link(tasks)
        rows = np.flatnonzero(among)
        latest = np.full(len(task_outcome) + len(row_outcome), -1)
        np.maximum.at(latest, row_outcome[rows], rows)
        return latest[task_outcome]


def has_outcome(frame: pd.DataFrame) -> pd.Series:
    """Which rows give a number or a category. The others withdraw one."""
    return frame.filter([names.OBSERVATION, names.CATEGORY]).notna().any(axis=1)


def is_last_vintage(frame: pd.DataFrame, outcome: Any) -> pd.Series:
    """Which rows are in the last vintage of their `outcome`, a key to group by. Without vintages, all are."""
    as_of = frame.get(names.AS_OF, pd.Series(0, frame.index))
    return as_of == as_of.groupby(outcome).transform("max")
