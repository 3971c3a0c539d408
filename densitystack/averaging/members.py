"""Which forecasts take part in an average, and with what share."""

from dataclasses import dataclass

import numpy as np

from densitystack.averaging.polylines import Polylines
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.forecasts.block import Block


@dataclass(frozen=True, eq=False)
class Members:
    """Forecasts whose `weights` are positive and sum to 1 in each task."""

    block: Block
    weights: Floats

    @classmethod
    def weighted(cls, block: Block, weights: Floats | None) -> "Members":
        """Renormalise one weight a row, and leave out the rows that have none."""
        given = np.ones(len(block)) if weights is None else np.asarray(weights, dtype=float)
        if given.shape != (len(block),) or not (np.isfinite(given) & (given >= 0)).all():
            raise InputError("Each forecast needs one weight, which must be finite and not negative.")
        largest = np.maximum.reduceat(given, block.starts[:-1])
        if not largest.all():
            raise InputError("All the models of a task have weight 0. Give one of them a positive weight.")
        sizes = np.diff(block.starts)
        shares = given / np.repeat(largest, sizes)
        shares /= np.repeat(np.add.reduceat(shares, block.starts[:-1]), sizes)
        return cls(block, shares) if shares.all() else cls(block.take(shares > 0), shares[shares > 0])

    @property
    def starts(self) -> Integers:
        return self.block.starts

    def mean(self, values: Floats) -> Floats:
        return np.add.reduceat(self.weights[:, None] * values, self.starts[:-1])

    def in_any(self, flags: Booleans) -> Booleans:
        return np.logical_or.reduceat(flags, self.starts[:-1])

    def levels_given(self) -> Booleans:
        """(task, column): whether any member has that level, category or threshold."""
        return self.in_any(~np.isnan(self.block.values))

    def of_tasks(self, tasks: slice) -> "Members":
        rows = slice(self.starts[tasks.start], self.starts[tasks.stop])
        return Members(self.block.take(rows), self.weights[rows])

    def polylines(self) -> Polylines:
        return Polylines(self.block.ids, self.block.values, self.weights, self.starts)

    def trimmed(self, trim: float) -> "Members":
        """Without the floor(trim * n) lowest and as many highest means of each task (Jose et al., 2014)."""
        if not trim:
            return self
        sizes = np.diff(self.starts)
        size, first = np.repeat(sizes, sizes), np.repeat(self.starts[:-1], sizes)
        cut = np.minimum(np.floor(trim * size + 1e-9), (size - 1) // 2)
        rank = np.empty(len(size), int)
        rank[np.lexsort((self._locations(), first))] = np.arange(len(size)) - first
        return Members.weighted(self.block, self.weights * ((rank >= cut) & (rank < size - cut)))

    def _locations(self) -> Floats:
        """Each forecast's mean, or for categories a number that orders them as the mean would."""
        kind, values = self.block.output_type, self.block.values
        if kind == "quantile":
            return self.polylines().member_means()
        if kind not in ("pmf", "cdf"):
            return np.nanmean(values, axis=1)
        if kind == "pmf" and not self.block.ordered:
            raise InputError(
                "trim ranks forecasts by their mean, but these pmf categories have no known order."
            )
        ids = self.block.ids
        positions = ids if ids.dtype.kind == "f" else np.arange(len(ids))
        if kind == "cdf":
            values = np.diff(np.nan_to_num(np.fmax.accumulate(values, axis=1)), prepend=0)
            values[:, -1] += 1 - values.sum(axis=1)
        return np.nansum(values * positions, axis=1)
