"""Runs of consecutive rows, such as the members of each task."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densitystack.core.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Ragged:
    """Run `i` is rows `starts[i]:starts[i + 1]`. The reductions need every run to have a row.

    >>> runs = Ragged(np.array([0, 2, 5]))
    >>> runs.spread(runs.sum(np.arange(5))).tolist()
    [1, 1, 9, 9, 9]
    >>> runs.rows_of(np.array([1, 0])).tolist()
    [2, 3, 4, 0, 1]
    >>> runs.lower_median(np.array([7.0, 3, 1, np.nan, 2])).tolist()
    [3.0, 1.0]
    """

    starts: Integers

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> Integers:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def run_of_row(self) -> Integers:
        return self.spread(np.arange(len(self)))

    def spread(self, of_runs: NDArray[Any]) -> NDArray[Any]:
        """Each run's value, repeated for each of its rows."""
        return np.asarray(of_runs).repeat(self.sizes, axis=0)

    def sum(self, of_rows: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(of_rows, self.starts[:-1])

    def min(self, of_rows: NDArray[Any]) -> NDArray[Any]:
        return np.minimum.reduceat(of_rows, self.starts[:-1])

    def max(self, of_rows: NDArray[Any]) -> NDArray[Any]:
        return np.maximum.reduceat(of_rows, self.starts[:-1])

    def rows_of(self, runs: Integers) -> Integers:
        """The rows of the given runs, in that order."""
        first = self.starts[runs]
        sizes = self.starts[runs + 1] - first
        return np.arange(sizes.sum()) + np.repeat(first - np.cumsum(sizes) + sizes, sizes)

    def padded(self, of_rows: Floats) -> Floats:
        """A row for each run, filled up with NaN."""
        table = np.full((len(self), self.sizes.max(initial=1), *of_rows.shape[1:]), np.nan)
        table[self.run_of_row, np.arange(len(of_rows)) - self.starts[self.run_of_row]] = of_rows
        return table

    def lower_median(self, of_rows: Floats) -> Floats:
        """Ignores NaN. Of two middle values it is the lower, which a wild one can't move."""
        table = np.sort(self.padded(of_rows), axis=1)
        middle = np.maximum((~np.isnan(table)).sum(axis=1) - 1, 0) // 2
        if table.ndim > 2:
            return np.take_along_axis(table, middle[:, None], axis=1)[:, 0]
        return np.asarray(table[np.arange(len(table)), middle])
