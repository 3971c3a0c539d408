"""The ensemble of one target and output type, fitted to the hub's rules."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.averaging.rounding import round_counts
from densitystack.core.errors import warn
from densitystack.ensembles.backtest import backtest
from densitystack.ensembles.backtest_result import WEIGHT
from densitystack.ensembles.combiners import Median
from densitystack.ensembles.losses import has_values
from densitystack.ensembles.method import parse_method
from densitystack.ensembles.stream import Stream
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.findings import describe_row
from densitystack.forecasts.labels import label
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.hub.pools import at_date, count_members, keep_tasks
from densitystack.hub.records import check_fresh, latest_observed, member_records
from densitystack.hub.rounds import allowed_ids, by_model_task, holds_counts, tasks_for
from densitystack.hub.samples import draw_samples
from densitystack.hub.settings import Rules
from densitystack.io.hub_config import ModelTask, Round


@dataclass(frozen=True, eq=False)
class Part:
    """A part of the submission, with its members' records and a line that says how it was made."""

    forecasts: Forecasts
    models: pd.DataFrame
    summary: dict[str, Any]


def make_part(
    pool: Forecasts, observations: Observations | None, rules: Rules, hub_round: Round, n_jobs: int | None
) -> Part:
    """The ensemble of the pool's last round, which is `backtest`'s there before it is rounded."""
    stream, method = Stream(pool, observations, rules.lag), parse_method(rules.method)
    now = stream.at(len(stream) - 1)
    if rules.max_age is not None or method.learns:
        is_series = names.TARGET_DATE in pool.tasks and pool.tasks[names.TARGET_DATE].notna().any()
        is_expected = is_series and observations is not None and has_values(now.current)
        check_fresh(now, rules.max_age, f"the {stream.label}", is_expected=is_expected)
    previous = stream.timeline.dates.iloc[max(now.round - 1, 0)]
    unowned = replace(pool, hub_team=None)
    result = backtest(unowned, observations, [rules.method], start=previous, lag=rules.lag, n_jobs=n_jobs)
    is_current = result.weights[names.REFERENCE_DATE] == now.date
    weights = result.weights[is_current]

    current = at_date(pool, now.date)
    (output_type,) = current.output_types
    ensemble = at_date(result.forecasts, now.date)
    if output_type == "sample":
        ensemble = _drawn(current, weights, hub_round)
    ensemble = keep_tasks(ensemble, _has_enough(current, rules.min_models, stream.label))
    weights = weights[_rows_among(weights, ensemble.tasks)]
    pieces = [(block, task) for block, task in by_model_task(ensemble, hub_round) if task]
    roundings = [_rounding(rules.rounding, task, output_type) for _, task in pieces]
    is_median = isinstance(method.combiner, Median) and not method.recalibrators
    blocks = [_fitted(*piece, rounding, is_median) for piece, rounding in zip(pieces, roundings, strict=True)]
    latest = latest_observed(now)
    summary = {
        "method": rules.method,
        "models": weights[names.MODEL].nunique(),
        "tasks": len(ensemble.tasks),
        "rounding": ", ".join(dict.fromkeys(roundings)),
        "rounds_of_history": now.round,
        "previous_round": label(previous) if now.round else None,
        "latest_observation": None if latest is None else label(latest),
    }
    records = member_records(now, weights, result.weights[~is_current])
    return Part(ensemble.with_blocks(blocks, ["ensemble"]), records, summary)


def _has_enough(current: Forecasts, min_models: int, what: str) -> np.ndarray:
    enough = count_members(current, current.output_types[0]) >= min_models
    if not enough.all():
        warn(
            f"{(~enough).sum():,} of the {what} are left out, because fewer than {min_models} models made "
            f"them. The first is {describe_row(current.tasks[~enough], 0)}."
        )
    return enough


def _rows_among(table: pd.DataFrame, tasks: pd.DataFrame) -> np.ndarray:
    number = group_numbers(stack_tables([table[list(tasks)], tasks]))
    return np.isin(number[: len(table)], number[len(table) :])


def _drawn(current: Forecasts, weights: pd.DataFrame, hub_round: Round) -> Forecasts:
    """`weights` are in the order of the aligned forecasts."""
    members, tasks = current.aligned("sample"), tasks_for(current, hub_round)
    blocks = []
    for block, task in by_model_task(replace(current, blocks=(members,)), hub_round):
        if task and (rule := task.output_types["sample"].samples):
            own = weights[WEIGHT].to_numpy()[np.isin(members.task, block.task)]
            blocks.append(draw_samples(block, own, tasks, rule))
    return replace(current, blocks=tuple(blocks), models=("ensemble",))


def _rounding(wanted: str, task: ModelTask, output_type: str) -> str:
    """Probabilities and proportions are never rounded, whatever is wanted for the other targets."""
    if output_type in ("pmf", "cdf") or task.output_types[output_type].maximum <= 1:
        return "none"
    if wanted != "auto":
        return wanted
    return "outward" if holds_counts(task, output_type) else "none"


def _fitted(block: Block, task: ModelTask, rounding: str, is_median: bool) -> Block:
    kept = allowed_ids(block, task.output_types[block.output_type])
    ids, values = block.ids[..., kept], block.values[:, kept]
    if is_median and rounding == "outward" and block.output_type == "quantile":
        # A median's last digits are a member's own, and FluSight takes 37474.00000000001 up to 37475.
        values = np.where(ids < 0.5, np.floor(values), np.ceil(values))
    return round_counts(replace(block, ids=ids, values=values), rounding)
