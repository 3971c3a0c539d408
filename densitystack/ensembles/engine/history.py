"""Arrays and blocks that grow by a round at a time, at a cost that does not depend on their length."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from densitystack.core.arrays import Floats
from densitystack.forecasts.block import Block, align_blocks


class Growing:
    """An array to which rows of the given shape are appended.

    One with a row `per` "task" or "forecast" loses the rows of the tasks that a saved ensemble forgets.

    >>> losses = Growing()
    >>> losses.append(np.array([1.0, 2]))
    >>> losses.fill_to(3, np.nan)
    >>> losses.values.tolist()
    [1.0, 2.0, nan]
    """

    def __init__(
        self, shape: tuple[int, ...] = (), dtype: DTypeLike = float, *, per: str | None = None
    ) -> None:
        self.per = per
        self._buffer: NDArray[Any] = np.empty((0, *shape), dtype)
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def __getstate__(self) -> dict[str, Any]:
        return {"_buffer": self.values, "_length": self._length}

    @property
    def values(self) -> NDArray[Any]:
        """A view, which may be written to until the next rows are appended."""
        return self._buffer[: self._length]

    def replace(self, rows: NDArray[Any]) -> None:
        """Hold a copy of these rows alone, whatever their shape."""
        self._buffer, self._length = np.array(rows, order="C"), len(rows)

    def append(self, rows: NDArray[Any]) -> None:
        self.fill_to(self._length + len(rows), rows)

    def fill_to(self, length: int, value: Any) -> None:
        if length > len(self._buffer):
            larger = np.empty((length * 3 // 2, *self._buffer.shape[1:]), self._buffer.dtype)
            larger[: self._length] = self.values
            self._buffer = larger
        self._buffer[self._length : length] = value
        self._length = length


class GrowingBlock:
    """The blocks of successive rounds as one, on all their ids."""

    def __init__(self, first: Block) -> None:
        self._restart(first)

    @property
    def block(self) -> Block:
        return replace(self._empty, **{name: array.values for name, array in self._arrays.items()})  # type: ignore[arg-type]

    def append(self, block: Block) -> None:
        if not self._fits(block):
            block = align_blocks([self._empty, block])
        if not self._fits(block):
            self._restart(align_blocks([self.block, block]))
            return
        for name, array in self._arrays.items():
            array.append(getattr(block, name))

    def _fits(self, block: Block) -> bool:
        held = self._empty
        if block.values.shape[1] != held.values.shape[1] or _by_row(block).keys() != self._arrays.keys():
            return False
        return block.ordered == held.ordered and (held.ids.ndim == 2 or _same_ids(held, block))

    def _restart(self, block: Block) -> None:
        self._empty = block.take(np.empty(0, int))
        self._arrays = {name: Growing(each.shape[1:], each.dtype) for name, each in _by_row(block).items()}
        self.append(block)


def padded(values: Floats, shape: tuple[int, ...]) -> Floats:
    """With zeros after the end of each axis."""
    if values.shape == shape:
        return values
    return np.pad(values, [(0, wanted - size) for wanted, size in zip(shape, values.shape, strict=True)])


def _same_ids(one: Block, other: Block) -> bool:
    return np.array_equal(one.ids, other.ids, equal_nan=one.ids.dtype.kind == other.ids.dtype.kind == "f")


def _by_row(block: Block) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(block, name) for name in ("task", "model", "values", "ids", "weights")}
    return {
        name: each for name, each in arrays.items() if each is not None and (name != "ids" or each.ndim == 2)
    }
