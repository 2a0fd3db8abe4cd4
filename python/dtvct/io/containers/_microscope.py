"""What SerialEM and FEI's programs record of a tilt series, in an MRC file's extended header."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support._checks import FloatArray
from ._mrc import HEADER_BYTES, Header

_AXIS_LABEL = re.compile(
    r"tilt ?axis ?(?:rotation )?angle *= *([-+]?\d{1,9}(?:[.,]\d+)?)", re.IGNORECASE
)
# The bytes that each of SerialEM's flags adds to a section's record. The first is the angle.
_SERIALEM_ITEMS = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
# FEI's first layout has 32 floats to a section.
_FEI_FLOATS, _FEI_AXIS, _FEI_PIXEL = 32, 10, 11
_ANGSTROMS_IN_A_METRE = 1e10


class Record(NamedTuple):
    angles_deg: FloatArray | None = None
    axis_deg: float | None = None  # counter-clockwise from the y axis
    pixel_size: float | None = None  # in ångströms
    from_fei: bool = False


def read_record(header: Header) -> Record:
    """The signs and the pixel size are those that IMOD's program `header` reports."""
    with np.errstate(all="ignore"):
        angles, axis, pixel, _ = _extended(header)
    if angles is not None and not ((np.abs(angles) <= 360).all() and np.ptp(angles) > 0):
        angles = None
    new_fei = bytes(header.fields["exttyp"]).startswith(b"FEI")
    from_fei = new_fei or header.labels[0].lower().startswith("fei ")
    if (stated := axis_in_titles("\n".join(header.labels))) is None and axis is not None:
        stated = (-axis if from_fei else axis) if 0 < abs(axis) <= 360 else None
    size, settled = header.pixel_size, new_fei or header.has_adjusted_pixel
    # FEI's first layout leaves a pixel of 1 in the main header, and binning multiplies that.
    if pixel is not None and 0.01 < pixel < 1e6 and size in (None, *(() if settled else (2, 3, 4))):
        size = size if size and abs(size / pixel - 1) < 1e-3 else pixel * (size or 1)
    return Record(angles, stated, size, from_fei)


def axis_in_titles(titles: str) -> float | None:
    stated = _AXIS_LABEL.findall(titles)
    return float(stated[-1].replace(",", ".")) if stated else None


def _extended(header: Header) -> Record:
    from mrcfile.dtypes import get_ext_header_dtype

    def sections(size: int, offset: int, kind: str) -> FloatArray | None:
        """One number from each section's record of `size` bytes."""
        count, dtype = header.shape[0], np.dtype(kind)
        if size < offset + dtype.itemsize or size * count > header.extended_bytes:
            return None
        mapped = np.memmap(header.path, np.uint8, "r", HEADER_BYTES, (count, size))
        column: NDArray[Any] = np.array(mapped[:, offset : offset + dtype.itemsize])
        return column.view(dtype).ravel().astype(np.float64)

    def fei(size: int, kind: str, *offsets: int) -> Record:
        angles, axes, pixels = (sections(size, offset, kind) for offset in offsets)
        if axes is None or pixels is None:
            return Record()
        return Record(angles, float(axes[0]), float(f"{pixels[0] * _ANGSTROMS_IN_A_METRE:.7g}"))

    order, layout = header.order, bytes(header.fields["exttyp"])
    if layout in (b"FEI1", b"FEI2") and header.extended_bytes >= 4:
        size = int(np.fromfile(header.path, "<i4", 1, offset=HEADER_BYTES)[0])
        fields = get_ext_header_dtype(b"FEI1").fields
        names = ("Alpha tilt", "Tilt axis angle", "Pixel size X")
        return fei(size, "<f8", *(fields[name][1] for name in names))
    integers, reals = header.integers(128, 2)
    if integers == sum(size for bit, size in enumerate(_SERIALEM_ITEMS) if reals >> bit & 1):
        hundredths = sections(integers, 0, f"{order}i2") if reals & 1 else None
        return Record(None if hundredths is None else hundredths / 100)
    if reals == _FEI_FLOATS and integers in (0, 4 * reals):  # some give a record's bytes there
        return fei(4 * reals, f"{order}f4", 0, 4 * _FEI_AXIS, 4 * _FEI_PIXEL)
    if integers >= 0 and layout in (b"", b"AGAR"):
        return Record(sections(4 * (integers + reals), 4 * integers, f"{order}f4"))
    return Record()
