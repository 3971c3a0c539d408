"""The one table of steps, by which methods name them."""

import keyword
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from densitystack.core.errors import InputError, suggestion

ENTRY_POINT_GROUP = "densitystack.steps"

_BUILT_IN = {
    "auto": "auto.step:Auto",
    "equal": "equal:EqualWeights",
    "skill": "skill:SkillWeights",
    "online": "online.step:OnlineWeights",
    "stack": "stack:StackWeights",
    "depth": "depth:DepthWeights",
    "imse": "depth:InverseMseWeights",
    "horizontal": "combiners:Horizontal",
    "mean": "combiners:Horizontal",
    "median": "combiners:Median",
    "vertical": "combiners:Vertical",
    "angular": "combiners:Angular",
    "radial": "combiners:Radial",
    "conformal": "recalibrators:Conformal",
    "tail_map": "recalibrators:TailMap",
    "tail": "tail:TailWeights",
}
_registered: dict[str, Callable[..., Any]] = {}


def register_step(name: str, step: Callable[..., Any]) -> None:
    """Make a weighter, combiner or recalibrator available to methods under `name`.

    A package does the same, for the command line too, with an entry point in the group "densitystack.steps".

    Parameters
    ----------
    name : str
        What methods call the step: letters, digits and underscores.
    step : class
        Its keyword arguments are the step's settings. It has `weights(now)`, `combine(now, weights)` or
        `recalibrate(now)`, where `now` is a `Round`; `densitystack.ensembles.engine.protocol` has the rest.

    See Also
    --------
    register_forecaster : To add a model, not a way of combining models.

    Notes
    -----
    Each target and output type gets its own instance, which is called in every round from the first, with
    little or no history at the start. It has one or more of these methods:

    - `weights(now)` gives a weight for each row of `now.current`. It may give one for each level, of which
      every combiner but horizontal and median takes the mean.
    - `combine(now, weights)` gives a `Block` with a row for each task of `now.current`.
    - `recalibrate(now)` gives new values for `now.current`, the output of the steps before.

    A step that keeps nothing can set `skips_rounds = True`, and is then not called before a backtest's
    `start`. Delete a checkpoint when you edit a step.

    `fit_ensemble` can save a step as it is, and the step must be registered wherever the fit is used. The fit
    then keeps the whole history, since the step may look at it. It replays that history when a model joins,
    or at every call if the step holds more than plain data. A step can spare it both:

    - `looks_back = False` says that it reads only this round and the tasks of `now.changes`.
    - `model_axes = {"misses": 0}` names each array that has an entry for each model, with that axis. A model
      that joins gets zeros.
    - `get_state()` and `set_state(state)` give and take what it has learned as plain data.

    Examples
    --------
    >>> class Narrow:
    ...     def weights(self, now):
    ...         return 1 / (1 + now.current.values[:, -1] - now.current.values[:, 0])
    >>> register_step("narrow", Narrow)
    >>> "narrow" in step_names()
    True
    """
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f"A step's name is letters, digits and underscores; got {name!r}.")
    if name in _BUILT_IN:
        raise InputError(f"{name!r} is a built-in step. Choose another name.")
    if not callable(step):
        raise InputError(f"The step {name!r} must be a class, not an instance of {type(step).__name__}.")
    _registered[name] = step


def step_names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *_registered, *_installed()]))


def find_step(name: str) -> Callable[..., Any]:
    if name in _BUILT_IN:
        module, attribute = _BUILT_IN[name].split(":")
        return getattr(import_module(f"densitystack.ensembles.steps.{module}"), attribute)
    if name in _registered:
        return _registered[name]
    if name in _installed():
        return _installed()[name].load()
    raise InputError(f"There is no step {name!r}. {suggestion(name, step_names())}")


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}
