"""R functions as Python callables."""

import threading
import weakref
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from densitystack.core.errors import InputError
from rbridge import wire
from rbridge.decode import decode
from rbridge.encode import encode

Transport = Callable[[bytearray], Any]
"""Hands a message to R, and returns R's answer."""

_released: list[str] = []


class RFunctionError(Exception):
    """A user's R function failed. R raises its own condition again, once Python has unwound."""


class RFunction:
    """R keeps the function under `key` until this object is gone."""

    def __init__(self, transport: Transport, key: str) -> None:
        self._transport, self._key, self._thread = transport, key, threading.get_ident()
        weakref.finalize(self, _released.append, key)

    def __call__(self, *positional: Any, **named: Any) -> Any:
        if threading.get_ident() != self._thread:
            raise InputError("An R function can't run in several threads. Use n_jobs = 1.")
        arguments = wire.Vector(
            "list",
            [encode(value) for value in (*positional, *named.values())],
            {"names": wire.text([""] * len(positional) + list(named))},
        )
        request = wire.record({"key": wire.text(self._key), "arguments": arguments})
        answer = wire.loads(self._transport(wire.dumps(request))).members()
        if "error" in answer:
            raise RFunctionError(answer["error"].data[0])
        value = decode(answer["value"], lambda key: RFunction(self._transport, key))
        # A named list of functions is R's plainest object, and is how a user writes a step.
        if isinstance(value, dict) and any(map(callable, value.values())):
            return SimpleNamespace(**value)
        return value


def take_released() -> list[str]:
    """The keys of the R functions that Python has finished with since the last call."""
    return [_released.pop() for _ in range(len(_released))]
