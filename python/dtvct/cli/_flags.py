"""A flag for each field of `Options`. Here text becomes values; `Options` checks them."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, NamedTuple

import typer

from .._fbp import WINDOWS
from .._pipeline import AUTOMATIC_PARTS, Options
from . import _options
from ._options import numbers, option, parsed

LONG_JOBS = "Long jobs and batches"

_Method = StrEnum("_Method", "dtv itv fbp")
_DataTerm = StrEnum("_DataTerm", "l2 kl l1")
_Format = StrEnum("_Format", "tif npy h5 png mrc nrrd")


class _Flag(NamedTuple):
    annotation: Any
    default: Any = None
    parse: Callable[[str], Any] | None = None  # raises ValueError unless the text is like `form`
    form: str = ""


def _flag(
    panel: str | None, kind: Any, form: str, text: str, shown: str = "", default: Any = None
) -> _Flag:
    """`kind` is a type that Typer knows, or a function of the text. A switch's form is its name."""
    if kind is bool:
        return _Flag(Annotated[bool, typer.Option(form, help=text, rich_help_panel=panel)], False)
    about = option(form, text, shown or True, rich_help_panel=panel)
    if isinstance(kind, type | GenericAlias):
        return _Flag(Annotated[kind | None, about], default)
    return _Flag(Annotated[str | None, about], default, kind, form)


def _range(text: str) -> tuple[float, float]:
    first, last = numbers(text, ":")
    return first, last


def _view_numbers(text: str) -> Iterator[int]:
    spans = [
        [int(end) for end in re.split(r"(?<=\d)[:-]", part, maxsplit=1)] for part in text.split(",")
    ]
    if any(span[0] > span[-1] for span in spans):
        raise ValueError(text)
    return (number for span in spans for number in range(span[0], span[-1] + 1))


def _rows(text: str) -> int | slice:
    if ends := re.fullmatch(r"(\d*):(\d*)", text):
        return slice(*(int(end) if end else None for end in ends.groups()))
    return int(text)


def _region(text: str) -> list[tuple[float, float] | None]:
    return [None if part == ":" else _range(part) for part in text.split(",")]


def _center(text: str) -> str | float:
    return text if text == "auto" else float(text)


_general, _scan, _image, _prior, _long = (
    functools.partial(_flag, panel)
    for panel in (None, "Preparing the scan", "The image", "What you know", LONG_JOBS)
)

