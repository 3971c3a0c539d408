"""Forecasts of parts and of their totals, made to agree."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.arguments import Columns, Names
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.coerce import as_forecasts, as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.hierarchy import (
    TOTALS_ENTRY,
    Hierarchy,
    Totals,
    check_paths,
    in_order_of_paths,
    read_hierarchy,
)
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations

_FEWEST_ERRORS = 5
# Floors that keep the covariance invertible. That of a variance is relative to the largest.
_LEAST_VARIANCE, _LEAST_SHRINKAGE = 1e-14, 1e-8
# An observed total may differ from its parts' sum by this share, as rounded figures do.
_ROUNDING = 0.01


@documented(TOTALS_ENTRY)
def reconcile_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    totals: Totals,
    observations: Observations | pd.DataFrame | None = None,
    *,
    over: str | None = None,
    lag: Lag = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> Forecasts:
    """Move each model's means or sample paths so that the parts add up to their totals.

    With y the forecasts of all series, and C y = 0 saying that they add up, the result is

        y - W C' (C W C')^-1 C y    (Wickramasuriya, Athanasopoulos and Hyndman, 2019).

    W is the covariance of the model's errors at that horizon, of those known when the forecast was made,
    shrunk towards its diagonal (Schafer and Strimmer, 2005). With fewer than five past errors W is the
    identity, which gives least squares.

    Parameters
    ----------
    {forecasts}
    {totals}
    {observations}
    over : str, optional
        The column that holds the parts and totals. By default the one that tells series apart.
    lag : duration or int, optional
        Without vintages, how long after its time an observation is known, as in `backtest`.
    {columns}
    {series}

    Returns
    -------
    Forecasts
        Series outside the totals are unchanged. Where a model lacks a part, its forecast of the total is
        left out with a warning. A value may be moved below zero.

    See Also
    --------
    sum_forecasts : For totals that nobody forecast.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "location": ["01", "02", "US"], "output_type": "mean",
    ...                       "value": [3, 4, 10]})
    >>> reconcile_forecasts(table, {"US": ["01", "02"]}).to_frame()["value"].round(9).tolist()
    [4.0, 5.0, 9.0]
    """
    if observations is None:
        forecasts = as_forecasts(forecasts, columns=columns, series=series)
        observations = forecasts.observations if names.REFERENCE_DATE in forecasts.tasks else None
    else:
        forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series)
    forecasts = merge_forecasts([forecasts])
    hierarchy = read_hierarchy(forecasts, totals, over)
    if hierarchy.is_of_time:
        raise InputError("Only series are reconciled. For totals through time, use sum_forecasts.")
    if absent := [name for total, name in enumerate(hierarchy.totals) if total not in hierarchy.task_node]:
        raise InputError(f"There is no forecast of the total {listing(absent)}. Make one with sum_forecasts.")
    timeline = None if observations is None else Timeline.of(forecasts, observations, lag)

    blocks, gaps, n_whole, n_partial = [], [], 0, 0
    for block in map(in_order_of_paths, forecasts.blocks):
        rows = hierarchy.rows(forecasts, block)
        total_rows = rows[:, : len(hierarchy.parts)]
        has_parts = np.column_stack([(rows[:, parts] >= 0).all(axis=1) for parts in hierarchy.parts])
        is_whole, is_partial = (total_rows >= 0) & has_parts, (total_rows >= 0) & ~has_parts
        for group, total in np.argwhere(is_partial)[:1]:
            gaps.append(hierarchy.describe_gap(forecasts, block, rows[group], total))
        n_whole += int(is_whole.sum())
        n_partial += int(is_partial.sum())
        if observations is not None:
            outcomes = np.append(observations.match(forecasts.tasks)[block.task], np.nan)
            _warn_of_other_parts(outcomes[rows], hierarchy)
        block = _reconciled(forecasts, block, rows, is_whole, hierarchy, timeline)
        blocks.append(block.take(np.delete(np.arange(len(block)), total_rows[is_partial])))
    if not n_whole:
        raise InputError(f"No total has all its parts, which must agree in every other column: {gaps[0]}.")
    if gaps:
        warn(f"{n_partial:,} forecasts of totals lack a part and are left out. For example, {gaps[0]}.")
    return forecasts.with_blocks(blocks)


def shrunk_covariance(errors: Floats) -> Floats:
    """Of errors with a row for each time. Correlations shrink by their variances over their squares."""
    n = len(errors)
    centred = errors - errors.mean(axis=0)
    spread = centred.std(axis=0)
    standard = centred / np.where(spread > 0, spread, 1)
    correlation = standard.T @ standard / n
    variance = ((standard**2).T @ standard**2 - n * correlation**2) / (n * (n - 1))
    is_pair = ~np.eye(len(spread), dtype=bool)
    squares = (correlation[is_pair] ** 2).sum()
    shrinkage = np.clip(variance[is_pair].sum() / squares, _LEAST_SHRINKAGE, 1) if squares else 1
    covariance = (1 - shrinkage) * centred.T @ centred / n
    np.fill_diagonal(covariance, np.maximum(spread**2, _LEAST_VARIANCE * spread.max() ** 2 or 1))
    return np.asarray(covariance)


def _reconciled(
    forecasts: Forecasts,
    block: Block,
    rows: Integers,
    is_whole: Booleans,
    hierarchy: Hierarchy,
    timeline: Timeline | None,
) -> Block:
    """`is_whole` says which totals are forecast with all their parts, in each set of `rows`."""
    check_limit("cells in one array", len(hierarchy.nodes) ** 2)
    summing = np.zeros((len(hierarchy.parts), len(hierarchy.nodes)))
    for total, parts in enumerate(hierarchy.parts):
        summing[total, parts] = 1
    constraints = np.eye(*summing.shape) - summing
    past_errors = None if timeline is None else _past_errors(forecasts, block, rows, hierarchy, timeline)
    values = block.values.copy()
    for group in np.flatnonzero(is_whole.any(axis=1)):
        totals = np.flatnonzero(is_whole[group])
        nodes = np.flatnonzero(constraints[totals].any(axis=0))
        chosen, constraint = rows[group, nodes], constraints[np.ix_(totals, nodes)]
        check_paths(forecasts, block.take(chosen), np.arange(len(chosen))[None])
        errors = np.empty((0, len(nodes))) if past_errors is None else past_errors(group)[:, nodes]
        errors = errors[~np.isnan(errors).any(axis=1)]
        covariance = shrunk_covariance(errors) if len(errors) >= _FEWEST_ERRORS else np.eye(len(nodes))
        gain = covariance @ constraint.T
        values[chosen] -= gain @ np.linalg.solve(constraint @ gain, constraint @ values[chosen])
        # Whatever was lost to rounding, the totals are their parts' sums.
        values[rows[group, totals]] = summing[np.ix_(totals, nodes)] @ values[chosen]
    return replace(block, values=values)


def _past_errors(
    forecasts: Forecasts, block: Block, rows: Integers, hierarchy: Hierarchy, timeline: Timeline
) -> Callable[[int], Floats]:
    """For a set of `rows`, the errors of the model's earlier ones at that horizon. NaN is not yet known."""
    dates = (names.REFERENCE_DATE, names.TARGET_DATE)
    alike = [name for name in hierarchy.shared_columns(forecasts.tasks) if name not in dates]
    any_row = rows.max(axis=1)
    task = block.task[any_row]
    stream = group_numbers(forecasts.tasks[alike])[task] * len(forecasts.models) + block.model[any_row]
    rounds, means = timeline.task_round[task], block.kind.mean(block)

    def errors(group: int) -> Floats:
        past = rows[(stream == stream[group]) & (rounds < rounds[group])]
        outcomes = np.full(past.shape, np.nan)
        outcomes[past >= 0] = timeline.known(rounds[group]).observed_at(block.task[past[past >= 0]])
        for total, parts in enumerate(hierarchy.parts):
            outcomes[:, total] = outcomes[:, parts].sum(axis=1)
        return np.where(past >= 0, outcomes - means[past], np.nan)

    return errors


def _warn_of_other_parts(outcomes: Floats, hierarchy: Hierarchy) -> None:
    """A total whose outcomes are not its parts' sums has other parts than those listed."""
    for total, parts in enumerate(hierarchy.parts):
        difference = np.abs(outcomes[:, total] - outcomes[:, parts].sum(axis=1))
        is_known = ~np.isnan(difference)
        if difference[is_known].sum() > _ROUNDING * np.abs(outcomes[is_known, total]).sum():
            warn(
                f"The observations of {hierarchy.nodes[total]!r} are not the sums of its parts'. Check that "
                "all of them are listed, since the result forecasts their sum."
            )
