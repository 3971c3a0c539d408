"""A run's state as plain data, without the tasks that it no longer needs, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.codec import from_saved_fields, saved_fields
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.history import GrowingBlock
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.engine.run import Run
from densitystack.ensembles.engine.step_state import NotPlainError, restore, state_of
from densitystack.ensembles.engine.stream import is_latest
from densitystack.forecasts.block import Block, align_blocks

Plain = dict[str, Any]


def needed_tasks(run: Run) -> Booleans:
    """Of a finished run: the open tasks, each series' latest, and those that a step looks back at."""
    stream = run.stream
    needed = (stream.last_open >= len(stream)) | is_latest(stream.timeline.tasks, stream.series)
    closed, now = np.flatnonzero(stream.last_open < len(stream)), stream.at(len(stream) - 1)
    for step in run.method.steps:
        if hasattr(step, "needed_tasks"):
            needed[step.needed_tasks(now, closed)] = True
    return needed


def save_state(run: Run, kept: Booleans) -> Plain:
    """`kept` has an entry for each task so far. The result's `steps` is None if they can't be saved."""
    state, stream = run.state, run.stream
    members = stream.block.take(slice(0, stream.block.starts[len(kept)]))
    builtin = state.builtin.block
    parts = [members] if builtin is None else [members, builtin]
    ids = np.array([np.nan])
    rows = align_blocks(
        [Block("mean", ids, part.task, part.model, np.empty((len(part), 1))) for part in parts]
    )
    weights = replace(rows, values=state.weights.values[:, None])
    method, fresh, steps = run.method, parse_method(run.method.text), []
    try:
        for step, new in zip(method.steps, fresh.steps, strict=True):
            # A recalibration sees one forecast of each task.
            forecasts = kept if any(step is each for each in method.recalibrators) else kept[rows.task]
            steps.append(state_of(step, new, {"task": kept, "forecast": forecasts}))
    except (NotPlainError, RecursionError):
        steps = []
    return {
        "round": state.round,
        "models": stream.models,
        "builtin_names": state.builtin.names,
        "builtin": None if builtin is None else save_block(builtin, kept),
        "weights": save_block(weights, kept),
        "stages": [save_block(stage.block, kept) for stage in state.stages],
        "steps": steps or None,
    }


def restore_state(run: Run, saved: Plain) -> None:
    """Into a fresh run, whose stream begins with the tasks that were kept, and may have more models."""
    state, stream = run.state, run.stream
    joining = sorted(set(stream.models) - set(saved["models"]))
    if taken := set(joining) & set(saved["builtin_names"]):
        raise InputError(f"{taken.pop()!r} names both a built-in member and a model. Rename the model.")
    places: Integers = np.searchsorted(np.array(saved["models"], object), np.array(joining, object))
    for step, learned in zip(run.method.steps, saved["steps"], strict=True):
        restore(step, learned, places)
    n_tasks = int(stream.timeline.task_stops[saved["round"] - 1])
    if saved["builtin"] is not None:
        builtin = load_block(saved["builtin"])
        builtin = replace(builtin, model=builtin.model + len(joining))
        state.builtin.resume(saved["builtin_names"], builtin, stream.block.starts[: n_tasks + 1])
    state.weights.append(saved["weights"]["values"][:, 0])
    state.stages = [GrowingBlock(load_block(stage)) for stage in saved["stages"]]
    state.round = max(state.round, saved["round"])


def save_block(block: Block, kept: Booleans | None = None) -> Plain:
    """With only the `kept` tasks, which are numbered anew."""
    if kept is not None and not kept.all():
        block = block.take(kept[block.task])
        block = replace(block, task=(np.cumsum(kept) - 1)[block.task])
    return saved_fields(block)


def load_block(saved: Plain) -> Block:
    block: Block = from_saved_fields(Block, saved)
    return block
