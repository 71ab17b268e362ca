"""Read and write the vectors and lists of R's own binary format, which keeps every bit of a double.

R then needs only `serialize` and `unserialize`. This is version 2 of the format, in XDR, as the
manual R Internals describes it under "Serialization Formats".
"""

import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# These are R's codes of its types.
LOGICAL, INTEGER, DOUBLE, CHARACTER, LIST, RAW = 10, 13, 14, 16, 19, 24
_SYMBOL, _PAIR, _STRING, _NULL, _REFERENCE = 1, 2, 9, 254, 255
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_NUMBERS = {LOGICAL: ">i4", INTEGER: ">i4", DOUBLE: ">f8", RAW: "u1"}
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)  # the format's and R's versions
_INT = struct.Struct(">i")

NA_INTEGER = -(2**31)  # It is also the missing logical.


@dataclass(frozen=True)
class Vector:
    """A value of R's other than NULL, which is None here."""

    kind: int
    values: Any  # An array of numbers, a list of texts with None for NA, or a list of values.
    attributes: Mapping[str, "Vector"] = field(default_factory=dict)

    @classmethod
    def list_of(cls, items: Iterable["Vector | None"]) -> "Vector":
        return cls(LIST, list(items))

    def from_column(self, first: int) -> "Vector":
        """Return a matrix without its columns before `first`, which counts from 0."""
        rows, columns = self.attribute("dim")
        shape = Vector(INTEGER, [rows, columns - first])
        return Vector(self.kind, self.values[rows * first :], {"dim": shape})

    def attribute(self, name: str) -> Any:
        """Return the values of an attribute, or an empty list."""
        return self.attributes[name].values if name in self.attributes else []


def serialised(value: Vector | None) -> bytes:
    return b"".join([_HEADER, *_parts(value)])


def _parts(value: Vector | None) -> Iterator[bytes]:
    if value is None:
        yield _INT.pack(_NULL)
        return
    flags = value.kind | (_HAS_ATTRIBUTES if value.attributes else 0)
    flags |= _HAS_CLASS if "class" in value.attributes else 0
    yield struct.pack(">2i", flags, len(value.values))
    if value.kind in _NUMBERS:
        yield np.asarray(value.values, dtype=_NUMBERS[value.kind]).tobytes()
    elif value.kind == CHARACTER:
        yield from map(_string, value.values)
    else:
        for item in value.values:
            yield from _parts(item)
    for name, attribute in value.attributes.items():
        yield struct.pack(">2i", _PAIR | _HAS_TAG, _SYMBOL) + _string(name)
        yield from _parts(attribute)
    if value.attributes:
        yield _INT.pack(_NULL)


def _string(text: str | None) -> bytes:
    if text is None:
        return struct.pack(">2i", _STRING, -1)
    data = text.encode()
    return struct.pack(">2i", _STRING | _IS_UTF8, len(data)) + data


def unserialised(data: bytes) -> list[Any]:
    """Return the values that were written one after another, without a last one that is cut off."""
    reader, found = _Reader(data), []
    with suppress(EOFError):
        while True:
            found.append(reader.whole())
    return found


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0
        self._symbols: list[str] = []  # A repeated name is written as its place in this list.

    def whole(self) -> Any:
        self._take(len(_HEADER))
        self._symbols = []
        return self._item()

    def _take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise EOFError
        return self._data[self._at - size : self._at]

    def _int(self) -> int:
        return int.from_bytes(self._take(4), signed=True)

    def _item(self) -> Any:
        flags = self._int()
        kind = flags & 255
        if kind == _STRING:
            size = self._int()
            return None if size < 0 else self._take(size).decode(errors="replace")
        if kind == _NULL:
            return None
        if kind == _SYMBOL:
            self._symbols.append(self._item())
            return self._symbols[-1]
        if kind == _REFERENCE:
            return self._symbols[(flags >> 8) - 1]
        if kind == _PAIR:  # Only attributes are pairs: a name, its value, and then the others.
            name, value = self._item(), self._item()
            return {name: value} | (self._item() or {})
        size = self._int()
        if kind in _NUMBERS:
            layout = np.dtype(_NUMBERS[kind])
            values: Any = np.frombuffer(self._take(size * layout.itemsize), layout)
        else:
            values = [self._item() for _ in range(size)]
        return Vector(kind, values, self._item() if flags & _HAS_ATTRIBUTES else {})
