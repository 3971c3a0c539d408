"""The forecasts of one target and output type, served round by round."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.ragged import Ragged
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.engine.window import last_open_rounds
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.known import Timeline, read_only, reference_dates
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.splitting import by_target_and_type


class Stream:
    """What one method rolls through. `pool_task` gives each task's position in the whole pool.

    One that goes on from a saved ensemble has new rounds from `first_new`, and may lack the earlier tasks.
    """

    first_new, is_whole = 0, True

    def __init__(self, pool: Forecasts, observations: Observations | None, lag: Lag) -> None:
        (output_type,) = pool.output_types
        pool_task = np.unique(np.concatenate([block.tasks for block in pool.blocks]))
        forecasts = pool.with_blocks(pool.blocks)
        timeline = Timeline.of(pool, observations, lag, forecasts.tasks)
        self._set_up(timeline, forecasts.aligned(output_type), forecasts.models, forecasts.series, pool_task)
        self.order_categories(forecasts.blocks)

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        block: Block,
        models: tuple[str, ...],
        series: tuple[str, ...],
        pool_task: Integers,
    ) -> "Stream":
        stream = cls.__new__(cls)
        stream._set_up(timeline, block, models, series, pool_task)
        return stream

    def _set_up(
        self,
        timeline: Timeline,
        block: Block,
        models: tuple[str, ...],
        series: tuple[str, ...],
        pool_task: Integers,
    ) -> None:
        self.timeline, self.models, self.series, self.pool_task = timeline, models, series, pool_task
        self.target = target_of(Forecasts(timeline.tasks, models, ()), [block])
        self.label = f"{block.output_type} forecasts" + (f" of {self.target!r}" if self.target else "")
        self._groups: dict[tuple[str, ...], Integers] = {}
        self._earlier_groups: dict[tuple[str, ...], pd.DataFrame] = {}
        self._categories: dict[int, Block] = {}
        self._set_block(block)

    def order_categories(self, parts: Sequence[Block]) -> None:
        """Let each round order the categories by those of the block's `parts` that it has seen."""
        if len(parts) < 2 or not self.block.kind.holds_probabilities or self.block.ids.dtype.kind != "O":
            return
        begins = [int(self.timeline.task_round[part.task].min()) for part in parts]
        seen: list[Block] = []
        for round in sorted(set(begins)):
            new = [part.take(slice(0)) for part, first in zip(parts, begins, strict=True) if first == round]
            seen = [align_blocks([*seen, *new])]
            self._categories[round] = seen[0]
        block = self.block.columns(pd.Index(self.block.ids).get_indexer(pd.Index(seen[0].ids)))
        self._set_block(replace(block, ordered=seen[0].ordered))

    def _set_block(self, block: Block) -> None:
        self.block = block
        is_given = ~np.isnan(block.values)
        self._first_round_of_column = self.timeline.task_round[block.task[np.argmax(is_given, axis=0)]]
        self._first_round_of_column[~is_given.any(axis=0)] = len(self)

    def recall(
        self, groups: dict[tuple[str, ...], pd.DataFrame], earlier: Block, rounds: int, *, is_whole: bool
    ) -> None:
        """Know the groups and columns of the first so many rounds, though their tasks be gone."""
        self._earlier_groups, self.first_new, self.is_whole = groups, rounds, is_whole
        ids, first = self.block.ids, self._first_round_of_column
        is_old = (
            np.arange(len(first)) < earlier.ids.shape[1] if ids.ndim == 2 else pd.Index(ids).isin(earlier.ids)
        )
        first[is_old] = np.minimum(first[is_old], rounds - 1)

    @cached_property
    def last_open(self) -> Integers:
        return last_open_rounds(self.timeline)

    @cached_property
    def leads(self) -> Integers:
        """Each task's place among those of its series in its round, from the nearest."""
        tasks, rounds = self.timeline.tasks, self.timeline.task_round
        series = self.groups([name for name in tasks if name not in names.TASK_TIMES])
        order = np.arange(len(tasks))
        if times := [name for name in (names.TARGET_DATE, names.HORIZON) if name in tasks]:
            order = tasks[times[0]].array.argsort(kind="stable")
        slot = rounds.astype(np.int64) * (series.max() + 1) + series
        order = order[np.argsort(slot[order], kind="stable")]
        leads = np.empty(len(tasks), int)
        leads[order] = np.arange(len(order)) - np.searchsorted(slot[order], slot[order])
        return leads

    def with_block(self, block: Block, models: tuple[str, ...] | None = None) -> "Stream":
        """Other forecasts of the same tasks."""
        other = copy(self)
        other.models = self.models if models is None else models
        other._set_block(block)
        return other

    def __len__(self) -> int:
        return len(self.timeline)

    def at(self, round: int) -> Round:
        starts = self.block.starts[: self.timeline.task_stops[round] + 1]
        # Even the levels and categories that only later forecasts use are not yet known.
        take = partial(take_tasks, self.block, starts, self._first_round_of_column <= round)
        if earlier := [first for first in self._categories if first <= round]:
            take = partial(_in_order_of, self._categories[earlier[-1]], take)
        return Round(self.timeline, round, self, self.models, starts, take)

    def like(self, round: int) -> Block:
        """No forecasts, on the ids that are known at the round."""
        return self.at(round)._take(slice(0, 0))

    def gains_columns(self, round: int) -> bool:
        return round in self._first_round_of_column

    def groups(self, by: Sequence[str]) -> Integers:
        tasks = self.timeline.tasks
        columns = tuple(column for column in by if column in tasks)
        if columns not in self._groups:
            self._groups[columns] = group_numbers(self._group_keys(columns))[-len(tasks) :]
        return self._groups[columns]

    def group_tables(self) -> dict[tuple[str, ...], pd.DataFrame]:
        """For each way in which the tasks have been grouped, a row for each group, in order."""
        tables = {columns: self._group_keys(columns) for columns in {**self._earlier_groups, **self._groups}}
        return {
            columns: keys.take(first_rows(group_numbers(keys))).reset_index(drop=True)
            for columns, keys in tables.items()
            if columns
        }

    def _group_keys(self, columns: tuple[str, ...]) -> pd.DataFrame:
        keys = self.timeline.tasks[list(dict.fromkeys(columns))]
        return (
            stack_tables([self._earlier_groups[columns], keys]) if columns in self._earlier_groups else keys
        )

    def fingerprint(self, rounds: int) -> str:
        """A hash of all that a method can see in the first so many rounds."""
        block = self.at(rounds - 1).forecasts
        seen = (self.label, self.models, self.series, block.ordered, list(self.timeline.tasks))
        digest = hashlib.sha256(repr((seen, block.ids.tolist())).encode())
        for array in (block.task, block.model, block.values, block.weights, *self.timeline.contents(rounds)):
            if array is not None:
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()


