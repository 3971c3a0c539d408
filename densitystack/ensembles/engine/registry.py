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
