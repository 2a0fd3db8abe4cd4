"""From a file to the scan that is reconstructed.

The reader selects the views, so that no other has a say in any step.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from .. import preprocess
from .._constraints import DTV
from .._geometry._cone import coupled_rows
from .._grid import Grid
from .._scan import Scan
from .._solve import pass_on, routed_warnings
from .._support._files import naming
from .._support._resources import readable_size, require_memory
from ..io._scans import open_source
from ..io._selection import chosen_rows, read_binned, read_scan, selected_geometry
from ..io._source import Source
from ..io.readers._tilt_series import ALIGN_ADVICE
from ..preprocess._axis import TRUSTED_BINS, centred_geometry, estimate_axis, rough_axis
from ..preprocess._lean import lean_deg
from ..preprocess._short_arc import Axis
from ._aligning import aligned
from ._grids import choose_grids
from ._options import OptionError, Options
from ._volumes import lay_out_volume, rows_that_see

_ROWS_FOR_THE_AXIS = 16


def open_scan(path: Path, options: Options) -> Source:
    """The scan's header, checked against the options. Aligning and coupling read its data too."""

    def unless_taken(advice: Warning) -> None:
        if not (options.align and ALIGN_ADVICE in str(advice)):
            pass_on("", advice)

    with routed_warnings(unless_taken):
        source = open_source(path, options.skip_views)
    given, volume = options.bounds, source.geometry.ndim == 3
    volume |= options.coupled and source.rows > 1
    if isinstance(given, DTV) and (given.z is None) == volume:
        form = "X,Y,Z: this scan gives a volume" if volume else "X,Y: this scan gives slices"
        raise OptionError("bounds", f"expected {form}")
    if options.bin > source.geometry.bins:
        raise ValueError(
            f"{path}: --bin is {options.bin}, but there are {source.geometry.bins} bins"
        )
    with naming(path):
        if options.align:
            source = aligned(_centred(source, options.center), options)
        return _coupled(source, options) if volume and source.geometry.ndim == 2 else source


def _coupled(source: Source, options: Options) -> Source:
    """Its axis is found while its rows are still slices."""
    coupled_rows(source.geometry, source.rows, None)  # refuses other beams before any search
    source, found = locate_axis(source, options)
    geometry, grid = coupled_rows(source.geometry, source.rows, source.grid)
    findings = source.findings | ({} if found is None else {"axis_bin": float(found)})
    return replace(source, geometry=geometry, grid=grid, axis_known=True, findings=findings)


def slices_in(source: Source, options: Options) -> range:
    """The rows of the file that are solved as slices; none if it gives a volume."""
    if source.geometry.ndim == 3:
        return range(0)
    return range(source.rows)[chosen_rows(source, options.rows)]


