"""A backtest set up as a hub's operator would have it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_names
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.files import PathLike, check_outputs
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest import backtest
from densitystack.ensembles.backtest_result import BacktestResult
from densitystack.ensembles.engine.membership import Membership
from densitystack.ensembles.engine.method import parse_method, split_methods
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants, parse_instant
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.columns import Columns, Names
from densitystack.forecasts.selection import Selection
from densitystack.forecasts.teams import model_roles
from densitystack.hub import briefing
from densitystack.hub.job.pools import keep_tasks, targets_of
from densitystack.hub.layouts import Hub, hub_of
from densitystack.hub.members import memberships, own_benchmarks, read_members, warn_of_pool
from densitystack.hub.notes import noted_warnings
from densitystack.hub.read_forecasts import Paths
from densitystack.hub.reading import (
    Paired,
    joined,
    labels_of,
    select_forecasts,
    with_observations,
)
from densitystack.hub.settings import as_paths
from densitystack.hub.truth.truth import Truth

USUAL_METHODS = ("auto", "vertical", "median")


@dataclass(frozen=True, eq=False)
class Replay:
    """A hub's backtest with what went into it.

    `forecasts` are all that were read, and `pool` has the arguments that `backtest` was given for who is
    pooled and what is known. `left_out` has `model_id`, `target` ("" for all), `reason` and `file`.
    """

    result: BacktestResult
    forecasts: Forecasts
    observations: Observations
    lag: Lag
    name: str
    briefing: list[str]
    left_out: pd.DataFrame
    pool: dict[str, Any]
    notes: Sequence[str] = ()


@documented()
def hub_backtest(
    hub: Paths,
    methods: Names | None = None,
    *,
    start: Any = None,
    end: Any = None,
    since: Any = None,
    settings: PathLike | None = None,
    target: Names | None = None,
    observed: Paths | pd.DataFrame | Observations | None = None,
    members: PathLike | pd.DataFrame | None = None,
    designated: bool | None = None,
    include: Names | None = None,
    exclude: Names | None = None,
    complete: bool | None = None,
    where: Mapping[str, Any] | None = None,
    output_type: Names | None = None,
    benchmarks: Names | None = None,
    baseline: str | None = None,
    lag: Lag = None,
    vintages: str | None = None,
    sum_over: str | None = None,
    skip_broken: bool | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> BacktestResult:
    """Replay a hub's rounds with the data known at the time, against its own ensemble and baseline.

    This is what the command `backtest` computes: Dawid's (1984) prequential evaluation, with the pool, the
    truth and its vintages taken from the hub's folder. An argument that is None follows the hub's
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
    target : str or list of str, optional
        The targets to replay. By default all.
    observed : path, list of paths, DataFrame or Observations, optional
        The truth, in place of the hub's. An outcome comes from the first path that has it.
    members : path or DataFrame, optional
        A roster: `model_id`, and optionally `included`, `reference_date`, or `start` and `end`.
    designated : bool, optional
        Pool only the models that are designated today. Metadata keeps no history, so by default all are.
    {include}
    {exclude}
    complete : bool, optional
        Pool a model's forecasts of a series only if they have all the round's horizons and levels.
    where : dict, optional
        The tasks to keep, as in `{"horizon": [1, 2]}`.
    output_type : str or list of str, optional
        The output types to keep.
    benchmarks : str or list of str, optional
        Patterns of models to score and never pool. By default the hub's ensemble and baseline.
    baseline : str, optional
        The method or model that ratios are to. By default the first benchmark, or else the last method.
    lag : duration or int, optional
        Without vintages, how long an observation takes to be known, as in `backtest`.
    vintages, sum_over : str, optional
        As in `read_observations`.
    skip_broken : bool, optional
        Go on without a member's file that can't be read.
    {columns}
    {series}
    checkpoint : path, optional
        A folder in which finished rounds are kept, so that a rerun resumes.
    {n_jobs}
    {progress}

    Returns
    -------
    BacktestResult
        Its `assumptions` say who was pooled, what the truth is and what was taken as known.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import example_hub
    >>> result = hub_backtest(example_hub(tempfile.mkdtemp(), rounds=6), "median")
    >>> result.forecasts.models, result.baseline
    (('median',), 'SeaHub-ensemble')
    """
    replay = replay_hub(**locals())
    return replace(replay.result, assumptions=tuple(replay.briefing))


def replay_hub(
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
    outputs: Sequence[Path] = (),
    unobserved: bool = False,
    **chosen: Any,
) -> Replay:
    """`hub_backtest`, with all that a report needs. None of the `outputs` may be an input.

    With `unobserved`, targets that have no outcome yet are replayed too.
    """
    paths = as_paths(hub)
    home = hub_of(paths, settings, **chosen)
    if methods is None:
        stated = (table.get("method") for table in (home.settings.shared, *home.settings.targets.values()))
        methods = [*filter(None, stated), *USUAL_METHODS]
    texts = split_methods(methods) if isinstance(methods, str) else as_names("methods", methods)
    texts = list(dict.fromkeys(parse_method(text).text for text in texts))
    patterns = None if benchmarks is None else as_names("benchmarks", benchmarks)
    with noted_warnings() as notes:
        Truth(home).refuse_impossible()
        read = select_forecasts(paths, home, start=since, end=end, skip_broken=True, n_jobs=n_jobs)
        paired = with_observations(read, home, required=not unobserved)
        rosters = [
            own for name in labels_of(read) if isinstance(own := home.settings.rules(name).members, Path)
        ]
        check_outputs(outputs, [*read.sources, *paired.observations.sources, *rosters, *home.settings.files])
        work = {"checkpoint": checkpoint, "n_jobs": n_jobs, "progress": progress}
        tested = _worth_testing(paired, home, unobserved)
        replay = _replay(home, paired, tested, texts, patterns, baseline, start, work)
    return replace(replay, notes=[home.without_root(note) for note in notes])


def _replay(
    hub: Hub,
    paired: Paired,
    forecasts: Forecasts,
    methods: list[str],
    benchmarks: list[str] | None,
    baseline: str | None,
    start: Any,
    work: dict[str, Any],
) -> Replay:
    reference_dates(paired.forecasts.tasks)
    observations = paired.observations
    lags = {repr(hub.settings.rules(name).lag): name for name in labels_of(forecasts)}
    if len(lags) > 1:
        raise InputError(f"{listing(lags.values())} differ in `lag`. Replay one at a time, with --target.")
    lag = hub.settings.rules(labels_of(forecasts)[0]).lag
    if baseline is not None and baseline not in methods:
        check_choice("baseline", baseline, [*methods, *forecasts.models])
    named = [baseline] if baseline and baseline not in methods else []
    parts = memberships(hub, forecasts, [*named, *(benchmarks or ())])
    if benchmarks is None:
        pooled = {model for _, part in parts for model in part.pool.models}
        roster = hub.settings.rules("").members
        own = own_benchmarks(forecasts, None if roster is None else read_members(roster))
        benchmarks = [model for model in own if model not in pooled]
    shown = forecasts.select(model=[*named, *benchmarks]) if named or benchmarks else None
    order = [
        m
        for p in (*named, *benchmarks)
        for m in (shown.models if shown else ())
        if Selection((p,)).keeps_model(m)
    ]
    pool = joined([part.pool for _, part in parts], forecasts)
    left_out = _left_out(hub, paired.forecasts, parts, order)
    arguments = {"observations": observations, "lag": lag, "start": _first_round(pool, parts, start)}
    if not observations.has_vintages and any(parse_method(text).learns for text in methods):
        warn(
            "The observations have no vintages (a column as_of, dated snapshots or git history), so the "
            "methods learn from revised figures, which may flatter them."
        )
    everyone = joined([pool, *filter(None, [shown])], forecasts)
    result = backtest(everyone, methods=methods, benchmarks=order or None, **arguments, **work)

    by_target = {name: keep_tasks(pool, np.asarray(targets_of(pool) == name)) for name in labels_of(pool)}
    for name, own_pool in by_target.items():
        warn_of_pool(own_pool, name * (len(by_target) > 1))
    lines = [
        *briefing.by_target(
            "Pool", {name: briefing.pool_line(own.models) for name, own in by_target.items()}
        ),
        f"Benchmarks: {briefing.benchmarks_line(list(dict.fromkeys(order)), model_roles(forecasts))}",
        *replace(paired, forecasts=pool).truth_lines(),
        *briefing.by_target(
            "Known", {n: briefing.known_line(own, observations, lag) for n, own in by_target.items()}
        ),
        *result.assumptions,
    ]
    where = left_out[names.TARGET].map(lambda name: f" ({name})" if name else "")
    reasons = left_out[[names.MODEL]].assign(reason=left_out["reason"] + where)
    result = replace(result, left_out=reasons, baseline=baseline or result.baseline)
    name = next(iter(hub.names), "")
    return Replay(
        result, paired.forecasts, observations, lag, name, lines, left_out, arguments | {"forecasts": pool}
    )


def _first_round(pool: Forecasts, parts: list[tuple[list[str], Membership]], start: Any) -> Any:
    """Rounds before a roster begins only train."""
    dates, since = pool.tasks[names.REFERENCE_DATE], max(part.since for _, part in parts)
    if since == -np.inf or (start is not None and parse_instant("start", start, dates) >= since):
        return start
    if not (later := instants(dates, dates) >= since).any():
        raise InputError("The table of members begins after the last round. Check its dates.")
    return dates[later].iloc[0]


def _left_out(
    hub: Hub, read: Forecasts, parts: list[tuple[list[str], Membership]], benchmarks: list[str]
) -> pd.DataFrame:
    """Every model that is not pooled, and every broken file. That of a member or a benchmark is an error."""
    rows: list[tuple[str, str, str, str | None]] = []
    for model in read.models:
        reasons = [(targets, part.left_out.get(model)) for targets, part in parts]
        if model in benchmarks:
            rows.append((model, "", "a benchmark", None))
        elif len({reason for _, reason in reasons}) > 1:
            rows += [(model, name, reason, None) for targets, reason in reasons if reason for name in targets]
        elif reasons[0][1] or not any(model in part.pool.models for _, part in parts):
            rows.append((model, "", reasons[0][1] or "none of its forecasts is replayed", None))
    unused = {model for model, target, _, _ in rows if not target and model not in benchmarks}
    rules = hub.settings.rules("")
    wanted = Selection.of(rules.include, rules.exclude)
    for path, problem in read.skipped.items():
        file = hub.file_at(Path(path))
        model = file.implied[names.MODEL]
        is_needed = model in benchmarks or (model not in unused and wanted.keeps_model(model))
        if (is_needed or not file.is_submission) and not hub.settings.get("skip_broken"):
            raise InputError(f"{problem} To go on without this file, use skip_broken=True or --skip-broken.")
        rows.append((model, "", f"its file {file.path.name} can't be read", hub.name_of(file.path)))
    return pd.DataFrame(rows, columns=[names.MODEL, names.TARGET, "reason", "file"], dtype=str)


def _worth_testing(paired: Paired, hub: Hub, unobserved: bool) -> Forecasts:
    """Without the targets that have no outcome, nor samples that come beside quantiles unless asked for."""
    forecasts, observations = paired.forecasts, paired.observations
    target, labels = pd.factorize(targets_of(forecasts), use_na_sentinel=False)
    final = observations.final()
    has_number = ~np.isnan(final.match(forecasts.tasks))
    has_category = pd.notna(final.match_category(forecasts.tasks))
    observed = np.bincount(target, has_number | has_category) > 0
    if unobserved and not observed.all():
        warn(f"These targets have no observations yet, so they have no scores: {listing(labels[~observed])}.")
        observed[:] = True
    if not observed.any():
        raise InputError(
            f"No forecast has an observation. They are matched on {listing(observations.keys)}: "
            "check that those agree in both tables."
        )
    if not observed.all():
        warn(f"These targets have no observations, and are left out: {listing(labels[~observed])}.")
    has_quantiles = np.zeros(len(labels), bool)
    for block in forecasts.blocks:
        has_quantiles[target[block.task]] |= block.kind.has_levels
    has_quantiles &= [not hub.settings.rules(name).output_type for name in labels]
    kept = [
        (block, (observed & ~(has_quantiles & block.kind.has_draws))[target[block.task]])
        for block in forecasts.blocks
    ]
    return forecasts.with_blocks(block if rows.all() else block.take(rows) for block, rows in kept)
