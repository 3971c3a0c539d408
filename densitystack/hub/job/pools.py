"""One target's pool: the members' forecasts that pass the task filters and that the hub can use."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import InputError, check_columns, listing, warn
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.findings import describe_row
from densitystack.forecasts.parsing.labels import label
from densitystack.forecasts.selection import Selection
from densitystack.hub.config import HubRound
from densitystack.hub.job.rounds import allowed_ids, by_model_task
from densitystack.hub.validation.horizons import COLUMNS, datings, disputed
from densitystack.hub.validation.submission import ERROR


def keep_tasks(forecasts: Forecasts, kept: Booleans) -> Forecasts:
    rows = [(block, kept[block.task]) for block in forecasts.blocks]
    return forecasts.with_blocks(block if own.all() else block.take(own) for block, own in rows)


def at_date(forecasts: Forecasts, date: Any) -> Forecasts:
    return keep_tasks(forecasts, (forecasts.tasks[names.REFERENCE_DATE] == date).to_numpy())


def targets_of(forecasts: Forecasts) -> pd.Series:
    """Each task's target, which is "" in a hub without that column."""
    return forecasts.tasks.get(names.TARGET, pd.Series("", forecasts.tasks.index))


def of_target(forecasts: Forecasts, target: str, output_types: list[str]) -> Forecasts:
    blocks = tuple(block for block in forecasts.blocks if block.output_type in output_types)
    return keep_tasks(replace(forecasts, blocks=blocks), (targets_of(forecasts) == target).to_numpy())


def filter_tasks(forecasts: Forecasts, where: dict[str, list[Any]]) -> Forecasts:
    """A task with nothing in a column, as a season's peak has no horizon, passes that column's filter."""
    tasks = forecasts.tasks.assign(**{name: forecasts.tasks[role] for name, role in forecasts.roles.items()})
    check_columns(where, tasks.columns, "the forecasts' tasks, as where needs")
    kept = np.ones(len(tasks), bool)
    for column, values in where.items():
        passes = Selection(values={column: values}).keeps(tasks[[column]])
        if tasks[column].notna().any() and not passes.any():
            raise InputError(
                f"No model has a task with {column} {listing(map(label, values))}. "
                f"Choose from {listing(map(label, tasks[column].dropna().unique()))}."
            )
        kept &= passes | tasks[column].isna().to_numpy()
    return keep_tasks(forecasts, kept)


def usable(pool: Forecasts, date: Any, hub_round: HubRound) -> tuple[Forecasts, dict[str, str]]:
    """The pool without this round's forecasts that the hub has no place for, and the reason for each model.

    Earlier rounds stay, since the configuration may have changed, but for those over other categories.
    """
    current = at_date(pool, date)
    offset = len(pool.tasks) - len(current.tasks)
    model = pd.Index(pool.models).get_indexer(list(current.models))
    blocks, reasons = [], {}
    sound, misdated = _dated_as_most(current)
    for block, task in by_model_task(sound, hub_round):
        if task and (not block.kind.sums_to_one or allowed_ids(block, task.output_types["pmf"]).all()):
            blocks.append(replace(block, task=block.task + offset, model=model[block.model]))
            continue
        for row in np.unique(block.model, return_index=True)[1]:
            what = "categories" if task else "task"
            example = describe_row(current.tasks, block.task[row])
            reasons[current.models[block.model[row]]] = f"the hub does not take its {what}, as at {example}"
    reasons |= misdated
    for name, reason in reasons.items():
        warn(f"Some forecasts of {name} are left out: {reason}.")
    categories = {name for block in blocks if block.kind.sums_to_one for name in block.ids}
    past = [
        block.take(block.task < offset)
        for block in pool.blocks
        if not block.kind.sums_to_one or categories.issuperset(block.ids)
    ]
    return pool.with_blocks([*past, *blocks]), reasons


def _dated_as_most(current: Forecasts) -> tuple[Forecasts, dict[str, str]]:
    """Without the forecasts whose horizon most models end on another date, and the reason for each model."""
    wrong = {own: problem for own, problem in disputed(datings(current)).items() if problem.severity == ERROR}
    if not wrong:
        return current, {}
    cells = (
        current.tasks.reindex(columns=COLUMNS, fill_value="").astype(object).map(label).to_numpy().tolist()
    )
    blocks = []
    for block in current.blocks:
        rows = zip(block.model, block.task, strict=True)
        blocks.append(block.take(np.array([(current.models[m], *cells[t]) not in wrong for m, t in rows])))
    reasons = {own.model: f"it{problem.text.removeprefix(own.model)[:-1]}" for own, problem in wrong.items()}
    return replace(current, blocks=tuple(filter(len, blocks))), reasons


def count_members(current: Forecasts, output_type: str) -> Integers:
    """How many models forecast each task."""
    own = [block for block in current.blocks if block.output_type == output_type]
    return np.bincount(np.concatenate([block.task for block in own]), minlength=len(current.tasks))
