"""The one table of options: the flags of `dtvct reconstruct`, with their checks and their help."""

# ruff: noqa: RUF009 (the calls in the table give fields)
import math
import re
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._choose import (
    AUTOMATIC_PARTS,
    Denoiser,
    checked_materials,
    checked_parts,
    checked_penalties,
    checked_prior,
)
from .._constraints import DTV, ITV, Constraint, given_bounds
from .._fbp import WINDOWS, checked_cutoff
from .._objective import DATA_TERMS
from .._solvers import Accelerated, ChambollePock, Solver
from .._support._checks import (
    OptionError,
    ceiling,
    count,
    finite,
    instance,
    non_negative,
    one_of,
    positive,
)
from .._support._digest import digest, digest_of_file
from ..io._selection import view_numbers

# Along x, y and perhaps z, the least and the greatest coordinate; None for all that is in view.
Region: TypeAlias = tuple[tuple[float, float] | None, ...]

# The panels of the help.
_SCAN, _IMAGE, _KNOWN = "Preparing the scan", "The image", "What you know"
LONG_JOBS = "Long jobs and batches"

_SOLVERS: dict[str, Solver] = {"accelerated": Accelerated(), "chambolle-pock": ChambollePock()}


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _file(name: str, value: Any) -> Path:
    if not isinstance(value, str) and not hasattr(value, "__fspath__"):
        raise TypeError(f"{name} must be the name of a file, not {type(value).__name__}")
    return Path(value)


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    return tuple(finite(name, number) for number in (value if np.ndim(value) else [value]))


def _range(name: str, value: Any) -> tuple[float, ...]:
    if len(ends := _numbers(name, value)) != 2:
        raise ValueError(f"expected two numbers, the first and the last, not {value!r}")
    return ends


def _views(name: str, value: Any) -> tuple[Any, ...]:
    is_several = np.iterable(value) and len(value := list(value)) and np.ndim(value[0])
    ranges = tuple(_range(name, ends) for ends in (value if is_several else [value]))
    return ranges if len(ranges) > 1 else ranges[0]


def _rows(name: str, value: Any) -> slice:
    if isinstance(value, slice | range):
        if value.step not in (None, 1):
            raise ValueError(f"must be neighbours, but have a step of {value.step}")
        value = value.start, value.stop
    if np.shape(value) != (2,):
        value = count(name, value, minimum=0), value + 1
    start = count(name, value[0] or 0, minimum=0)
    return slice(start, None if value[1] is None else count("its end", value[1], start + 1))


def _center(name: str, value: Any) -> float | str:
    return one_of(name, value, ["auto"]) if isinstance(value, str) else finite(name, value)


def _polynomial(name: str, value: Any) -> tuple[float, ...]:
    if not any(coefficients := _numbers(name, value)):
        raise ValueError("must not be all 0; 1,0,0 changes nothing")
    return coefficients


def _region(name: str, value: Any) -> tuple[tuple[float, ...] | None, ...]:
    if not np.iterable(value) or len(value := list(value)) not in (2, 3):
        raise ValueError("expected a range for each of x, y and perhaps z")
    ranges = tuple(None if ends is None else _range(name, ends) for ends in value)
    if any(ends and ends[0] >= ends[1] for ends in ranges):
        raise ValueError(f"each range must rise, but they are {ranges}")
    return ranges


def _bounds(name: str, value: Any) -> Constraint:
    if isinstance(value, Constraint):
        return value
    numbers = [non_negative(name, number) for number in _numbers(name, value)]
    if not 1 <= len(numbers) <= 3:
        raise ValueError("expected X,Y or X,Y,Z for DTV, or one BOUND for ITV")
    return ITV(*numbers) if len(numbers) == 1 else DTV(*numbers)


def _support(name: str, value: Any) -> str | Path:
    return value if isinstance(value, str) and value == "disc" else _file(name, value)


def _without(name: str, value: Any) -> tuple[str, ...]:
    return tuple(sorted(checked_parts(name, value)))


def _solver(name: str, value: Any) -> Solver:
    return value if isinstance(value, Solver) else _SOLVERS[one_of(name, value, list(_SOLVERS))]


