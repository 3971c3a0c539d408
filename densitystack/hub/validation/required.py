"""Which rows a submission must have, given those that it has.

Wherever a row has a value in a column, the rows with each of that column's required values must be there too.
From schema 4, this holds for each output type alone, with all its ids required. Before, the required output
types and ids count as one more column, and an optional type needs no task whose values are all required.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import listing
from densitystack.forecasts import names
from densitystack.forecasts.distinct import first_rows, number_rows
from densitystack.hub.config import Allowed, HubRound, ModelTask, OutputRule
from densitystack.hub.validation.submission import Part, Problem, Submission

END_DATES = (names.TARGET_DATE, "target_date")
_UNDECLARED = " If the date follows from the horizon, tasks.json must list it in derived_task_ids."


class _Item(NamedTuple):
    """An output type and one of its ids. A task's samples are one item."""

    kind: str
    id: str | None
    is_required: bool


def required_problems(table: Submission, parts: list[Part], hub_round: HubRound) -> Iterator[Problem]:
    given = table.columns[names.OUTPUT_TYPE].texts
    for task in hub_round.model_tasks:
        rules = [rule for rule in task.output_types.values() if rule.is_required or rule.name in given]
        together = [rule for rule in rules if rule.is_required and hub_round.version < 4]
        for group in filter(None, [together, *([rule] for rule in rules if rule not in together)]):
            own = [part for part in parts if part.task is task and any(part.rule is rule for rule in group)]
            for text in _missing(table, own, group, task, hub_round):
                yield Problem("req_vals", text)


def _items(rule: OutputRule, version: int) -> list[_Item]:
    if rule.samples or not rule.ids.values:
        return [_Item(rule.name, None, version >= 4 or rule.is_required)]
    required = len(rule.ids.positions) if version >= 4 else rule.ids.required_count
    return [_Item(rule.name, text, place < required) for text, place in rule.ids.positions.items()]


def _missing(
    table: Submission, parts: list[Part], rules: list[OutputRule], task: ModelTask, hub_round: HubRound
) -> Iterator[str]:
    items = [item for rule in rules for item in _items(rule, hub_round.version)]
    required = np.array([item.is_required for item in items])
    skipped = (*hub_round.derived_columns, hub_round.id_column)
    columns = {name: own for name, own in task.columns.items() if name not in skipped and own.values}
    is_old = hub_round.version < 4
    # Which items are due at the core: the tasks whose values are all required.
    is_named = np.array([item.id is not None or item.kind == "sample" for item in items])
    due_at_core = required & is_named if is_old and is_named.any() else required
    has_core = all(own.required for own in columns.values())
    if not parts:
        if has_core and due_at_core.any():
            yield _none_at_core(items[due_at_core.argmax()].kind, columns)
        return

    rows, places, has = _presence(table, parts, items, list(columns))
    is_core = {name: places[name] < own.required_count for name, own in columns.items()}
    at_core = np.all([np.ones(len(rows), bool), *is_core.values()], axis=0)
    if is_old and not required.any() and at_core.any():
        yield (
            f"The {rules[0].name} forecast of {table.describe(rows[at_core])} is of an optional type, at a "
            "task whose values are all required. Before schema 4, the hub's validator fails on those: leave "
            "them out."
        )
    has_optional = (has & ~required).any(axis=1, keepdims=True)
    lacks = ~has & np.where(at_core[:, None] & ~has_optional, due_at_core, required)
    for kind in dict.fromkeys(items[number].kind for number in np.flatnonzero(lacks.any(axis=0))):
        of_kind = np.array([item.kind == kind for item in items])
        at = np.flatnonzero((lacks & of_kind).any(axis=1))
        if (has[at[0]] & of_kind).any():
            absent = listing(items[number].id for number in np.flatnonzero(lacks[at[0]] & of_kind))
            yield f"The {kind} forecast of {table.describe(rows[at])} lacks the output_type_id {absent}."
        else:
            yield f"The hub requires a {kind} forecast of {table.describe(rows[at])}."

    carried_to_core = due_at_core | (~required & required.any())
    is_complete = True
    for name, allowed in columns.items():
        if not allowed.required or len(allowed.positions) == 1:
            continue
        group = number_rows((own for other, own in places.items() if other != name), len(rows))
        first = first_rows(group)
        wanted = np.zeros((len(first), len(items)), bool)
        np.logical_or.at(wanted, group, has)
        others = (own[first] for other, own in is_core.items() if other != name)
        wanted[np.all([np.ones(len(first), bool), *others], axis=0)] &= carried_to_core
        for place, text in enumerate(list(allowed.positions)[: allowed.required_count]):
            lacks = wanted.copy()
            lacks[group[places[name] == place]] &= ~has[places[name] == place]
            if len(at := np.flatnonzero(lacks.any(axis=1))):
                is_complete = False
                hint = _UNDECLARED * (name == names.HORIZON and bool(columns.keys() & set(END_DATES)))
                example = table.describe(
                    rows[first[at]], **dict.fromkeys(hub_round.derived_columns) | {name: text}
                )
                yield f"The hub requires a {items[lacks[at[0]].argmax()].kind} forecast of {example}.{hint}"
                break
    size = math.prod(own.required_count for own in columns.values())
    if has_core and due_at_core.any() and is_complete and at_core.sum() < size:
        yield _none_at_core(items[due_at_core.argmax()].kind, columns)


def _none_at_core(kind: str, columns: dict[str, Allowed]) -> str:
    wanted = ", ".join(f"{name}={own.required[0]}" for name, own in columns.items())
    return f"The hub requires {kind} forecasts such as {wanted or 'any'}, and some are missing."


def _presence(
    table: Submission, parts: list[Part], items: list[_Item], columns: list[str]
) -> tuple[Integers, dict[str, Integers], Booleans]:
    """For each task that has any item: a row of it, the places of its values, and which items it has."""
    is_used = np.zeros(len(table.first), bool)
    for part in parts:
        is_used[table.forecast[part.rows]] = True
    used, places = np.flatnonzero(is_used), parts[0].places
    task = np.zeros(len(is_used), int)
    task[used] = number_rows((places[name][used] for name in columns), len(used))
    first = used[first_rows(task[used])]
    has = np.zeros((len(first), len(items)), bool)
    for part in parts:
        start = next(number for number, item in enumerate(items) if item.kind == part.rule.name)
        has[task[table.forecast[part.rows]], start + part.place] = True
    return table.first[first], {name: places[name][first] for name in columns}, has
