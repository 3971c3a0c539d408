"""What each model adds to an ensemble."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.averaging.blocks import without_gaps
from densitystack.core.arguments import as_names
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning
from densitystack.core.parallel import Progress, parallel_map
from densitystack.ensembles.engine.membership import Membership, Patterns, choose_members
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.engine.plan import (
    PARAMETERS,
    as_inputs,
    plan_streams,
    stream_for,
    warn_of_idle_steps,
)
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members.replay import MemberForecasts, ReplayedRoster
from densitystack.ensembles.steps.auto.step import Auto
from densitystack.ensembles.steps.combiners import Horizontal, Median
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers, sorted_group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.scoring.score import Outcomes, score_forecasts

_VALUES_AT_ONCE = 100_000


@documented(PARAMETERS)
def model_importance(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    method: str = "auto",
    *,
    by: str | Sequence[str] = (),
    start: Any = None,
    end: Any = None,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> pd.DataFrame:
    """What each model adds to a method's ensemble, found by leaving it out.

        importance = mean loss of the ensemble without the model - mean loss with it

    This is the leave-one-model-out measure of Kim, Ray and Reich. The method learns again without each model,
    as in `backtest(exclude=model)`. The means are over all the scored tasks that another model forecast too,
    so a model adds nothing where it is absent, except through what the method has learned. That costs a
    backtest for each model, but for `mean` and `median`, which cost a few in all.

    Parameters
    ----------
    {forecasts}
    {observations}
    {method}
    by : str or list of str
        Task columns, such as "horizon" or "reference_date".
    {start}
    {end}
    {lag}
    {include}
    {exclude}
    {members}
    {n_jobs}
    {progress}
    {columns}
    {series}

    Returns
    -------
    DataFrame
        A row for each target, output type, group of `by` and model, most important first. A positive
        `importance` means that the model helps. `loss` is the whole ensemble's mean `metric` on `n` tasks.

    See Also
    --------
    compare_forecasts : For how good each model is alone.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": 1, "target_end_date": 1, "model_id": list("abc"),
    ...     "output_type": "median", "value": [4, 12, 14], "observation": 10,
    ... })
    >>> model_importance(table, method="mean")[["model_id", "importance"]]
      model_id  importance
    0        a         3.0
    1        c         2.0
    2        b         1.0
    """
    forecasts, observations = as_inputs(forecasts, observations, columns, series)
    if observations is None:
        raise InputError("A model's importance is measured on outcomes. Give observations.")
    membership = choose_members(forecasts, include=include, exclude=exclude, members=members)
    return importance_table(
        membership,
        observations,
        method,
        by=by,
        start=start,
        end=end,
        lag=lag,
        n_jobs=n_jobs,
        progress=progress,
    )


def importance_table(
    membership: Membership,
    observations: Observations,
    method: str,
    *,
    by: str | Sequence[str],
    start: Any,
    end: Any = None,
    lag: Lag,
    n_jobs: int | None,
    progress: Progress | None = None,
    replayed: Forecasts | None = None,
    part_of: Stream | None = None,
    scored_on: Observations | None = None,
) -> pd.DataFrame:
    """`model_importance` of a settled pool. If that has one target and output type, its `replayed` ensemble
    spares the run with every model. If it is some rounds of the stream `part_of`, the built-in members
    forecast once, as they do there. The outcomes are the last vintage of `scored_on`, if that is given."""
    pool, parsed = membership.pool, parse_method(method)
    groups = pool.task_columns([*pool.tasks.columns.intersection([names.TARGET]), *as_names("by", by)])
    outcomes, pools = Outcomes(pool.tasks, (observations if scored_on is None else scored_on).final()), []
    for stream, first_round in plan_streams(membership, observations, lag, start, end):
        warn_of_idle_steps(stream, [parsed])
        pools.append(_Pool(method, stream_for(parsed, stream), first_round, observations))
        if part_of is not None:
            pools[-1].take_members_from(stream_for(parsed, part_of), pool.tasks)
    if replayed is None:
        wholes = list(parallel_map(_Pool.ensemble, [(each, None) for each in pools], n_jobs=n_jobs))
    else:
        whole = align_blocks(replayed.blocks)
        # The pool's tasks come first and are distinct, so each is numbered by its position.
        position = group_numbers(stack_tables([pool.tasks, replayed.tasks]))[len(pool.tasks) :]
        wholes = [replace(whole, task=position[whole.task])]
    scored = [pair for pair in zip(pools, wholes, strict=True) if not np.isnan(outcomes.of(pair[1])).all()]
    if not scored:
        raise InputError("No forecast from start to end has an observation, so there is nothing to measure.")
    work = [
        (each, model) for each, _ in scored if not each.is_plain for model in range(len(each.stream.models))
    ]
    reruns, tables = parallel_map(_Pool.ensemble, work, n_jobs=n_jobs, progress=progress), []
    for each, whole in scored:
        metric, models = _metric(whole), each.stream.models
        without = each.plain_averages() if each.is_plain else [next(reruns) for _ in models]
        losses = _losses([whole, *without], metric, pool, outcomes)
        if each.is_plain:
            losses[:, 1:] = np.where(each.is_absent(), losses[:, :1], losses[:, 1:])
        table = _table(losses, pool.tasks[groups].take(whole.task), models)
        table.insert(int(names.TARGET in groups), names.OUTPUT_TYPE, whole.output_type)
        table.insert(len(groups) + 2, "metric", metric)
        tables.append(table)
    next(reruns, None)
    return pd.concat(tables, ignore_index=True)


class _Pool:
    """One target and output type, which can be run without any of its models."""

    def __init__(self, method: str, stream: Stream, start: int, observations: Observations) -> None:
        self.method, self.stream, self.first = method, stream, stream.timeline.instants[start]
        self.observations = observations
        parsed, kind = parse_method(method), stream.block.kind
        self._average = average = type(parsed.combiner)
        # The unweighted mean and median need no rerun.
        self.is_plain = (
            (kind.has_levels or kind.is_point)
            and not parsed.learns
            and average in (Horizontal, Median)
            and vars(parsed.combiner) == vars(average())
        )
        self._wanted = stream.block.take(slice(stream.at(start).first_row, None))
        # The built-in members' forecasts, and their row for each of the whole pool's tasks.
        self._members: tuple[MemberForecasts, Integers] | None = None

    def take_members_from(self, whole: Stream, tasks: pd.DataFrame) -> None:
        step, kind = parse_method(self.method).weighter, whole.block.kind
        if not (isinstance(step, Auto) and step.builtin and (kind.has_levels or kind.is_point)):
            return
        rounds = int(np.searchsorted(whole.timeline.instants, self.stream.timeline.instants[-1], "right"))
        rows = group_numbers(stack_tables([whole.timeline.tasks, tasks]))[len(whole.timeline.tasks) :]
        self._members = MemberForecasts.of(step.roster, whole, rounds), rows

    def is_absent(self) -> Booleans:
        block = self._wanted
        absent = np.ones((len(block.tasks), len(self.stream.models)), bool)
        absent[block.by_task.run_of_row, block.model] = False
        return absent

    def plain_averages(self) -> list[Block]:
        """For each model, the average of the others in its own tasks."""
        block = self._wanted
        values, step = (
            np.empty(block.values.shape),
            max(_VALUES_AT_ONCE * len(block.tasks) // block.values.size, 1),
        )
        for first in range(0, len(block.tasks), step):
            rows = slice(block.starts[first], block.starts[min(first + step, len(block.tasks))])
            values[rows] = _average_of_others(block.take(rows), self._average is Median)
        block = replace(block, task=self.stream.pool_task[block.task], values=values)
        has_others = ~np.isnan(values).all(axis=1)
        return [block.take(has_others & (block.model == model)) for model in range(len(self.stream.models))]

    def ensemble(self, left_out: int | None) -> Block:
        """With the whole pool's numbers for its tasks."""
        stream = self.stream if left_out is None else self._without(left_out)
        if stream is None or (start := int(np.searchsorted(stream.timeline.instants, self.first))) == len(
            stream
        ):
            return self.stream.block.take(slice(0, 0))
        run = Run(parse_method(self.method), stream, start)
        if self._members is not None and isinstance(step := run.method.weighter, Auto):
            made, rows = self._members
            step.roster = ReplayedRoster(step.roster, made, rows[stream.pool_task])
        run.advance(len(stream), threads=1)
        block = align_blocks([result.forecasts for result in run.wanted])
        return replace(block, task=stream.pool_task[block.task])

    def _without(self, model: int) -> Stream | None:
        stream = self.stream
        block = stream.block.take(stream.block.model != model)
        if not len(block):
            return None
        block = replace(block, model=block.model - (block.model > model))
        if not (is_used := ~np.isnan(block.values).all(axis=0)).all():
            block = block.columns(np.flatnonzero(is_used))
        models = stream.models[:model] + stream.models[model + 1 :]
        if len(block.tasks) == len(stream.pool_task):
            return stream.with_block(block, models)
        # Its own tasks go with it, which may change the rounds and what they knew.
        others = Forecasts(stream.timeline.tasks, models, (block,), stream.series)
        rest = Stream(others, self.observations, stream.timeline.lag)
        rest.pool_task = stream.pool_task[rest.pool_task]
        return rest


