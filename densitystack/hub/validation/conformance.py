"""Forecasts, made to fit a round of a hub's configuration."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import find_column, label
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import encode, map_distinct
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES, Naming
from densitystack.forecasts.parsing.labels import category_labels, text_index
from densitystack.hub.config import Allowed, HubRound, ModelTask, OutputRule, spell
from densitystack.hub.validation.contents import content_problems
from densitystack.hub.validation.optional import OF_DATA, OptionalChecks
from densitystack.hub.validation.required import END_DATES
from densitystack.hub.validation.submission import ERROR, Problem, Submission, table_submission

_DTYPES = {"Date": "datetime64[us]", "integer": "Int64", "logical": "boolean", "double": "float64"}


def hub_tasks(forecasts: Forecasts, hub_round: HubRound) -> pd.DataFrame:
    """The tasks with the hub's columns, in its order and under its names. An absent column is empty."""
    roles = Naming.of(None, None).assign(hub_round.task_columns, FORECAST_ALIASES)
    role_of = {name: role for role, name in roles.items()}
    tasks = forecasts.tasks
    role_of |= forecasts.roles
    own = {
        name: find_column(name, tasks.columns) or find_column(role_of.get(name, name), tasks.columns)
        for name in hub_round.task_columns
    }
    return pd.DataFrame(
        {name: tasks[column] if column else None for name, column in own.items()}, tasks.index
    )


def model_task_of(tasks: pd.DataFrame, hub_round: HubRound, output_type: str) -> Integers:
    """For each row of `hub_tasks`, the first of the round's model tasks that takes that type, or -1."""
    position = np.full(len(tasks), -1)
    for number, model_task in reversed(list(enumerate(hub_round.model_tasks))):
        if output_type in model_task.output_types:
            position[_fits(tasks, model_task).all(axis=1)] = number
    return position


def listed_ids(block: Block, rule: OutputRule) -> Integers:
    """The place of each of a block's levels, thresholds or categories in the hub's list, or -1."""
    if block.ids.dtype.kind == "f":
        numbers = pd.to_numeric(pd.Series(rule.ids.values, dtype=object), errors="coerce").to_numpy(float)
        is_same = np.isclose(block.ids[:, None], numbers, rtol=1e-11, atol=0)
    else:
        is_same = block.ids[:, None] == np.array(category_labels(rule.ids.labels), object)
    return np.where(is_same.any(axis=1), is_same.argmax(axis=1), -1)


def as_submission(
    forecasts: Forecasts,
    hub_round: HubRound,
    optional: OptionalChecks | None = None,
    *,
    warns: bool = False,
) -> Forecasts:
    """One model's forecasts of one round as the hub takes them, for `write_forecasts(..., model_id=False)`.

    Tasks get the hub's columns, and every label its spelling and type. Values are held within its bounds and
    rounded where it wants integers, with a warning if `warns`. Whatever the hub would still refuse is an
    `InputError`.
    """
    tasks = hub_tasks(forecasts, hub_round)
    blocks, is_changed = [], False
    for block in forecasts.blocks:
        position = model_task_of(tasks, hub_round, block.output_type)[block.task]
        for number in np.unique(position):
            own = block.take(position == number)
            rule = hub_round.model_tasks[number].output_types[block.output_type] if number >= 0 else None
            blocks.append(_within(own, rule) if rule else own)
            is_changed |= not np.allclose(blocks[-1].values, own.values, rtol=1e-6, atol=0, equal_nan=True)
    typed = {name: _as_listed(column, hub_round) for name, column in tasks.items()}
    submission = Forecasts(
        pd.DataFrame(typed, tasks.index),
        forecasts.models,
        tuple(blocks),
        id_type=hub_round.types[names.OUTPUT_ID],
        value_type=hub_round.types[names.VALUE],
    )
    table = table_submission(submission.to_frame().drop(columns=names.MODEL), hub_round)
    round_id = (table.text(hub_round.id_column, 0) or "") if hub_round.id_column else hub_round.ids[0]
    problems = _errors(table, hub_round, round_id)
    if problems and names.HORIZON in tasks:
        declared = replace(hub_round, derived_columns=(*hub_round.derived_columns, *END_DATES))
        if not _errors(table, declared, round_id):
            warn(
                f"The hub's validator refuses this file, as it does any with several horizons. {problems[0]}"
            )
            problems = []
    if problems := problems or list(optional.problems(OF_DATA, table, round_id) if optional else ()):
        raise InputError(f"The hub would refuse these forecasts. {' '.join(map(str, problems[:5]))}")
    if is_changed and warns:
        warn("Some values were held within the hub's bounds, or rounded to the whole numbers that it wants.")
    return submission


def _errors(table: Submission, hub_round: HubRound, round_id: str) -> list[Problem]:
    return [own for own in content_problems(table, hub_round, round_id) if own.severity == ERROR]


def _within(block: Block, rule: OutputRule) -> Block:
    values = np.clip(block.values, rule.minimum, rule.maximum)
    if rule.value_type == "integer":
        values = np.clip(np.round(values), np.ceil(rule.minimum), np.floor(rule.maximum))
    # The hub forgives no rounding error, in an order or in a sum.
    if rule.name in ("quantile", "cdf") and block.ordered:
        highest = np.fmax.accumulate(values, axis=1)
        values = np.where(np.isclose(values, highest, rtol=1e-12, atol=0), highest, values)
    if rule.name == "pmf":
        total = np.nansum(values, axis=1, keepdims=True)
        values = values / np.where((np.abs(total - 1) > 1e-9) & (np.abs(total - 1) < 1e-4), total, 1)
    return replace(block, ids=_listed(block, rule), values=values + 0.0)


def _listed(block: Block, rule: OutputRule) -> NDArray[Any]:
    if block.ids.ndim == 2 or not rule.ids.values or (place := listed_ids(block, rule)).min() < 0:
        return block.ids
    listed = [rule.ids.values[own] for own in place]
    if block.ids.dtype.kind == "f" and not any(isinstance(own, str) for own in listed):
        return np.array(listed, float)
    return np.array(list(map(spell, listed)), object)


def _as_listed(column: pd.Series, hub_round: HubRound) -> pd.Series:
    """A task column in the hub's type, and in its spelling if that is text."""
    kind = hub_round.types[str(column.name)]
    if kind != "character":
        dtype: Any = _DTYPES[kind]
        if column.isna().all():
            return pd.Series(None, column.index, dtype)
        with suppress(ValueError, TypeError):
            if kind == "double" or (kind == "integer" and column.dtype.kind not in "iu"):
                return pd.to_numeric(column).astype(dtype)
        return column
    listed = [task.columns.get(str(column.name), Allowed()).values for task in hub_round.model_tasks]
    spelling = {label(value): spell(value) for own in listed for value in own}
    return map_distinct(column, lambda values: text_index(spelling.get(label(v), label(v)) for v in values))


def _is_allowed(column: pd.Series, allowed: Allowed) -> Booleans:
    codes, values = encode(column)
    labels = set(allowed.labels) or {"NA"}
    return np.array([*(label(value) in labels for value in values), "NA" in labels])[codes]


def _fits(tasks: pd.DataFrame, model_task: ModelTask) -> Booleans:
    """Whether each cell has a value that the model task takes."""
    allowed = (_is_allowed(own, model_task.columns.get(name, Allowed())) for name, own in tasks.items())
    return np.column_stack([np.ones(len(tasks), bool), *allowed])[:, 1:]
