"""How every hot loop is compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Serial, so that it survives a fork, and without the GIL, so that threads can share the work.

    The compiled code is kept on disk, unless no folder can be written, as in a read-only container.
    """

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(nogil=True, **options)(function)

    return compile_lazily
