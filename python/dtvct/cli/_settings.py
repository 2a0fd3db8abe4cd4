"""What a command is to do with a scan, whichever file that is in. Settings can be pickled."""

from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal, TypeAlias

from .._constraints import Constraint
from .._solvers import Solver
from ._options import Precision

# Along x, y and perhaps z, the least and the greatest coordinate; None for all that is in view.
Region: TypeAlias = tuple[tuple[float, float] | None, ...]


class Method(StrEnum):
    DTV = "dtv"
    ITV = "itv"
    FBP = "fbp"


class DataTerm(StrEnum):
    L2 = "l2"
    KL = "kl"
    L1 = "l1"


@dataclass(frozen=True)
class Preparation:
    """From a file to the scan that is reconstructed, in the order of the steps."""

    views: tuple[float, float] | None
    rows: slice | None
    precision: Precision
    subtract_air: bool
    center: float | Literal["auto"] | None
    weigh_by_counts: bool
    beam_hardening: tuple[float, ...] | None
    binning: int


@dataclass(frozen=True)
class Settings:
    """From a file to its image. None leaves a choice to the scan or to the library."""

    preparation: Preparation
    method: Method
    size: int | None
    pixel_size: float | None
    region: Region | None
    bounds: Constraint | Path | None
    upper: float | None
    strict_upper: bool
    support: Literal["disc"] | Path | None
    data_term: DataTerm
    solver: Solver | None
    tol: float | None
    iterations: int | None
    threads: int | None

    def with_absolute_paths(self) -> "Settings":
        files = {name: value for name, value in vars(self).items() if isinstance(value, Path)}
        absolute: dict[str, Any] = {name: path.absolute() for name, path in files.items()}
        return replace(self, **absolute)
