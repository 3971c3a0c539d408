"""What a forecaster is, and the one table of them by name."""

import keyword
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Protocol

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, suggestion
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.pretrained import Pretrained
from densitystack.forecasts.block import Block

ENTRY_POINT_GROUP = "densitystack.forecasters"
PRETRAINED = "pretrained"
# Evenly spaced levels, which stand for a whole distribution.
GRID = (np.arange(999) + 0.5) / 999

_BUILT_IN = {
    "flat": "flat:Flat",
    "ets": "ets:ExponentialSmoothing",
    "ar": "autoregression:Autoregression",
    "empirical": "empirical:Empirical",
}
_registered: dict[str, Callable[[], "Forecaster"]] = {}


class Forecaster(Protocol):
    """Each target gets its own instance. Beside `quantiles` it may have any of these.

    update(history)
        Called once in every round, in order and before the rest, so it may keep what it learns on itself.
    mean(history)
        Each task's mean. Without it, that is the mean of 999 evenly spaced quantiles.
    paths(history, path, rng)
        Draws, shaped like `path`, in which equal numbers in a series are one path.
    details
        A mapping of numbers or text, for the details of a backtest.
    """

    def quantiles(self, history: History, levels: Floats) -> Floats:
        """A row for each of the history's tasks and a column for each level. NaN stays out of a task."""


def register_forecaster(name: str, forecaster: Callable[[], Forecaster]) -> None:
    """Make a forecaster of your own available to `auto` and `baseline_forecasts` under `name`.

    A package does the same, for the command line too, with an entry point in the group
    "densitystack.forecasters".

    Parameters
    ----------
    name : str
        Letters, digits and underscores. Its forecasts are those of the model "builtin-" + `name`.
    forecaster : class
        It is made without arguments. Its `quantiles(history, levels)` gives a row for each task and a column
        for each level, with NaN to stay out of a task. `history.values` has a row for each series and a
        column for each time step known so far. Task i lies `history.ahead[i]` steps beyond the last value of
        row `history.series[i]`.

    See Also
    --------
    baseline_forecasts : A forecaster by itself.
    register_step : A weighter, combiner or recalibrator of your own.

    Notes
    -----
    `history.column` is each task's column. `history.last` is each series' last column with a value,
    `history.latest` is that value, and `history.periods` has the seasons' lengths in steps. Later rounds may
    add rows.

    Each target gets its own instance. If the class has `update(history)`, that is called first in every
    round, so it can learn as it goes. If it has `mean(history)`, that gives the means, which otherwise come
    from 999 quantiles.

    Examples
    --------
    >>> class WithinAFifth:
    ...     def quantiles(self, history, levels):
    ...         return history.latest[history.series, None] * (0.8 + 0.4 * levels)
    >>> register_forecaster("within_a_fifth", WithinAFifth)
    """
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f"A forecaster's name is letters, digits and underscores; got {name!r}.")
    if name in (*_BUILT_IN, PRETRAINED):
        raise InputError(f"{name!r} is a built-in forecaster. Choose another name.")
    if not callable(forecaster):
        kind = type(forecaster).__name__
        raise InputError(f"The forecaster {name!r} must be a class, not an instance of {kind}.")
    _registered[name] = forecaster


def make_forecaster(model: str) -> tuple[str, Forecaster]:
    """A new forecaster and its short name, from its name, or a pretrained model's name or folder."""
    if not isinstance(model, str):
        raise InputError(f"A forecaster's name is text; got {model!r}.")
    if model in _BUILT_IN:
        module, attribute = _BUILT_IN[model].split(":")
        return model, getattr(import_module(f"densitystack.ensembles.members.{module}"), attribute)()
    if model in _registered:
        return model, _registered[model]()
    if model in _installed():
        return model, _installed()[model].load()()
    if "/" in model or (model and Path(model).is_dir()):
        return PRETRAINED, Pretrained(model)
    raise InputError(
        f"There is no forecaster {model!r}. {suggestion(model, [*_BUILT_IN, *_registered, *_installed()])} "
        "A pretrained model is a folder, or a name such as 'amazon/chronos-2'."
    )


def update(forecaster: Forecaster, history: History) -> None:
    if hasattr(forecaster, "update"):
        forecaster.update(history)


def quantiles_of(forecaster: Forecaster, history: History, levels: Floats) -> Floats:
    """The forecaster is asked only about the tasks whose series are known."""
    values = _ask(lambda known: forecaster.quantiles(known, levels), forecaster, history, (len(levels),))
    if (np.fmax.accumulate(values, axis=1) > values).any():
        raise InputError(f"The forecaster {type(forecaster).__name__} gave quantiles that are out of order.")
    return values


def values_like(forecaster: Forecaster, history: History, form: Block) -> Floats:
    """Its quantiles, means or medians, whichever `form` holds."""
    if not form.kind.is_mean:
        return quantiles_of(forecaster, history, form.ids if form.kind.has_levels else np.array([0.5]))
    if hasattr(forecaster, "mean"):
        return _ask(forecaster.mean, forecaster, history, ())[:, None]
    return quantiles_of(forecaster, history, GRID).mean(axis=1, keepdims=True)


def _ask(
    method: Callable[[History], Floats], forecaster: Forecaster, history: History, row: tuple[int, ...]
) -> Floats:
    result = np.full((len(history.series), *row), np.nan)
    known = np.flatnonzero(history.series >= 0)
    if not len(known):
        return result
    given = np.asarray(method(history if len(known) == len(result) else history.of_tasks(known)), float)
    if given.shape != (len(known), *row):
        raise InputError(
            f"The forecaster {type(forecaster).__name__} gave values of shape {given.shape}, "
            f"and {(len(known), *row)} is needed: a row for each task."
        )
    result[known] = given
    return result


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
