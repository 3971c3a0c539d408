"""Parts of a hub's forecasts: a round, a target, the tasks that `where` keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans
from densitystack.core.errors import InputError, check_columns, listing
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.selection import Selection
from densitystack.hub.layouts import Hub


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


def of_models(forecasts: Forecasts, models: Sequence[str]) -> Forecasts:
    is_kept = np.isin(forecasts.models, models)
    return forecasts.with_blocks(block.take(is_kept[block.model]) for block in forecasts.blocks)


def labels_of(forecasts: Forecasts) -> list[str]:
    return sorted(targets_of(forecasts).fillna("").unique())


def target_groups(hub: Hub, targets: Sequence[str]) -> list[list[str]]:
    """The targets, in groups that share their settings."""
    apart = [[target] for target in targets if hub.settings.targets.get(target)]
    rest = [target for target in targets if not hub.settings.targets.get(target)]
    return [*apart, rest] if rest else apart


def passes(forecasts: Forecasts, where: dict[str, list[Any]]) -> Booleans:
    """A task with nothing in a column, as a season's peak has no horizon, passes that column's filter."""
    tasks = _under_both_names(forecasts)
    kept = np.ones(len(tasks), bool)
    for column, values in where.items():
        kept &= Selection(values={column: values}).keeps(tasks[[column]]) | tasks[column].isna().to_numpy()
    return kept


def check_where(forecasts: Forecasts, where: dict[str, list[Any]]) -> None:
    """Refuse a column that the tasks lack, and values of which they have none."""
    tasks = _under_both_names(forecasts)
    check_columns(where, tasks.columns, "the forecasts' tasks, as where needs")
    for column, values in where.items():
        filled = tasks[[column]].dropna()
        if len(filled) and not Selection(values={column: values}).keeps(filled).any():
            raise InputError(
                f"No model has a task with {column} {listing(map(label, values))}. "
                f"Choose from {listing(map(label, filled[column].unique()))}."
            )


def filter_tasks(forecasts: Forecasts, where: dict[str, list[Any]]) -> Forecasts:
    check_where(forecasts, where)
    return keep_tasks(forecasts, passes(forecasts, where))


def _under_both_names(forecasts: Forecasts) -> pd.DataFrame:
    """The tasks, with each renamed column also under the name that it had in the files."""
    return forecasts.tasks.assign(**{name: forecasts.tasks[role] for name, role in forecasts.roles.items()})
