"""Forecasts that are on another scale than the other models' of their round, as after a slip in units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import listing, warn
from densitystack.core.labels import describe_row
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers

TIMES = 50
"""Sound models differ by ten times at a turning point, and units by a hundred or more."""
OTHER_SCALE = "its forecasts are on another scale than the others'"
FEW_POINTS = 3
"""Fewer point forecasts than this may all be near zero by chance."""
_GAP = 5
_ON_THE_OUTCOMES_SCALE = ("quantile", "sample", "mean", "median")
_SUBMISSION = ["poll", "model"]


class ScaleFaults(NamedTuple):
    """For each forecast, block after block: whether it `is_off` the scale of most models, and whether it
    `is_split`, with as many on each scale. `size` is the largest magnitude in its central 80%."""

    is_off: Booleans
    is_split: Booleans
    size: Floats


def scale_faults(forecasts: Forecasts) -> ScaleFaults:
    """Compare each model's forecasts of a series with the other models' in the same round.

    A forecast is off if it is `TIMES` larger or smaller than most, in its spread too, and nowhere near them.
    That must hold at every horizon. A model that is off in most of a target's series is off in all of them.
    Points have no spread to go by, so only that last rule applies to them, and one or two that are small must
    be ten times further off.
    """
    rows = pd.concat(map(_sizes, forecasts.blocks), ignore_index=True)
    size = rows["size"].to_numpy()
    judged = rows[size > 0]
    of_task = judged.groupby(["kind", "task"])["size"]
    judged = judged.assign(is_wide=of_task.transform("max") > TIMES * of_task.transform("min"))
    if not judged["is_wide"].any():
        return ScaleFaults(np.zeros(len(rows), bool), np.zeros(len(rows), bool), size)

    tasks = forecasts.tasks
    times = [name for name in (names.HORIZON, names.TARGET_DATE) if name in tasks]
    poll = group_numbers(tasks.filter([names.TARGET, names.REFERENCE_DATE]))
    rows["poll"] = group_numbers(rows[["kind"]].assign(poll=poll[rows["task"]]))
    rows["series"] = group_numbers(tasks.drop(columns=times))[rows["task"]]
    wide = judged[judged["is_wide"]]
    lower, upper = _middle(wide, "lower"), _middle(wide, "higher")
    compared = rows.loc[judged.index[of_task.transform("size") > 1]]

    def throughout(is_so: pd.Series) -> Booleans:
        return _throughout(rows, compared.assign(is_so=is_so.reindex(compared.index, fill_value=False)))

    count = rows.groupby(_SUBMISSION)["size"].transform("size")[wide.index]
    is_chance = (count < FEW_POINTS) & (wide["spread"] == 0) & (lower["size"] < 10 * TIMES * wide["size"])
    is_off = throughout(_dwarfs(wide, upper)) | throughout(_dwarfs(lower, wide) & ~is_chance)
    return ScaleFaults(is_off, throughout(_dwarfs(upper, lower)) & ~is_off, size)


def on_one_scale(forecasts: Forecasts, is_off: Booleans) -> Forecasts:
    """Without the forecasts that are off, but in tasks that have no others. Tasks and models all stay."""
    tasks = np.concatenate([block.task for block in forecasts.blocks])
    is_out = is_off & np.isin(tasks, tasks[~is_off]) if is_off.any() else is_off
    if not is_out.any():
        return forecasts
    warn(
        f"Left out of {len(set(tasks[is_out])):,} tasks, as on another scale than the other models: "
        f"{_models(forecasts, is_out)}. Check the units."
    )
    masks = np.split(~is_out, np.cumsum([len(block) for block in forecasts.blocks])[:-1])
    blocks = (block.take(kept) for block, kept in zip(forecasts.blocks, masks, strict=True))
    return replace(forecasts, blocks=tuple(filter(len, blocks)))


def two_scales(forecasts: Forecasts, is_split: Booleans) -> str:
    """Why these forecasts can't be averaged."""
    task = np.concatenate([block.task for block in forecasts.blocks])[is_split][0]
    return (
        f"The models {_models(forecasts, is_split)} are on two scales, more than {TIMES} times apart, as at "
        f"{describe_row(forecasts.tasks, task) or 'this task'}. "
        "Correct the units, or leave out those that are wrong."
    )


def _models(forecasts: Forecasts, among: Booleans) -> str:
    numbers = np.concatenate([block.model for block in forecasts.blocks])[among]
    return listing(sorted(forecasts.models[number] for number in np.unique(numbers)))


def _sizes(block: Block) -> pd.DataFrame:
    low = high = np.full(len(block), np.nan)
    if block.output_type == "quantile":
        low, high = (block.values[:, np.abs(block.ids - level).argmin()] for level in (0.1, 0.9))
    elif block.kind.is_point:
        low = high = block.values[:, 0]
    elif block.output_type in _ON_THE_OUTCOMES_SCALE and len(block):
        low, high = np.quantile(block.values, [0.1, 0.9], axis=1)
    return pd.DataFrame(
        {
            "kind": [*names.OUTPUT_TYPES].index(block.output_type),
            "task": block.task,
            "model": block.model,
            "size": np.maximum(abs(low), abs(high)),
            "least": np.where(np.sign(low) == np.sign(high), np.minimum(abs(low), abs(high)), 0),
            "spread": abs(high - low),
        }
    )


def _middle(rows: pd.DataFrame, side: str) -> pd.DataFrame:
    """For each row, the measures of its task's middle model: of two, the "lower" or the "higher"."""
    of_task = rows.groupby(["kind", "task"])[["size", "least", "spread"]]
    return of_task.transform("quantile", 0.5, interpolation=side)


def _dwarfs(large: pd.DataFrame, small: pd.DataFrame) -> pd.Series:
    is_apart = large["least"] > _GAP * small["size"]
    is_vast = large["spread"] > _GAP * TIMES * small["size"]
    is_wider = large["spread"] >= _GAP * small["spread"]
    return (large["size"] > TIMES * small["size"]) & is_wider & (is_apart | is_vast)


def _throughout(rows: pd.DataFrame, compared: pd.DataFrame) -> Booleans:
    """The rows of each series in which all that were `compared` are so, and of each model mostly so."""
    series = compared.groupby([*_SUBMISSION, "series"]).agg(is_so=("is_so", "all"), spread=("spread", "max"))
    is_mostly = series["is_so"].groupby(_SUBMISSION).mean() > 0.5
    alone = series.index[series["is_so"] & (series["spread"] > 0)]
    in_series = pd.MultiIndex.from_frame(rows[[*_SUBMISSION, "series"]]).isin(alone)
    return in_series | pd.MultiIndex.from_frame(rows[_SUBMISSION]).isin(is_mostly.index[is_mostly])
