"""The arrays, strings and structs of a MAT file before v7.3.

SciPy's reader trusts the types and sizes in a file, and crashes the process on a damaged one.
"""

import math
import struct
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support._files import check_sides
from ..._support._resources import require_memory

_HEADER_BYTES = 128
_TAG_BYTES = 8
# Enough of a variable to hold its flags, its shape and its name.
_PREFACE_BYTES = 512

# The types of elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# The classes of matrices.
_STRUCT, _CHAR, _NUMERIC, _OPAQUE = 2, 4, range(6, 16), 17
_COMPLEX_FLAG = 0x800


def read_variables(content: bytes, wanted: Collection[str], deepest: int) -> dict[str, Any]:
    """As `_mat.read_variables`, with structs nested at most `deepest` levels."""
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise ValueError("its header has no byte order")
    variables = {}
    for kind, stored in _Elements(memoryview(content)[_HEADER_BYTES:], order):
        preface = stored
        if kind == _COMPRESSED:
            preface = memoryview(zlib.decompressobj().decompress(stored, _PREFACE_BYTES))
            preface = preface[_TAG_BYTES:]
        name = _Matrix(preface, order).name
        if name in wanted:
            body = _inflated(stored, order) if kind == _COMPRESSED else stored
            variables[name] = _Matrix(body, order).value(deepest)
        elif name:
            variables[name] = None
    return variables


def _inflated(stored: memoryview, order: str) -> memoryview:
    stream = zlib.decompressobj()
    _, size = struct.unpack(f"{order}II", stream.decompress(stored, _TAG_BYTES))
    require_memory(size, "a variable")
    body = stream.decompress(stream.unconsumed_tail, size + _TAG_BYTES)
    if not stream.eof:  # only then has the checksum been compared
        raise ValueError("a compressed variable does not end where it should")
    return memoryview(body)[:size]


class _Elements(Iterator[tuple[int, memoryview]]):
    """The type and the bytes of each element in turn."""

    def __init__(self, content: memoryview, order: str) -> None:
        self._rest, self.order = content, order

    def __next__(self) -> tuple[int, memoryview]:
        if not self._rest:
            raise StopIteration
        return self.take()

    def take(self) -> tuple[int, memoryview]:
        if len(self._rest) < _TAG_BYTES:
            raise ValueError("an element is missing")
        kind, size = struct.unpack_from(f"{self.order}II", self._rest)
        start = _TAG_BYTES
        if kind >> 16:  # up to four bytes share a tag with their type and size
            kind, size, start = kind & 0xFFFF, kind >> 16, _TAG_BYTES // 2
        end = start + size
        if end > len(self._rest):
            raise ValueError(f"an element declares {size} bytes, which are not there")
        padding = 0 if kind == _COMPRESSED else -end % _TAG_BYTES
        body, self._rest = self._rest[start:end], self._rest[end + padding :]
        return kind, body

    def take_numbers(self) -> tuple[int, NDArray[Any]]:
        kind, body = self.take()
        if kind not in _NUMBERS:
            raise ValueError(f"an element of type {kind} stands where numbers should")
        return kind, np.frombuffer(body, self.order + _NUMBERS[kind])


class _Matrix:
    """A variable or a field. Its flags, shape and name come first, whatever it holds."""

    def __init__(self, body: memoryview, order: str) -> None:
        self._parts = parts = _Elements(body, order)
        flags = int(parts.take_numbers()[1][0])
        self._class, self._complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
        self._shape = () if self._class == _OPAQUE else tuple(parts.take_numbers()[1].tolist())
        self.name = bytes(parts.take()[1]).decode("latin-1")

    def value(self, levels_left: int) -> Any:
        check_sides(self._shape)
        if self._class == _STRUCT and math.prod(self._shape) == 1:
            return self._fields(levels_left)
        if self._class == _CHAR and math.prod(self._shape) == max(self._shape):
            kind, codes = self._parts.take_numbers()
            if kind == _UTF8:
                return codes.tobytes().decode(errors="replace")
            return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
        if self._class in _NUMERIC and not self._complex:
            return self._parts.take_numbers()[1].reshape(self._shape, order="F").squeeze()
        return None

    def _fields(self, levels_left: int) -> dict[str, Any]:
        if levels_left == 0:
            raise ValueError("structs are nested too deeply")
        width, names = int(self._parts.take_numbers()[1][0]), bytes(self._parts.take()[1])
        fields = {}
        for start in range(0, len(names), max(width, 1)):
            name = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            kind, body = self._parts.take()
            if kind != _MATRIX:
                raise ValueError(f"the field {name!r} is not a matrix")
            fields[name] = _Matrix(body, self._parts.order).value(levels_left - 1) if body else None
        return fields
