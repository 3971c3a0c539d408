"""R's own serialisation format, for the few types that cross the bridge.

Each message is one raw vector, so neither reticulate nor rpy2 converts, or can corrupt, any value. The
format is version 2 in native byte order, as "R Internals" describes it under "Serialization Formats".
Only vectors, lists and their attributes are read: never code, environments or pointers.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from densitystack.core.errors import InputError

NA_INTEGER = -(2**31)

_SYMBOL, _PAIR, _STRING, _NULL, _REFERENCE = 1, 2, 9, 254, 255
_CODES = {"logical": 10, "integer": 13, "double": 14, "character": 16, "list": 19, "raw": 24}
_KINDS = {code: kind for kind, code in _CODES.items()}
_DTYPES = {"logical": np.int32, "integer": np.int32, "double": np.float64, "raw": np.uint8}
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_INTEGER = struct.Struct("=i")
# The format's version, then the R that wrote it (4.0.0) and the oldest that can read it (2.3.0).
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)


@dataclass(frozen=True)
class Vector:
    """An R vector. `data` is an array, or a list for the kinds "character" and "list". NULL is None."""

    kind: str
    data: Any
    attributes: dict[str, Any] = field(default_factory=dict)

    def text_attribute(self, name: str) -> list[Any]:
        attribute = self.attributes.get(name)
        return list(attribute.data) if attribute else []

    def inherits(self, name: str) -> bool:
        return name in self.text_attribute("class")

    def with_attributes(self, attributes: Mapping[str, Any]) -> "Vector":
        return Vector(self.kind, self.data, {**self.attributes, **attributes})

    def members(self) -> dict[str, Any]:
        return dict(zip(self.text_attribute("names"), self.data, strict=True))


def text(items: str | Iterable[str | None]) -> Vector:
    return Vector("character", [items] if isinstance(items, str) else list(items))


def raw(content: bytes | bytearray) -> Vector:
    return Vector("raw", np.frombuffer(content, np.uint8))


def record(members: Mapping[str, Vector | None]) -> Vector:
    return Vector("list", list(members.values()), {"names": text(members)})


def dumps(value: Vector | None) -> bytearray:
    """What R's `unserialize` turns into `value`."""
    return bytearray().join([_HEADER, *_pieces(value)])


def loads(message: Any) -> Any:
    """The value in `serialize(x, NULL, xdr = FALSE, version = 2)`. Arrays are views of `message`."""
    return _Reader(memoryview(message).cast("B")).value()


def _pieces(value: Vector | None) -> Iterator[Any]:
    if value is None:
        yield _INTEGER.pack(_NULL)
        return
    flags = _HAS_ATTRIBUTES * bool(value.attributes) | _IS_OBJECT * ("class" in value.attributes)
    yield _INTEGER.pack(_CODES[value.kind] | flags)
    length = len(value.data)
    yield _INTEGER.pack(length) if length < 2**31 else struct.pack("=iII", -1, *divmod(length, 2**32))
    if value.kind == "list":
        for item in value.data:
            yield from _pieces(item)
    elif value.kind == "character":
        yield from map(_string, value.data)
    else:
        yield np.ascontiguousarray(value.data, _DTYPES[value.kind]).data
    for name, attribute in value.attributes.items():
        yield struct.pack("=2i", _PAIR | _HAS_TAG, _SYMBOL) + _string(name)
        yield from _pieces(attribute)
    if value.attributes:
        yield _INTEGER.pack(_NULL)


def _string(item: str | None) -> bytes:
    if item is None:
        return struct.pack("=2i", _STRING, -1)
    if "\0" in item:
        raise InputError(f"R's text can't hold the NUL character in {item[:80]!r}. Remove it.")
    encoded = item.encode("utf-8", "backslashreplace")
    return struct.pack("=2i", _STRING | _IS_UTF8, len(encoded)) + encoded


class _Reader:
    def __init__(self, message: memoryview) -> None:
        self._message = message
        self._position = len(_HEADER)
        self._symbols: list[str] = []

    def value(self) -> Vector | None:
        flags = self._integer()
        if flags == _NULL:
            return None
        if flags & 0xFF not in _KINDS:
            raise InputError("Only vectors, lists and data frames can pass from R to Python.")
        kind, length = _KINDS[flags & 0xFF], self._length()
        data: Any
        if kind == "list":
            data = [self.value() for _ in range(length)]
        elif kind == "character":
            data = [self._string() for _ in range(length)]
        else:
            dtype = np.dtype(_DTYPES[kind])
            data = np.frombuffer(self._take(length * dtype.itemsize), dtype)
        return Vector(kind, data, dict(self._attributes()) if flags & _HAS_ATTRIBUTES else {})

    def _take(self, size: int) -> memoryview:
        self._position += size
        return self._message[self._position - size : self._position]

    def _integer(self) -> int:
        return int(_INTEGER.unpack(self._take(4))[0])

    def _length(self) -> int:
        length = self._integer()
        if length >= 0:
            return length
        high, low = struct.unpack("=II", self._take(8))
        return int(high * 2**32 + low)

    def _string(self) -> str | None:
        _flags, length = struct.unpack("=2i", self._take(8))
        if length < 0:
            return None
        try:
            return str(self._take(length), "utf-8")
        except UnicodeDecodeError as error:
            raise InputError(
                f"The text {error.object[:80]!r} is not valid UTF-8. Name its encoding when you read it, "
                "or convert it with iconv()."
            ) from None

    def _attributes(self) -> Iterator[tuple[str, Vector | None]]:
        while self._integer() != _NULL:
            flags = self._integer()
            if flags & 0xFF == _REFERENCE:
                name = self._symbols[(flags >> 8) - 1]
            else:
                name = str(self._string())
                self._symbols.append(name)
            yield name, self.value()
