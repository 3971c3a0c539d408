"""What a saved ensemble keeps of one target and output type, and how new rounds are joined to it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import describe_row, label
from densitystack.ensembles.engine.method import Method, parse_method
from densitystack.ensembles.engine.plan import block_for
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.saved_run import (
    Plain,
    load_block,
    needed_tasks,
    restore_state,
    save_block,
    save_state,
)
from densitystack.ensembles.engine.stream import Stream, is_latest
from densitystack.ensembles.engine.window import outcome_times
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import Timeline, of_series
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations, has_outcome
from densitystack.forecasts.parsing.labels import convert_like

# The built-in members read no farther back.
DATES_KEPT = 1200


def save_stream(run: Run) -> Plain:
    """Of a finished run. If a step can't forget, or can't be saved, the whole history is kept."""
    stream, timeline = run.stream, run.stream.timeline
    everything = np.ones(len(timeline.tasks), bool)
    kept = needed_tasks(run) if run.method.forgets else everything
    state = save_state(run, kept)
    is_whole = not run.method.forgets or state["steps"] is None
    if is_whole and not stream.is_whole:
        raise InputError(f"A step of {run.method.text!r} now holds something that is not plain data.")
    if is_whole and not kept.all():
        kept, state = everything, save_state(run, everything)
    tasks = timeline.tasks[kept].reset_index(drop=True)
    rows = _releases_kept(timeline, None if is_whole else kept)
    return {
        "is_whole": is_whole,
        # Steps of equal length take next to no room in a file.
        "round_steps": np.diff(timeline.instants.view(np.int64), prepend=0),
        "tasks": tasks,
        "task_round": timeline.task_round[kept],
        "forecasts": save_block(stream.block, kept),
        "groups": stream.group_tables(),
        "releases": timeline._frame.take(rows).reset_index(drop=True),
        "release_round": timeline._row_round[rows],
        "state": state,
    }


def resume(
    saved: Plain | None,
    pool: Forecasts,
    observations: Observations | None,
    lag: Lag,
    text: str,
    *,
    every_round: bool,
) -> Run:
    """A run of the pool's rounds, after the saved ones. It wants all of them, or each series' latest."""
    method = parse_method(text)
    pool_task = np.unique(np.concatenate([block.tasks for block in pool.blocks]))
    new = pool.with_blocks(pool.blocks)
    (output_type,) = new.output_types
    block = block_for(method, new.aligned(output_type))
    if observations is not None:
        # Other series are kept, since they may be forecast later.
        observations = of_series(observations, new.tasks, ())
    if saved is None:
        timeline = Timeline(new.tasks, observations, lag)
        stream = Stream.of(timeline, block, new.models, new.series, pool_task)
        stream.order_categories(new.blocks)
    else:
        stream = _joined(saved, replace(new, blocks=(block,)), observations, lag, pool_task)
    rounds = stream.timeline.task_round[-len(new.tasks) :]
    run = Run(method, stream, int(rounds[0] if every_round else rounds[is_latest(new.tasks, new.series)][0]))
    if saved is not None and _can_go_on(saved, method, stream):
        restore_state(run, saved["state"])
    elif saved is not None:
        run.first = run.state.round = 0
        # The weights of a series that has ended are wanted too.
        run.also_weighs = set(
            stream.timeline.task_round[is_latest(stream.timeline.tasks, new.series)].tolist()
        )
    return run


def round_instants(saved: Plain) -> Floats:
    return np.asarray(np.cumsum(saved["round_steps"]).view(float))


def is_recent(observations: Observations, times: Floats, is_past: Booleans) -> Booleans:
    """Which rows are not past, or among the last `DATES_KEPT` dates of their series that are."""
    series = group_numbers(
        observations.frame[[key for key in observations.keys if key not in names.TASK_TIMES]]
    )
    age = pd.Series(np.where(is_past, times, np.nan)).groupby(series).rank(method="dense", ascending=False)
    return ~(age > DATES_KEPT).to_numpy()


def _can_go_on(saved: Plain, method: Method, stream: Stream) -> bool:
    """Otherwise the history is whole, and is replayed. Only a step that forgets has said how models join."""
    state = saved["state"]
    return state["steps"] is not None and (method.forgets or stream.models == state["models"])


def _joined(
    saved: Plain, new: Forecasts, observations: Observations | None, lag: Lag, pool_task: Integers
) -> Stream:
    old, old_models, n_old = load_block(saved["forecasts"]), saved["state"]["models"], len(saved["tasks"])
    tasks = stack_tables([saved["tasks"], new.tasks])
    _refuse_seen_rounds(tasks, n_old, new.series)
    (block,) = new.blocks
    _refuse_unknown_ids(old, block)
    models = pd.Index(sorted({*old_models, *new.models}))
    old = replace(old, model=models.get_indexer(list(old_models))[old.model])
    block = replace(block, task=block.task + n_old, model=models.get_indexer(list(new.models))[block.model])
    timeline = _continued(saved, tasks, observations, lag)
    _refuse_known_outcomes(timeline, n_old)
    pool_task = np.append(np.full(n_old, -1), pool_task)
    stream = Stream.of(timeline, align_blocks([old, block]), tuple(models), new.series, pool_task)
    stream.recall(saved["groups"], old, saved["state"]["round"], is_whole=saved["is_whole"])
    return stream


def _continued(saved: Plain, tasks: pd.DataFrame, observations: Observations | None, lag: Lag) -> Timeline:
    """What was released stays so. All else comes out at the first new round that may know it."""
    dates, earlier = tasks[names.REFERENCE_DATE], round_instants(saved)
    made = instants(dates, dates)
    later, new_round = np.unique(made[len(saved["tasks"]) :], return_inverse=True)
    releases, rounds = None, saved["release_round"]
    if observations is not None:
        observations = _keyed_like(observations, tasks)
        by_date = Timeline(
            tasks.take(np.argsort(made, kind="stable")).reset_index(drop=True), observations, lag
        )
        frame, due = by_date.releases()
        due = np.searchsorted(later, by_date.instants[due])
        is_superseded = pd.Index(by_date._row_outcome * (len(later) + 1) + due).duplicated(keep="last")
        rows = (due < len(later)) & ~is_superseded
        frame = stack_tables([saved["releases"], frame[rows]]) if len(rounds) else frame[rows]
        releases, rounds = (
            _keyed_like(replace(observations, frame=frame), tasks),
            np.append(rounds, len(earlier) + due[rows]),
        )
    task_round = np.append(saved["task_round"], len(earlier) + new_round)
    return Timeline.of_releases(tasks, task_round, np.append(earlier, later), releases, rounds)


def _keyed_like(observations: Observations, tasks: pd.DataFrame) -> Observations:
    """One new name among numbered series makes their whole column text, in the table that has it."""
    frame = observations.frame
    unlike = [key for key in observations.keys if frame[key].dtype.kind != tasks[key].dtype.kind]
    return replace(
        observations, frame=frame.assign(**{key: convert_like(frame[key], tasks[key]) for key in unlike})
    )


def _releases_kept(timeline: Timeline, tasks: Booleans | None) -> Integers:
    """Every change in these tasks' outcomes, or in all. Of other recent ones, the first and the last."""
    frame, outcome = timeline._frame, timeline._row_outcome
    told = np.flatnonzero(has_outcome(frame))
    first, changes = told[np.unique(outcome[told], return_index=True)[1]], timeline._updates_in_order
    rows = np.union1d(first, changes)
    if tasks is None or not len(rows):
        return rows
    is_last = ~pd.Index(outcome[rows]).duplicated(keep="last")
    keys = tuple(name for name in frame if name not in (names.OBSERVATION, names.CATEGORY))
    known = Observations(frame.take(rows), keys)
    recent = is_recent(known, outcome_times(known.frame, timeline.dates), np.ones(len(rows), bool))
    is_forecast = np.isin(outcome[rows], timeline._task_outcome[tasks])
    return np.asarray(rows[is_forecast | (recent & (is_last | np.isin(rows, first)))])


