"""The validated form of a table of observations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import check_columns
from densitystack.forecasts import names


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """What happened, as `read_observations` returns it.

    `frame` has the `keys` that identify an outcome, `observation`, `observed_category` where the outcome
    of a pmf target is known, and `as_of` where there are vintages, in which case it is sorted by `as_of`.
    """

    frame: pd.DataFrame
    keys: tuple[str, ...]

    @property
    def has_vintages(self) -> bool:
        return names.AS_OF in self.frame

    def to_frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def final(self) -> "Observations":
        """The latest vintage of each outcome."""
        if not self.has_vintages:
            return self
        latest = self.frame.drop_duplicates(list(self.keys), keep="last")
        return replace(self, frame=latest.drop(columns=names.AS_OF).reset_index(drop=True))

    def link(self, tasks: pd.DataFrame) -> tuple[Integers, Integers]:
        """Number the outcomes, and give each task's number and each row of `frame`'s. -1 is no match."""
        check_columns(self.keys, tasks.columns, "the forecasts")
        both = pd.concat([tasks[list(self.keys)], self.frame[list(self.keys)]], ignore_index=True)
        outcome = both.groupby(list(self.keys), dropna=False, sort=False).ngroup().to_numpy()
        return outcome[: len(tasks)], outcome[len(tasks) :]

    def match(self, tasks: pd.DataFrame) -> Floats:
        """The final observation for each task, NaN where there is none."""
        task_outcome, row_outcome = self.link(tasks)
        latest = np.full(len(task_outcome) + len(row_outcome) + 1, np.nan)
        latest[row_outcome] = self.frame[names.OBSERVATION].to_numpy(float)
        latest[-1] = np.nan
        return latest[task_outcome]