def _average_of_others(block: Block, is_median: bool) -> Floats:
    """For each row, the mean or median of the task's other rows, with NaN at the levels that they lack."""
    by_task, is_given = block.by_task, ~np.isnan(block.values)
    values = block.values if is_given.all() else block.kind.quantiles(block, block.ids)
    table, task, others = by_task.padded(values), by_task.run_of_row, by_task.spread(by_task.sizes - 1)
    if is_median:
        table.sort(axis=1)
        places = np.maximum(others - 1, 0) // 2, others // 2
        pairs = [(table[task, place], table[task, np.minimum(place + 1, others)]) for place in places]
        low, high = (np.where(values <= own, following, own) for own, following in pairs)
        average = (low + high) / 2
    else:
        # The total less its own value would lose the others beside an absurd one.
        table, place = (
            np.pad(np.nan_to_num(table), ((0, 0), (1, 1), (0, 0))),
            np.arange(len(block)) - block.starts[task],
        )
        before, after = table.cumsum(axis=1), table[:, ::-1].cumsum(axis=1)[:, ::-1]
        average = (before[task, place] + after[task, place + 2]) / np.maximum(others, 1)[:, None]
    return np.where(by_task.spread(by_task.sum(is_given.astype(np.int16))) > is_given, average, np.nan)


