"""Scores of whole paths, across horizons or series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names, as_names, check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.labels import describe_row
from densitystack.core.parallel import for_each_slice
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers, number_rows, sorted_group_numbers
from densitystack.forecasts.observations import Observations
from densitystack.scoring.metrics import OF_PATHS
from densitystack.scoring.rules.multivariate import energy_score, variogram_score
from densitystack.scoring.scales import Transform
from densitystack.scoring.score import SCORING_ENTRIES, scale_for

_VALUES_AT_ONCE = 100_000


@documented(SCORING_ENTRIES)
def score_paths(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    over: Names = "horizon",
    *,
    metrics: Names = ("energy_score", "variogram_score"),
    order: float = 0.5,
    scale: str | Transform = "natural",
    lower: float | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score samples as joint forecasts of several horizons or series, which tests their dependence too.

    A model's draws with one `output_type_id` are a path X, and y is what happened. Lower is better:

        energy_score = E|X - y| - E|X - X'| / 2    (Gneiting and Raftery, 2007)
        variogram_score = the sum over steps i and j of (|y_i - y_j|^p - E|X_i - X_j|^p)^2
                                                   (Scheuerer and Hamill, 2015)

    A weighted path counts by the mean of its draws' shares. A step that is never observed is left out of
    every path, and so is a path that lacks a draw or another outcome, each with a warning.

    Parameters
    ----------
    {forecasts}
    {observations}
    over : str or list of str
        What a path runs over: "horizon", "series", or any task columns.
    metrics : str or list of str
        Among "energy_score", "variogram_score" and "energy_score_fair", in which X and X' are never the same
        path, so that it does not favour larger ensembles.
    order : float
        The variogram's power p.
    {scale}
    {lower}
    {columns}
    {series}
    {n_jobs}

    Returns
    -------
    DataFrame
        A row for each model's paths: `model_id`, the task columns that they share, `n_steps` and the metrics.
        `compare_forecasts` takes it.

    See Also
    --------
    score_forecasts : Scores each horizon and series alone.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "horizon": [1, 2, 1, 2], "sample_id": [1, 1, 2, 2],
    ...                       "value": [0, 0, 6, 8], "observation": [3, 4, 3, 4]})
    >>> score_paths(table, order=1)
      model_id  n_steps  energy_score  variogram_score
    0        a        2           2.5              0.0
    """
    wanted = [check_choice("metrics", name, OF_PATHS) for name in as_names("metrics", metrics)]
    if not wanted:
        raise InputError(f"metrics leaves nothing to compute. Choose from {listing(OF_PATHS)}.")
    order = check_number("order", order, above=0)
    lower = None if lower is None else check_number("lower", lower)
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series, final=True)
    forecasts = _samples(forecasts)
    observed = observations.match(forecasts.tasks)
    along = _along(forecasts, as_names("over", over))
    labels = _shared_columns(forecasts, along)
    layout = _Layout(forecasts, sorted_group_numbers(forecasts.tasks, labels), along)
    block = layout.observed_rows(forecasts.aligned("sample"), observed)
    function = scale_for(scale, [block], observed, lower).function
    floor = -np.inf if lower is None else lower
    observed = observed if scale == "natural" else function(np.maximum(observed, floor))

    owner = layout.owners(block)
    block = _whole_paths(forecasts, block, owner)
    layout.warn_of_other_steps(block, owner)
    scores = {name: np.empty(owner.max() + 1) for name in wanted}
    for owners, rows in _equally_long(owner, layout.step[block.task]):

        def score_rows(part: slice, owners: Integers = owners, rows: Integers = rows) -> None:
            draws, shares = _paths(block, rows[part])
            paths = function(np.maximum(draws, floor)), observed[block.task[rows[part]]], shares
            for name, values in _scores(wanted, paths, order).items():
                scores[name][owners[part]] = values

        size = max(_VALUES_AT_ONCE // (rows.shape[1] * block.values.shape[1]), 1)
        for_each_slice(score_rows, len(rows), size=size, n_jobs=n_jobs)
    first = first_rows(owner)
    table = forecasts.labels(replace(block, task=block.task[first], model=block.model[first]))
    table = table[[names.MODEL, *labels]].assign(n_steps=np.bincount(owner), **scores)
    table.attrs.update(series=[name for name in forecasts.series if name in labels], roles=forecasts.roles)
    return table


def _scores(wanted: list[str], paths: tuple[Floats, Floats, Floats], order: float) -> dict[str, Floats]:
    found = {"variogram_score": variogram_score(*paths, order)} if "variogram_score" in wanted else {}
    if len(found) < len(wanted):
        found["energy_score"], found["energy_score_fair"] = energy_score(*paths)
    return {name: found[name] for name in wanted}


def _samples(forecasts: Forecasts) -> Forecasts:
    samples = forecasts.with_blocks(block for block in forecasts.blocks if block.kind.has_draws)
    if not len(samples):
        raise InputError(
            f"Only samples have paths, and these are {listing(forecasts.output_types)} forecasts. "
            "convert_forecasts can draw from them, with a dependence that you choose."
        )
    if others := [model for model in forecasts.models if model not in samples.models]:
        warn(f"{listing(others)} gave no samples, so they have no paths to score.")
    return samples


def _along(forecasts: Forecasts, over: list[str]) -> list[str]:
    """The task columns that tell a path's steps apart."""
    tasks = forecasts.tasks
    along: list[str] = []
    for name in over:
        if name == "series" and name not in tasks:
            along += forecasts.series
        elif name == names.HORIZON and name not in tasks and names.TARGET_DATE in tasks:
            along.append(names.TARGET_DATE)
        else:
            along += forecasts.task_columns([name])
    if not along:
        raise InputError("No column tells series apart. Name the columns that a path runs over in over=.")
    return list(dict.fromkeys(along))


def _shared_columns(forecasts: Forecasts, along: list[str]) -> list[str]:
    """The task columns that say which path it is. Those that merely change along it don't."""
    tasks, ahead = forecasts.tasks, (names.HORIZON, names.TARGET_DATE)

    @cache
    def count(*columns: str) -> int:
        if set(columns) == set(tasks):
            return len(tasks)
        return int(group_numbers(tasks[list(columns)]).max()) + 1

    kept = [name for name in tasks if name not in along and not (name in ahead and set(along) & set(ahead))]
    if count(*kept, *along) < len(tasks):
        raise InputError(
            f"Paths over {listing(along)} need a reference_date, to tell one round's from another's."
        )
    for name in sorted(kept, key=lambda name: -count(name)):
        if name in forecasts.series or name == names.TARGET:
            # Such as a location's name, beside its code.
            follows = any(
                1 < count(name) == count(name, axis) == count(axis)
                for axis in along
                if axis in forecasts.series
            )
        else:
            follows = name not in names.USUAL_TASKS and count(name) > 1
        if follows and count(*(other for other in (*kept, *along) if other != name)) == len(tasks):
            kept.remove(name)
    if count(*kept) == len(tasks) > 1 and count(*along) > 1:
        raise InputError(
            f"Every path over {listing(along)} has one step, since tasks also differ in {listing(kept)}. "
            "Add the columns that change along a path to over."
        )
    return kept


@dataclass
class _Layout:
    """Each task's path, and its step in it."""

    forecasts: Forecasts
    path: Integers
    along: list[str]

    def __post_init__(self) -> None:
        self.step = sorted_group_numbers(self.forecasts.tasks, self.along)

    def owners(self, block: Block) -> Integers:
        """Number the rows that belong to one model's paths."""
        return number_rows([self.path[block.task], block.model], len(block), sort=True)

    def observed_rows(self, block: Block, observed: Floats) -> Block:
        tasks, unknown = self.forecasts.tasks, np.isnan(observed)
        if not unknown.any():
            return block
        target = group_numbers(tasks[[names.TARGET] if names.TARGET in tasks else []])
        step = number_rows([target, self.step], len(tasks))
        never = (np.bincount(step, ~unknown) == 0)[step]
        owner = self.owners(block)
        is_whole = (np.bincount(owner, (unknown & ~never)[block.task]) == 0)[owner]
        if not (kept := is_whole & ~never[block.task]).any():
            raise InputError("No path has an observation at every step, so there is nothing to score.")
        if never.any():
            first = describe_row(tasks, int(never.argmax()))
            warn(f"{len(set(step[never])):,} steps are never observed and were left out, such as {first}.")
        if not is_whole.all():
            first = describe_row(tasks, int((unknown & ~never).argmax()))
            warn(f"{len(set(owner[~is_whole])):,} paths lack an observation and were not scored: {first}.")
        return block if kept.all() else block.take(kept)

    def warn_of_other_steps(self, block: Block, owner: Integers) -> None:
        steps = np.bincount(self.path[block.tasks])[self.path[block.task]]
        if (shorter := np.bincount(owner)[owner] < steps).any():
            models = (self.forecasts.models[model] for model in np.unique(block.model[shorter]))
            warn(
                f"Paths of {listing(models)} lack steps that other models' have, so their scores don't "
                f"compare. Select the values of {listing(self.along)} that all have."
            )


def _equally_long(owner: Integers, step: Integers) -> Iterator[tuple[Integers, Integers]]:
    """The owners of each number of steps, with a row of their block's rows for each."""
    order, lengths = np.lexsort((step, owner)), np.bincount(owner)
    starts = np.cumsum(lengths) - lengths
    for length in np.unique(lengths):
        owners = np.flatnonzero(lengths == length)
        yield owners, order[starts[owners, None] + np.arange(length)]


def _paths(block: Block, rows: Integers) -> tuple[Floats, Floats]:
    """The draws of these rows (n, d), lined up by their names, and each path's share. All paths are whole."""
    draws, ids = block.values[rows], block.ids[rows]
    is_lined_up = (ids[:, 1:] == ids[:, :1]).all()
    if is_lined_up and block.weights is None and not np.isnan(draws).any():
        return draws, np.full(draws[:, 0].shape, 1 / draws.shape[2])
    weights = 1.0 * ~np.isnan(draws)
    weights *= 1 if block.weights is None else np.nan_to_num(block.weights[rows])
    if not is_lined_up:
        codes = pd.factorize(ids.ravel())[0].reshape(ids.shape)
        column = np.argsort(np.where(np.isnan(draws), codes.max() + 1, codes), axis=2)
        draws, weights = (np.take_along_axis(each, column, 2) for each in (draws, weights))
    shares = (weights / weights.sum(axis=2, keepdims=True)).mean(axis=1)
    used = shares.any(axis=0)
    filled = np.where(np.isnan(draws), np.nanmax(draws, axis=2, keepdims=True), draws)
    return filled[..., used], shares[:, used]


def _whole_paths(forecasts: Forecasts, block: Block, owner: Integers) -> Block:
    """Without the draws of paths that lack a step."""
    present, first = ~np.isnan(block.values), first_rows(owner)[owner]
    if (present == present[first]).all() and (block.ids == block.ids[first]).all():
        return block
    row = np.nonzero(present)[0]
    path = number_rows([owner[row], pd.factorize(block.ids[present])[0]], len(row))
    whole = present.copy()
    whole[present] = np.bincount(path)[path] == np.bincount(owner)[owner[row]]
    if (whole == present).all():
        return block
    # Where most draws have no path, their names were never meant to join them.
    if (is_ragged := 2 * whole.sum(axis=1) < present.sum(axis=1)).any():
        example = describe_row(forecasts.labels(block), int(is_ragged.argmax()))
        raise InputError(
            f"The paths are ragged: most draws of {example} lack another step. Give each path one "
            "output_type_id and a value at every step, or score over a column across which they are joint."
        )
    example = describe_row(forecasts.labels(block), int((whole != present).any(axis=1).argmax()))
    warn(f"{len(set(path[~whole[present]])):,} sample paths lack a step and were left out, as in {example}.")
    return replace(block, values=np.where(whole, block.values, np.nan))
