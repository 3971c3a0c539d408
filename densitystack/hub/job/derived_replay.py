"""A replay's derived targets, made in each round as the submission makes them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError
from densitystack.ensembles.backtest import backtest
from densitystack.ensembles.backtest_result import BacktestResult
from densitystack.ensembles.engine.method import parse_method
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.pairing import pair
from densitystack.hub.config import HubRound
from densitystack.hub.job import rounds
from densitystack.hub.job.derived import derive, known_at
from densitystack.hub.job.gate import apply_gate, gate_rules
from densitystack.hub.job.own_form import members_round
from densitystack.hub.job.target import as_submitted
from densitystack.hub.load import LoadedHub
from densitystack.hub.subsets import at_date, filter_tasks, keep_tasks, labels_of, of_target, targets_of
from densitystack.hub.truth.derived import Derived, derived_targets


def derived_among(loaded: LoadedHub, targets: Sequence[str]) -> list[Derived]:
    """The rules of those targets whose submission follows from another's quantiles."""
    return [rule for rule in derived_targets(loaded.hub).values() if rule.name in targets and not rule.pooled]


def with_derived(loaded: LoadedHub, result: BacktestResult, start: Any, n_jobs: int | None) -> BacktestResult:
    """The gated result, with each derived target in place of the pool of its teams' forecasts."""
    made = result.forecasts
    if not (rules := derived_among(loaded, labels_of(made))):
        return result
    derived = [rule.name for rule in rules]
    parts = [keep_tasks(made, ~targets_of(made).isin(derived).to_numpy())]
    for rule in rules:
        parts += _each_round(loaded, rule, _source(loaded, rule, made, start, n_jobs))
    if not (parts := [part for part in parts if len(part)]):
        raise InputError(f"{rules[0].name!r} can't be derived from the quantiles of {rules[0].source!r}.")
    merged = merge_forecasts([replace(part, observations=None) for part in parts])
    position = pd.Index(made.models).get_indexer(list(merged.models))
    blocks = (replace(block, model=position[block.model]) for block in merged.blocks)
    ordered = tuple(block.take(np.lexsort((block.model, block.task))) for block in blocks)
    is_pooled = ~targets_of(result._pool).isin(derived).to_numpy()
    details = result.details
    return replace(
        result,
        forecasts=replace(made, tasks=merged.tasks, blocks=ordered),
        details=details[~details[names.TARGET].isin(derived)] if len(details) else details,
        _weights=tuple((method, block.take(is_pooled[block.task])) for method, block in result._weights),
    )


def _source(loaded: LoadedHub, rule: Derived, made: Forecasts, start: Any, n_jobs: int | None) -> Forecasts:
    """The ensembles of the source's quantiles, which are replayed here if they were not asked for."""
    if len(source := of_target(made, rule.source, ["quantile"])):
        return source
    pool = of_target(loaded.pool.forecasts, rule.source, ["quantile", "parametric"])
    if not len(pool):
        return source
    observations, rules = loaded.observations_of(rule.source), gate_rules(loaded.hub, rule.source)
    if observations is not None:
        pool = pair(pool, observations)[0]
    source = backtest(pool, observations, made.models, start=start, lag=rules.lag, n_jobs=n_jobs).forecasts
    return apply_gate(source, pool, {rule.source: observations}, {rule.source: rules})[0]


def _each_round(loaded: LoadedHub, rule: Derived, source: Forecasts) -> Iterator[Forecasts]:
    rules, where = loaded.hub.settings.rules(rule.source), loaded.hub.settings.rules(rule.name).where
    for date in source.tasks[names.REFERENCE_DATE].unique():
        current, hub_round = at_date(source, date), _round_at(loaded, date)
        known = known_at(current, loaded.observations_of(rule.source), rules.lag)
        for number, text in enumerate(current.models):
            ensemble = current.with_blocks(block.take(block.model == number) for block in current.blocks)
            ensemble, _ = as_submitted(ensemble, hub_round, rules.rounding, parse_method(text), rule.source)
            if len(ensemble) and len(made := derive(rule, ensemble, known, hub_round)):
                yield filter_tasks(made, where)


def _round_at(loaded: LoadedHub, date: Any) -> HubRound:
    """A round that the hub's configuration has dropped has its members' form."""
    current = at_date(loaded.from_others, date)
    if (config := rounds.rules_at(loaded.hub, date)) is not None:
        with suppress(InputError):
            return rounds.find_round(config, current, date)[1]
    return members_round(current)
