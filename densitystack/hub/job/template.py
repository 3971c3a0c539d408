"""The tasks of a round that may have no submission yet, as forecasts without values."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError
from densitystack.core.labels import label
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import table_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.hub.config import HubRound, ModelTask, OutputRule
from densitystack.hub.job.rounds import allowed_ids, by_model_task
from densitystack.hub.layouts import Hub
from densitystack.hub.read_forecasts import with_hub_rules
from densitystack.hub.subsets import keep_tasks, targets_of
from densitystack.hub.truth.derived import shifted, time_step

OUTPUT_TYPES = ("quantile", "sample", "mean", "median")
_STEPS: dict[str, pd.Timedelta | int] = {
    "day": pd.Timedelta(days=1),
    "week": pd.Timedelta(weeks=1),
    "month": 1,
}
_USUAL_DRAWS = 100


def round_template(hub: Hub, hub_round: HubRound, date: Any, latest: Forecasts | None) -> Forecasts:
    """Every task of a target that looks ahead, with one empty forecast of each type that a baseline has.

    `latest` are the submissions of the last round up to `date`. They show on which dates the horizons end,
    and give the tasks too where the hub does not list them.
    """
    roles = hub.naming().assign(hub_round.task_columns, FORECAST_ALIASES)
    if hub.config and hub_round.ids and {names.HORIZON, names.REFERENCE_DATE} <= roles.keys():
        grids = [
            own for task in hub_round.model_tasks if (own := _listed(hub, task, roles, date)) is not None
        ]
        if not grids:
            raise InputError("The hub has no target that looks ahead in quantiles, samples or points.")
        tasks = _dated(merge_forecasts(grids), latest, hub.config.horizon_units())
    elif latest is None:
        raise InputError("The hub lists no horizons, and has no submission from which to take the tasks.")
    else:
        tasks = _moved(latest, date)
    blocks, count = [], _draws(hub_round, latest)
    every = np.arange(len(tasks.tasks))
    for kind in OUTPUT_TYPES:
        probe = Block(kind, np.array([np.nan]), every, 0 * every, np.zeros((len(every), 1)))
        for block, task in by_model_task(replace(tasks, blocks=(probe,)), hub_round):
            blocks += [_empty(block, task.output_types[kind], count)] if task else []
    return replace(tasks, metadata=None, observations=None).with_blocks(blocks, ["baseline"])


def _listed(hub: Hub, task: ModelTask, roles: dict[str, str], date: Any) -> Forecasts | None:
    if not task.output_types.keys() & set(OUTPUT_TYPES) or not task.columns[roles[names.HORIZON]].values:
        return None
    if label(date) not in task.columns[roles[names.REFERENCE_DATE]].labels:
        return None
    values: dict[str, list[Any]] = {name: list(own.values or [None]) for name, own in task.columns.items()}
    values[roles[names.REFERENCE_DATE]] = [label(date)]
    values.pop(roles.get(names.TARGET_DATE, ""), None)
    check_limit("rows", math.prod(map(len, values.values())), "The round")
    grid = pd.MultiIndex.from_product(list(values.values()), names=list(values)).to_frame(index=False)
    naming = hub.naming()
    given = {role: own for role, own in naming.given.items() if role != names.TARGET_DATE}
    rules = with_hub_rules(Rules(replace(naming, given=given)), hub.config)
    listed = table_forecasts(grid.assign(model_id="baseline", output_type="mean", value=0.0), rules)
    renamed = {role: name for role, name in roles.items() if role != name}
    return replace(listed, original_names=listed.original_names | renamed)


def _dated(template: Forecasts, latest: Forecasts | None, units: dict[str, str]) -> Forecasts:
    """Hubs count horizons from different days, so the commonest task that was sent sets the count."""
    tasks, targets = template.tasks.copy(), targets_of(template)
    made, horizon = tasks[names.REFERENCE_DATE], tasks[names.HORIZON].to_numpy(int)
    times = [names.REFERENCE_DATE, names.HORIZON, names.TARGET_DATE]
    if latest is None or not set(times) <= set(latest.tasks):
        return template
    sent = pd.concat([latest.labels(block) for block in latest.blocks]).dropna(subset=times)
    ends = tasks.get(names.TARGET_DATE, pd.Series(None, tasks.index, latest.tasks[names.TARGET_DATE].dtype))
    for target in targets.unique() if len(sent) else ():
        own = sent[sent[names.TARGET] == target] if names.TARGET in sent else sent
        counts = (own if len(own) else sent).value_counts(times, sort=False).sort_index()
        then, first, end = counts.idxmax()
        rows = (targets == target).to_numpy()
        step = _STEPS.get(units.get(target, "")) or _step(counts.index.to_frame())
        start = _later(pd.Series([end] * rows.sum(), tasks.index[rows]), then, made.iloc[0], step)
        ends = ends.mask(rows, shifted(start, horizon[rows] - first, step))
    return merge_forecasts([replace(template, tasks=tasks.assign(**{names.TARGET_DATE: ends}))])


def _step(sent: pd.DataFrame) -> pd.Timedelta | int:
    """The time from one horizon to the next."""
    ends = sent.drop_duplicates(names.HORIZON)
    if len(ends) < 2:
        raise InputError("The length of a horizon is not known. Give the target a time_unit in tasks.json.")
    step = (ends[names.TARGET_DATE].diff() / ends[names.HORIZON].diff()).median()
    return (
        int(step)
        if not isinstance(step, pd.Timedelta)
        else round(step.days / 30.4)
        if step.days >= 28
        else step
    )


def _later(ends: pd.Series, then: Any, now: Any, step: pd.Timedelta | int | None) -> pd.Series:
    """The dates that are to the round `now` what these were to the round `then`."""
    if isinstance(step, int) and isinstance(now, pd.Timestamp):
        return shifted(ends, 12 * (now.year - then.year) + now.month - then.month, 1)
    return ends + (round((now - then) / step) * step if isinstance(step, pd.Timedelta) else now - then)


def _moved(latest: Forecasts, date: Any) -> Forecasts:
    """The tasks that have an end date, as a later round has them."""
    if names.TARGET_DATE not in latest.tasks:
        raise InputError(f"A baseline needs the time of each task, in a column {names.TARGET_DATE}.")
    latest = keep_tasks(latest, latest.tasks[names.TARGET_DATE].notna().to_numpy())
    made, ends = latest.tasks[names.REFERENCE_DATE], latest.tasks[names.TARGET_DATE]
    is_monthly = ends.dtype.kind == "M" and ends.nunique() > 1 and isinstance(time_step(ends), int)
    later = _later(ends, made.iloc[0], date, 1 if is_monthly else None)
    return replace(
        latest, tasks=latest.tasks.assign(**{names.REFERENCE_DATE: date, names.TARGET_DATE: later})
    )


def _draws(hub_round: HubRound, latest: Forecasts | None) -> int:
    rules = [
        own.samples for task in hub_round.model_tasks for own in task.output_types.values() if own.samples
    ]
    sent = [block.values.shape[1] for block in (latest.blocks if latest else ()) if block.ids.ndim == 2]
    most = min([max(sent, default=_USUAL_DRAWS), *(rule.most for rule in rules)])
    return int(max([most, *(rule.fewest for rule in rules)]))


def _empty(block: Block, rule: OutputRule, count: int) -> Block:
    ids = block.ids
    if rule.name == "quantile":
        ids = np.unique(np.array(rule.ids.values, float))
    elif rule.name == "sample":
        count = int(np.clip(count, rule.samples.fewest, rule.samples.most)) if rule.samples else count
        texts = rule.ids.labels or [str(number + 1) for number in range(count)]
        ids = np.tile(np.array(texts, object), (len(block), 1))
    empty = replace(block, ids=ids, values=np.zeros((len(block), ids.shape[-1])))
    return empty.columns(allowed_ids(empty, rule))
