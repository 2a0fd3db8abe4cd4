"""What the user knows of the object, laid on the grids: a support, an upper bound, a drawing."""

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .. import preprocess
from .._choose import Drawing
from .._choose._request import moved
from .._formats._result_format import Found
from .._geometry import bin_size_at_axis
from .._grid import Grid, axis_names, resample
from .._scan import Scan
from .._support._checks import Mask, check_shape
from .._support._files import naming
from .._support._notes import warn
from ..io import load_image
from ..io._source import Source
from ..preprocess._air import level_air
from ..preprocess._disc import disc_around
from ..preprocess._widening import exceeds
from ._layout import Layout
from ._options import Options

# A larger gap between --upper and the data is no matter of calibration, and is taken as meant.
_GREATEST_CALIBRATION_ERROR = 1.15


class Knowledge(NamedTuple):
    keywords: dict[str, Any]  # A support on the window, and an upper bound that was raised.
    findings: Found
    outline: Mask | None  # The support on the upright grid.


def knowledge_of(
    scan: Scan, options: Options, layout: Layout, *, may_be_empty: bool = False
) -> Knowledge:
    """A row of a stack `may_be_empty`, above or below its object."""
    upright, window = layout.upright, layout.window
    support, outline, findings = None, None, Found()
    if isinstance(options.support, Path):
        outline = upright_image(options.support, upright) != 0
        support = resample(outline, upright, window) >= 0.5
    elif options.support == "disc":
        try:
            disc, is_round = disc_around(scan)
        except ValueError as error:
            if not may_be_empty:
                raise
            warn(f"{error}; solving without a support")
        else:
            # A measured rim is blurred, and a fit that cannot reach its foot makes it too dense.
            blur = bin_size_at_axis(scan.geometry) if options.chooses_bounds else 0.0
            support = replace(disc, margin=disc.margin + blur).mask(window)
            outline = disc.mask(upright)
            radius = disc.radius if is_round else disc.radius + disc.margin
            findings.update(disc_radius=radius, disc_x=disc.centre[0], disc_y=disc.centre[1])
    if support is not None or not options.chooses_bounds or "widening" in options.without:
        _warn_if_cut(scan, layout.grid, options)
    if support is None:
        return Knowledge({}, findings, None)
    if not support.any():
        raise ValueError(f"{options.support}: the support holds no pixel of the image")

    keywords: dict[str, Any] = {"support": support}
    if options.upper and not options.strict_upper:
        needed = preprocess.least_upper_bound(
            scan, layout.grid, moved(support, window, layout.grid) >= 0.5
        )
        # A solve under a bound that the data contradict fills holes to make up the difference.
        if options.upper < needed <= _GREATEST_CALIBRATION_ERROR * options.upper:
            findings["raised_upper"] = keywords["upper"] = float(needed)
    return Knowledge(keywords, findings, outline)


def drawing_of_row(
    given: Any, source: Source, layout: Layout, slices: range, row: int
) -> Drawing | None:
    """Its slices may be those of the output, or one for each row of the source."""
    if isinstance(given, str | os.PathLike):
        with naming(path := Path(given)):
            changed = path.stat().st_mtime_ns
            drawing = _drawing_in(path.absolute(), changed, layout.upright, source.length_unit)
    else:
        drawing = Drawing.of(given, layout.window)
    rows = (
        range(source.rows) if len(drawing.image) == source.rows else slices or range(row, row + 1)
    )
    # Detector pixels are taken to be square, and z is 0 at the middle row.
    z = ((source.rows - 1) / 2 - row) * bin_size_at_axis(source.geometry) if slices else 0.0
    return drawing.of_row(rows.index(row), len(rows), z)


def upright_image(path: Path, upright: Grid) -> NDArray[Any]:
    image = load_image(path)
    with naming(path):
        what = "to match the output (see --size), the image"
        check_shape(what, image, upright.shape, axis_names(upright))
    return image


@lru_cache(maxsize=1)  # Every row of a stack asks for it.
def _drawing_in(path: Path, _changed: int, upright: Grid, unit: str | None) -> Drawing:
    return Drawing.of(path, upright, unit)


def _warn_if_cut(scan: Scan, grid: Grid, options: Options) -> None:
    """For a solve that keeps to its grid."""
    flag = "--region" if options.region else "--size" if options.size else None
    if flag and exceeds(level_air(scan)[0], grid):
        warn(
            f"the object reaches past {flag}, and this solve puts what lies outside into its rim; "
            f"widen {flag} to hold the object"
        )
