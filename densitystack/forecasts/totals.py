"""Forecasts of totals, as the sums of their parts' means or sample paths."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names
from densitystack.core.arrays import Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.hierarchy import (
    TOTALS_ENTRY,
    Hierarchy,
    Totals,
    check_paths,
    in_order_of_paths,
    read_hierarchy,
)
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.pairing import SUM_OVER

_ONE_PERIOD = "one period"


@documented(TOTALS_ENTRY)
def sum_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    totals: Totals,
    *,
    over: str | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> Forecasts:
    """Add each model's forecasts of totals, over places or through time.

    The mean of a total is the sum of its parts' means, and each of its draws is the sum of their draws of
    that name. Quantiles and medians don't add, and are refused: draw paths with `convert_forecasts` first.

    Parameters
    ----------
    {forecasts}
    {totals}
    over : str, optional
        The column that holds the parts. By default the one that tells series apart, such as `location`.
        "horizon" or "target_end_date" sums through time.
    {columns}
    {series}

    Returns
    -------
    Forecasts
        Those given and their totals. Where a model lacks a part it has no total, with a warning. Outcomes
        that came in the forecasts' table are summed too. A total through time has its last part's dates, and
        is a target of its own: "sales, sum over Q1" beside "sales", or "sum over Q1" beside "one period" if
        the forecasts named no target. Only observations that name that target are matched to it.

    See Also
    --------
    reconcile_forecasts : For totals that have forecasts of their own.
    convert_forecasts : Sample paths from quantiles, and back.

    Notes
    -----
    A part may itself be a total. Draws of one name are a path, so all the parts need the same names. A
    separate table of observations needs its own rows for the totals.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "location": ["01", "02"], "output_type": "mean",
    ...                       "value": [3, 4]})
    >>> sum_forecasts(table, {"US": ["01", "02"]}).to_frame()[["location", "value"]]
      location  value
    0       01    3.0
    1       02    4.0
    2       US    7.0
    """
    forecasts = merge_forecasts([as_forecasts(forecasts, columns=columns, series=series)])
    hierarchy = read_hierarchy(forecasts, totals, over)
    if taken := [name for total, name in enumerate(hierarchy.totals) if total in hierarchy.task_node]:
        raise InputError(
            f"There are already forecasts of the {hierarchy.over} {listing(taken)}. Give the total another "
            "name, or make it agree with its parts by reconcile_forecasts."
        )
    sums, gaps, n_gaps = [], [], 0
    for block in map(in_order_of_paths, forecasts.blocks):
        rows = hierarchy.rows(forecasts, block)
        for total, parts in enumerate(hierarchy.parts):
            is_there = rows[:, parts] >= 0
            is_whole = is_there.all(axis=1)
            if is_whole.any():
                sums.append(_total(forecasts, block, rows[is_whole][:, parts], hierarchy, total))
            if len(partial := rows[is_there.any(axis=1) & ~is_whole]):
                gaps.append(hierarchy.describe_gap(forecasts, block, partial[0], total))
                n_gaps += len(partial)
    if not sums:
        raise InputError(f"No total has all its parts, which must agree in every other column: {gaps[0]}.")
    if gaps:
        warn(f"{n_gaps:,} totals lack a part and are left out. For example, {gaps[0]}.")
    if hierarchy.is_of_time:
        forecasts = _with_target(forecasts, sums)
    return merge_forecasts([forecasts, *sums])


def _total(forecasts: Forecasts, block: Block, rows: Integers, hierarchy: Hierarchy, total: int) -> Forecasts:
    """A forecast from each row of `rows`, which lists its parts."""
    check_paths(forecasts, block, rows)
    name, tasks = hierarchy.nodes[total], forecasts.tasks
    rank = pd.factorize(tasks[hierarchy.over], sort=True)[0]
    last = block.take(rows[np.arange(len(rows)), rank[block.task[rows]].argmax(axis=1)])
    tasks = tasks.take(last.task).reset_index(drop=True)
    if not hierarchy.is_of_time:
        tasks[hierarchy.over] = name
    elif names.TARGET in tasks:
        tasks[names.TARGET] = tasks[names.TARGET].astype(str) + f", {SUM_OVER}{name}"
    else:
        tasks[names.TARGET] = f"{SUM_OVER}{name}"
    observations = forecasts.observations
    if observations is not None:
        outcomes = observations.match(forecasts.tasks)[block.task[rows]].sum(axis=1)
        keys = [key for key in tasks if key in (*observations.keys, names.TARGET, hierarchy.over)]
        keys = [key for key in keys if key in observations.keys or key not in names.TASK_TIMES]
        frame = tasks[keys].assign(**{names.OBSERVATION: outcomes})[~np.isnan(outcomes)]
        observations = Observations(frame.drop_duplicates(), tuple(keys)) if len(frame) else None
    summed = replace(last, task=np.arange(len(rows)), values=block.values[rows].sum(axis=1))
    return replace(forecasts, tasks=tasks, blocks=(summed,), observations=observations)


def _with_target(forecasts: Forecasts, sums: list[Forecasts]) -> Forecasts:
    """Only its target keeps a total through time from being scored against its last period's outcome."""
    if names.TARGET not in forecasts.tasks:
        observations = forecasts.observations
        if observations is not None:
            frame = observations.frame.assign(**{names.TARGET: _ONE_PERIOD})
            observations = replace(observations, frame=frame, keys=(*observations.keys, names.TARGET))
        tasks = forecasts.tasks.assign(**{names.TARGET: _ONE_PERIOD})
        forecasts = replace(forecasts, tasks=tasks, observations=observations)
    made = {target for total in sums for target in total.tasks[names.TARGET].unique()}
    if taken := made & set(forecasts.tasks[names.TARGET].unique()):
        raise InputError(f"There is already a target {listing(sorted(taken))}. Give the total another name.")
    return forecasts
