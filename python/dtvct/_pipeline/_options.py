"""The flags of `dtvct reconstruct`, as checked Python values.

An option is one field. Its annotation names the function that checks it, and then any marks.
"""

import math
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, cast

import numpy as np

from .._choose import AUTOMATIC_PARTS, checked_materials, checked_parts, checked_penalties
from .._choose._checks import Denoiser, checked_prior
from .._constraints import DTV, ITV, Constraint, given_bounds
from .._fbp import WINDOWS, checked_cutoff
from .._objective import DATA_TERMS
from .._solvers import Accelerated, ChambollePock, Solver
from .._support._checks import ceiling, count, finite, instance, non_negative, one_of, positive
from .._support._digest import digest
from ..io import load_image
from ..io._selection import view_numbers
from ..io.images._placed_images import place_of

# Along x, y and perhaps z, the least and the greatest coordinate; None for all that is in view.
Region: TypeAlias = tuple[tuple[float, float] | None, ...]

_FOR_SOLVES = "FBP has no use for it"
_FOR_FBP = "a solve has no use for it"
_RECORDED = "it prepares the scan, and is written into a result file"
_NO_SAY = "it has no say in the image, and so none in the fingerprint"

# Fingerprints and result files have always had these names, and these values even when not set.
_STORED_NAMES = {"bin": "binning", "bounds_from": "bounds"}
_ALWAYS_STORED = {"method": "dtv", "precision": "single", "bin": 1, "data_term": "l2"}
_SOLVERS: dict[str, Solver] = {"accelerated": Accelerated(), "chambolle-pock": ChambollePock()}


