"""The forecasts that a step adds to the pool, kept beside those that were submitted."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, listing
from densitystack.ensembles.engine.history import Growing, GrowingBlock
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX, Round
from densitystack.ensembles.engine.stream import take_tasks
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.known import read_only

# What a round has worked out already, and does not depend on its models.
_OF_ANY_POOL = ("changes", "current_tasks", "new_observations")


class BuiltinMembers:
    """`names` are set in the first round. Their models are numbered after the submitted ones."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        self._history: GrowingBlock | None = None
        self._builtin_starts, self._all_starts = Growing(dtype=int), Growing(dtype=int)
        self._builtin_starts.fill_to(1, 0)
        self._all_starts.fill_to(1, 0)

    @property
    def block(self) -> Block | None:
        return None if self._history is None else self._history.block

    def resume(self, names: tuple[str, ...], block: Block, submitted_starts: Integers) -> None:
        """Go on from these forecasts of the tasks so far."""
        self.names, self._history = names, GrowingBlock(block)
        self._builtin_starts.replace(np.searchsorted(block.task, np.arange(len(submitted_starts))))
        self._all_starts.replace(self._builtin_starts.values + submitted_starts)

    def join(self, now: Round, made: Mapping[str, Floats]) -> Round:
        """The round with these members in its pool."""
        if not now.round:
            self.names = _checked_names(tuple(made), now.models)
        if set(made) != set(self.names):
            raise InputError(f"A step must give the same built-in members each round: {listing(self.names)}.")
        if not self.names:
            return now
        block, tasks = _as_block(now, [made[name] for name in self.names]), now.current.tasks
        if self._history is None:
            self._history = GrowingBlock(block)
        else:
            self._history.append(block)
        self._builtin_starts.append(
            self._builtin_starts.values[-1] + np.searchsorted(block.task, tasks, "right")
        )
        self._all_starts.append(self._builtin_starts.values[tasks + 1] + now._starts[tasks + 1])
        take_builtin = partial(take_tasks, self._history.block, self._builtin_starts.values, None)
        take = partial(_take_both, now._take, take_builtin)
        joined = replace(now, models=now.models + self.names, _starts=self._all_starts.values, _take=take)
        vars(joined).update({name: vars(now)[name] for name in _OF_ANY_POOL if name in vars(now)})
        return joined


def _take_both(
    submitted: Callable[[Integers | slice], Block],
    builtin: Callable[[Integers | slice], Block],
    tasks: Integers | slice,
) -> Block:
    one, other = submitted(tasks), builtin(tasks)
    if one.ids.dtype.kind != "f" or one.weights is not None or not np.array_equal(one.ids, other.ids, True):
        block = align_blocks([one, other])
        return replace(block, values=read_only(block.values))
    task = np.concatenate([one.task, other.task])
    order = task.argsort(kind="stable")
    model, values = np.concatenate([one.model, other.model]), np.concatenate([one.values, other.values])
    return Block(one.output_type, one.ids, task[order], model[order], read_only(values[order]), one.ordered)


def _checked_names(given: tuple[str, ...], submitted: tuple[str, ...]) -> tuple[str, ...]:
    if wrong := [name for name in given if not str(name).startswith(BUILTIN_PREFIX)]:
        raise InputError(f"A built-in member's name begins with {BUILTIN_PREFIX!r}; got {listing(wrong)}.")
    if taken := [name for name in given if name in submitted]:
        raise InputError(f"{listing(taken)} names both a built-in member and a model. Rename the model.")
    return given


def _as_block(now: Round, made: list[Floats]) -> Block:
    current = now.current
    shape = (len(current.tasks), current.values.shape[1])
    if any(np.shape(values) != shape for values in made):
        raise InputError(f"A built-in member needs values of shape {shape}: a row a task, a column an id.")
    values = np.stack(made, axis=1).astype(float)
    values = np.where(current.by_task.max(~np.isnan(current.values))[:, None], values, np.nan)
    task, member = np.nonzero(~np.isnan(values).all(axis=2))
    values, ids = values[task, member], current.ids
    if np.isinf(values).any():
        raise InputError("A built-in member gave a forecast that is infinite.")
    if current.kind.has_levels and (np.fmax.accumulate(values, axis=1) > values).any():
        raise InputError("A built-in member gave quantiles that are out of order.")
    if current.kind.has_draws:
        ids = np.where(
            np.isnan(values), np.array(None), np.arange(1, shape[1] + 1).astype(str).astype(object)
        )
    model = len(now.models) + member
    return Block(current.output_type, ids, current.tasks[task], model, values, current.ordered)