def _metric(block: Block) -> str:
    if block.kind.holds_probabilities:
        return "rps" if block.ordered else "log_score"
    return {"quantile": "wis", "mean": "se_point", "median": "ae_point"}.get(block.output_type, "crps")


def _losses(ensembles: list[Block], metric: str, pool: Forecasts, outcomes: Outcomes) -> Floats:
    """A row for each of the first ensemble's tasks, and a column for each ensemble."""
    tasks, numbered = ensembles[0].task, pool.tasks.assign(_row=np.arange(len(pool.tasks)))
    losses = np.full((len(pool.tasks), len(ensembles)), np.nan)
    blocks = [
        replace(part, model=np.full(len(part), number))
        for number, block in enumerate(ensembles)
        for part in without_gaps(block.take(~np.isnan(outcomes.of(block))))
        if len(part)
    ]
    models = tuple(map(str, range(len(ensembles))))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        scores = score_forecasts(
            Forecasts(numbered, models, tuple(blocks)), outcomes.observations, metrics=metric
        )
    losses[scores["_row"], pd.Index(models).get_indexer(scores[names.MODEL])] = scores[metric]
    return losses[tasks]


def _table(losses: Floats, tasks: pd.DataFrame, models: tuple[str, ...]) -> pd.DataFrame:
    is_scored = ~np.isnan(losses[:, 0])
    losses, tasks = losses[is_scored], tasks[is_scored]
    group = sorted_group_numbers(tasks, list(tasks))
    whole = np.where(np.isnan(losses[:, 1:]), np.nan, losses[:, :1])
    with np.errstate(invalid="ignore"):
        gains = np.where(losses[:, 1:] == whole, 0, losses[:, 1:] - whole)
    table = tasks.take(np.repeat(first_rows(group), len(models))).reset_index(drop=True)
    table[names.MODEL] = list(models) * (group.max() + 1)
    table["importance"] = pd.DataFrame(gains).groupby(group).mean().to_numpy().ravel()
    table["loss"] = pd.DataFrame(whole).groupby(group).mean().to_numpy().ravel()
    table["n"] = pd.DataFrame(whole).groupby(group).count().to_numpy().ravel()
    order = np.lexsort((-table["importance"], np.arange(len(table)) // len(models)))
    return table.take(order)