class OptionError(ValueError):
    """A bad value of one option. The command line words it with the flag's name."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option}: {self.problem}"


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    return partial(one_of, choices=choices)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _text(name: str, value: Any) -> str:
    instance(name, value, str)
    return str(value)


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
    return _one_of("auto")(name, value) if isinstance(value, str) else finite(name, value)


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
    return tuple(sorted(checked_parts(name, value, AUTOMATIC_PARTS)))


def _solver(name: str, value: Any) -> Solver:
    return value if isinstance(value, Solver) else _SOLVERS[_one_of(*_SOLVERS)(name, value)]


def _size(name: str, value: Any) -> int:
    """In bytes. K, M, G and T are powers of 1024, with or without B or iB."""
    if isinstance(value, str):
        parts = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([KMGT])(?:I?B)?|B?)", value.strip().upper())
        if parts is None:
            raise ValueError(f"expected a size such as 400M, 64G or 1.5GiB, not {value!r}")
        value = float(parts[1]) * 1024 ** " KMGT".index(parts[2] or " ")
    return math.ceil(positive(name, value))


@dataclass(frozen=True)
class Options:
    """From a file to its image. None leaves a choice to the scan or to the library."""

    method: Annotated[str | None, _one_of("dtv", "itv", "fbp")] = None
    views: Annotated[tuple[float, float] | None, _range, _RECORDED] = None
    skip_views: Annotated[tuple[int, ...], view_numbers, _RECORDED] = ()
    rows: Annotated[slice | None, _rows, _RECORDED] = None
    precision: Annotated[str, _one_of("single", "double"), _RECORDED] = "single"
    subtract_air: Annotated[bool, _switch, _RECORDED] = False
    center: Annotated[float | Literal["auto"] | None, _center, _RECORDED] = None
    align: Annotated[bool, _switch, _RECORDED] = False
    weigh_by_counts: Annotated[bool, _switch, _RECORDED, _FOR_SOLVES] = False
    beam_hardening: Annotated[tuple[float, ...] | None, _polynomial, _RECORDED] = None
    bin: Annotated[int, count, _RECORDED] = 1
    coupled: Annotated[bool, _switch, _RECORDED] = False
    size: Annotated[int | None, count] = None
    pixel_size: Annotated[float | None, positive] = None
    region: Annotated[Region | None, _region] = None
    window: Annotated[str | None, _one_of(*WINDOWS), _RECORDED, _FOR_FBP] = None
    cutoff: Annotated[float | None, checked_cutoff, _RECORDED, _FOR_FBP] = None
    bounds: Annotated[Constraint | None, _bounds, _FOR_SOLVES] = None
    bounds_from: Annotated[Path | None, _file, _FOR_SOLVES] = None
    prior: Annotated[str | Denoiser, checked_prior, _FOR_SOLVES] = "auto"
    upper: Annotated[float | None, positive, _FOR_SOLVES] = None
    strict_upper: Annotated[bool, _switch] = False
    support: Annotated[Literal["disc"] | Path | None, _support, _FOR_SOLVES] = None
    prior_image: Annotated[Path | None, _file, _FOR_SOLVES] = None
    materials: Annotated[int | None, checked_materials, _FOR_SOLVES] = None
    without: Annotated[tuple[str, ...], _without, _FOR_SOLVES] = ()
    penalties: Annotated[tuple[float, ...] | None, checked_penalties, _FOR_SOLVES] = None
    smoothing: Annotated[float, positive, _FOR_SOLVES] = 1.0
    data_term: Annotated[str | None, _one_of(*DATA_TERMS), _FOR_SOLVES] = None
    iterations: Annotated[int | None, count, _FOR_SOLVES] = None
    solver: Annotated[Solver | None, _solver, _FOR_SOLVES] = None
    tol: Annotated[float | None, non_negative, _FOR_SOLVES] = None
    estimate_error: Annotated[bool, _switch, _FOR_SOLVES] = False
    threads: Annotated[int | None, count, _NO_SAY] = None
    memory: Annotated[int | None, _size, _NO_SAY] = None
    format: Annotated[str | None, _one_of("tif", "npy", "h5", "png", "mrc", "nrrd"), _NO_SAY] = None
    report: Annotated[Path | None, _file, _NO_SAY] = None
    log: Annotated[Path | None, _file, _NO_SAY] = None
    overwrite: Annotated[bool, _switch, _NO_SAY] = False
    resume: Annotated[bool, _switch, _NO_SAY] = False
    checkpoint_every: Annotated[float | None, ceiling, _NO_SAY] = None
    scheduler: Annotated[str | None, _text, _NO_SAY] = None

    def __post_init__(self) -> None:
        """Check all that can be checked without opening a file."""
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            try:
                vars(self)[name] = (
                    field.default if value is None else self._marks(name)[0](name, value)
                )
            except ValueError as error:
                raise OptionError(name, str(error).removeprefix(f"{name} ")) from None
        if self.method is None:
            vars(self).update(method="itv" if isinstance(self.bounds, ITV) else "dtv")
        for name in self._given():
            if (_FOR_SOLVES if self.method == "fbp" else _FOR_FBP) in self._marks(name):
                raise OptionError(name, f"--method {self.method} has no use for it")
        if self.bounds is not None and isinstance(self.bounds, ITV) != (self.method == "itv"):
            form = "one BOUND" if self.method == "itv" else "X,Y or X,Y,Z"
            raise OptionError("bounds", f"--method {self.method} takes {form}")
        if self.bounds is not None and not given_bounds(self.bounds):
            vars(self).update(bounds=None)
        if self.bounds is not None and self.bounds_from is not None:
            raise OptionError("bounds", "give exactly one of it and --bounds-from, or neither")
        if self.region is not None and self.size is not None:
            raise OptionError("region", "give it or --size, not both")
        for name in ("materials", "penalties", "prior", "prior_image", "smoothing"):
            if name in self._given() and not self.chooses_bounds:
                raise OptionError(name, "cannot go with given bounds; leave out one of them")
        if self.materials is not None and self.data_term not in (None, "l2"):
            raise OptionError("materials", f"needs --data-term l2, not {self.data_term}")
        counts, form = ((1,), "one number") if self.method == "itv" else ((2, 3), "X,Y or X,Y,Z")
        if self.penalties is not None and len(self.penalties) not in counts:
            raise OptionError("penalties", f"--method {self.method} takes {form}")

    @property
    def chooses_bounds(self) -> bool:
        return self.method != "fbp" and self.bounds is None and self.bounds_from is None

    @property
    def done_by_hand(self) -> frozenset[str]:
        """The automatic parts whose work another option has done."""
        done = {"hardening": self.beam_hardening, "air": self.subtract_air}
        return frozenset(part for part, option in done.items() if option)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self.precision == "single" else np.float64)

    def fbp_keywords(self) -> dict[str, Any]:
        return {name: x for name, x in self._given().items() if _FOR_FBP in self._marks(name)}

    def record(self) -> dict[str, str]:
        """The steps that prepare the scan, for a result file."""
        stored = (_ALWAYS_STORED | self._given()).items()
        return {
            _STORED_NAMES.get(k, k): str(value)
            for k, value in stored
            if _RECORDED in self._marks(k)
        }

    def fingerprint(self) -> str:
        """Options that are not set do not count, so that a new option spoils no old checkpoint."""
        stored = (_ALWAYS_STORED | self._given()).items()
        return digest(
            sorted(
                (_STORED_NAMES.get(k, k), _key(k, v))
                for k, v in stored
                if _NO_SAY not in self._marks(k)
            )
        )

    def with_absolute_paths(self) -> "Options":
        files = {name: value for name, value in vars(self).items() if isinstance(value, Path)}
        absolute: dict[str, Any] = {name: path.absolute() for name, path in files.items()}
        return replace(self, **absolute)

    def _given(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if value != getattr(type(self), name)
        }

    def _marks(self, name: str) -> Any:
        return cast(Any, self.__dataclass_fields__[name].type).__metadata__


def _key(name: str, value: object) -> str:
    if callable(value):
        return uuid.uuid4().hex
    if isinstance(value, Path):
        place = [place_of(value)] if name == "prior_image" else []
        return digest(load_image(value), *place)
    return str(vars(value) if isinstance(value, Constraint) else value)  # its repr rounds