def _size(name: str, value: Any) -> int:
    """In bytes. K, M, G and T are powers of 1024, with or without B or iB."""
    if isinstance(value, str):
        parts = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([KMGT])(?:I?B)?|B?)", value.strip().upper())
        if parts is None:
            raise ValueError(f"expected a size such as 400M, 64G or 1.5GiB, not {value!r}")
        value = float(parts[1]) * 1024 ** " KMGT".index(parts[2] or " ")
    return math.ceil(positive(name, value))


class Option(NamedTuple):
    """What the table says of an option, beside its type and its default."""

    check: Callable[[str, Any], Any]
    form: str  # How its flag's value is written. A switch has none.
    help: str
    shown: str = ""  # Its default, in words.
    panel: str | None = None
    choices: Sequence[str] = ()
    # "scan" is recorded in a result file. "solve", "automatic" (a solve without given bounds) and
    # "fbp" go with nothing else. "job" has no say in the image.
    serves: Literal["any", "scan", "solve", "automatic", "fbp", "job"] = "any"
    keyword: str | None = None  # That of `reconstruct`, which takes the value as it is.


def _option(
    panel: str | None, serves: Any, check: Any, form: str, text: str, shown: str = "", **more: Any
) -> Any:
    """`check` may be a sequence of names, of which the value must be one."""
    if not callable(check):
        check, more["choices"] = partial(one_of, choices=check), check
    default = more.pop("default", False if check is _switch else None)
    about = Option(check, form, text, shown, panel, serves=serves, **more)
    return field(default=default, metadata={"about": about})


_scan, _image = partial(_option, _SCAN, "scan"), partial(_option, _IMAGE)
_known, _general = partial(_option, _KNOWN), partial(_option, None)
_job = partial(_option, LONG_JOBS, "job")


