"""Checks of what a user may say about a solve whose bounds the data choose."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._constraints import ITV, Constraint
from .._grid import Grid
from .._support._checks import FloatArray, count, non_negative, one_of

PRIORS = ("auto", "learned", "dtv", "tv")
Denoiser: TypeAlias = Callable[[FloatArray, Grid], ArrayLike]


def checked_prior(name: str, value: Any) -> str | Denoiser:
    if callable(value):
        denoiser: Denoiser = value
        return denoiser
    if not isinstance(value, str):
        raise TypeError(
            f"{name} must be a name or a function (image, grid) -> image, not {value!r}"
        )
    return one_of(name, value, PRIORS)


def checked_materials(name: str, value: Any) -> int:
    if count(name, value) != 1:
        raise ValueError(
            f"{name} must be 1, for one material and air, not {value}; "
            "for an object of several materials, leave it out"
        )
    return 1


def checked_parts(name: str, value: Any, known: Sequence[str]) -> frozenset[str]:
    """From one name, several with commas between them, or a collection. "all" is all of `known`."""
    texts = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not all(isinstance(text, str) for text in texts):
        raise TypeError(f"{name} must be a name or several names, not {value!r}")
    parts = {part.strip() for text in texts for part in text.split(",")}
    if unknown := sorted(parts - {*known, "all"}):
        step = '; in place of the trials, choose a prior: "dtv" and "tv" have nothing trained'
        step *= unknown[0] in ("outline", "model-error", "edges", "upper", "tie")
        raise ValueError(f"{name} takes {', '.join(known)} or all, not {unknown[0]!r}{step}")
    return frozenset(known if "all" in parts else parts)


def checked_penalties(name: str, value: Any) -> tuple[float, ...]:
    return tuple(non_negative(name, number) for number in (value if np.ndim(value) else [value]))


def penalties_by_axis(value: Any, constraint: Constraint, ndim: int) -> tuple[float, ...]:
    """From the user's order, (x, y[, z]), to that of the array's axes."""
    penalties, isotropic = checked_penalties("penalties", value), isinstance(constraint, ITV)
    if len(penalties) != (1 if isotropic else ndim):
        axes = f"({', '.join('xyz'[:ndim])}) for DTV on a {ndim}D grid"
        raise ValueError(
            f"penalties must be {'one number for ITV' if isotropic else axes}, not {value!r}"
        )
    return penalties[::-1]
