"""MRC files, as MRC2014 (doi:10.1016/j.jsb.2015.04.002) and IMOD's mrc_format.txt define them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._frames import COLOUR, Frames, Pixels, stack_shape, uncompressed

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali", ".preali", ".rec")
ANGSTROM = "Å"
OUR_LABEL = "dtvct"
HEADER_BYTES = 1024

_BYTES, _FLOATS, _COLOURS, _NIBBLES = 0, 2, 16, 101
_TYPES = {_BYTES: "u1", 1: "i2", _FLOATS: "f4", 6: "u2", 12: "f2", _COLOURS: "u1", _NIBBLES: "u1"}
_COMPLEX = (3, 4)
_IMOD_STAMP, _IMOD_SIGNED, _IMOD_ADJUSTED = 1146047817, 1, 2
_MRC2014 = 20140


def open_frames(path: Path, sinogram: bool = False) -> Frames:
    return Header(path).frames()


class Header:
    """The first 1024 bytes. mrcfile's own reader refuses unmarked files and IMOD's modes."""

    def __init__(self, path: Path) -> None:
        from mrcfile.dtypes import HEADER_DTYPE

        with path.open("rb") as file:
            self._bytes = file.read(HEADER_BYTES)
        if len(self._bytes) < HEADER_BYTES:
            raise ValueError(f"truncated: an MRC header has {HEADER_BYTES} bytes")
        # Writers get the machine stamp wrong, but the wrong order gives far larger numbers.
        self.order = min(
            "<>", key=lambda one: sum(np.frombuffer(self._bytes, f"{one}u4", 4).tolist())
        )
        self.fields: Any = np.frombuffer(self._bytes, HEADER_DTYPE.newbyteorder(self.order))[0]
        self.path = path
        self.shape = stack_shape(tuple(int(self.fields[side]) for side in ("nz", "ny", "nx")))
        self.extended_bytes = int(self.fields["nsymbt"])
        if not 0 <= self.extended_bytes <= path.stat().st_size - HEADER_BYTES:
            raise ValueError(f"it cannot hold an extended header of {self.extended_bytes} bytes")

    def integers(self, offset: int, size: int) -> list[int]:
        """Two of IMOD's fields, which lie where MRC2014 leaves room."""
        return list(map(int, np.frombuffer(self._bytes, f"{self.order}i{size}", 2, offset)))

    @property
    def labels(self) -> list[str]:
        return [label.decode("latin-1").strip("\0 ") for label in self.fields["label"]]

    @property
    def pixel_size(self) -> float | None:
        """In ångströms. Writers that do not know it leave 0 or 1."""
        size = float(self.fields["cella"]["x"]) / (int(self.fields["mx"]) or self.shape[2])
        return float(f"{size:.7g}") if 0 < size < math.inf and size != 1 else None

    @property
    def has_adjusted_pixel(self) -> bool:
        """Whether IMOD has set the pixel size from the extended header."""
        stamp, flags = self.integers(152, 4)
        return stamp == _IMOD_STAMP and bool(flags & _IMOD_ADJUSTED)

    @property
    def is_top_down(self) -> bool:
        """Whether y falls with the row, so that IMOD turns the pictures over as it reads them."""
        fields = self.fields
        of_fei = bytes(fields["exttyp"]).startswith(b"FEI") and fields["nversion"] == _MRC2014
        return bool(self.integers(152, 4)[0] != _IMOD_STAMP and (of_fei or fields["mapr"] == -2))

    def frames(self) -> Frames:
        mode, (frames, rows, bins) = int(self.fields["mode"]), self.shape
        if mode in _COMPLEX:
            raise ValueError(f"MRC mode {mode} holds a Fourier transform, not pictures")
        if mode not in _TYPES:
            raise ValueError(f"unknown MRC mode {mode}")
        axes = tuple(int(self.fields[name]) for name in ("mapc", "mapr", "maps"))
        if sorted(axes) == [1, 2, 3] and axes != (1, 2, 3):
            raise ValueError(f"its axes are stored in the order {axes}; only (1, 2, 3) is read")
        stamp, flags = self.integers(152, 4)
        kind, imod = _TYPES[mode], stamp == _IMOD_STAMP
        if mode == _BYTES and not imod and self._has_signed_bytes():
            kind = "i1"
        width = {_COLOURS: 3 * bins, _NIBBLES: (bins + 1) // 2}.get(mode, bins)
        offset = HEADER_BYTES + self.extended_bytes
        stored = uncompressed((frames, rows, width), self.path, np.dtype(self.order + kind), offset)
        if mode in (_COLOURS, _NIBBLES) or (mode == _BYTES and imod and flags & _IMOD_SIGNED):
            return stored.derive(lambda *at: _unpacked(stored.read(*at), mode, bins), self.shape)
        return stored

    def _has_signed_bytes(self) -> bool:
        """They are since MRC2014, but the header's own range of values is the better witness."""
        least, most = self.fields["dmin"], self.fields["dmax"]
        if least < most and (least < 0 or most > 127):
            return bool(least < 0)
        return bool(self.fields["nversion"] // 10 == _MRC2014 // 10)


def _unpacked(values: Pixels, mode: int, bins: int) -> Pixels:
    """From bytes that are not the pixels themselves."""
    if mode == _BYTES:
        return np.asarray(values ^ np.uint8(128))  # IMOD takes 128 from a signed byte
    if mode == _NIBBLES:
        pairs = np.stack([values & 15, values >> 4], axis=-1)
        return pairs.reshape(*values.shape[:2], -1)[..., :bins]
    red, green, blue = (values[..., colour::3] for colour in range(3))
    if (red != green).any() or (red != blue).any():
        raise ValueError(COLOUR)
    return red