@dataclass(frozen=True)
class Options:
    """From a scan to its image. None leaves a choice to the scan or to the library."""

    # fmt: off
    method: str | None = _general("any", ("dtv", "itv", "fbp"), "dtv|itv|fbp",
        "Directional or isotropic total variation, or filtered backprojection.")
    views: tuple[Any, ...] | None = _scan(_views, "FIRST:LAST,...",
        "Keep the views in these closed ranges of degrees.")
    skip_views: tuple[int, ...] = _scan(view_numbers, "N,FIRST:LAST,...",
        "Leave out the file's projections of these numbers, counted from 0.", default=())
    rows: slice | None = _scan(_rows, "A:B",
        "Keep the detector rows from A up to, but without, B; or one row.")
    center: float | Literal["auto"] | None = _scan(_center, "auto|BIN",
        "The bin of the rotation axis, counted from 0 and before --bin.",
        "the file's, or else auto")
    align: bool = _scan(_switch, "",
        "Find each view's shifts, the axis and its direction from the data, even if they do not "
        "plainly need it. --center BIN holds the axis.")
    subtract_air: bool = _scan(_switch, "", "Make the ends of the detector read 0.")
    weigh_by_counts: bool = _scan(_switch, "", "Trust a ray as much as it has photons.")
    beam_hardening: tuple[float, ...] | None = _scan(_polynomial, "C1,C2,C3",
        "Replace each line integral g by C1 g + C2 g^2 + C3 g^3.")
    bin: int = _scan(count, "N", "Average every N bins into one; N x N for a volume.", default=1)
    coupled: bool = _image("scan", _switch, "",
        "Solve the rows of a parallel beam as one volume, with a variation across them.")
    size: int | None = _image("any", count, "N",
        "Pixels along each side. Fewer show less of the field, unless --pixel-size grows.",
        "the scan's own grid, or the field of view")
    pixel_size: float | None = _image("any", positive, "LENGTH",
        "A pixel's width, in the scan's unit.", "a bin at the rotation axis")
    region: Region | None = _image("any", _region, "X0:X1,Y0:Y1[,Z0:Z1]",
        "The box to reconstruct, in the scan's unit. A lone : keeps an axis whole.")
    window: str | None = _image("fbp", partial(one_of, choices=WINDOWS), "NAME",
        f"Of --method fbp: {', '.join(WINDOWS)}.", "hann", keyword="window")
    cutoff: float | None = _image("fbp", checked_cutoff, "SHARE",
        "Where that window ends, as a share of the detector's Nyquist frequency.", "0.5",
        keyword="cutoff")
    prior: str | Denoiser = _known("automatic", checked_prior, "auto|learned|dtv|tv",
        "What fills in the edges that no ray runs along: a trained network, or a variation with "
        "nothing trained.", "auto", default="auto", keyword="prior")
    bounds: Constraint | None = _known("solve", _bounds, "X,Y[,Z]",
        "Bounds on the variation across (X) and along (Y) the arc's middle ray, and for a volume "
        "along its axis (Z). ITV takes one number.", "none: the data choose penalties")
    bounds_from: Path | None = _known("solve", _file, "IMAGE",
        "Take the bounds from an upright image file with the output's pixels.")
    upper: float | None = _known("solve", positive, "VALUE",
        "The highest attenuation, per unit of the scan's length.", keyword="upper")
    strict_upper: bool = _known("any", _switch, "",
        "Solve under --upper even where the data need a little more inside the support.")
    support: Literal["disc"] | Path | None = _known("solve", _support, "disc|FILE",
        "Where the object may be: in a disc or cylinder fitted to the views, or where an upright "
        "image file with the output's pixels is not 0.")
    prior_image: Path | None = _known("automatic", _file, "FILE",
        "A drawing or an earlier image of the object: a closed mesh (.stl, .obj, .ply, .3mf), or "
        "an image in any unit and roughly in place. Unless that states its pixel size, it is "
        "upright with the output's pixels.", keyword="prior_image")
    materials: int | None = _known("automatic", checked_materials, "1",
        "The object is one material and air. Its attenuation and the beam's hardening come from "
        "the data.", keyword="materials")
    penalties: tuple[float, ...] | None = _known("automatic", checked_penalties, "X,Y[,Z]",
        "The multiples of the variations that are added to the misfit. ITV takes one number.",
        "chosen from the data", keyword="penalties")
    smoothing: float = _known("automatic", positive, "FACTOR",
        "More gives a flatter image; less keeps more detail and more noise. See `dtvct sweep`.",
        "1", default=1.0, keyword="smoothing")
    without: tuple[str, ...] = _known("solve", _without, "PART,...",
        f"Turn off what is done unasked: {', '.join(AUTOMATIC_PARTS)}, or all.", default=())
    data_term: str | None = _known("solve", DATA_TERMS, "l2|kl|l1",
        "The misfit: least squares, Kullback-Leibler, or l1 against outliers.", "l2",
        keyword="data_term")
    iterations: int | None = _general("solve", count, "N", "The most iterations to run.",
        keyword="max_iterations")
    solver: Solver | None = _general("solve", _solver, "NAME",
        "accelerated, or the paper's slower chambolle-pock. Both seek the same image.",
        "accelerated", choices=tuple(_SOLVERS), keyword="solver")
    tol: float | None = _general("solve", non_negative, "DISTANCE",
        "Stop at this estimated relative distance from the solution; 0 runs all iterations.",
        "0.01, or 0.005 with bounds", keyword="tol")
    precision: str = _general("scan", ("single", "double"), "single|double",
        "Floating-point precision.", default="single")
    estimate_error: bool = _general("solve", _switch, "",
        "Also estimate the image's nRMSE, and write where it may be wrong to IMAGE-spread.")
    report: Path | None = _general("job", _file, "FILE",
        "Also write a page: .html to look through and measure the image, or .png with its edges, "
        "the residual and what was chosen. For several scans, a folder.")
    threads: int | None = _general("job", count, "N", "Threads to use.", "all cores")
    overwrite: bool = _general("job", _switch, "", "Replace an existing output.")
    format: str | None = _job(("tif", "npy", "h5", "png", "mrc", "nrrd"), "tif|npy|h5|png|mrc|nrrd",
        "Of the images in a folder.", "tif")
    memory: int | None = _job(_size, "SIZE",
        "The most memory to use, such as 400M or 64G. A larger volume is made in slabs.",
        "what is free")
    log: Path | None = _job(_file, "FILE",
        "Append a line of JSON as each scan starts, progresses and ends.")
    resume: bool = _job(_switch, "", "Go on from where the same command stopped.")
    checkpoint_every: float | None = _job(ceiling, "SECONDS",
        "How often a solve saves its state.", "10, or more if saving is slow")
    scheduler: str | None = _job(partial(instance, kind=str), "ADDRESS",
        "Solve on the workers of this Dask scheduler, which must be on a trusted network.",
        "this machine")
    # fmt: on

    def __post_init__(self) -> None:
        """Check all that can be checked without opening a file."""
        for name, about in OPTIONS.items():
            value = getattr(self, name)
            try:
                checked = getattr(Options, name) if value is None else about.check(name, value)
            except ValueError as error:
                raise OptionError(name, str(error).removeprefix(f"{name} ")) from None
            vars(self)[name] = checked
        if self.method is None:
            vars(self).update(method="itv" if isinstance(self.bounds, ITV) else "dtv")
        useless = self._given(*(("solve", "automatic") if self.method == "fbp" else ("fbp",)))
        if self.method == "fbp" and self.weigh_by_counts:
            useless["weigh_by_counts"] = True
        for name in useless:
            raise OptionError(name, f"--method {self.method} has no use for it")
        counts, form = ((1,), "one number") if self.method == "itv" else ((2, 3), "X,Y or X,Y,Z")
        if self.bounds is not None and isinstance(self.bounds, ITV) != (self.method == "itv"):
            raise OptionError("bounds", f"--method {self.method} takes {form}")
        if self.penalties is not None and len(self.penalties) not in counts:
            raise OptionError("penalties", f"--method {self.method} takes {form}")
        if self.bounds is not None and not given_bounds(self.bounds):
            vars(self).update(bounds=None)
        if self.bounds is not None and self.bounds_from is not None:
            raise OptionError("bounds", "give exactly one of it and --bounds-from, or neither")
        if self.region is not None and self.size is not None:
            raise OptionError("region", "give it or --size, not both")
        for name in () if self.chooses_bounds else self._given("automatic"):
            raise OptionError(name, "cannot go with given bounds; leave out one of them")
        if self.materials is not None and self.data_term not in (None, "l2"):
            raise OptionError("materials", f"needs --data-term l2, not {self.data_term}")

    @property
    def chooses_bounds(self) -> bool:
        return self.method != "fbp" and self.bounds is None and self.bounds_from is None

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.precision == "single" else np.float64)

    @property
    def files(self) -> dict[str, Path]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Path)}

    def keywords(self) -> dict[str, Any]:
        """For `reconstruct`, or for `fbp`."""
        keywords = {OPTIONS[name].keyword: value for name, value in self._given().items()}
        if self.method != "fbp":
            keywords["constraint"] = self.bounds or (ITV() if self.method == "itv" else DTV())
        return {name: value for name, value in keywords.items() if name}

    def record(self) -> dict[str, str]:
        """The steps that prepare the scan, as a result file's settings hold them."""
        given = self._given("scan", "fbp") | {"precision": self.precision, "bin": self.bin}
        return {"binning" if name == "bin" else name: str(x) for name, x in given.items()}

    def fingerprint(self) -> str:
        """Options that are not set do not count, so that a new option spoils no old checkpoint."""
        given = self._given("any", "scan", "solve", "automatic", "fbp")
        return digest(sorted((name, _key(value)) for name, value in given.items()))

    def with_absolute_paths(self) -> "Options":
        absolute: dict[str, Any] = {name: path.absolute() for name, path in self.files.items()}
        return replace(self, **absolute)

    def _given(self, *serving: str) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if value != getattr(Options, name) and (not serving or OPTIONS[name].serves in serving)
        }


OPTIONS: dict[str, Option] = {one.name: one.metadata["about"] for one in fields(Options)}


def _key(value: object) -> str:
    if callable(value):  # Nothing tells whether two functions do the same.
        return uuid.uuid4().hex
    if isinstance(value, Path):
        return digest_of_file(value)
    return str(vars(value) if isinstance(value, Constraint) else value)  # its repr rounds
