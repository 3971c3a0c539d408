"""Forecasts of one kind, as dense arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.limits import check_limit
from densitystack.core.ragged import Ragged
from densitystack.forecasts.output_types import OUTPUT_TYPES, OutputType


@dataclass(frozen=True, eq=False)
class Block:
    """Forecasts of one output type, one row each, sorted by task and then by model.

    Parameters
    ----------
    output_type : str
        "quantile", "sample", "parametric", "pmf", "cdf", "mean" or "median".
    ids : array
        The names of the columns of `values`: rising levels for quantiles, categories for a pmf, thresholds
        for a cdf, names such as "norm.loc" for parameters, and one NaN for a mean or median. Samples name
        their draws row by row, so their `ids` has the shape of `values`.
    task : array of int
        Each row's task, by position.
    model : array of int
        Each row's model, by position.
    values : array
        A row for each forecast, with NaN where it lacks a column.
    ordered : bool
        Whether a pmf's categories are in their natural order.
    weights : array, optional
        The weight of each draw of a sample, in the shape of `values`. By default they are equal.

    Examples
    --------
    >>> one = np.zeros(1, int)
    >>> block = Block("quantile", np.array([0.25, 0.75]), one, one, np.array([[1.0, 3.0]]))
    >>> block.kind.point(block)
    array([2.])
    """

    output_type: str
    ids: NDArray[Any]
    task: Integers
    model: Integers
    values: Floats
    ordered: bool = True
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.task)

    @property
    def kind(self) -> OutputType:
        """The output type, which knows what can be done with these forecasts."""
        return OUTPUT_TYPES[self.output_type]

    @cached_property
    def starts(self) -> Integers:
        """Rows `starts[i]:starts[i + 1]` are the members of task `tasks[i]`."""
        is_edge = np.ones(len(self) + 1, bool)
        is_edge[1:-1] = self.task[1:] != self.task[:-1]
        return is_edge.nonzero()[0]

    @cached_property
    def by_task(self) -> Ragged:
        """Sums, extremes and medians over each task's members."""
        return Ragged(self.starts)

    @property
    def tasks(self) -> Integers:
        """The distinct tasks, in order."""
        return self.task[self.starts[:-1]]

    def take(self, rows: slice | Integers | Booleans) -> "Block":
        """The given rows, which must keep their order."""
        ids = self.ids[rows] if self.ids.ndim == 2 else self.ids
        weights = None if self.weights is None else self.weights[rows]
        task, model = self.task[rows], self.model[rows]
        return Block(self.output_type, ids, task, model, self.values[rows], self.ordered, weights)

    def columns(self, kept: slice | Integers | Booleans) -> "Block":
        """The given levels, categories or draws."""
        weights = None if self.weights is None else self.weights[:, kept]
        return replace(self, ids=self.ids[..., kept], values=self.values[:, kept], weights=weights)


def align_blocks(blocks: Sequence[Block]) -> Block:
    """Join blocks of one output type on all their ids, with NaN where a forecast lacks one."""
    if len(blocks) == 1:
        return blocks[0]
    first = blocks[0]
    task = np.concatenate([block.task for block in blocks])
    model = np.concatenate([block.model for block in blocks])
    ordered = all(block.ordered for block in blocks)
    if first.ids.ndim == 2:
        width = max(block.ids.shape[1] for block in blocks)
        check_limit("cells in one array", len(task) * width)
        columns = [np.arange(block.ids.shape[1]) for block in blocks]
        ids: NDArray[Any] = np.full((len(task), width), None, dtype=object)
    elif all(block.ids.dtype.kind == "f" for block in blocks):
        ids = np.unique(np.concatenate([block.ids for block in blocks]))
        columns = [np.searchsorted(ids, block.ids) for block in blocks]
    else:
        widest_first = sorted(blocks, key=lambda block: -len(block.ids))
        labels = list(dict.fromkeys(label for block in widest_first for label in block.ids))
        position = {label: column for column, label in enumerate(labels)}
        ids = np.array(labels, dtype=object)
        columns = [np.array([position[label] for label in block.ids]) for block in blocks]
        ordered = ordered and len(labels) == len(widest_first[0].ids)
    check_limit("cells in one array", len(task) * ids.shape[-1])
    order = np.lexsort((model, task))
    values = np.full((len(task), ids.shape[-1]), np.nan)
    weights = None if all(block.weights is None for block in blocks) else np.zeros(values.shape)
    destinations = np.split(np.argsort(order), np.cumsum([len(block) for block in blocks])[:-1])
    for block, rows, own in zip(blocks, destinations, columns, strict=True):
        values[np.ix_(rows, own)] = block.values
        if ids.ndim == 2:
            ids[np.ix_(rows, own)] = block.ids
        if weights is not None:
            weights[np.ix_(rows, own)] = 1 if block.weights is None else block.weights
    return Block(first.output_type, ids, task[order], model[order], values, ordered, weights)
