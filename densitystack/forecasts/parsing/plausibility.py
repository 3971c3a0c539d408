"""Tables that are valid as they stand, but whose tasks would not be the ones that were meant."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers, number_rows
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.parsing.findings import Findings

_REMEDY = (
    "If it is no part of the task, leave it out with columns={'ignore': NAME} or --column ignore=NAME. "
    "If it tells series apart, list it in series."
)


def refuse_stray_columns(forecasts: Forecasts, stated_series: Collection[str]) -> None:
    tasks = forecasts.tasks
    for name in (name for name in tasks if name not in (*names.USUAL_TASKS, "event", *stated_series)):
        coarse = group_numbers(tasks.drop(columns=name))
        if _keeps_models_apart(forecasts, coarse):
            raise InputError(
                f"No two models share a task, because they differ in the column {name!r}. {_REMEDY}"
            )
        if _keeps_levels_apart(forecasts, coarse):
            raise InputError(f"The column {name!r} splits one forecast's quantiles into several. {_REMEDY}")


def in_one_case(forecasts: Forecasts, findings: Findings) -> Forecasts:
    """Give labels that differ only in case their commonest spelling, unless a model tells them apart."""
    for name in [
        name for name, column in forecasts.tasks.items() if pd.api.types.is_string_dtype(column.dtype)
    ]:
        column = forecasts.tasks[name]
        distinct = pd.Series(column.dropna().unique(), dtype=object)
        if not distinct.astype(str).str.casefold().duplicated().any():
            continue
        task = np.concatenate([block.task for block in forecasts.blocks])
        uses = pd.DataFrame({"spelling": column.to_numpy()[task]})
        uses["folded"] = uses["spelling"].str.casefold()
        uses["model"] = np.concatenate([block.model for block in forecasts.blocks])
        uses["rest"] = group_numbers(forecasts.tasks.drop(columns=name))[task]
        uses = uses.drop_duplicates()
        told_apart = uses["folded"][uses.duplicated(["folded", "model", "rest"])]
        counts = uses[~uses["folded"].isin(told_apart)].groupby(["folded", "spelling"]).size()
        usual = dict(counts.groupby("folded").idxmax().tolist())
        if changed := {
            spelling: usual[folded] for folded, spelling in counts.index if spelling != usual[folded]
        }:
            example = f"{name} {listing(next(iter(changed.items())))}"
            findings.note("Labels that differ only in case were read as one", len(changed), example)
            tasks = forecasts.tasks.assign(**{name: column.replace(changed)})
            forecasts = merge_forecasts([replace(forecasts, tasks=tasks)], findings)
    return forecasts


def _keeps_models_apart(forecasts: Forecasts, coarse: np.ndarray) -> bool:
    if any(len(block.tasks) < len(block) for block in forecasts.blocks):
        return False
    task = np.concatenate([block.task for block in forecasts.blocks])
    model = np.concatenate([block.model for block in forecasts.blocks])

    def is_shared(group: np.ndarray) -> bool:
        return bool(number_rows([group, model], len(group)).max() > group.max())

    return is_shared(coarse[task]) and not is_shared(task)


def _keeps_levels_apart(forecasts: Forecasts, coarse: np.ndarray) -> bool:
    """Whether forecasts would join without the column, and no level would then be given twice."""
    blocks = [block for block in forecasts.blocks if block.output_type == "quantile"]
    if len(blocks) < 2:
        return False
    keys = [coarse[block.task] * len(forecasts.models) + block.model for block in blocks]
    if pd.Index(np.concatenate(keys)).is_unique:
        return False
    by_level: dict[float, list[np.ndarray]] = {}
    for block, own in zip(blocks, keys, strict=True):
        for level in block.ids:
            by_level.setdefault(level, []).append(own)
    return all(pd.Index(np.concatenate(own)).is_unique for own in by_level.values())
