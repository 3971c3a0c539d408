"""Forecasts from several tables, joined and put in order."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Integers
from densitystack.core.errors import InputError, check_columns
from densitystack.core.labels import describe_row, find_column
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers, number_rows
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.parsing.columns import in_usual_order
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.labels import join_columns, restore_zeros
from densitystack.forecasts.parsing.outcomes import embedded_observations
from densitystack.forecasts.series import default_series


class Conflict(InputError):
    """Two tables give one model's forecast of one task differently. `key` has the model and the task."""

    def __init__(self, key: pd.DataFrame, output_type: str) -> None:
        super().__init__(key, output_type)
        self.key, self.output_type = key, output_type

    def __str__(self) -> str:
        return (
            f"The {self.output_type} forecast of {describe_row(self.key, 0)} is given twice, "
            "with different values. Remove the duplicate."
        )

    def is_in(self, forecasts: Forecasts) -> bool:
        model = self.key[names.MODEL].iloc[0]
        if model not in forecasts.models:
            return False
        task = group_numbers(stack_tables([self.key.drop(columns=names.MODEL), forecasts.tasks]))[1:]
        return any(
            ((task[block.task] == 0) & (block.model == forecasts.models.index(model))).any()
            for block in forecasts.blocks
            if block.output_type == self.output_type
        )


def merge_forecasts(parts: Sequence[Forecasts], findings: Findings | None = None) -> Forecasts:
    """One `Forecasts` with its tasks, models and rows in order, whichever order the parts had."""
    stacked = stack_tables([part.tasks for part in parts])
    stacked = stacked[in_usual_order(stacked.columns)]
    task = number_rows((_ranks(column) for _, column in stacked.items()), len(stacked), sort=True)
    models = pd.Index(sorted({name for part in parts for name in part.models}))
    check_limit("models", len(models))
    alike: dict[tuple[object, ...], list[Block]] = {}
    offsets = np.cumsum([0, *(len(part.tasks) for part in parts)])
    for part, offset in zip(parts, offsets, strict=False):
        model = models.get_indexer(part.models)
        for block in part.blocks:
            renumbered = replace(block, task=task[offset + block.task], model=model[block.model])
            alike.setdefault(_shape(block), []).append(renumbered)
    tasks = stacked.take(first_rows(task)).reset_index(drop=True)
    described = [part.metadata for part in parts if part.metadata is not None]
    merged = replace(
        parts[0],
        tasks=tasks,
        models=tuple(models),
        blocks=tuple(_join(alike[shape]) for shape in sorted(alike)),
        metadata=pd.concat(described).drop_duplicates(names.MODEL, ignore_index=True) if described else None,
    )
    if len(parts) > 1 and any(part.observations for part in parts):
        outcomes = stack_tables([part.observations.frame for part in parts if part.observations])
        merged = replace(merged, observations=embedded_observations(*_split_outcomes(outcomes)))
    return _without_repeats(merged, findings or Findings())


def stack_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables one under another, with one name and one type for each column."""
    header: list[str] = []
    for table in tables:
        header += [name for name in table.columns if not find_column(name, header)]
    stacked = pd.DataFrame(index=range(sum(map(len, tables))))
    for name in header:
        own = [
            table.get(find_column(name, table.columns), pd.Series(np.nan, table.index)) for table in tables
        ]
        stacked[name] = join_columns([column.rename(name) for column in own])
    if names.LOCATION in stacked and len(tables) > 1:
        stacked[names.LOCATION] = restore_zeros(stacked[names.LOCATION], of_a_hub=False)
    return stacked


def with_series(forecasts: Forecasts, series: Iterable[str] | None) -> Forecasts:
    """Set `series`: the given columns, or else the default ones."""
    tasks = forecasts.tasks
    if series is None:
        chosen = default_series(tasks, forecasts.observations and forecasts.observations.frame)
    else:
        role_of = {name: role for role, name in forecasts.original_names.items()}
        chosen = [find_column(role_of.get(name, name), tasks.columns) or name for name in series]
        check_columns(chosen, tasks.columns, "the forecasts' tasks, as series needs")
    return replace(forecasts, series=tuple(chosen))


def _split_outcomes(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    outcomes = frame.pop(names.OBSERVATION)
    if names.CATEGORY in frame:
        outcomes = frame.pop(names.CATEGORY).astype(object).fillna(outcomes)
    return frame, outcomes


def _ranks(column: pd.Series) -> Integers:
    codes, values = pd.factorize(column, sort=True)
    return np.where(codes < 0, len(values), codes)


def _shape(block: Block) -> tuple[object, ...]:
    ids = tuple(map(str, block.ids)) if block.ids.ndim == 1 else ()
    position = list(OUTPUT_TYPES).index(block.output_type)
    return position, -block.values.shape[1], ids, block.ordered, block.weights is not None


def _join(blocks: list[Block]) -> Block:
    task, model = np.concatenate([b.task for b in blocks]), np.concatenate([b.model for b in blocks])
    place = np.empty(len(task), np.intp)
    order = np.argsort(task * (int(model.max()) + 1) + model, kind="stable")
    place[order] = np.arange(len(task))
    first, places = blocks[0], np.split(place, np.cumsum([len(b) for b in blocks])[:-1])

    def joined(name: str) -> Any:
        if np.ndim(cells := getattr(first, name)) < 2:
            return cells
        cells = np.empty((len(task), cells.shape[1]), object if name == "ids" else float)
        for block, rows in zip(blocks, places, strict=True):
            cells[rows] = getattr(block, name)
        return cells

    cells = {name: joined(name) for name in ("ids", "values", "weights")}
    return replace(first, task=task[order], model=model[order], **cells)


def _without_repeats(forecasts: Forecasts, findings: Findings) -> Forecasts:
    blocks = []
    for block in forecasts.blocks:
        again = np.flatnonzero((np.diff(block.task) == 0) & (np.diff(block.model) == 0)) + 1
        if len(again):
            cells = [each for each in (block.values, block.weights) if each is not None]
            if (differs := np.any([each[again] != each[again - 1] for each in cells], axis=(0, 2))).any():
                raise Conflict(forecasts.labels(block.take(again[differs][:1])), block.output_type)
            example = describe_row(forecasts.labels(block.take(again[:1])), 0)
            findings.note("Forecasts that repeat another were read once", len(again), example)
            block = block.take(np.delete(np.arange(len(block)), again))
        blocks.append(block)
    for output_type in forecasts.output_types:
        if len(own := [block for block in blocks if block.output_type == output_type]) > 1:
            keys = np.concatenate([block.task * len(forecasts.models) + block.model for block in own])
            if len(repeated := keys[pd.Index(keys).duplicated()]):
                task, model = np.divmod(repeated[:1], len(forecasts.models))
                raise Conflict(forecasts.labels(replace(own[0], task=task, model=model)), output_type)
    return replace(forecasts, blocks=tuple(blocks))
