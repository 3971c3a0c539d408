"""Averages of sample forecasts. Draws of one model and name in several tasks are a path, and stay whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.averaging.members import Members
from densitystack.averaging.quantiles import average_quantiles
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import describe_row
from densitystack.core.limits import check_limit
from densitystack.core.ragged import Ragged
from densitystack.distributions.from_masses import draw_levels
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.distinct import group_numbers

_ALONG_A_PATH = (names.HORIZON, names.TARGET_DATE, "target_date")


class NoWholePathError(InputError):
    """No member with weight has a draw in every task of the path to which `task` belongs."""

    def __init__(self, task: int, name: str = "some tasks") -> None:
        super().__init__(
            f"No member has samples for the whole path of {name}. Keep the tasks that they share, or say in "
            "compound_taskid_set which columns stay the same along a path."
        )
        self.task = task


def path_numbers(tasks: pd.DataFrame, fixed: Sequence[str] | None = None) -> Integers:
    """Number the sets of tasks that a path runs through: those that agree in the `fixed` columns."""
    columns = [name for name in tasks if name not in _ALONG_A_PATH] if fixed is None else list(fixed)
    return group_numbers(tasks.filter(columns))


def average_samples(block: Block, members: Members, settings: Averaging, tasks: pd.DataFrame | None) -> Block:
    """`members` are the rows of the block that have weight. Without `tasks`, all are on one path."""
    path = np.zeros(block.task[-1] + 1, int)
    if tasks is not None:
        path[block.tasks] = path_numbers(tasks.take(block.tasks), settings.compound_taskid_set)
    weights, width = np.zeros(len(block)), block.model.max() + 1
    rows = np.searchsorted(block.task * width + block.model, members.block.task * width + members.block.model)
    weights[rows] = members.weights
    # A model that is left out at one horizon keeps its draws there, with weight 0.
    on_path = path[block.task] * width + block.model
    kept = np.isin(on_path, on_path[rows])
    block, weights = block.take(kept), weights[kept]
    if settings.method != "vertical":
        result = _by_rank(block, weights, path, members, settings)
    elif settings.n_output_samples is None:
        result = _every_draw(block, weights)
    else:
        try:
            result = draw_paths(block, weights, path, settings.n_output_samples, settings.seed)
        except NoWholePathError as error:
            if tasks is None:
                raise
            raise NoWholePathError(error.task, describe_row(tasks, error.task)) from None
    return (
        result
        if settings.lower is None
        else replace(result, values=np.maximum(result.values, settings.lower))
    )


def _every_draw(block: Block, weights: Floats) -> Block:
    row, column = np.nonzero(~np.isnan(block.values))
    cells = Ragged(np.searchsorted(row, block.starts))
    check_limit("cells in one array", len(cells) * cells.sizes.max())
    values = cells.padded(block.values[row, column])
    present = ~np.isnan(values)
    code, spelled = pd.factorize(block.ids[row, column])
    draw, distinct = pd.factorize(block.model[row] * len(spelled) + code)
    ids, shares = np.full(values.shape, None, object), np.zeros(values.shape)
    ids[present] = _names(distinct // len(spelled), 0, spelled[distinct % len(spelled)])[draw]
    shares[present] = (weights[:, None] * block.kind.masses(block))[row, column]
    is_equal = np.allclose(shares, present / cells.sizes[:, None], rtol=1e-12, atol=0)
    model = np.zeros(len(values), int)
    return Block("sample", ids, block.tasks, model, values, weights=None if is_equal else shares)


def draw_paths(block: Block, weights: Floats, path: Integers, count: int, seed: int = 0) -> Block:
    """`count` equally weighted paths for each task, shared out by their mean weights along the path.

    `weights` has an entry for each row, and `path` each task's number from `path_numbers`. The resampling is
    systematic, so each model gets its share to within one path, and no path repeats while others could serve.
    """
    check_limit("cells in one array", len(block.tasks) * count)
    row, column = _choose(block, weights, path[block.task], count, seed, strict=True)
    code, spelled = pd.factorize(block.ids[row, column].ravel())
    draw = (block.model[row] * len(spelled) + code.reshape(row.shape)).astype(np.int64)
    place = np.arange(count)
    copy = place - np.maximum.accumulate(place * (np.diff(draw, prepend=-1) != 0), axis=1)
    number, distinct = pd.factorize((draw * count + copy).ravel())
    model, code = np.divmod(distinct // count, len(spelled))
    ids = _names(model, distinct % count, spelled[code])[number].reshape(row.shape)
    return Block("sample", ids, block.tasks, np.zeros(len(ids), int), block.values[row, column])


def _names(model: Integers, copy: Integers | int, name: np.ndarray) -> np.ndarray:
    return np.array([f"{m + 1}-{c + 1}-{n}" for m, c, n in np.broadcast(model, copy, name)], object)


def _choose(
    block: Block, weights: Floats, group: Integers, count: int, seed: int, *, strict: bool
) -> tuple[Integers, Integers]:
    """The row and column of each chosen draw (task, draw). `group` numbers each row's set of tasks."""
    row, column = np.nonzero(~np.isnan(block.values))
    code, spelled = pd.factorize(block.ids[row, column])
    # The order comes from the names alone, so that other series and targets choose the same paths.
    shuffled = (
        pd.util.hash_array(spelled.astype(str).astype(object), hash_key=f"{seed:016d}").argsort().argsort()
    )
    draw = block.model[row].astype(np.int64) * len(spelled) + shuffled[code]
    mass = (weights[:, None] * block.kind.masses(block))[row, column]
    task, group = block.by_task.run_of_row[row], pd.factorize(group[block.starts[:-1]])[0]
    for is_last in (False, True):
        order = np.lexsort((task, draw, group[task]))
        row_group = group[task[order]]
        is_new = (np.diff(row_group, prepend=-1) != 0) | (np.diff(draw[order], prepend=-1) != 0)
        paths = Ragged(np.append(np.flatnonzero(is_new), len(order)))
        of_path = row_group[is_new]
        is_whole, shares = paths.sizes == np.bincount(group)[of_path], paths.sum(mass[order])
        broken = np.bincount(of_path, shares * is_whole) == 0
        if is_last or not broken.any():
            break
        # Where no name is in two tasks there are no paths, and each task stands alone.
        if strict and (lost := broken & (np.bincount(of_path, paths.sizes > 1) > 0)).any():
            raise NoWholePathError(int(block.tasks[lost[group].argmax()]))
        group = pd.factorize(np.where(broken[group], -1 - np.arange(len(group)), group))[0]
    if strict and shares[~is_whole].any():
        warn("Sample paths that lack some of their tasks, such as a horizon, are left out of the pool.")
    usable = np.flatnonzero(shares * is_whole)
    sets = Ragged(np.searchsorted(of_path[usable], np.arange(group.max() + 2)))
    reached = np.cumsum(shares[usable] / sets.spread(sets.sum(shares[usable])))
    wanted = np.append(0, reached)[sets.starts[:-1], None] + (np.arange(count) + 0.5 - 1e-6) / count
    chosen = usable[
        np.clip(np.searchsorted(reached, wanted), sets.starts[:-1, None], sets.starts[1:, None] - 1)
    ]
    step = pd.Series(group).groupby(group).cumcount().to_numpy()
    cell = order[paths.starts[chosen][group] + step[:, None]]
    return row[cell], column[cell]


