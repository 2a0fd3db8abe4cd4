"""`dtvct reconstruct`."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import dtvct

from .._checks import check_shape
from .._geometry import Geometry, default_grid
from .._grid import Grid, resample
from .._reconstruct import Interrupted
from ..io._files import naming
from ..io._images import check_image_output, load_image, save_output
from ..io._result_format import ResultFile
from ..io._scans import read_scan_file
from ._options import (
    OverwriteOption,
    Precision,
    PrecisionOption,
    SolverOption,
    ThreadsOption,
    TolOption,
    parse_numbers,
    usage_error,
)
from ._terminal import INTERRUPTED_STATUS, say, warn


class Method(StrEnum):
    DTV = "dtv"
    ITV = "itv"
    FBP = "fbp"


def reconstruct(
    scan_path: Annotated[Path, typer.Argument(metavar="SCAN", help="The scan file.")],
    out: Annotated[
        Path, typer.Option(metavar="IMAGE", help="The image to write: .npy, .tif, .h5 or .png.")
    ],
    method: Annotated[
        Method,
        typer.Option(help="Directional or isotropic total variation, or filtered backprojection."),
    ] = Method.DTV,
    size: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Pixels along each side.",
            show_default="the scan's own grid, or the field of view",
        ),
    ] = None,
    pixel_size: Annotated[
        float | None,
        typer.Option(
            metavar="LENGTH",
            help="A pixel's width, in the scan's unit.",
            show_default="a bin at the rotation axis",
        ),
    ] = None,
    views: Annotated[
        str | None,
        typer.Option(metavar="FIRST:LAST", help="Keep the views in this closed range of degrees."),
    ] = None,
    bounds: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y",
            help="Bounds on the variation across (X) and along (Y) the arc's middle ray. "
            "ITV takes one number.",
        ),
    ] = None,
    bounds_from: Annotated[
        Path | None,
        typer.Option(
            metavar="IMAGE",
            help="Take the bounds from an upright image file with the output's pixels.",
        ),
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most iterations to run.")
    ] = None,
    solver: SolverOption = None,
    tol: TolOption = None,
    precision: PrecisionOption = Precision.SINGLE,
    threads: ThreadsOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Turn a scan file into an upright image. Ctrl-C writes the work done so far."""
    solve_options = {"--iterations": iterations, "--solver": solver, "--tol": tol}
    _check_combination(method, bounds, bounds_from, solve_options)
    if pixel_size is not None and not 0 < pixel_size < math.inf:
        raise usage_error("--pixel-size", f"must be positive and finite, not {pixel_size:g}")
    view_range = None if views is None else parse_numbers("--views", views, "FIRST:LAST")
    constraint = None if bounds is None else _parse_bounds(method, bounds)
    check_image_output(out, overwrite=overwrite)

    scan, _, length_unit = read_scan_file(scan_path)
    if view_range is not None:
        with naming(scan_path):
            scan = scan.select_views(*view_range)
    scan = replace(scan, sinogram=scan.sinogram.astype(precision.dtype))
    if scan.grid is not None and size is None and pixel_size is None:
        upright, turned = scan._default_grid(turned=False), scan._default_grid(turned=True)
    else:
        upright = default_grid(scan.geometry, size, pixel_size)
        turned = _turned_grid(scan.geometry, upright)
    if bounds_from is not None:
        constraint = _bounds_of_image(method, bounds_from, upright, turned)

    start = time.perf_counter()
    interrupted = False
    if constraint is None:
        image, summary = dtvct.fbp(scan, upright, threads=threads), "FBP"
        settings = {"method": "fbp", "dtype": image.dtype.name, "dtvct_version": dtvct.__version__}
        output = ResultFile(image, upright, scan.geometry, settings)
    else:
        # The library's warning gives advice in Python's terms; ours follows below.
        warnings.simplefilter("ignore", dtvct.ConvergenceWarning)
        try:
            result = dtvct.reconstruct(
                scan,
                turned,
                constraint=constraint,
                solver=None if solver is None else solver.solver,
                tol=tol,
                max_iterations=iterations,
                threads=threads,
                progress=method.name,
            )
        except Interrupted as interruption:
            result, interrupted = interruption.result, True
        if not (result.converged or interrupted or tol == 0):
            warn("the image was still changing at the last iteration; --iterations allows more")
        ending = "interrupted" if interrupted else "converged" if result.converged else "stopped"
        output = ResultFile.of(result, upright)
        summary = f"{result.constraint}, {ending} after {result.iterations} iterations"
    seconds = time.perf_counter() - start

    save_output(out, replace(output, length_unit=length_unit), overwrite=overwrite)
    say(f"{scan.geometry.views} views over {scan.geometry.arc_deg:g} degrees: {summary}")
    say(f"Wrote {out} ({' x '.join(map(str, upright.shape))} pixels, {seconds:.1f} s)")
    if interrupted:
        raise typer.Exit(INTERRUPTED_STATUS)


def _check_combination(
    method: Method,
    bounds: str | None,
    bounds_from: Path | None,
    solve_options: Mapping[str, object],
) -> None:
    if method is Method.FBP:
        unused = {"--bounds": bounds, "--bounds-from": bounds_from, **solve_options}
        for option, value in unused.items():
            if value is not None:
                raise usage_error(option, "--method fbp has no use for it")
    elif (bounds is None) == (bounds_from is None):
        raise usage_error("--method", f"{method} needs exactly one of --bounds and --bounds-from")


def _parse_bounds(method: Method, text: str) -> dtvct.DTV | dtvct.ITV:
    numbers = parse_numbers("--bounds", text, "X,Y" if method is Method.DTV else "BOUND")
    if min(numbers) < 0:
        raise usage_error("--bounds", f"must not be negative, but is {text!r}")
    return dtvct.DTV(x=numbers[0], y=numbers[1]) if method is Method.DTV else dtvct.ITV(numbers[0])


def _bounds_of_image(
    method: Method, path: Path, upright: Grid, turned: Grid
) -> dtvct.DTV | dtvct.ITV:
    image = load_image(path)
    with naming(path):
        check_shape("to match the output (see --size), the image", image, upright.shape, "y, x")
    along_the_arc = resample(image, upright, turned)
    return dtvct.DTV.of(along_the_arc) if method is Method.DTV else dtvct.ITV.of(along_the_arc)


def _turned_grid(geometry: Geometry, upright: Grid) -> Grid:
    """The grid to solve on: turned to the arc, and grown to hold the corners of `upright`.

    It does not grow past the field of view, which would only add pixels that few rays cross.
    """
    size, pixel = upright.shape[0], upright.spacing[0]
    turn = math.radians(geometry.arc_centre_deg)
    holding_corners = size * (abs(math.cos(turn)) + abs(math.sin(turn)))
    field_of_view = default_grid(geometry, pixel_size=pixel).shape[0]
    # The same margin on each side keeps the two grids' pixels in step under a small turn.
    margin = max(min(round((holding_corners - size) / 2), (field_of_view - size) // 2), 0)
    return default_grid(geometry, size + 2 * margin, pixel, turned=True)
