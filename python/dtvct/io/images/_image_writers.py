"""A writer for each format of image but our own. Stacks are written a slice at a time."""

import io
import json
import math
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from ..._formats._streams import Stream, Values
from ..._support._units import metres_in, symbol_of
from ..._support._viewing import orthogonal_slices
from ..containers import _mrc
from ._image_notes import JOB, Notes

MRC_UNIT = "dtvct_unit"  # the label with the unit that the values are the inverse of
_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_LEAST_TIFF_PIXEL = 1e-9  # its inverse must fit in 32 bits
_PNG_WINDOW_PERCENTILES = (0.1, 99.9)  # a few hot pixels must not darken the whole picture


def angstroms_in(unit: str | None) -> float:
    """An unknown unit counts as one."""
    return float(f"{(metres_in(unit) or 1e-10) / 1e-10:.6g}")


def _slices(values: Values) -> Iterable[Any]:
    return values if len(values.shape) == 3 else [values]


def _as_bytes(values: Values, dtype: Any = "<f4") -> Iterator[memoryview]:
    """Given an array, libraries call `tofile`, which may miss a full disk and never names it."""
    return (np.ascontiguousarray(part, dtype).data for part in _slices(values))


def _write_npy(file: BinaryIO, values: Values, notes: Notes) -> None:
    header = {"descr": values.dtype.str, "fortran_order": False, "shape": values.shape}
    np.lib.format.write_array_header_1_0(file, header)  # type: ignore[no-untyped-call, unused-ignore]
    file.writelines(_as_bytes(values, values.dtype))
    if notes.job:  # as a second array, which NumPy reads only if it is asked to
        np.save(entries := io.BytesIO(), np.bytes_(json.dumps(notes.entries())))
        file.write(entries.getvalue())


def _write_tiff(file: BinaryIO, values: Values, notes: Notes) -> None:
    import tifffile

    # ImageJ takes pixels per unit from the resolution tags, and all else from the description.
    metadata: dict[str, Any] = {"axes": "ZYX"[-len(values.shape) :]}
    resolution = None
    if notes.voxel_size is not None:
        unit, scale = symbol_of(notes.unit or "unit"), 1.0
        if min(notes.voxel_size) < _LEAST_TIFF_PIXEL and metres_in(unit):
            unit, scale = "Å", angstroms_in(unit)
        width, height, metadata["spacing"] = (scale * size for size in notes.voxel_size)
        resolution = (1 / width, 1 / height)
        indices = 0.0 - notes.origin_along_axes() / notes.voxel_size  # at which the origin lies
        metadata |= {
            f"{axis}origin": round(at, 9) for axis, at in zip("xyz", indices.tolist(), strict=True)
        }
        metadata["unit"] = "".join(
            letter if letter.isascii() and letter.isalnum() else f"\\u{ord(letter):04X}"
            for letter in ("µm" if unit == "um" else unit)
        )
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        file,
        shape=values.shape,
        dtype=np.float32,
        byteorder="<",
        imagej=True,
        resolution=resolution,
        metadata=metadata | notes.entries(),
        # Past 4 GiB, ImageJ's own layout is one directory for all slices.
        truncate=4 * math.prod(values.shape) > _CLASSIC_TIFF_BYTES,
        returnoffset=True,
    )
    file.seek(offset)
    file.writelines(_as_bytes(values))


def _in_ascii(unit: str | None) -> str:
    return symbol_of(unit or "").replace("Å", "angstrom")


def _write_mrc(file: BinaryIO, values: Values, notes: Notes) -> None:
    from mrcfile.mrcobject import MrcObject

    file.seek(_mrc.HEADER_BYTES)
    moments = []
    for part in _slices(values):
        part = np.ascontiguousarray(part, "<f4")
        file.write(part.data)
        moments.append((part.min(), part.max(), part.mean(dtype=float), part.var(dtype=float)))
    least, most, means, variances = np.array(moments).T
    # mrcfile writes only whole arrays, so it makes the header for one voxel, which is then widened.
    mrc = MrcObject()
    mrc._create_default_attributes()  # noqa: SLF001  (the public way opens a file by its name)
    mrc.set_data(np.zeros((1,) * len(values.shape), "<f4"))
    header = mrc.header
    header.nz, header.ny, header.nx = header.mz, header.my, header.mx = (1, *values.shape)[-3:]
    header.dmin, header.dmax, header.dmean = least.min(), most.max(), means.mean()
    header.rms = math.sqrt(variances.mean() + means.var())
    if notes.voxel_size is not None:
        scale = angstroms_in(notes.unit)
        mrc.voxel_size = tuple(scale * size for size in notes.voxel_size)
        header.origin = tuple(scale * notes.origin_along_axes())
    header.label, header.nlabl = b"", 0  # mrcfile's own has the time, so equal images would differ
    entries = {JOB: notes.job, MRC_UNIT: _in_ascii(notes.unit)}
    labels = [f"{name} {text}" for name, text in entries.items() if text and text.isascii()]
    for label in (_mrc.OUR_LABEL, *labels):
        mrc.add_label(label[:80])
    file.seek(0)
    file.write(header.tobytes())


def _write_nrrd(file: BinaryIO, values: Values, notes: Notes) -> None:
    import nrrd

    shape, ndim = values.shape, len(values.shape)
    fields: dict[str, Any] = {"encoding": "raw", "kinds": ["domain"] * ndim, **notes.entries()}
    if notes.voxel_size is not None and notes.origin is not None:
        # ITK turns neither of these spaces.
        space = "left-posterior-superior" if notes.in_patient_frame else "3D-right-handed"
        fields |= {"space": space} if ndim == 3 else {"space dimension": 2}
        steps = notes.axes() * np.array(notes.voxel_size)[:, None] + 0.0
        fields["space directions"] = steps[:ndim, :ndim]
        fields["space origin"] = np.array(notes.origin[:ndim])
        if (unit := _in_ascii(notes.unit)).isascii() and unit.isalnum():
            fields["space units"] = [unit] * ndim
    # pynrrd writes only whole arrays, so it makes the header for one that has no slices yet.
    nrrd.write(made := io.BytesIO(), np.empty((0, *shape[1:]), "<f4"), fields, index_order="C")
    for line in made.getvalue().splitlines(keepends=True):
        if line.startswith(b"sizes:"):
            line = f"sizes: {nrrd.format_number_list(np.array(shape[::-1]))}\n".encode()
        if not line.startswith(b"#"):  # a comment with the time would make equal images differ
            file.write(line)
    file.writelines(_as_bytes(values))


def _write_png(file: BinaryIO, values: Values, notes: Notes) -> None:
    from PIL import Image, PngImagePlugin

    assert not isinstance(values, Stream)
    if values.ndim == 3:
        values = orthogonal_slices(values, (notes.voxel_size or (1.0,) * 3)[::-1])
    values = values.astype(np.float64)
    black, white = np.nanpercentile(values, _PNG_WINDOW_PERCENTILES)
    if black == white:
        black, white = np.nanmin(values), np.nanmax(values)
    shares = np.nan_to_num((values - black) / (white - black or 1), nan=1.0)
    greys = np.rint(255 * np.clip(shares, 0, 1))
    text = PngImagePlugin.PngInfo()
    text.add_text("Comment", f"black = {black:.6g}, white = {white:.6g}")
    for name, entry in notes.entries().items():
        text.add_text(name, entry)
    Image.fromarray(greys.astype(np.uint8)).save(file, format="PNG", pnginfo=text)


WRITERS = {
    ".npy": _write_npy,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".png": _write_png,
    ".mrc": _write_mrc,
    ".nrrd": _write_nrrd,
}
