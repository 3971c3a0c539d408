"""The gate: where a series of an ensemble is beyond the hub's limits, the members' median takes its place."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.averaging.blocks import average_block, without_gaps
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.labels import describe_row, label
from densitystack.ensembles.backtest_result import METHOD
from densitystack.ensembles.engine.stream import Stream, parametric_as_quantiles
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.hub.layouts import Hub
from densitystack.hub.settings import TargetSettings
from densitystack.hub.subsets import of_target, targets_of

LIMIT = "limit"
_USUAL_BEYOND_MEMBERS = 1.0
_MOST_NAMED = 5


def gate_rules(hub: Hub, target: str) -> TargetSettings:
    """The target's settings, with the limit that a hub has by default."""
    rules = hub.settings.rules(target)
    if hub.is_a_folder and rules.gate_members is None:
        return replace(rules, gate_members=_USUAL_BEYOND_MEMBERS)
    return rules


def apply_gate(
    ensembles: Forecasts,
    pool: Forecasts,
    observations: Mapping[str, Observations | None],
    rules: Mapping[str, TargetSettings],
) -> tuple[Forecasts, pd.DataFrame]:
    """The ensembles as they may be published, and a row for each method, round and series that was replaced.

    The mappings are by target. A row names the first `limit` that the series failed.
    """
    blocks, failures = [], []
    targets = targets_of(ensembles).fillna("").to_numpy()
    pool = parametric_as_quantiles(pool, like=ensembles)
    series = ensembles.tasks.drop(columns=[names.HORIZON, names.TARGET_DATE], errors="ignore")
    series_of_task = group_numbers(series)
    for kind in ensembles.output_types:
        block = ensembles.aligned(kind)
        values, failed = block.values.copy(), np.full(len(block), "", object)
        case = series_of_task[block.task] * len(ensembles.models) + block.model
        for target in np.unique(targets[block.task]) if block.kind.has_levels or block.kind.is_point else ():
            limits = rules[target]
            if (limits.gate_members, limits.gate_median, limits.gate_width, limits.gate_latest) == (
                None,
            ) * 4:
                continue
            rows = np.flatnonzero(targets[block.task] == target)
            members = of_target(pool, target, [kind])
            median, failed[rows] = _compare(
                block.take(rows), ensembles.tasks, members, observations[target], limits
            )
            is_replaced = np.isin(case[rows], case[rows][failed[rows] != ""])
            values[rows[is_replaced]] = median[is_replaced]
        blocks += without_gaps(replace(block, values=values))
        first = np.flatnonzero(failed != "")
        first = first[np.unique(case[first], return_index=True)[1]]
        about = {METHOD: np.array(ensembles.models)[block.model[first]], names.OUTPUT_TYPE: kind}
        failures.append(series.take(block.task[first]).assign(**about, **{LIMIT: failed[first]}))
    table = pd.concat(failures, ignore_index=True)
    return ensembles.with_blocks(blocks) if len(table) else ensembles, table


def describe_gate(failures: pd.DataFrame) -> str:
    """A sentence on the series of one round and target that were replaced."""
    places = failures.drop(
        columns=[METHOD, LIMIT, names.OUTPUT_TYPE, names.TARGET, names.REFERENCE_DATE], errors="ignore"
    )
    named = [
        f"{describe_row(places, row) or 'the only one'} ({limit})"
        for row, limit in enumerate(failures[LIMIT])
    ]
    return f"The gate put the members' median in place of {len(named):,} series: {'; '.join(named)}."


def gate_lines(failures: pd.DataFrame) -> list[str]:
    """A line for each method of a replay that the gate touched."""
    lines = []
    for method, rows in failures.groupby(METHOD, sort=False):
        days = list(map(label, rows[names.REFERENCE_DATE].drop_duplicates().sort_values()))
        more = f" and {len(days) - _MOST_NAMED} more" if len(days) > _MOST_NAMED else ""
        lines.append(
            f"Gate: the median took the place of {method} in a series {len(rows):,} times, in the rounds "
            f"{', '.join(days[:_MOST_NAMED])}{more}."
        )
    return lines


