"""Which forecasts take part in an average, and with what share."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from densitystack.averaging.polylines import Polylines
from densitystack.averaging.settings import Averaging
from densitystack.core.arguments import as_floats
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.forecasts.block import Block

# Weights this close to a half are a half, so that rounding can't decide which member is the median.
_SLACK = 1e-13


@dataclass(frozen=True, eq=False)
class Members:
    """Forecasts whose `weights` are positive and sum to 1 in each task.

    Where weights differ by quantile level, `by_level` has a column for each, which sums to 1 in each task
    and may hold zeros, and `weights` are its rows' means.
    """

    block: Block
    weights: Floats
    by_level: Floats | None = None

    @classmethod
    def weighted(cls, block: Block, weights: Floats | None) -> "Members":
        """Renormalise a weight for each row, or for each row and level, and drop the rows that have none."""
        given = np.ones(len(block)) if weights is None else np.asarray(weights, dtype=float)
        if (
            given.shape not in ((len(block),), block.values.shape)
            or not ((given >= 0) & (given < np.inf)).all()
        ):
            raise InputError(
                "Each forecast needs one weight, or one for each level, finite and not negative."
            )
        if given.ndim == 2 and (given == given[:, :1]).all():
            given = given[:, 0]
        by_task = block.by_task
        if given.ndim == 2:
            # A level that no member of a task has is not averaged there, and needs no weights.
            absent = by_task.spread(by_task.min(np.isnan(block.values)))
            given = np.where(absent, given.max(axis=1, keepdims=True), given)
        if not (largest := by_task.max(given)).all():
            raise InputError("All the models of a task have weight 0. Give one of them a positive weight.")
        shares = given / by_task.spread(largest)
        shares /= by_task.spread(by_task.sum(shares))
        members = cls(block, shares) if shares.ndim == 1 else cls(block, shares.mean(axis=1), shares)
        return members if members.weights.all() else members._take(members.weights > 0)

    @property
    def starts(self) -> Integers:
        return self.block.starts

    def mean(self, values: Floats, levels: Floats | None = None) -> Floats:
        """The weighted mean for each task and column. `levels` are the columns', if not the block's."""
        return self.block.by_task.sum(self._weights_at(levels) * values)

    def median(self, values: Floats, levels: Floats | None = None) -> Floats:
        """Likewise the value with half the weight on each side, or the mean of two such."""
        by_task, weights = self.block.by_task, self._weights_at(levels)
        # NaN sorts last, and so takes no part.
        table = by_task.padded(np.where(weights > 0, values, np.nan)).transpose(0, 2, 1).copy()
        shares = np.nan_to_num(by_task.padded(weights)).transpose(0, 2, 1)
        order = np.argsort(table, axis=2)
        reached = np.take_along_axis(shares, order, 2).cumsum(axis=2)
        first = (reached >= 0.5 - _SLACK).argmax(axis=2, keepdims=True)
        second = first + (np.take_along_axis(reached, first, 2) <= 0.5 + _SLACK)
        low, high = (np.take_along_axis(table, np.take_along_axis(order, k, 2), 2) for k in (first, second))
        return (low + high)[:, :, 0] / 2

    def aggregate(self, values: Floats, settings: Averaging, levels: Floats | None = None) -> Floats:
        """Likewise the mean, the median or the user's function, as the settings say."""
        if settings.agg_fun is None:
            return (self.median if settings.method == "median" else self.mean)(values, levels)
        weights = np.broadcast_to(self._weights_at(levels), values.shape)
        result = np.empty((len(self.starts) - 1, values.shape[1]))
        for task, (first, stop) in enumerate(pairwise(self.starts)):
            for column, (x, w) in enumerate(zip(values[first:stop].T, weights[first:stop].T, strict=True)):
                found = as_floats("The result of agg_fun", settings.agg_fun(x[w > 0], w[w > 0]))
                if found.size != 1 or not np.isfinite(found).all():
                    raise InputError(f"agg_fun must return one finite number, and gave {found} for {x}.")
                result[task, column] = found.item()
        return result

    def _weights_at(self, levels: Floats | None) -> Floats:
        if self.by_level is None:
            return self.weights[:, None]
        if levels is None or np.array_equal(levels, self.block.ids):
            return self.by_level
        place = np.interp(levels, self.block.ids, np.arange(len(self.block.ids)))
        below, above = (
            self.by_level[:, np.floor(place).astype(int)],
            self.by_level[:, np.ceil(place).astype(int)],
        )
        return below + place % 1 * (above - below)

    def in_any(self, flags: Booleans) -> Booleans:
        return self.block.by_task.max(flags)

    def levels_given(self) -> Booleans:
        """(task, column): whether any member has that level, category or threshold."""
        return self.in_any(~np.isnan(self.block.values))

    def of_tasks(self, tasks: slice) -> "Members":
        return self._take(slice(self.starts[tasks.start], self.starts[tasks.stop]))

    def _take(self, rows: slice | Booleans) -> "Members":
        by_level = None if self.by_level is None else self.by_level[rows]
        return Members(self.block.take(rows), self.weights[rows], by_level)

    def polylines(self) -> Polylines:
        return Polylines(self.block.ids, self.block.values, self.weights, self.starts)

    def trimmed(self, trim: float) -> "Members":
        """Without the floor(trim * n) lowest and as many highest means of each task (Jose et al., 2014)."""
        if not trim:
            return self
        by_task = self.block.by_task
        size, first = by_task.spread(by_task.sizes), by_task.spread(self.starts[:-1])
        cut = np.minimum(np.floor(trim * size + 1e-9), (size - 1) // 2)
        rank = np.empty(len(size), int)
        rank[np.lexsort((self._locations(), first))] = np.arange(len(size)) - first
        kept = (rank >= cut) & (rank < size - cut)
        weights = self.weights * kept if self.by_level is None else self.by_level * kept[:, None]
        return Members.weighted(self.block, weights)

    def _locations(self) -> Floats:
        """Each forecast's mean, or for categories a number that orders them as the mean would."""
        kind = self.block.kind
        means = self.polylines().member_means() if kind.has_levels else kind.mean(self.block)
        if np.isnan(means).any():
            raise InputError("trim ranks forecasts by their mean, and one of these has none.")
        return means


def as_aggregator(function: Callable[..., Any], is_weighted: bool) -> Callable[[Floats, Floats], Any]:
    """A user's function of the members' values, as one of values and weights."""
    if not is_weighted:
        with suppress(TypeError, ValueError):
            if (
                weights := inspect.signature(function).parameters.get("w")
            ) and weights.default is weights.empty:
                return lambda x, w: function(x, w=w)
        return lambda x, _: function(x)
    name = "w"
    with suppress(TypeError, ValueError):
        name = "weights" if "weights" in inspect.signature(function).parameters else "w"
    x, w = np.array([0.1, 0.2, 0.4]), np.array([0.998, 0.001, 0.001])
    try:
        first, second = (function(x, **{name: each}) for each in (w, w[::-1]))
    except TypeError as error:
        raise InputError(
            f"With weights, agg_fun is called as f(x, w=weights), which failed: {error}."
        ) from error
    ignores_weights = np.array_equal(first, second)

    def weighted(x: Floats, w: Floats) -> Any:
        if ignores_weights and not np.allclose(w, w[0]):
            raise InputError(
                f"agg_fun gives the same result for different weights `{name}`, so it would ignore those "
                "given. Use them in the function, or give only weights of 0 and 1."
            )
        return function(x, **{name: w})

    return weighted
