"""Average a block of forecasts of any output type."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.averaging.geometry import InadmissibleError
from densitystack.averaging.members import Members
from densitystack.averaging.quantiles import average_quantiles
from densitystack.averaging.samples import average_samples
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import describe_row
from densitystack.core.limits import check_limit
from densitystack.core.parallel import for_each_slice
from densitystack.forecasts.block import Block
from densitystack.forecasts.output_types.base import HUB_LEVELS

# Few enough that a slice's work stays in the processor's cache.
_CELLS_A_SLICE = 200_000


def average_block(
    block: Block,
    weights: Floats | None,
    settings: Averaging,
    *,
    tasks: pd.DataFrame | None = None,
    n_jobs: int | None = None,
) -> Block:
    """One forecast for each task of the block, as model 0, with NaN where a task lacks a level.

    `weights` has an entry for each row, and is renormalised in each task. For the horizontal and median
    averages of quantiles it may have the shape of `block.values`: it is then renormalised at each level,
    and quantiles that cross are sorted. `tasks` names the tasks in messages, and tells samples' paths apart.
    Parametric forecasts give quantiles.

    >>> quartiles = np.array([[1.0, 2, 3], [3, 6, 9]])
    >>> block = Block("quantile", np.array([0.25, 0.5, 0.75]), np.zeros(2, int), np.arange(2), quartiles)
    >>> average_block(block, None, Averaging("vertical")).values
    array([[1.5, 3. , 6. ]])
    """
    if not len(block):
        return block
    members, kind = Members.weighted(block, weights).trimmed(settings.trim), block.kind
    if members.by_level is not None and not (kind.has_levels and settings.is_by_column):
        raise InputError(
            "Weights that differ by output_type_id need quantile forecasts, and the exact horizontal or "
            f"median average; these are {block.output_type} forecasts and the {settings.method} average."
        )
    if kind.has_draws:
        return average_samples(block, members, settings, tasks)
    output_type, ids = block.output_type, block.ids
    if kind.has_parameters:
        output_type, ids = "quantile", HUB_LEVELS if settings.levels is None else settings.levels
        values = _average_parametric(members, replace(settings, levels=ids), tasks, n_jobs)
    elif kind.has_levels:
        ids = ids if settings.levels is None else settings.levels
        values = _average_in_slices(members, settings, len(ids), tasks, n_jobs)
    elif kind.holds_probabilities:
        values = (_average_cdf if kind.rises else _average_pmf)(members, settings)
    else:
        floor = -np.inf if settings.lower is None else settings.lower
        values = members.aggregate(np.maximum(members.block.values, floor), settings)
    return Block(output_type, ids, block.tasks, np.zeros(len(values), int), values, block.ordered)


def _average_in_slices(
    members: Members, settings: Averaging, n_levels: int, tasks: pd.DataFrame | None, n_jobs: int | None
) -> Floats:
    n_tasks = len(members.starts) - 1
    check_limit("cells in one array", n_tasks * n_levels)
    values = np.empty((n_tasks, n_levels))

    def fill(part: slice) -> None:
        try:
            values[part] = average_quantiles(members.of_tasks(part), settings)
        except InadmissibleError as error:
            if tasks is None or tasks.columns.empty:
                raise
            task = members.block.tasks[part.start + error.task]
            raise InputError(f"In the task {describe_row(tasks, task)}: {error}") from None

    width = max(n_levels, members.block.values.shape[1], settings.lines or 0)
    size = max(_CELLS_A_SLICE * n_tasks // (len(members.block) * width), 1)
    for_each_slice(fill, n_tasks, size=size, n_jobs=n_jobs)
    return values


def without_gaps(block: Block) -> list[Block]:
    """Split a block by the levels, categories or draws that its forecasts have, so that no part has a NaN."""
    present = ~np.isnan(block.values)
    if present.all():
        return [block]
    patterns, pattern = np.unique(present, axis=0, return_inverse=True)
    return [block.take(pattern.ravel() == number).columns(kept) for number, kept in enumerate(patterns)]


def _average_parametric(
    members: Members, settings: Averaging, tasks: pd.DataFrame | None, n_jobs: int | None
) -> Floats:
    """Exact, but for the angular and radial averages, which join the quantiles at the hubs' levels."""
    from densitystack.averaging.mixture import parametric_mixture

    block, levels = members.block, settings.levels
    if settings.method == "vertical" and not settings.lines:
        mixture = parametric_mixture(block, members.weights)
        values = mixture.ppf(np.tile(levels, (len(block.tasks), 1)), n_jobs)
        return _bounded(values if settings.lower is None else np.maximum(values, settings.lower))
    quantiles = block.kind.as_quantiles(
        block, levels if settings.is_by_column else np.union1d(levels, HUB_LEVELS)
    )
    _bounded(quantiles.values)
    return _average_in_slices(Members(quantiles, members.weights), settings, len(levels), tasks, n_jobs)


def _bounded(quantiles: Floats) -> Floats:
    if np.isinf(quantiles).any():
        raise InputError("These distributions have infinite quantiles at level 0 or 1. Give other levels.")
    return quantiles


def _average_pmf(members: Members, settings: Averaging) -> Floats:
    """A category that a member leaves out has probability 0. Medians are rescaled to sum to 1."""
    values = np.nan_to_num(members.block.values)
    result = members.aggregate(values, settings)
    if (result < 0).any():
        raise InputError("agg_fun gave a negative probability.")
    # Members that disagree enough leave every category a median of 0.
    result = np.where(result.any(axis=1, keepdims=True), result, members.mean(values))
    result /= result.sum(axis=1, keepdims=True)
    return np.where(members.levels_given(), result, np.nan)


def _average_cdf(members: Members, settings: Averaging) -> Floats:
    """A member's CDF is interpolated between its own thresholds, and unknown beyond them."""
    block = members.block
    missing = np.isnan(block.values)
    values = block.values.copy()
    thresholds = block.ids if block.ids.dtype.kind == "f" else np.arange(len(block.ids))
    for row in np.flatnonzero(missing.any(axis=1)):
        known = values[row, ~missing[row]]
        ends = (0 if known[0] == 0 else np.nan), (1 if known[-1] == 1 else np.nan)
        values[row] = np.interp(thresholds, thresholds[~missing[row]], known, *ends)
    given, unknown = members.levels_given(), members.in_any(np.isnan(values))
    if not (given & ~unknown).any(axis=1).all():
        raise InputError(
            "The cdf forecasts of a task span no threshold in common, so they can't be averaged."
        )
    if (given & unknown).any():
        warn("Thresholds that lie beyond those of some member's cdf forecast are left out of the average.")
    result = np.clip(members.aggregate(np.nan_to_num(values), settings), 0, 1)
    result = np.where(given & ~unknown, result, np.nan)
    if (
        block.ordered
        and settings.agg_fun is not None
        and (np.fmax.accumulate(result, axis=1) > result + 1e-12).any()
    ):
        raise InputError("agg_fun gave a cdf that falls. Use a function that rises with each of its values.")
    return result
