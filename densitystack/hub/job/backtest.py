"""A hub's past rounds, made again as its ensemble would have been."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names, as_names
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.files import PathLike
from densitystack.core.labels import describe_row
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import BacktestResult, collect_result
from densitystack.ensembles.engine.membership import Membership
from densitystack.ensembles.engine.method import split_methods
from densitystack.ensembles.engine.plan import (
    as_inputs,
    as_methods,
    plan_runs,
)
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.schedule import finish_runs
from densitystack.ensembles.steps.auto.correction import UNSTRETCHED
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, parse_instant
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.selection import Selection
from densitystack.hub.job.derived_replay import derived_among, with_derived
from densitystack.hub.job.explain import recording_method
from densitystack.hub.job.gate import apply_gate, gate_lines, gate_rules
from densitystack.hub.load import LoadedHub, load_history
from densitystack.hub.members import warn_of_pool
from densitystack.hub.pool import IN_PART, REASON, ROUND
from densitystack.hub.read_forecasts import Paths
from densitystack.hub.settings import takes_settings
from densitystack.hub.subsets import keep_tasks, labels_of, targets_of

USUAL_METHODS = ("auto", "vertical", "median")
REPLAY_SETTINGS = (
    *("target", "observed", "members", "designated", "include", "exclude", "complete", "min_models", "where"),
    *("output_type", "lag", "vintages", "sum_over", "skip_broken", "columns", "series", "encoding"),
    *("cutoff", "submissions"),
)
FILE = "file"


@dataclass(frozen=True, eq=False)
class Replay:
    """A hub's backtest, with what went into it.

    `forecasts` are every model's, and `pool` those that were pooled. Each target learned from its entry in
    `observations`, and was scored from the round `start`. `left_out` has `model_id` and `reason`, with the
    `target`, `output_type`, `round` and `file` where the reason holds only there, and otherwise "". `lines`
    say who was pooled, what the truth is and what was known. `ungated` is the result before the gate, and
    `unstretched` has the details that `explain` reads.
    """

    loaded: LoadedHub
    result: BacktestResult
    forecasts: Forecasts
    pool: Forecasts
    observations: dict[str, Observations | None]
    start: Any
    left_out: pd.DataFrame
    lines: list[str]
    ungated: BacktestResult
    unstretched: pd.DataFrame


@documented()
@takes_settings(*REPLAY_SETTINGS)
def hub_backtest(
    hub: Paths,
    methods: Names | None = None,
    *,
    start: Any = None,
    end: Any = None,
    since: Any = None,
    settings: PathLike | None = None,
    benchmarks: Names | None = None,
    baseline: str | None = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> BacktestResult:
    """Replay a hub's rounds with the data known at the time, against its own ensemble and baseline.

    This is what the command `backtest` computes: Dawid's (1984) prequential evaluation, with the pool that
    `hub_ensemble` would have had in each round. An argument that is None follows the hub's
    `densitystack.toml`. Targets without observations are left out, and so are samples beside quantiles.

    Parameters
    ----------
    hub : path or list of paths
        A hub's folder, or tables of forecasts.
    methods : str or list of str, optional
        As in `backtest`. By default the settings' methods, then "auto", "vertical" and "median".
    start, end : date, optional
        The first and the last round to score. Earlier rounds train the methods.
    since : date, optional
        The first round to read at all.
    settings : path, optional
        A settings file, which overrides the hub's own.
    benchmarks : str or list of str, optional
        Patterns of models to score and never pool. By default the hub's ensemble and baseline.
    baseline : str, optional
        The method or model that ratios are to. By default the first benchmark, or else the last method.
    checkpoint : path, optional
        A folder in which finished rounds are kept, so that a rerun resumes.
    {n_jobs}
    {progress}
    {overrides}

    Returns
    -------
    BacktestResult
        Its `assumptions` say who was pooled, what the truth is and what was taken as known.

    See Also
    --------
    hub_ensemble : One round's submission, from the same pool.
    backtest : The same for a table that is no hub's.

    Notes
    -----
    The ensembles are scored before any rounding. A round at which `hub_ensemble` would stop, because the
    observations were stale or a required target had too few models, is still replayed. In the report, a
    season is a year from August, or from the nearest month without a round.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> result = hub_backtest(example_hub(tempfile.mkdtemp(), rounds=6), "median")
    >>> result.forecasts.models, result.baseline
    (('median',), 'SeaHub-ensemble')
    """
    methods = method_texts(methods)
    loaded = load_history(hub, settings, overrides, since=since, until=end, n_jobs=n_jobs)
    replay = replay_hub(
        loaded,
        methods,
        start=start,
        benchmarks=benchmarks,
        baseline=baseline,
        checkpoint=checkpoint,
        n_jobs=n_jobs,
        progress=progress,
    )
    return replace(replay.result, assumptions=tuple(replay.lines))


def method_texts(methods: Names | None) -> list[str] | None:
    """Each method once, checked. That is quick, so it comes before any file is read."""
    if methods is None:
        return None
    texts = split_methods(methods) if isinstance(methods, str) else as_names("methods", methods)
    return as_methods(list(dict.fromkeys(texts)))


def replay_hub(
    loaded: LoadedHub,
    methods: list[str] | None,
    *,
    start: Any = None,
    benchmarks: Names | None = None,
    baseline: str | None = None,
    unobserved: bool = False,
    outputs: Sequence[Path] = (),
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> Replay:
    """`hub_backtest` of a loaded hub. With `unobserved`, targets that have no outcome yet are replayed too.

    None of the `outputs` may be an input.
    """
    if methods is None:
        tables = (loaded.hub.settings.shared, *loaded.hub.settings.targets.values())
        methods = list(
            dict.fromkeys([*(table["method"] for table in tables if "method" in table), *USUAL_METHODS])
        )
    patterns = [] if benchmarks is None else as_names("benchmarks", benchmarks)
    if baseline is not None and baseline not in methods:
        patterns = [check_choice("baseline", baseline, [*methods, *loaded.submitted.models]), *patterns]
    if patterns:
        loaded = replace(loaded, benchmarks=patterns)
    with loaded.noting():
        reference_dates(loaded.forecasts.tasks)
        forecasts, observations = _with_observations(loaded, unobserved)
        loaded.refuse_to_replace(outputs, *observations.sources)
        replayed = _worth_replaying(loaded, forecasts, observations, unobserved)
        pool = _only(loaded.pool.forecasts, replayed)
        loaded.pool.refuse_if_empty(pool)
        pool = as_inputs(pool, observations, None, None)[0]
        if benchmarks is None:
            patterns = [*patterns, *loaded.hub_benchmarks(forecasts)]
        membership = _with_benchmarks(pool, _only(forecasts, replayed), patterns)
        start = _first_round(pool, loaded.pool.since, start)
        runs, learned = _plan(loaded, membership, observations, methods, start)
        result = collect_result(
            finish_runs(runs, checkpoint, n_jobs, progress), methods, membership, observations
        )
        rules = {target: gate_rules(loaded.hub, target) for target in learned}
        gated, failures = apply_gate(result.forecasts, pool, learned, rules)
        lacking = _without_ensemble(loaded, pool, set().union(*replayed.values()), start)
        lines = [
            *_describe(loaded, membership, learned),
            *lacking,
            *gate_lines(failures),
            *result.assumptions,
        ]
    left_out = _left_out(loaded, replayed, pool)
    details = result.details.drop(columns=list(result.details.filter(like=UNSTRETCHED)))
    ungated = replace(
        result, left_out=_in_brief(left_out), baseline=baseline or result.baseline, details=details
    )
    with loaded.noting():
        published = with_derived(loaded, replace(ungated, forecasts=gated), start, n_jobs)
    derived = [rule.name for rule in derived_among(loaded, list(learned))]
    pool = keep_tasks(pool, ~targets_of(pool).isin(derived).to_numpy()) if derived else pool
    return Replay(
        loaded, published, forecasts, pool, learned, start, left_out, lines, ungated, result.details
    )


def _with_observations(loaded: LoadedHub, unobserved: bool) -> tuple[Forecasts, Observations]:
    if loaded.observed is not None or not unobserved:
        return loaded.require_observed()
    forecasts = loaded.forecasts
    keys = forecasts.tasks.filter([names.TARGET, names.TARGET_DATE, *forecasts.series]).iloc[:0]
    return forecasts, Observations(keys.assign(**{names.OBSERVATION: 0.0}), tuple(keys))


def _worth_replaying(
    loaded: LoadedHub, forecasts: Forecasts, observations: Observations, unobserved: bool
) -> dict[str, set[str]]:
    """The targets of each output type: those with an outcome, but not samples that come beside quantiles,
    unless they are asked for."""
    targets, final = targets_of(forecasts).fillna(""), observations.final()
    has_outcome = ~np.isnan(final.match(forecasts.tasks)) | pd.notna(final.match_category(forecasts.tasks))
    wanted = set(targets if unobserved else targets[has_outcome])
    if not wanted:
        raise InputError(
            f"No forecast has an observation. They are matched on {listing(observations.keys)}: "
            "check that those agree in both tables."
        )
    if lacking := sorted(set(targets) - set(targets[has_outcome])):
        fate = "yet, so they have no scores" if unobserved else "at all, and are left out"
        warn(f"These targets have no observations {fate}: {listing(lacking)}.")
    replayed: dict[str, set[str]] = {kind: set() for kind in OUTPUT_TYPES}
    for block in forecasts.blocks:
        replayed[block.output_type] |= wanted & set(targets.take(block.tasks))
    replayed["sample"] -= {
        name for name in replayed["quantile"] if not loaded.hub.settings.rules(name).output_type
    }
    return replayed


def _only(forecasts: Forecasts, replayed: dict[str, set[str]]) -> Forecasts:
    targets = targets_of(forecasts).fillna("")
    rows = [
        (block, targets.isin(replayed[block.output_type]).to_numpy()[block.task])
        for block in forecasts.blocks
    ]
    return forecasts.with_blocks(block if kept.all() else block.take(kept) for block, kept in rows)


def _with_benchmarks(pool: Forecasts, everyone: Forecasts, patterns: Sequence[str]) -> Membership:
    matches = [
        model for each in patterns for model in everyone.models if Selection((each,)).keeps_model(model)
    ]
    is_benchmark = np.isin(everyone.models, matches)
    shown = everyone.with_blocks(block.take(is_benchmark[block.model]) for block in everyone.blocks)
    return Membership(pool, shown, list(dict.fromkeys(matches)), {})


def _first_round(pool: Forecasts, since: float, start: Any) -> Any:
    """Rounds before a roster begins only train."""
    dates = pool.tasks[names.REFERENCE_DATE]
    if since == -np.inf or (start is not None and parse_instant("start", start, dates) >= since):
        return start
    if not (later := instants(dates, dates) >= since).any():
        raise InputError("The table of members begins after the last round. Check its dates.")
    return dates[later].iloc[0]


def _plan(
    loaded: LoadedHub, membership: Membership, observations: Observations, methods: list[str], start: Any
) -> tuple[list[Run], dict[str, Observations | None]]:
    """The runs, and the observations that each target learns from.

    In one table, a target without vintages would never be known beside one that has them. So targets share
    the table only if they agree in that, and in their lag.
    """
    pool, settings = membership.pool, loaded.hub.settings
    lags = {target: settings.rules(target).lag for target in labels_of(pool)}
    read = {target: found for target, found in loaded.truth.by_target.items() if target in lags}
    has_vintages = {names.AS_OF in found.frame for found in read.values()}
    if len(has_vintages) < 2 and len(set(map(repr, lags.values()))) == 1:
        loaded.warn_of_revisions(observations, methods)
        runs = plan_runs(
            membership, observations, methods, next(iter(lags.values())), start, None, recording_method
        )
        return runs, dict.fromkeys(lags, observations)
    runs, learned = [], {}
    for target, lag in lags.items():
        is_observed = target in read or loaded.has_outcomes_in_table
        learned[target] = known = loaded.observations_of(target) if is_observed else None
        if known is not None:
            loaded.warn_of_revisions(known, methods)
        is_of_target = (targets_of(pool) == target).to_numpy()
        blocks = [block.take(is_of_target[block.task]) for block in pool.blocks]
        part = replace(membership, pool=replace(pool, blocks=tuple(filter(len, blocks))))
        runs += plan_runs(part, known, methods, lag, start, None, recording_method)
    return runs, learned


def _describe(
    loaded: LoadedHub, membership: Membership, learned: dict[str, Observations | None]
) -> list[str]:
    whole, rules = membership.pool, derived_among(loaded, list(learned))
    pooled = [target for target in learned if target not in [rule.name for rule in rules]]
    pools = {
        target: keep_tasks(whole, (targets_of(whole).fillna("") == target).to_numpy()) for target in pooled
    }
    for target, pool in pools.items():
        warn_of_pool(pool, target if len(pools) > 1 else "")
    members = {target: pool.models for target, pool in pools.items()}
    known = {target: (pool, learned[target]) for target, pool in pools.items()}
    derived = [f"{rule.name!r} follows from {rule.source!r}, as its submission does." for rule in rules]
    return [*loaded.describe(members, membership.benchmark_order, known), *derived]


def _without_ensemble(loaded: LoadedHub, pool: Forecasts, targets: set[str], start: Any) -> list[str]:
    """A line on the tasks that had too few sound members, which no comparison with an ensemble covers."""
    lacking, made = loaded.pool.without_ensemble(), pool.tasks
    if names.TARGET in lacking:
        lacking = lacking[lacking[names.TARGET].isin(targets)]
    if start is not None:
        dates = made[names.REFERENCE_DATE]
        first = parse_instant("start", start, dates)
        lacking = lacking[instants(lacking[names.REFERENCE_DATE], dates) >= first]
        made = made[instants(dates, dates) >= first]
    if lacking.empty:
        return []
    return [
        f"No ensemble: {len(lacking):,} of {len(lacking) + len(made):,} tasks had too few sound members, "
        f"such as {describe_row(lacking, 0)}. The verdict leaves them out."
    ]


def _left_out(loaded: LoadedHub, replayed: dict[str, set[str]], pool: Forecasts) -> pd.DataFrame:
    """The pool's table for what was replayed, with a single row for a reason that holds throughout."""
    table = loaded.pool.left_out
    parts = [(target, kind) for kind, targets in replayed.items() for target in targets]
    table = table[pd.MultiIndex.from_frame(table[[names.TARGET, names.OUTPUT_TYPE]]).isin(parts)]
    targets = targets_of(pool).fillna("").to_numpy()
    pooled = {
        (pool.models[model], target, block.output_type)
        for block in pool.blocks
        for model, target in set(zip(block.model, targets[block.task], strict=True))
    }
    rows: list[dict[Any, Any]] = []
    for model, of_model in table.groupby(names.MODEL):
        if model not in pool.models and of_model[REASON].nunique() == 1:
            rows.append({names.MODEL: model, REASON: of_model[REASON].iloc[0]})
            continue
        for (target, kind), part in of_model.groupby([names.TARGET, names.OUTPUT_TYPE]):
            is_throughout = (model, target, kind) not in pooled and part[REASON].nunique() == 1
            rows += (part[:1].assign(**{ROUND: ""}) if is_throughout else part).to_dict("records")
    for model in sorted(set(loaded.submitted.models) - {*pool.models, *table[names.MODEL]}):
        rows.append({names.MODEL: model, REASON: "none of its forecasts is replayed"})
    for file, reason in loaded.unread_files():
        day = file.implied.get(names.REFERENCE_DATE, "")
        rows.append(
            {names.MODEL: file.implied[names.MODEL], REASON: reason, ROUND: day, FILE: file.path.name}
        )
    columns = [names.MODEL, REASON, names.TARGET, names.OUTPUT_TYPE, ROUND, FILE, IN_PART]
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    return table.fillna(dict.fromkeys(columns, "") | {IN_PART: False})


def _in_brief(left_out: pd.DataFrame) -> pd.DataFrame:
    """`model_id` and `reason`, which says where it holds."""
    rows = []
    for (model, reason, target, file), part in left_out.groupby([names.MODEL, REASON, names.TARGET, FILE]):
        days = [] if file else sorted(set(part[ROUND]) - {""})
        when = f"{len(days)} rounds" if len(days) > 1 else "".join(days)
        place = ", ".join(map(str, filter(None, [target, when, file, "in part" * bool(part[IN_PART].all())])))
        rows.append((model, f"{reason} ({place})" if place else reason))
    return pd.DataFrame(rows, columns=[names.MODEL, REASON], dtype=str)