def _refuse_seen_rounds(tasks: pd.DataFrame, n_old: int, series: tuple[str, ...]) -> None:
    dates, keys = (
        tasks[names.REFERENCE_DATE],
        tasks.filter([name for name in tasks if name in {names.TARGET, *series}]),
    )
    made, group = instants(dates, dates), group_numbers(keys)
    latest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(latest, group[:n_old], made[:n_old])
    if len(seen := n_old + np.flatnonzero((made <= latest[group])[n_old:])):
        first = seen[0]
        last = dates[(group == group[first]) & (made == latest[group[first]])].iloc[0]
        which = f" for {describe_row(keys, first)}" if len(keys.columns) else ""
        raise InputError(
            f"The round of {label(dates[first])}{which} is not new: the fit has seen rounds up to "
            f"{label(last)}. Give only later forecasts, or fit again on the whole history."
        )


def _refuse_unknown_ids(old: Block, new: Block) -> None:
    if new.kind.has_draws or new.kind.has_parameters or new.kind.is_point:
        return
    if len(unknown := new.ids[~pd.Index(new.ids).isin(old.ids)]):
        what = "levels" if new.kind.has_levels else "categories or thresholds"
        raise InputError(
            f"The fit does not know the {what} {listing(map(label, unknown))}, only "
            f"{listing(map(label, old.ids), most=30)}. Leave them out, or fit again on the whole history."
        )


def _refuse_known_outcomes(timeline: Timeline, n_old: int) -> None:
    """A series that ends early may go on from its own end, unless the fit has seen what came after."""
    new, first_round = timeline.tasks[n_old:], timeline.task_round[n_old]
    released = timeline._first_round[timeline._task_outcome[n_old:]]
    made = timeline.instants[timeline.task_round[n_old:]]
    is_backdated = made < timeline.instants[:first_round].max()
    is_ahead = outcome_times(new, timeline.dates) > made
    if (is_known := is_backdated & is_ahead & (released >= 0) & (released < first_round)).any():
        raise InputError(
            f"The fit has already seen the outcome of {describe_row(new, int(is_known.argmax()))}. "
            "Fit again, with each series' observations only up to the date of its next forecast."
        )
