"""What a step of a method sees, and the three kinds of step.

A step is a class whose keyword arguments are its settings, which it checks when it is made. Each target
and output type gets its own instance. That is called in every round from the first, in order, so it may
keep what it learns on itself. Rows and tasks keep their positions from round to round, unless it has set
`looks_back = False`.

Beside `weights`, `combine` or `recalibrate`, a step may have any of these.

builtin_members(now)
    Forecasts to add to the pool, as {"builtin-NAME": values}, with the same names in every round. `values`
    has a row for each current task, all NaN to stay out of it, and the columns of `now.current`.
learn_round(now)
    Called in every round, after `builtin_members` and before the rest.
skips_rounds = True
    The step needs no call but `learn_round` in the rounds before `start`, whose result nobody reads.
acts_on
    The output types that it does anything to. A backtest warns of the others.
default_combiner
    The combiner of a weighter that is written alone, if not "vertical".

A saved ensemble keeps a step's attributes, which must be plain data (numbers, text, arrays, tables, and
lists and dicts of them), or objects made in `__init__` whose attributes are. Otherwise it keeps the history,
and replays it at each call. The step, or any such object, may also have these.

get_state(), set_state(state)
    Give what it has learned as plain data, and take that back into a fresh instance.
unsaved
    The names of attributes to leave out, such as a cache.
looks_back = False
    Of a step: it reads only this round, and the tasks of `now.changes`, so old tasks may be dropped and the
    rest numbered anew. It keeps no task's or row's number, and what it holds for each is a `Growing` with
    `per="task"` or `per="forecast"`. The numbers of rounds and groups stay.
needed_tasks(now, closed)
    With `looks_back = False`: those of the tasks `closed`, whose outcomes are final, that it will still read.
model_axes
    With `looks_back = False`: {attribute: axis}, for each array with an entry for each of `now.models`.
    Zeros are put in for a model that joins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.ragged import Ragged
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.known import Known, differs, read_only

if TYPE_CHECKING:
    from densitystack.ensembles.engine.stream import Stream

BUILTIN_PREFIX = "builtin-"


@dataclass(frozen=True, eq=False)
class Changes:
    """Earlier `tasks` whose outcome is new (`previous` is NaN), revised, or withdrawn (`observed` is)."""

    tasks: Integers
    observed: Floats
    previous: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Round(Known):
    """All that a step may know of one target and output type at one reference date.

    The cost of the first group of attributes does not grow with the history, and that of the second does.

    Attributes
    ----------
    round, date, instant
        The round's number, from 0, and its reference date, also as a number.
    current : Block
        The forecasts to combine now. Its `task` points into `tasks`, and its `model` into `models`.
    changes : Changes
        The `tasks` of earlier rounds whose outcome has changed since the last round, with the outcome as
        `observed` now and its `previous` value. NaN is unknown.
    new_observations : DataFrame
        The observations that are new or changed since the last round, forecast or not.
    tasks : DataFrame
        The tasks so far. `task_round` has the round of each, and `current_tasks` this round's.
    models, series : tuple of str
        The pool's models, and the columns that tell its time series apart.
    level_weights : array or None
        For a combiner, the current weights by quantile level, if the weighter gave such.
    forecasts, past : Block
        Every forecast so far, with and without this round's, and with NaN where one lacks a level.
    observed, past_observed, category, known_since : array
        Each task's outcome as known now, and the round of its first release. For a pmf, `observed` is the
        position of the observed category in `current.ids`.
    observations : DataFrame
        All the observations known now.

    Examples
    --------
    >>> import densitystack as ds
    >>> class FewestMisses:
    ...     def __init__(self):
    ...         self.misses = 0
    ...     def weights(self, now):
    ...         new = now.forecasts_of(now.changes.tasks[np.isnan(now.changes.previous)])
    ...         missed = now.observed_at(new.task) > new.values[:, -1]
    ...         self.misses += np.bincount(new.model, missed, len(now.models))
    ...         return 1 / (1 + self.misses[now.current.model])
    >>> ds.register_step("fewest_misses", FewestMisses)
    """

    _stream: "Stream"
    models: tuple[str, ...]
    # Task i is rows _starts[i]:_starts[i + 1], and _take gives the forecasts of some tasks.
    _starts: Integers
    _take: Callable[[Integers | slice], Block]
    _details: dict[str, Any] = field(default_factory=dict)
    level_weights: Floats | None = None

    def __repr__(self) -> str:
        return f"<Round {self.round} of the {self._stream.label}, at {self.date}>"

    @property
    def instant(self) -> float:
        """`date` as a number, whose differences are the time between rounds."""
        return float(self._timeline.instants[self.round])

    @property
    def series(self) -> tuple[str, ...]:
        return self._stream.series

    @property
    def series_columns(self) -> tuple[str, ...]:
        """Every task column but the times. That is `series`, and any that divide it, such as an age group."""
        return tuple(column for column in self._timeline.tasks.columns if column not in names.TASK_TIMES)

    @property
    def first_row(self) -> int:
        """Where this round's forecasts begin."""
        return int(self._starts[self._first_task])

    @cached_property
    def current(self) -> Block:
        return self._take(slice(self._first_task, self._task_stop))

    @cached_property
    def forecasts(self) -> Block:
        return self._take(slice(0, self._task_stop))

    @cached_property
    def past(self) -> Block:
        return self.forecasts.take(slice(0, self.first_row))

    @cached_property
    def past_observed(self) -> Floats:
        """`observed`, with NaN for this round's tasks, the outcomes that there are to learn from."""
        return np.where(self.task_round < self.round, self.observed, np.nan)

    @cached_property
    def changes(self) -> Changes:
        if not self.round:
            return Changes(np.empty(0, int), np.empty(0), np.empty(0))
        before, tasks = self._stream.at(self.round - 1), self._tasks_with_news()
        if self._stream.gains_columns(self.round):
            # A new category moves the positions of others.
            tasks = np.arange(self._first_task)
        observed, previous = self.observed_at(tasks), np.full(len(tasks), np.nan)
        older = tasks < before._first_task
        previous[older] = before.observed_at(tasks[older])
        changed = differs(observed, previous)
        return Changes(tasks[changed], observed[changed], previous[changed])

    def observed_at(self, tasks: Integers | slice) -> Floats:
        """`observed[tasks]`, in a time that does not grow with the history."""
        rows, timeline = self._rows(tasks), self._timeline
        if not self._stream.block.kind.holds_probabilities:
            return timeline._numbers[rows]
        like = self._stream.like(self.round)
        return like.kind.locate(like, timeline._numbers[rows], timeline._categories[rows])

    def _seen_at(self, tasks: Integers | slice) -> Integers:
        return np.minimum(self._stream.last_open[: self._task_stop][tasks], self.round)

    def forecasts_of(self, tasks: Integers) -> Block:
        """The forecasts of the given tasks, which must be in rising order."""
        return self._take(np.asarray(tasks, int))

    def rows_of(self, tasks: Integers) -> Integers:
        """The rows of `forecasts` that belong to the given tasks."""
        return Ragged(self._starts).rows_of(np.asarray(tasks))

    def groups(self, by: Sequence[str]) -> Integers:
        """Number the tasks by those of the given columns that exist. A group keeps its number."""
        return read_only(self._stream.groups(by)[: self._task_stop])

    def record(self, **details: ArrayLike) -> None:
        """Note something for the result's `details`: a number or text, or one for each current task."""
        for name, value in details.items():
            values = np.array(value)
            if name in ("method", names.OUTPUT_TYPE) or name in self._timeline.tasks:
                raise InputError(f"A step recorded {name!r}, which is already a column of the details.")
            if values.shape not in ((), (self._task_stop - self._first_task,)):
                raise InputError(f"A step recorded {name!r} with neither one value nor one for each task.")
            self._details[name] = values


@runtime_checkable
class Weighter(Protocol):
    def weights(self, now: Round) -> Floats:
        """A weight for each row of `now.current`: not negative, and not all zero in a task.

        For quantiles it may be a row of weights for each, one a level.
        """


@runtime_checkable
class Combiner(Protocol):
    """A combiner that reads no earlier weights may set `uses_past = False`, which saves computing them."""

    def combine(self, now: Round, weights: Floats) -> Block:
        """One forecast for each task of `now.current`, with the same task numbers and `model` 0.

        `weights` has an entry for each row of `now.forecasts`, as it was given in that row's own round, so
        this round's are `weights[now.first_row:]`. They sum to 1 in each task, and some may be 0. Of weights
        by level they are the mean, and `now.level_weights` has them all.
        """


@runtime_checkable
class Recalibrator(Protocol):
    def recalibrate(self, now: Round) -> Floats:
        """New values for `now.current`. Here `now.forecasts` is the output of the steps before this one."""
