"""The options of every command that reconstructs scans, and their way into `Settings`."""

import functools
import inspect
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from .._constraints import DTV, ITV, Constraint
from ._options import (
    Precision,
    PrecisionOption,
    SolverOption,
    ThreadsOption,
    TolOption,
    parse_list,
    parse_numbers,
    usage_error,
)
from ._settings import DataTerm, Method, Preparation, Region, Settings


def _in_panel(panel: str) -> Callable[..., Any]:
    return lambda metavar, text, *names, **more: typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, **more
    )


_scan, _image, _prior = map(_in_panel, ("Preparing the scan", "The image", "What you know"))


def takes_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the options of `parse_settings` in place of its parameter `settings`."""
    shared = inspect.signature(parse_settings).parameters
    own = [p for name, p in inspect.signature(command).parameters.items() if name != "settings"]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        settings = parse_settings(**{name: given.pop(name) for name in shared})
        command(settings=settings, **given)

    parameters = [*own, *shared.values()]
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    with_options.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_options


def parse_settings(
    *,
    method: Annotated[
        Method,
        typer.Option(help="Directional or isotropic total variation, or filtered backprojection."),
    ] = Method.DTV,
    views: Annotated[
        str | None, _scan("FIRST:LAST", "Keep the views in this closed range of degrees.")
    ] = None,
    rows: Annotated[
        str | None, _scan("A:B", "Keep the detector rows from A up to, but without, B; or one row.")
    ] = None,
    subtract_air: Annotated[
        bool, _scan(None, "Make the ends of the detector read 0.", "--subtract-air")
    ] = False,
    center: Annotated[
        str | None,
        _scan(
            "auto|BIN",
            "The bin of the rotation axis, counted from 0 and before --bin.",
            show_default="the file's, or else auto",
        ),
    ] = None,
    weigh_by_counts: Annotated[
        bool, _scan(None, "Trust a ray as much as it has photons.", "--weigh-by-counts")
    ] = False,
    beam_hardening: Annotated[
        str | None, _scan("C1,C2,C3", "Replace each line integral g by C1 g + C2 g^2 + C3 g^3.")
    ] = None,
    binning: Annotated[
        int, _scan("N", "Average every N bins into one; N x N for a volume.", "--bin", min=1)
    ] = 1,
    size: Annotated[
        int | None,
        _image(
            "N",
            "Pixels along each side.",
            min=1,
            show_default="the scan's own grid, or the field of view",
        ),
    ] = None,
    pixel_size: Annotated[
        float | None,
        _image(
            "LENGTH",
            "A pixel's width, in the scan's unit.",
            show_default="a bin at the rotation axis",
        ),
    ] = None,
    region: Annotated[
        str | None,
        _image(
            "X0:X1,Y0:Y1[,Z0:Z1]",
            "The box to reconstruct, in the scan's unit. A lone : keeps an axis whole.",
        ),
    ] = None,
    bounds: Annotated[
        str | None,
        _prior(
            "X,Y[,Z]",
            "Bounds on the variation across (X) and along (Y) the arc's middle ray, and for "
            "a volume along its axis (Z). ITV takes one number.",
            show_default="chosen from the data",
        ),
    ] = None,
    bounds_from: Annotated[
        Path | None,
        _prior("IMAGE", "Take the bounds from an upright image file with the output's pixels."),
    ] = None,
    upper: Annotated[
        float | None, _prior("VALUE", "The highest attenuation, per unit of the scan's length.")
    ] = None,
    strict_upper: Annotated[
        bool,
        _prior(
            None,
            "Solve under --upper even where the data need a little more inside the support.",
            "--strict-upper",
        ),
    ] = False,
    support: Annotated[
        str | None,
        _prior(
            "disc|FILE",
            "Where the object may be: in a disc or cylinder fitted to the views, or where an "
            "upright image file with the output's pixels is not 0.",
        ),
    ] = None,
    data_term: Annotated[
        DataTerm | None,
        _prior(
            "l2|kl|l1",
            "The misfit: least squares, Kullback-Leibler, or l1 against outliers.",
            show_default=DataTerm.L2.value,
        ),
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The most iterations to run.")
    ] = None,
    solver: SolverOption = None,
    tol: TolOption = None,
    precision: PrecisionOption = Precision.SINGLE,
    threads: ThreadsOption = None,
) -> Settings:
    """Check all that can be checked without opening a file."""
    for_solves = {
        "--bounds": bounds,
        "--bounds-from": bounds_from,
        "--upper": upper,
        "--support": support,
        "--data-term": data_term,
        "--weigh-by-counts": weigh_by_counts or None,
        "--iterations": iterations,
        "--solver": solver,
        "--tol": tol,
    }
    for option, value in for_solves.items():
        if method is Method.FBP and value is not None:
            raise usage_error(option, "--method fbp has no use for it")
    if bounds is not None and bounds_from is not None:
        raise usage_error("--bounds", "give exactly one of it and --bounds-from, or neither")
    if region is not None and size is not None:
        raise usage_error("--region", "give it or --size, not both")
    for option, value in {"--pixel-size": pixel_size, "--upper": upper}.items():
        if value is not None and not 0 < value < math.inf:
            raise usage_error(option, f"must be positive and finite, not {value:g}")

    preparation = Preparation(
        views=None if views is None else _parse_views(views),
        rows=None if rows is None else _parse_rows(rows),
        precision=precision,
        subtract_air=subtract_air,
        center=None if center is None else _parse_center(center),
        weigh_by_counts=weigh_by_counts,
        beam_hardening=None if beam_hardening is None else _parse_polynomial(beam_hardening),
        binning=binning,
    )
    return Settings(
        preparation=preparation,
        method=method,
        size=size,
        pixel_size=pixel_size,
        region=None if region is None else _parse_region(region),
        bounds=bounds_from if bounds is None else _parse_bounds(method, bounds),
        upper=upper,
        strict_upper=strict_upper,
        support=None if support is None else "disc" if support == "disc" else Path(support),
        data_term=data_term or DataTerm.L2,
        solver=None if solver is None else solver.solver,
        tol=tol,
        iterations=iterations,
        threads=threads,
    )


def _parse_views(text: str) -> tuple[float, float]:
    first, last = parse_numbers("--views", text, "FIRST:LAST")
    return first, last


def _parse_rows(text: str) -> slice:
    if text.isdecimal():
        return slice(int(text), int(text) + 1)
    if match := re.fullmatch(r"(\d*):(\d*)", text):
        start, stop = int(match[1] or 0), int(match[2]) if match[2] else None
        if stop is None or start < stop:
            return slice(start, stop)
    raise usage_error("--rows", f"expected one row, or A:B with 0 <= A < B, not {text!r}")


def _parse_region(text: str) -> Region:
    parts = text.split(",")
    if len(parts) not in (2, 3):
        raise usage_error("--region", f"expected X0:X1,Y0:Y1 or X0:X1,Y0:Y1,Z0:Z1, not {text!r}")
    ranges = [None if part == ":" else parse_numbers("--region", part, "FROM:TO") for part in parts]
    if any(ends and ends[0] >= ends[1] for ends in ranges):
        raise usage_error("--region", f"each range must rise, but it is {text!r}")
    return tuple((ends[0], ends[1]) if ends else None for ends in ranges)


def _parse_center(text: str) -> float | Literal["auto"]:
    return "auto" if text == "auto" else parse_numbers("--center", text, "auto|BIN")[0]


def _parse_polynomial(text: str) -> tuple[float, ...]:
    coefficients = parse_list("--beam-hardening", text, "1,0.02,0.01 for C1,C2,C3")
    if not any(coefficients):
        raise usage_error("--beam-hardening", "must not be all 0; 1,0,0 changes nothing")
    return coefficients


def _parse_bounds(method: Method, text: str) -> Constraint:
    directional = "X,Y,Z" if text.count(",") > 1 else "X,Y"
    numbers = parse_numbers("--bounds", text, directional if method is Method.DTV else "BOUND")
    if min(numbers) < 0:
        raise usage_error("--bounds", f"must not be negative, but is {text!r}")
    return DTV(*numbers) if method is Method.DTV else ITV(numbers[0])
