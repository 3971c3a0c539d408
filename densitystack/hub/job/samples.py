"""As many joint draws from a pool as a hub takes, named as it wants them."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.averaging.samples import NoWholePathError, draw_paths, path_numbers
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import describe_row
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.hub.config import HubRound, ModelTask, SampleRule
from densitystack.hub.job.rounds import by_model_task
from densitystack.hub.validation.conformance import hub_tasks


def sample_count(current: Forecasts, hub_round: HubRound) -> int:
    """The most that a member gives, within the limits of every model task, since a file has one number."""
    found = [
        (block, rule) for block, task in by_model_task(current, hub_round) if (rule := _rule(block, task))
    ]
    most = min([max((block.values.shape[1] for block, _ in found), default=1), *(r.most for _, r in found)])
    return int(max([most, *(rule.fewest for _, rule in found)]))


def drawn(source: Forecasts, weights: Floats, hub_round: HubRound, count: int) -> Forecasts:
    """Whole paths, shared out by their mean weights. `weights` are in the order of the aligned forecasts."""
    members, blocks = source.aligned("sample"), []
    for block, task in by_model_task(replace(source, blocks=(members,)), hub_round):
        if rule := _rule(block, task):
            tasks = _columns(source, hub_round, rule)
            own = weights[np.isin(members.task, block.task)]
            kept = _on_common_steps(block, own, tasks, rule)
            path, size = (
                path_numbers(tasks, rule.compound_columns),
                int(np.clip(count, rule.fewest, rule.most)),
            )
            try:
                blocks.append(draw_paths(block.take(kept), own[kept], path, size))
            except NoWholePathError as error:
                raise InputError(
                    f"No member has samples for the whole path of {describe_row(tasks, error.task)}. "
                    "Keep the tasks that they share, with --where."
                ) from error
    return source.with_blocks(blocks, ["ensemble"])


def with_numbered_samples(forecasts: Forecasts, hub_round: HubRound) -> Forecasts:
    """Each path gets a number that no other has, in any target."""
    if "sample" not in forecasts.output_types:
        return forecasts
    paths: dict[tuple[int, int], int] = {}
    blocks, width = [], max(block.values.shape[1] for block in forecasts.blocks if block.ids.ndim == 2)
    for block, task in by_model_task(forecasts, hub_round):
        if task and (rule := _rule(block, task)):
            path = path_numbers(_columns(forecasts, hub_round, rule), rule.compound_columns)[block.task]
            number = np.array([paths.setdefault((id(task), own), len(paths)) for own in path.tolist()])
            ids = number[:, None] * width + np.arange(1, block.values.shape[1] + 1)
            blocks.append(replace(block, ids=ids.astype(str).astype(object)))
        else:
            blocks.append(block)
    return replace(forecasts, blocks=tuple(blocks))


def _rule(block: Block, task: ModelTask | None) -> SampleRule | None:
    rule = task.output_types["sample"].samples if task and block.kind.has_draws else None
    if (
        task
        and rule
        and rule.compound_columns is None
        and any(t.type == "compositional" for t in task.targets)
    ):
        # Shares of a whole sum to 1 only within one draw.
        return replace(rule, compound_columns=(names.TARGET, names.LOCATION))
    return rule


def _columns(forecasts: Forecasts, hub_round: HubRound, rule: SampleRule) -> pd.DataFrame:
    return forecasts.tasks if rule.compound_columns is None else hub_tasks(forecasts, hub_round)


def _on_common_steps(block: Block, weights: Floats, tasks: pd.DataFrame, rule: SampleRule) -> Booleans:
    """All paths in a file must cover the same steps, such as horizons. These are a member's steps: those
    that leave the most forecasts."""
    path = path_numbers(tasks, rule.compound_columns)[block.task]
    own = tasks.take(block.task)
    along = [name for name in tasks if own[name].groupby(path).nunique(dropna=False).max() > 1]
    step, forecast = group_numbers(own[along]), pd.factorize(path * (block.model.max() + 1) + block.model)[0]
    steps = pd.Series(step).groupby(forecast).agg(frozenset)
    counts = Counter(steps[np.bincount(forecast, weights) > 0])
    common = max(counts, key=lambda some: len(some) * sum(n for each, n in counts.items() if each >= some))
    is_whole = np.array([each >= common for each in steps])[forecast] & np.isin(step, list(common))
    kept = is_whole & (np.bincount(path, weights * is_whole) > 0)[path]
    if not kept.all():
        warn(
            f"{(~kept).sum():,} sample forecasts, such as one of {describe_row(own[~kept], 0)}, are left "
            "out: the hub wants every path to cover the same tasks."
        )
    return kept
