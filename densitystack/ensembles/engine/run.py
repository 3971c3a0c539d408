"""One method, rolled through the rounds of one stream."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.core.parallel import default_threads
from densitystack.ensembles.engine.builtin import BuiltinMembers
from densitystack.ensembles.engine.history import Growing, GrowingBlock
from densitystack.ensembles.engine.method import Method
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.engine.stream import Stream, take_tasks
from densitystack.forecasts.block import Block

_TRAINING_NOTE = (
    "This round comes before start, and only trains the method. A step of your own that needs no such rounds "
    "may set skips_rounds = True."
)


@dataclass(frozen=True, eq=False)
class RoundResult:
    """A round's ensemble. The blocks of weights have a row for each member's forecast."""

    forecasts: Block
    weights: Block
    level_weights: Block | None
    builtin: tuple[str, ...]
    details: dict[str, NDArray[Any]]


@dataclass(eq=False)
class State:
    """All that the rounds before `round` have left behind for the later ones."""

    method: Method
    round: int
    builtin: BuiltinMembers = field(default_factory=BuiltinMembers)
    weights: Growing = field(default_factory=Growing)
    # What each recalibration has been given. That is one row a task, so the starts count 0, 1, 2, ...
    stages: list[GrowingBlock] = field(default_factory=list)
    stage_starts: Growing = field(default_factory=lambda: Growing(dtype=int))


class Run:
    """The rounds from `start` on are the ones asked for, and `results` holds those done so far."""

    def __init__(self, method: Method, stream: Stream, start: int) -> None:
        self.stream, self.start = stream, start
        self.first = 0 if method.needs_every_round else start
        self.state = State(method, self.first)
        # Earlier rounds whose weights are to be kept.
        self.also_weighs: set[int] = set()
        self.results: dict[int, RoundResult] = {}

    @property
    def method(self) -> Method:
        return self.state.method

    @property
    def remaining(self) -> range:
        # The rounds that are asked for are done in order, and the last is one of them.
        is_done = len(self.stream) - 1 in self.results
        return range(len(self.stream) if is_done else self.state.round, len(self.stream))

    @property
    def wanted(self) -> list[RoundResult]:
        return [self.results[round] for round in range(self.start, len(self.stream)) if round in self.results]

    def advance(self, rounds: int, threads: int) -> None:
        with default_threads(threads):
            for round in self.remaining[:rounds]:
                try:
                    self._do_round(self.stream.at(round), round >= self.start and round not in self.results)
                except InputError as error:
                    raise InputError(f"{self.method.text!r} on the {self.stream.label}: {error}") from error
                except Exception as error:
                    if round < self.start:
                        error.add_note(_TRAINING_NOTE)
                    raise
                self.state.round = round + 1

    def _do_round(self, now: Round, is_wanted: bool) -> None:
        method = self.method
        if makers := [step for step in method.steps if hasattr(step, "builtin_members")]:
            made = {name: values for step in makers for name, values in step.builtin_members(now).items()}
            now = self.state.builtin.join(now, made)
        for step in method.steps[: len(method.steps) - len(method.recalibrators)]:
            _learn(step, now)
        self.state.weights.fill_to(int(now._starts[-1]), np.nan)
        if not is_wanted and not method.needs_past_ensembles:
            if method.uses_past_weights or now.round in self.also_weighs:
                self._weigh(now)
            return
        now = self._weigh(now)
        combined = _checked(method.combiner.combine(now, self.state.weights.values), now.current)
        for stage, recalibrator in enumerate(method.recalibrators):
            alone = self._as_input(stage, now, combined)
            _learn(recalibrator, alone)
            values = np.asarray(recalibrator.recalibrate(alone), dtype=float)
            combined = _checked(replace(alone.current, values=values), now.current)
        if is_wanted:
            self.results[now.round] = self._result(now, combined)

    def _weigh(self, now: Round) -> Round:
        weights, by_level = _normalised(self.method.weighter.weights(now), now.current)
        self.state.weights.values[now.first_row :] = weights
        return now if by_level is None else replace(now, level_weights=by_level)

    def _as_input(self, stage: int, now: Round, combined: Block) -> Round:
        """The round as a recalibration sees it: with the ensemble so far as its only model."""
        stages, starts = self.state.stages, self.state.stage_starts
        if stage < len(stages):
            stages[stage].append(combined)
        else:
            stages.append(GrowingBlock(combined))
        starts.append(np.arange(len(starts), len(now._starts)))
        take = partial(take_tasks, stages[stage].block, starts.values, None)
        return replace(now, models=(self.method.text,), _starts=starts.values, _take=take, level_weights=None)

    def _result(self, now: Round, combined: Block) -> RoundResult:
        members, values = now.current, self.state.weights.values[now.first_row :, None].copy()
        weights = Block(members.output_type, np.array([np.nan]), members.task, members.model, values)
        by_level = None
        if now.level_weights is not None:
            by_level = replace(weights, ids=members.ids, values=now.level_weights)
        return RoundResult(combined, weights, by_level, self.state.builtin.names, now._details)


def _learn(step: object, now: Round) -> None:
    if hasattr(step, "learn_round"):
        step.learn_round(now)


def _normalised(given: Floats, members: Block) -> tuple[Floats, Floats | None]:
    """Weights that sum to 1 in each task, and those by level if such were given."""
    weights, by_task = np.asarray(given, dtype=float), members.by_task
    if weights.shape != (len(members),) and not (
        weights.shape == members.values.shape and members.kind.has_levels
    ):
        raise InputError(f"The weighter gave shape {weights.shape} for {len(members)} forecasts.")
    if weights.ndim == 2:
        in_use = by_task.spread(by_task.max(~np.isnan(members.values)))
        weights = np.where(in_use, weights, 1)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("The weighter gave a weight that is negative, infinite or missing.")
    totals = by_task.sum(weights)
    if not totals.all():
        raise InputError("The weighter gave no weight to any model of a task.")
    weights = weights / by_task.spread(totals)
    if weights.ndim == 1:
        return weights, None
    mean = weights.mean(axis=1, where=in_use)
    return mean, np.where(in_use, weights, mean[:, None])


def _checked(combined: Block, members: Block) -> Block:
    """Refuse a step's output unless it is a valid forecast for each task, and drop its unused levels."""
    values, shape = combined.values, (len(combined), combined.ids.shape[-1])
    if not np.array_equal(combined.task, members.tasks) or values.shape != shape:
        raise InputError("A step must give exactly one forecast for each task of the round.")
    missing = np.isnan(values)
    if missing.all(axis=1).any() or np.isinf(values).any():
        raise InputError("A step gave a forecast that is infinite or missing.")
    if combined.kind.has_levels and (np.fmax.accumulate(values, axis=1) > values).any():
        raise InputError("A step gave quantiles that are out of order.")
    return combined.columns(np.flatnonzero(~missing.all(axis=0)))
