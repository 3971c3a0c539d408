"""The ensemble of one target and output type, fitted to the hub's rules."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.averaging.rounding import round_counts
from densitystack.core.arrays import Booleans
from densitystack.core.errors import warn
from densitystack.core.files import PathLike
from densitystack.core.labels import label
from densitystack.ensembles.backtest import backtest
from densitystack.ensembles.backtest_result import METHOD, WEIGHT, BacktestResult
from densitystack.ensembles.engine.method import Method, parse_method
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members.pretrained import Pretrained
from densitystack.ensembles.steps.auto.safeguards import describe_safeguards
from densitystack.ensembles.steps.combiners import Median
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.hub.config import HubRound, ModelTask
from densitystack.hub.job.gate import apply_gate, describe_gate
from densitystack.hub.job.records import check_fresh, latest_observed, member_records, recent_importance
from densitystack.hub.job.rounds import allowed_ids, by_model_task
from densitystack.hub.job.samples import drawn
from densitystack.hub.settings import TargetSettings
from densitystack.hub.subsets import at_date, of_target

_PROPORTIONS = re.compile(r"proportion|fraction|share|probabilit|percent|%")


@dataclass(frozen=True, eq=False)
class PartOptions:
    """What all parts of a submission share. A `replay` or a `checkpoint` spares running a method again."""

    round: HubRound
    sample_count: int
    importance: bool
    n_jobs: int | None
    replay: BacktestResult | None
    checkpoint: PathLike | None


@dataclass(frozen=True, eq=False)
class Part:
    """A part of the submission, with its members' records and a line that says how it was made."""

    forecasts: Forecasts
    models: pd.DataFrame
    summary: dict[str, Any]
    assumption: str | None = None


def make_part(
    pool: Forecasts, observations: Observations | None, rules: TargetSettings, job: PartOptions
) -> Part:
    """The ensemble of the pool's last round, which is the replay's there before it is rounded."""
    stream, method = Stream(pool, observations, rules.lag), parse_method(rules.method)
    now = stream.at(len(stream) - 1)
    if rules.max_age is not None or method.learns:
        is_series = names.TARGET_DATE in pool.tasks and pool.tasks[names.TARGET_DATE].notna().any()
        is_expected = is_series and observations is not None and now.current.kind.holds_values
        check_fresh(now, rules.max_age, f"the {stream.label}", is_expected=is_expected)
    previous = stream.timeline.dates.iloc[max(now.round - 1, 0)]
    result = job.replay
    if result is None or _rows_at(result.weights, stream, method, previous).empty:
        result = backtest(
            pool,
            observations,
            [method.text],
            start=previous,
            lag=rules.lag,
            checkpoint=job.checkpoint,
            n_jobs=job.n_jobs,
        )
    weights = _rows_at(result.weights, stream, method, now.date)
    previous_weights = _rows_at(result.weights, stream, method, previous) if now.round else weights[:0]
    ensemble = _ensemble_at(result, stream, method, now.date)
    ensemble, failures = apply_gate(ensemble, pool, {stream.target: observations}, {stream.target: rules})
    if now.current.kind.has_draws:
        ensemble = _drawn(at_date(pool, now.date), ensemble, weights, method, job)
        weights = weights[_rows_among(weights, ensemble.tasks)]
    submitted, roundings = as_submitted(ensemble, job.round, rules.rounding, method, stream.target)
    latest = latest_observed(now)
    records = member_records(now, weights, previous_weights)
    if job.importance and observations is not None and not now.current.kind.has_draws:
        records["importance"] = records[names.MODEL].map(
            recent_importance(pool, now, observations, rules, job.n_jobs)
        )
    is_built_in = ~records[names.MODEL].isin(pool.models)
    summary = {
        "method": rules.method,
        "models": int((~is_built_in).sum()),
        "tasks": len(ensemble.tasks),
        "rounding": ", ".join(dict.fromkeys(roundings)),
        "rounds_of_history": now.round,
        "previous_round": label(previous) if now.round else None,
        "latest_observation": None if latest is None else label(latest),
        "builtin_weight": float(records[WEIGHT][is_built_in].sum()),
        **_recorded(result.details, stream, method, now.date),
    }
    if len(failures):
        summary["gate"] = describe_gate(failures)
        warn(f"Among the {stream.label} by {method.text}: {summary['gate']}")
    assumption = stream.timeline.assumption if method.learns else None
    return Part(replace(submitted, models=("ensemble",)), records, summary, assumption)