def _by_rank(block: Block, weights: Floats, path: Integers, members: Members, settings: Averaging) -> Block:
    """Sorted draws are quantiles at the levels (k - 1/2) / n, and are averaged as such.

    They are then put in the order of the members' own paths: ensemble copula coupling (Schefzik,
    Thorarinsdottir and Gneiting, 2013).
    """
    group, sizes = path[block.task], (~np.isnan(block.values)).sum(axis=1)
    counts = pd.Series(sizes).groupby(group).transform("max").to_numpy()
    if settings.n_output_samples is not None:
        counts = np.full(len(block), settings.n_output_samples)
    check_limit("cells in one array", len(block) * counts.max())
    values = np.full((len(block.tasks), counts.max()), np.nan)
    for count in np.unique(counts):
        alike = block.take(counts == count)
        used = np.isin(members.block.task, alike.tasks)
        part, levels = members.block.take(used), (np.arange(count) + 0.5) / count
        quantiles = part.kind.distribution(part).ppf(levels[None] * (1 + 1e-12))
        sorted_draws = average_quantiles(
            Members(Block("quantile", levels, part.task, part.model, quantiles), members.weights[used]),
            replace(settings, levels=None),
        )
        row, column = _choose(
            alike, weights[counts == count], group[counts == count], count, settings.seed, strict=False
        )
        # A draw's level in its own forecast is free of that model's bias and spread.
        ranks = (
            draw_levels(alike.values, alike.kind.masses(alike))[row, column]
            .argsort(axis=1, kind="stable")
            .argsort(axis=1)
        )
        values[np.searchsorted(block.tasks, alike.tasks), :count] = np.take_along_axis(sorted_draws, ranks, 1)
    ids = np.where(np.isnan(values), None, np.array([str(k + 1) for k in range(values.shape[1])], object))  # type: ignore[call-overload]
    return Block("sample", ids, block.tasks, np.zeros(len(values), int), values)