def locate_axis(source: Source, options: Options) -> tuple[Source, float | None]:
    """A source of slices with its axis in place, and that axis's bin if it had to be found.

    The rows that show it are spread over the file, so that it is the same whichever are solved.
    """
    source = _centred(source, options.center)
    if not _seeks_axis(source, options):
        return source, None

    def step(rows: slice) -> int:
        return math.ceil(int(rows.stop - rows.start) / _ROWS_FOR_THE_AXIS)

    def sample(rows: slice, views: tuple[float, float] | None = options.views) -> Scan:
        spread = slice(rows.start + step(rows) // 2, rows.stop, step(rows))
        return _levelled(read_scan(source, views, spread), options)

    def advice(rows: slice) -> str:
        return _advice(source, options, lambda: estimate_axis(sample(rows, None)))

    whole, asked = chosen_rows(source, None), chosen_rows(source, options.rows)
    found = None
    with suppress(ValueError):  # the object may lie only in the rows that were asked for
        found = _center_of(scan := sample(whole), partial(advice, whole))
        if (lean := lean_deg(scan, step(whole))) is not None:
            warnings.warn(
                f"the rotation axis leans by {abs(lean):.2g} degrees, which blurs the outer rows; "
                f"give --align, or roll_deg = {lean:.2g} and axis_bin = {found:.1f} in a geometry "
                "file",
                stacklevel=2,
            )
    if found is None:
        found = _find_center(sample(asked), source, options, partial(advice, asked))
    return _centred(source, found), found


def lay_out_slice(scan: Scan, options: Options) -> tuple[Scan, tuple[Grid, Grid]]:
    """A slice whose axis is in place, corrected, with its upright and its turned grid."""
    scan = corrected(_levelled(scan, options), options)
    if options.bin > 1:
        scan = preprocess.bin_detector(scan, options.bin)
    return scan, choose_grids(scan.geometry, scan.grid, options)


def read_volume(
    source: Source, options: Options, announce: Callable[[str], None]
) -> tuple[Scan, float | None, tuple[Grid, Grid]]:
    """The scan, its axis's bin if that had to be found, and the upright and the turned grid.

    Here binning comes first, since the whole scan may not fit in memory.
    """
    source, found = locate_volume_axis(source, options)
    rows, upright, turned, memory = lay_out_volume(source, options)
    try:
        require_memory(memory, f"a volume {upright.shape}")
    except MemoryError as error:
        raise MemoryError(f"{error}; try --bin, --region or --pixel-size") from None
    shape = " x ".join(map(str, upright.shape))
    announce(f"A volume of {shape} voxels, which needs up to {readable_size(memory)} of memory")
    return (
        corrected(read_rows(source, options, rows, options.bin), options),
        found,
        (upright, turned),
    )


def locate_volume_axis(source: Source, options: Options) -> tuple[Source, float | None]:
    """As `locate_axis`, from the few rows around the plane of the source."""
    source = _centred(source, options.center)
    if not _seeks_axis(source, options):
        return source, None
    rows, upright, _, _ = lay_out_volume(source, options)
    plane = replace(upright, shape=(_ROWS_FOR_THE_AXIS, 1, 1), centre=(0.0, 0.0, 0.0))
    geometry = selected_geometry(source, options.views, rows, options.bin)
    first = slice(rows.start, min(rows.stop, rows.start + _ROWS_FOR_THE_AXIS * options.bin))
    rows = rows_that_see(geometry, plane, rows, options.bin) or first
    scan = read_rows(source, options, rows, options.bin)
    found = _find_center(scan, source, options, partial(_advice, source, options))
    if found is not None:
        found = (found + 0.5) * options.bin - 0.5
    return _centred(source, found), found


def read_rows(source: Source, options: Options, rows: slice, binning: int) -> Scan:
    """Some rows of a volume whose axis is in place, before they are `corrected`."""
    return _levelled(read_binned(source, options.views, rows, binning), options)


def _seeks_axis(source: Source, options: Options) -> bool:
    return not source.axis_known or (options.center == "auto" and "axis_bin" not in source.findings)


def _centred(source: Source, center: float | Literal["auto"] | None) -> Source:
    if center is None or center == "auto":
        return source
    return replace(source, geometry=centred_geometry(source.geometry, center), axis_known=True)


def _levelled(scan: Scan, options: Options) -> Scan:
    """The steps that come before the search for the axis."""
    if scan.sinogram.dtype != options.dtype:
        scan = replace(scan, sinogram=scan.sinogram.astype(options.dtype))
    return preprocess.subtract_air(scan) if options.subtract_air else scan


def corrected(scan: Scan, options: Options) -> Scan:
    if options.weigh_by_counts and (scan.weights is None or scan.weights.any()):
        scan = preprocess.weigh_by_counts(scan)
    if options.beam_hardening is not None:
        scan = preprocess.correct_beam_hardening(scan, options.beam_hardening)
    return scan


def _find_center(
    scan: Scan, source: Source, options: Options, advice: Callable[[], str]
) -> float | None:
    """A failure is an error only if the user asked for the search."""
    try:
        return _center_of(scan, advice)
    except ValueError as error:
        if options.center == "auto":
            raise ValueError(f"{error}; {advice()}") from None
        estimated = getattr(source.geometry, "detector_offset", 0)
        taken = "the file's estimate" if estimated else "the detector's middle"
        warnings.warn(f"{error}; taking {taken}; {advice()}", stacklevel=2)
        return None


def _center_of(scan: Scan, advice: Callable[[], str]) -> float:
    axis = estimate_axis(scan)
    if axis.margin > TRUSTED_BINS:
        warnings.warn(f"{rough_axis(scan.geometry, axis)}; {advice()}", stacklevel=2)
    return axis.bin


def _advice(source: Source, options: Options, from_all: Callable[[], Axis] | None = None) -> str:
    """How to do better. Views that were left out may speak here, but never shape the image."""
    whole = source.geometry
    views = f"the file's {whole.views} views over {whole.arc_deg:.3g} degrees"
    if selected_geometry(source, options.views, options.rows).views < whole.views:
        if from_all is None:  # a volume, which is too much to read in passing
            if whole.arc_deg >= 180:
                return (
                    f"to find it from {views}, run once with --center auto --method fbp and no "
                    "--views, and give the bin that this prints as --center BIN"
                )
        else:
            with suppress(ValueError), routed_warnings(lambda _: None):
                if (axis := from_all()).margin <= TRUSTED_BINS:
                    return f"{views} put it at {axis.bin:.2f}: give --center {axis.bin:.2f}"
    return "give --center BIN if you know it"