def is_latest(tasks: pd.DataFrame, series: tuple[str, ...]) -> Booleans:
    """Which tasks are of the latest round of their own target and series."""
    dates = reference_dates(tasks)
    made = pd.Series(instants(dates, dates))
    by_series = made.groupby(group_numbers(tasks.filter({names.TARGET, *series})))
    return (made == by_series.transform("max")).to_numpy()


def take_tasks(block: Block, starts: Integers, columns: Booleans | None, tasks: Integers | slice) -> Block:
    """The forecasts of some tasks. All methods share their values, so none may change them."""
    if isinstance(tasks, slice):
        block = block.take(slice(starts[tasks.start], starts[tasks.stop]))
    else:
        block = block.take(Ragged(starts).rows_of(tasks))
    if columns is not None and not columns.all():
        block = block.columns(columns)
    return replace(block, values=read_only(block.values))


def _in_order_of(like: Block, take: Callable[[Integers | slice], Block], tasks: Integers | slice) -> Block:
    block = take(tasks)
    block = block.columns(np.argsort(pd.Index(like.ids).get_indexer(pd.Index(block.ids))))
    return replace(block, values=read_only(block.values), ordered=like.ordered)


def split_into_streams(
    pool: Forecasts, observations: Observations | None, lag: Lag, until: float = np.inf
) -> Iterator[Stream]:
    """A stream for each target and output type, up to the instant `until`."""
    dates = reference_dates(pool.tasks)
    for blocks in by_target_and_type(pool, instants(dates, dates) <= until):
        yield Stream(replace(pool, blocks=blocks), observations, lag)


def parametric_as_quantiles(forecasts: Forecasts, like: Forecasts) -> Forecasts:
    """Parametric forecasts at the levels that `like` has for their target, or else at the hubs' levels."""
    if not any(block.kind.has_parameters for block in forecasts.blocks):
        return forecasts
    levels = {
        target_of(like, group): max(group, key=len).ids
        for group in by_target_and_type(like)
        if group[0].kind.has_levels
    }
    blocks = [block for block in forecasts.blocks if not block.kind.has_parameters]
    blocks += [block.kind.as_quantiles(block, levels.get(target)) for target, block in _parametric(forecasts)]
    return replace(forecasts, blocks=tuple(blocks))


def join_parametric(pool: Forecasts, earlier: Mapping[str, Floats] | None = None) -> Forecasts:
    """Parametric forecasts as quantiles, at the levels that their target has had up to their own round.

    Until it has any they stay as they are. `earlier` has each target's levels from before this pool.
    """
    if not any(block.kind.has_parameters for block in pool.blocks):
        return pool
    dates = reference_dates(pool.tasks)
    made = instants(dates, dates)
    since = {target: dict.fromkeys(levels.tolist(), -np.inf) for target, levels in (earlier or {}).items()}
    for group in by_target_and_type(pool):
        for block in group if group[0].kind.has_levels else ():
            first = since.setdefault(target_of(pool, group), {})
            for level, is_given in zip(block.ids.tolist(), ~np.isnan(block.values.T), strict=True):
                first[level] = made[block.task[is_given]].min(initial=first.get(level, np.inf))
    blocks = [block for block in pool.blocks if not block.kind.has_parameters]
    for target, block in _parametric(pool):
        begins = pd.Series(since.get(target, {}), dtype=float).sort_values()
        n_levels = np.searchsorted(begins.to_numpy(), made[block.task], "right")
        for count in np.unique(n_levels):
            part = block.take(n_levels == count)
            blocks.append(part.kind.as_quantiles(part, np.sort(begins.index[:count])) if count else part)
    return replace(pool, blocks=tuple(blocks))


def _parametric(forecasts: Forecasts) -> Iterator[tuple[str, Block]]:
    """Each target's parametric forecasts, but for those that their model states as quantiles too."""
    n_models = len(forecasts.models)
    stated = [block.task * n_models + block.model for block in forecasts.blocks if block.kind.has_levels]
    taken = np.concatenate([[], *stated])
    for group in by_target_and_type(forecasts):
        for block in group if group[0].kind.has_parameters else ():
            if len(rest := block.take(~np.isin(block.task * n_models + block.model, taken))):
                yield target_of(forecasts, group), rest


def target_of(forecasts: Forecasts, blocks: Sequence[Block]) -> str:
    return (
        str(forecasts.tasks[names.TARGET].iloc[blocks[0].task[0]]) if names.TARGET in forecasts.tasks else ""
    )