def as_submitted(
    ensemble: Forecasts, hub_round: HubRound, rounding: str, method: Method, target: str
) -> tuple[Forecasts, list[str]]:
    """The tasks and levels that the round takes, rounded, and the rounding of each block."""
    blocks, roundings = [], []
    for block, task in by_model_task(ensemble, hub_round):
        if task:
            roundings.append(_rounding(rounding, method, task, target, block.output_type))
            allowed = block.columns(allowed_ids(block, task.output_types[block.output_type]))
            blocks.append(round_counts(allowed, roundings[-1], is_median=_is_median(method)))
    return ensemble.with_blocks(blocks), roundings


def _recorded(details: pd.DataFrame, stream: Stream, method: Method, date: Any) -> dict[str, str]:
    """The pretrained model's name and revision, and the safeguards that acted, where there are such."""
    if details.empty:
        return {}
    details = _rows_at(details, stream, method, date).dropna(axis=1, how="all")
    recorded = {name: str(details[name].iloc[-1]) for name in Pretrained.DETAILS if name in details}
    if safeguards := describe_safeguards(details, stream.series):
        recorded["safeguards"] = safeguards
    return recorded


def _rows_at(table: pd.DataFrame, stream: Stream, method: Method, date: Any) -> pd.DataFrame:
    """Those of a result's weights or details that belong to this part and round."""
    rows = table[table[names.REFERENCE_DATE] == date]
    is_of_part = (rows[METHOD] == method.text) & (rows.get(names.TARGET, "") == stream.target)
    return rows[is_of_part & rows[names.OUTPUT_TYPE].isin(_output_types(stream))]


def _ensemble_at(result: BacktestResult, stream: Stream, method: Method, date: Any) -> Forecasts:
    made = of_target(at_date(result.forecasts, date), stream.target, _output_types(stream))
    number = made.models.index(method.text)
    return made.with_blocks(block.take(block.model == number) for block in made.blocks)


def _output_types(stream: Stream) -> list[str]:
    """An average of parametric forecasts is quantiles."""
    kind = stream.block.output_type
    return [kind, "quantile"] if stream.block.kind.has_parameters else [kind]


def _rows_among(table: pd.DataFrame, tasks: pd.DataFrame) -> Booleans:
    number = group_numbers(stack_tables([table[list(tasks)], tasks]))
    return np.isin(number[: len(table)], number[len(table) :])


def _drawn(
    current: Forecasts, ensemble: Forecasts, weights: pd.DataFrame, method: Method, job: PartOptions
) -> Forecasts:
    """The members' own paths, unless the ensemble holds more than they do."""
    if method.recalibrators or not weights[names.MODEL].isin(current.models).all():
        return drawn(ensemble, np.ones(len(ensemble)), job.round, job.sample_count)
    return drawn(current, weights[WEIGHT].to_numpy(), job.round, job.sample_count)


def _rounding(wanted: str, method: Method, task: ModelTask, target: str, output_type: str) -> str:
    """Probabilities and proportions are never rounded, whatever is wanted for the other targets."""
    rule = task.output_types[output_type]
    # One model task may hold both a count and a proportion.
    own = [each for each in task.targets if each.label == target] or task.targets
    units = " and ".join(dict.fromkeys(each.units.strip().lower() for each in own))
    if OUTPUT_TYPES[output_type].holds_probabilities or rule.maximum <= 1 or _PROPORTIONS.search(units):
        return "none"
    if wanted != "auto":
        return wanted
    if rule.value_type != "integer" or rule.minimum < 0:
        return "none"
    return "outward" if _is_median(method) else "nearest"


def _is_median(method: Method) -> bool:
    return isinstance(method.combiner, Median) and not method.recalibrators
