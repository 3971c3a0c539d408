"""What a step has learned, as plain data, and back.

A step is walked beside a fresh one with the same settings. The data name attributes, and never a class.
"""

import datetime
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Integers
from densitystack.core.errors import InputError, listing
from densitystack.ensembles.engine.history import Growing

_SCALARS = (type(None), bool, int, float, str, datetime.date, pd.Timestamp, pd.Timedelta, pd.Period)
_ARRAYS = (np.ndarray, np.generic, pd.DataFrame, pd.Series, pd.Index)
_ABSENT = object()


class NotPlainError(Exception):
    """The state holds something other than plain data, such as a function or an open file."""


def state_of(step: Any, fresh: Any, kept: Mapping[str, Booleans]) -> Any:
    """`kept` says which rows stay of an array that has one per "task" or "forecast"."""
    return _Saver(kept).save(step, fresh)


def restore(fresh: Any, state: Any, new_models: Integers) -> None:
    """`new_models` has, for each model that joins, the number of the earlier model that it goes before."""
    _Loader(new_models).load(fresh, state)


@dataclass
class _Saver:
    kept: Mapping[str, Booleans]
    seen: set[int] = field(default_factory=set)

    def save(self, value: Any, fresh: Any) -> Any:
        if not _has_objects(fresh):
            return _checked(value)
        if type(value) is not type(fresh):
            raise NotPlainError(type(value).__name__)
        if id(fresh) in self.seen or value is fresh:
            return None
        self.seen.add(id(fresh))
        if isinstance(value, Growing):
            return value.values if fresh.per is None else value.values[self.kept[fresh.per][: len(value)]]
        if hasattr(value, "get_state"):
            return {"state": _checked(value.get_state())}
        parts, fresh_parts = _parts(value), _parts(fresh)
        if type(value) in (list, tuple, dict) and parts.keys() != fresh_parts.keys():
            raise NotPlainError(type(value).__name__)
        return {name: self.save(part, fresh_parts.get(name)) for name, part in _changed(value, fresh)}


@dataclass
class _Loader:
    new_models: Integers

    def load(self, fresh: Any, state: Any) -> Any:
        if not _has_objects(fresh):
            return deepcopy(state)
        if state is None:
            return fresh
        if isinstance(fresh, Growing):
            fresh.replace(state)
        elif hasattr(fresh, "get_state"):
            fresh.set_state(deepcopy(state["state"]))
        else:
            parts = _parts(fresh)
            _refuse_other_layout(fresh, state.keys() - parts.keys())
            parts.update({name: self.load(parts.get(name), each) for name, each in state.items()})
            if type(fresh) in (list, tuple):
                return type(fresh)(parts.values())
        for name, axis in getattr(fresh, "model_axes", {}).items():
            array = getattr(fresh, name)
            if np.ndim(array) and array.shape[axis]:
                setattr(fresh, name, np.insert(array, self.new_models, 0, axis))
        return fresh


def _refuse_other_layout(fresh: Any, unknown: set[Any]) -> None:
    """A user's step may gain attributes as it runs. Ours have them all from the start."""
    kind = type(fresh)
    unknown = {name for name in unknown if not hasattr(kind, str(name))}
    if unknown and kind.__module__.startswith("densitystack."):
        raise InputError(
            f"The fit holds {listing(sorted(unknown))}, which this version's {kind.__name__} does not know. "
            "Use the version of densitystack that saved it, or fit again."
        )


def _parts(value: Any) -> dict[Any, Any]:
    if type(value) in (list, tuple):
        return dict(enumerate(value))
    if type(value) is dict:
        return value
    if type(value).__new__ is not object.__new__ or not hasattr(value, "__dict__"):
        raise NotPlainError(type(value).__name__)
    return vars(value)


def _changed(value: Any, fresh: Any) -> Iterator[tuple[Any, Any]]:
    """Settings and constants are left out, so that a later version may have others."""
    fresh_parts = _parts(fresh)
    for name, part in _parts(value).items():
        first = fresh_parts.get(name, _ABSENT)
        is_same = part is first or (type(part) in _SCALARS and type(first) is type(part) and part == first)
        if not is_same and name not in getattr(value, "unsaved", ()):
            yield name, part


def _has_objects(value: Any) -> bool:
    if type(value) is dict:
        return _has_objects(list(value.items()))
    if type(value) in (list, tuple, set, frozenset):
        return any(map(_has_objects, value))
    return type(value) not in _SCALARS and not isinstance(value, _ARRAYS)


def _checked(value: Any) -> Any:
    if _has_objects(value):
        raise NotPlainError(type(value).__name__)
    return value
