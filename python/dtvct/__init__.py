"""X-ray CT reconstruction from a narrow arc of views, by directional total variation."""

import importlib
from types import ModuleType

from ._support import _affinity  # noqa: F401 (it must be the one to load the core)

# isort: split
from . import _migrations, metrics, phantoms  # noqa: F401
from ._constraints import DTV, ITV
from ._core import __version__
from ._estimate import estimate_error
from ._fbp import fbp
from ._geometry import ConeBeam, FanBeam, Geometry, ParallelBeam, arc, from_astra
from ._grid import Grid
from ._objective import Objective, Penalty, PixelCosts
from ._pipeline import reconstruct_file
from ._projector import Projector
from ._reconstruct import minimise, reconstruct
from ._result import ConvergenceWarning, Result
from ._scan import Scan
from ._solvers import Accelerated, ChambollePock
from ._sweep import sweep
from .io import load

__all__ = [
    "DTV",
    "ITV",
    "Accelerated",
    "ChambollePock",
    "ConeBeam",
    "ConvergenceWarning",
    "FanBeam",
    "Geometry",
    "Grid",
    "Objective",
    "ParallelBeam",
    "Penalty",
    "PixelCosts",
    "Projector",
    "Result",
    "Scan",
    "__version__",
    "arc",
    "estimate_error",
    "fbp",
    "from_astra",
    "load",
    "metrics",
    "minimise",
    "phantoms",
    "reconstruct",
    "reconstruct_file",
    "sweep",
]

_LOADED_ON_USE = "io", "plots", "preprocess", "studies", "torch"


def __getattr__(name: str) -> ModuleType:
    if name in _LOADED_ON_USE:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    # Tools that get every member would fail on `torch` where PyTorch is missing.
    return [*__all__, *(name for name in _LOADED_ON_USE if name != "torch")]