def task_positions(wanted: pd.DataFrame, among: pd.DataFrame) -> Integers:
    """The row of `among`, whose rows are distinct, that agrees with each wanted one, or -1."""
    number = group_numbers(stack_tables([among, wanted[list(among)]]))
    return pd.Index(number[: len(among)]).get_indexer(pd.Index(number[len(among) :]))


def _compare(
    ensemble: Block,
    tasks: pd.DataFrame,
    pool: Forecasts,
    observations: Observations | None,
    rules: TargetSettings,
) -> tuple[Floats, np.ndarray]:
    """For each of the ensemble's rows, the members' median and the first limit that it fails, or ""."""
    members = pool.aligned(ensemble.output_type)
    task = task_positions(tasks, pool.tasks)[ensemble.task]
    columns = pd.Index(members.ids).get_indexer(pd.Index(ensemble.ids))
    is_given = ~np.isnan(ensemble.values) & (columns >= 0)

    def as_ensemble(by_task: Floats) -> Floats:
        return np.where(is_given, by_task[task][:, columns], np.nan)

    # Where members give different levels, the medians of neighbouring ones may cross.
    median = as_ensemble(average_block(members, None, Averaging("median")).values)
    median = np.where(np.isnan(median), np.nan, np.fmax.accumulate(median, axis=1))
    middle = np.where(is_given, np.abs(np.nan_to_num(ensemble.ids) - 0.5), np.inf).argmin(axis=1)
    centres = np.arange(len(ensemble)), middle
    centre, usual = ensemble.values[centres], median[centres]
    least = as_ensemble(np.fmin.reduceat(members.values, members.starts[:-1]))[centres]
    most = as_ensemble(np.fmax.reduceat(members.values, members.starts[:-1]))[centres]
    width = np.where(is_given.sum(axis=1) > 1, _width(median), most - least)
    rounding_error = 1e-9 * np.maximum(np.abs(least), np.abs(most))

    def exceeds(distance: Floats, limit: float | None) -> Booleans:
        return np.zeros(len(width), bool) if limit is None else distance > limit * width + rounding_error

    latest = np.full(len(task), np.nan)
    if rules.gate_latest is not None and observations is not None:
        latest = _latest_observed(pool, observations, rules, task)
    fails = {
        "gate_members": exceeds(np.maximum(least - centre, centre - most), rules.gate_members),
        "gate_median": exceeds(np.abs(centre - usual), rules.gate_median),
        "gate_width": exceeds(_width(ensemble.values), rules.gate_width),
        "gate_latest": exceeds(np.abs(centre - latest) - np.abs(usual - latest), rules.gate_latest),
    }
    if rules.gate_width is not None:
        is_narrow = rules.gate_width * _width(ensemble.values) + rounding_error < _width(median)
        fails["gate_width"] |= is_narrow
    return median, np.select(list(fails.values()), list(fails), "")


def _width(quantiles: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(quantiles, axis=1) - np.fmin.reduce(quantiles, axis=1))


def _latest_observed(
    pool: Forecasts, observations: Observations, rules: TargetSettings, task: Integers
) -> Floats:
    """For each of these tasks of the pool, the last value of its series that its round knew."""
    stream, latest = Stream(pool, observations, rules.lag), np.full(len(pool.tasks), np.nan)
    for number in np.unique(stream.timeline.task_round[task]):
        now = stream.at(int(number))
        if names.TARGET_DATE not in now.observations:
            break
        known = now.observations.dropna(subset=[names.OBSERVATION, names.TARGET_DATE])
        keys = [name for name in (names.TARGET, *pool.series) if name in known and name in pool.tasks]
        known = known.sort_values(names.TARGET_DATE, kind="stable")
        last = known.drop_duplicates(keys, keep="last") if keys else known.tail(1)
        row = task_positions(now.current_tasks, last[keys]) if keys else len(last) - 1
        latest[now.current.tasks] = np.append(last[names.OBSERVATION].to_numpy(float), np.nan)[row]
    return latest[task]