# fmt: off
SCAN_FLAGS = {
    "overwrite": _Flag(_options.OverwriteOption, False),
    "scheduler": _Flag(_options.SchedulerOption),
    "method": _general(_Method, "dtv|itv|fbp",
        "Directional or isotropic total variation, or filtered backprojection.", default="dtv"),
    "views": _scan(_range, "FIRST:LAST", "Keep the views in this closed range of degrees."),
    "skip_views": _scan(_view_numbers, "N,FIRST:LAST,...",
        "Leave out the file's projections of these numbers, counted from 0."),
    "rows": _scan(_rows, "A:B", "Keep the detector rows from A up to, but without, B; or one row."),
    "subtract_air": _scan(bool, "--subtract-air", "Make the ends of the detector read 0."),
    "center": _scan(_center, "auto|BIN",
        "The bin of the rotation axis, counted from 0 and before --bin.",
        "the file's, or else auto"),
    "align": _scan(bool, "--align",
        "Find each view's shifts, the axis and its direction from the data. --center BIN holds "
        "the axis."),
    "weigh_by_counts": _scan(bool, "--weigh-by-counts", "Trust a ray as much as it has photons."),
    "beam_hardening": _scan(numbers, "C1,C2,C3",
        "Replace each line integral g by C1 g + C2 g^2 + C3 g^3."),
    "bin": _scan(int, "N", "Average every N bins into one; N x N for a volume.", default=1),
    "coupled": _image(bool, "--coupled",
        "Solve the rows of a parallel beam as one volume, with a variation across them."),
    "size": _image(int, "N",
        "Pixels along each side. Fewer show less of the field, unless --pixel-size grows.",
        "the scan's own grid, or the field of view"),
    "pixel_size": _image(float, "LENGTH",
        "A pixel's width, in the scan's unit.", "a bin at the rotation axis"),
    "region": _image(_region, "X0:X1,Y0:Y1[,Z0:Z1]",
        "The box to reconstruct, in the scan's unit. A lone : keeps an axis whole."),
    "bounds": _prior(numbers, "X,Y[,Z]",
        "Bounds on the variation across (X) and along (Y) the arc's middle ray, and for a volume "
        "along its axis (Z). ITV takes one number.", "chosen from the data"),
    "bounds_from": _prior(Path, "IMAGE",
        "Take the bounds from an upright image file with the output's pixels."),
    "prior": _prior(str, "auto|learned|dtv|tv",
        "What fills in the edges that no ray runs along: a trained network, or a variation with "
        "nothing trained.", "auto"),
    "upper": _prior(float, "VALUE", "The highest attenuation, per unit of the scan's length."),
    "strict_upper": _prior(bool, "--strict-upper",
        "Solve under --upper even where the data need a little more inside the support."),
    "support": _prior(str, "disc|FILE",
        "Where the object may be: in a disc or cylinder fitted to the views, or where an upright "
        "image file with the output's pixels is not 0."),
    "prior_image": _prior(Path, "FILE",
        "A drawing or an earlier image of the object, in any unit and roughly in place. Unless the "
        "file states its pixel size, it is upright with the output's pixels."),
    "materials": _prior(int, "1",
        "The object is one material and air. Its attenuation and the beam's hardening come from "
        "the data."),
    "penalties": _prior(numbers, "X,Y[,Z]",
        "The multiples of the variations that are added to the misfit. ITV takes one number.",
        "chosen from the data"),
    "smoothing": _prior(float, "FACTOR",
        "More gives a flatter image; less keeps more detail and more noise. See `dtvct sweep`.",
        "1"),
    "without": _prior(list[str], "PART,...",
        f"Turn off what is done unasked: {', '.join(AUTOMATIC_PARTS)}, or all."),
    "data_term": _prior(_DataTerm, "l2|kl|l1",
        "The misfit: least squares, Kullback-Leibler, or l1 against outliers.", "l2"),
    "iterations": _general(int, "N", "The most iterations to run."),
    "solver": _Flag(_options.SolverOption),
    "tol": _general(float, "DISTANCE",
        "Stop at this estimated relative distance from the solution; 0 runs all iterations.",
        "0.005"),
    "precision": _Flag(_options.PrecisionOption, "single"),
    "threads": _Flag(_options.ThreadsOption),
}
JOB_FLAGS = {
    "window": _image(str, "NAME", f"Of --method fbp: {', '.join(WINDOWS)}.", "hann"),
    "cutoff": _image(float, "SHARE",
        "Where that window ends, as a share of the detector's Nyquist frequency.", "0.5"),
    "report": _general(Path, "FILE.png",
        "Also write a page with the image, its measured and inferred edges, the residual and what "
        "was chosen. For several scans, a folder."),
    "estimate_error": _general(bool, "--estimate-error",
        "Also estimate the image's nRMSE, and write where it may be wrong to IMAGE-spread."),
    "format": _long(_Format, "tif|npy|h5|png|mrc|nrrd", "Of the images in a folder.", "tif"),
    "memory": _long(str, "SIZE",
        "The most memory to use, such as 400M or 64G. A larger volume is made in slabs.",
        "what is free"),
    "log": _long(Path, "FILE", "Append a line of JSON as each scan starts, progresses and ends."),
    "resume": _long(bool, "--resume", "Go on from where the same command stopped."),
    "checkpoint_every": _long(float, "SECONDS",
        "How often a solve saves its state.", "10, or more if saving is slow"),
}
# fmt: on


def takes_options(flags: Mapping[str, _Flag]) -> Callable[[Callable[..., None]], Any]:
    """Give a command `flags` in place of its parameter `options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            for name, flag in flags.items():
                if flag.parse is not None and given[name] is not None:
                    given[name] = parsed(name, given[name], flag.form, flag.parse)
            options = Options(**{name: given.pop(name) for name in flags})
            command(options=options, **given)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        keyword = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
        own += [
            keyword(name, annotation=x.annotation, default=x.default) for name, x in flags.items()
        ]
        vars(with_flags)["__signature__"] = inspect.Signature(own)
        with_flags.__annotations__ = {p.name: p.annotation for p in own}
        return with_flags

    return decorate
