"""Totals and their parts, and the forecasts of each that belong together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Integers
from densitystack.core.errors import InputError, listing, suggestion
from densitystack.core.labels import describe_row, label
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import encode, group_numbers
from densitystack.forecasts.parsing.labels import respell

Totals = Mapping[Any, Any]
TIME_COLUMNS = (names.HORIZON, names.TARGET_DATE)

TOTALS_ENTRY = """
totals : dict
    Each total's name, with the list of its parts, such as `{"US": ["01", "02"]}`. A part may be another
    total.
"""


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`nodes` are the totals and then the bottom parts, which are labels in the task column `over`.

    `parts[i]` numbers the bottom nodes that add up to node i. `task_node` is each task's node, or -1.
    """

    over: str
    nodes: list[str]
    parts: list[Integers]
    task_node: Integers

    @property
    def totals(self) -> list[str]:
        return self.nodes[: len(self.parts)]

    @property
    def is_of_time(self) -> bool:
        return self.over in TIME_COLUMNS

    def shared_columns(self, tasks: pd.DataFrame) -> list[str]:
        """The task columns in which a total's parts agree."""
        return [name for name in tasks if name not in (TIME_COLUMNS if self.is_of_time else [self.over])]

    def rows(self, forecasts: Forecasts, block: Block) -> Integers:
        """The block's row for each node, or -1, in each set of one model's forecasts that belong together."""
        inside = np.flatnonzero(self.task_node[block.task] >= 0)
        task = block.task[inside]
        setting = group_numbers(forecasts.tasks[self.shared_columns(forecasts.tasks)])[task]
        group, groups = pd.factorize(setting * len(forecasts.models) + block.model[inside])
        check_limit("cells in one array", len(groups) * len(self.nodes))
        rows = np.full((len(groups), len(self.nodes)), -1)
        rows[group, self.task_node[task]] = inside
        if len(repeated := np.setdiff1d(inside, rows)):
            first = describe_row(forecasts.labels(block.take(repeated[:1])), 0)
            raise InputError(f"Another forecast has the same {self.over} as that of {first}. Keep one.")
        return rows

    def describe_gap(self, forecasts: Forecasts, block: Block, rows: Integers, total: int) -> str:
        """Which part of a total is missing from one set of `rows`."""
        missing = next(part for part in self.parts[total] if rows[part] < 0)
        labels = forecasts.labels(block.take(rows[rows >= 0][:1]))
        where = describe_row(labels[[names.MODEL, *self.shared_columns(forecasts.tasks)]], 0)
        draws = f" with {block.values.shape[1]:,} draws" if block.kind.has_draws else ""
        return f"{self.nodes[total]!r} lacks its part {self.nodes[missing]!r}{draws} for {where}"


def read_hierarchy(forecasts: Forecasts, totals: Totals, over: str | None) -> Hierarchy:
    """Check that the forecasts can be added, and that the totals name their series or times."""
    _check_additive(forecasts)
    if not isinstance(totals, Mapping) or not totals:
        raise InputError("totals must give each total's name and its parts, such as {'US': ['01', '02']}.")
    over = _only_series_column(forecasts) if over is None else forecasts.task_columns([over])[0]
    if over == names.REFERENCE_DATE:
        raise InputError("Forecasts of different rounds don't add up. To sum through time, use 'horizon'.")
    codes, values = encode(forecasts.tasks[over])
    known = [label(value) for value in values]
    bottom = _bottom_parts(_spelled(totals, known))
    leaves = list(dict.fromkeys(part for parts in bottom.values() for part in parts))
    if unknown := sorted(set(leaves) - set(known)):
        raise InputError(f"No forecast has the {over} {listing(unknown)}. {suggestion(unknown[0], known)}")
    nodes = pd.Index([*bottom, *leaves])
    task_node = np.append(nodes.get_indexer(known), -1)[codes]
    return Hierarchy(over, list(nodes), [nodes.get_indexer(parts) for parts in bottom.values()], task_node)


def in_order_of_paths(block: Block) -> Block:
    """With every forecast's draws in one order of their names, so that a column can be a path."""
    if not block.kind.has_draws:
        return block
    order = np.argsort(pd.factorize(block.ids.ravel())[0].reshape(block.ids.shape), axis=1)
    weights = None if block.weights is None else np.take_along_axis(block.weights, order, 1)
    ids, values = np.take_along_axis(block.ids, order, 1), np.take_along_axis(block.values, order, 1)
    return replace(block, ids=ids, values=values, weights=weights)


def check_paths(forecasts: Forecasts, block: Block, rows: Integers) -> None:
    """The forecasts in each row of `rows` must have draws of the same names and weights."""
    if not block.kind.has_draws:
        return
    differs = (block.ids[rows] != block.ids[rows[:, :1]]).any(axis=2)
    if block.weights is not None:
        shares = block.kind.masses(block)
        differs |= ~np.isclose(shares[rows], shares[rows[:, :1]], rtol=1e-9, atol=0).all(axis=2)
    if differs.any():
        first = describe_row(forecasts.labels(block.take(rows[differs][:1])), 0)
        raise InputError(
            f"The draws of {first} differ in name or weight from those that they would be added to, so they "
            "are not paths. Give each path one name in all its tasks, or leave that model out."
        )


def _check_additive(forecasts: Forecasts) -> None:
    others = [b.output_type for b in forecasts.blocks if not (b.kind.is_mean or b.kind.has_draws)]
    if others:
        raise InputError(
            f"Only means and sample paths add up, and these are {listing(dict.fromkeys(others))} forecasts: "
            "the sum of the parts' quantiles or medians is not that of their total. Keep any means or "
            "samples with forecasts.select(output_type=...). Or draw paths with convert_forecasts(forecasts, "
            "'sample', dependence=...), add those, and convert the result back to 'quantile'."
        )


def _only_series_column(forecasts: Forecasts) -> str:
    if len(forecasts.series) != 1:
        columns = listing(forecasts.tasks.columns)
        raise InputError(f"Say which column holds the parts, with over=. The forecasts have {columns}.")
    return forecasts.series[0]


def _spelled(totals: Totals, known: list[str]) -> dict[str, list[str]]:
    """As the forecasts spell them, so that 1 is "01"."""
    spelled: dict[str, list[str]] = {}
    for name, parts in zip(respell(pd.Index(list(totals), object), known), totals.values(), strict=True):
        listed = list(parts) if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts]
        if isinstance(parts, Mapping) or not listed:
            raise InputError(f"The total {name!r} needs a list of its parts.")
        if name in spelled:
            raise InputError(f"The total {name!r} is given twice.")
        spelled[name] = list(respell(pd.Index(listed, object), known))
    return spelled


def _bottom_parts(totals: dict[str, list[str]]) -> dict[str, list[str]]:
    """Each total's parts, with those that are totals replaced by their own."""
    try:
        order = [name for name in TopologicalSorter(totals).static_order() if name in totals]
    except CycleError as error:
        cycle = error.args[1]
        through = f", through {listing(cycle[1:-1])}" if len(cycle) > 2 else ""
        raise InputError(f"The total {cycle[0]!r} is its own part{through}. Take it out.") from None
    bottom: dict[str, list[str]] = {}
    for name in order:
        parts = pd.Index([leaf for part in totals[name] for leaf in bottom.get(part, [part])])
        if parts.has_duplicates:
            raise InputError(f"The total {name!r} counts {listing(parts[parts.duplicated()])} twice.")
        bottom[name] = list(parts)
    return bottom
