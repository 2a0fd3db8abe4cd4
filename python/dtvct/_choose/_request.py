"""What a user asks of one slice or volume, checked."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._constraints import ITV
from .._formats._result_format import Found
from .._grid import Grid, checked_image, plane_of, resample, to_array
from .._objective import Objective
from .._projector import Projector
from .._scan import Scan, scan_around, weights_of
from .._solve import Controls, identity_of
from .._solve._controls import CHOSEN_TOL
from .._solvers import ChambollePock
from .._support._checks import (
    FloatArray,
    Mask,
    ceiling,
    clean_array,
    count,
    non_negative,
    one_of,
    positive,
)
from .._support._digest import digest
from ._drawing import Drawing

# What a solve does unasked when the data choose its bounds. `without` turns parts off.
AUTOMATIC_PARTS = ("bad-rays", "rings", "alignment", "air", "widening", "hardening")
PRIORS = ("auto", "learned", "dtv", "tv")
Denoiser: TypeAlias = Callable[[FloatArray, Grid], ArrayLike]


@dataclass(frozen=True, eq=False)
class Request:
    """The data, what is known, and how to solve. It pickles, so any worker can take it."""

    data: Objective  # With bounds it is complete. Without, the data are to choose the rest.
    controls: Controls
    scan: Scan  # That of the data, with what its preparation has seen of the shadow.
    materials: int | None = None
    without: frozenset[str] = frozenset()
    # Multiples of the variations, in the order of the array's axes, that are added to the misfit.
    penalties: tuple[float, ...] | None = None
    smoothing: float = 1.0
    drawing: Drawing | None = None
    prior: str | Denoiser = "auto"
    hardening: float | None = None  # None while it is still to be found.
    findings: Found = field(default_factory=dict)  # What preparing its scan has found.

    @classmethod
    def of(cls, scan: Scan, grid: Grid, solved: Grid | None = None, **given: Any) -> "Request":
        """`given` are keywords of `reconstruct`. None takes the default.

        They and the result lie on `grid`. The unknowns lie on `solved`, if that is another.
        """
        given = {name: value for name, value in given.items() if value is not None}
        precision, solved = scan.sinogram.dtype, solved or grid
        upper = _checked_upper(given.pop("upper", math.inf), grid, precision)
        if isinstance(upper, np.ndarray) and solved != grid:  # Outside, only the greatest holds.
            upper = np.maximum(upper.max() - moved(upper.max() - upper, grid, solved), 0)
        if (support := given.pop("support", None)) is not None:
            support = moved(_checked_support(support, grid), grid, solved) >= 0.5
        data = Objective(scan.sinogram, None, scan.geometry, solved, grid, upper=upper)
        terms = {name: given.pop(name) for name in ("constraint", "data_term") if name in given}
        data = with_scan(replace(data, support=support, **terms), scan)
        choices = {x: check(x, given.pop(x)) for x, check in _CHOICES.items() if x in given}
        if (drawn := given.pop("prior_image", None)) is not None:
            choices["drawing"] = Drawing.of(drawn, grid).of_row(0, 1)
        if data.bounds is None and not isinstance(given.get("solver"), ChambollePock):
            given.setdefault("tol", CHOSEN_TOL)
        return _fitted_together(cls(data, Controls.of(grid, precision, **given), scan, **choices))

    def identity(self, threads: int = 1) -> str:
        """Equal only for the same solve. Nothing tells whether two functions do the same."""
        chosen = {
            "materials": self.materials,
            "without": tuple(sorted(self.without)),
            "penalties": self.penalties,
            "prior_image": self.drawing and digest(self.drawing.image, self.drawing.grid),
            "smoothing": self.smoothing != 1 and self.smoothing,
            "prior": uuid.uuid4().hex
            if callable(self.prior)
            else self.prior != "auto" and self.prior,
            "window": self.data.window != self.data.grid and self.data.window,
        }
        given = [(name, value) for name, value in chosen.items() if value]
        return identity_of(self.data, self.controls.solver, threads, *given)


def moved(image: NDArray[Any], source: Grid, target: Grid) -> NDArray[Any]:
    """What is known on `source`, on `target`. Past the top and the bottom the object goes on."""
    if source == target:
        return image
    if source.ndim == 3:
        heights = target.spacing[0] * (np.arange(target.shape[0]) + 0.5 - target.shape[0] / 2)
        middles = np.subtract(target.centre, heights[:, None] * [0, 0, 1])
        image = image.take(to_array(source, middles)[:, 0].astype(int), axis=0, mode="clip")
        source, target = plane_of(source), plane_of(target)
    return resample(image, source, target)


def with_scan(data: Objective, scan: Scan) -> Objective:
    """With these rays, in the form that the core takes."""
    sinogram, weights = scan.sinogram, scan.weights
    # A dead ray in one row gives a stack weights, which must change no bit of the other rows.
    if weights is not None and (weights == 1).all():
        weights = None
    # A wild value in a dead ray would swamp its neighbours in the solver's filter.
    sinogram = sinogram if weights is None else np.where(weights > 0, sinogram, 0)
    sinogram = clean_array("sinogram", sinogram, data.dtype)
    return replace(data, sinogram=sinogram, weights=weights, geometry=scan.geometry)


def within_domain(data: Objective) -> Objective:
    """Kullback-Leibler takes no negative data, and is infinite on a ray that no pixel can feed.

    This comes last, as negative readings show the noise.
    """
    if data.data_term != "kl":
        return data
    allowed = np.ones(data.grid.shape) if data.support is None else data.support.astype(float)
    fed = Projector(data.geometry, data.grid).forward(allowed) > 1e-6 * min(data.grid.spacing)
    rays = np.maximum(data.sinogram, 0), data.geometry, weights_of(data) * fed
    return with_scan(data, scan_around(*rays))


def _fitted_together(request: Request) -> Request:
    data, penalties = request.data, request.penalties
    if request.materials and data.data_term != "l2":
        raise ValueError(f"materials needs the data term l2, not {data.data_term}")
    if request.drawing and isinstance(request.controls.solver, ChambollePock):
        raise ValueError("prior_image needs the default solver, as Algorithm 1 takes only bounds")
    if data.bounds is None:
        return replace(request, penalties=None if penalties is None else _by_axis(penalties, data))
    for name in ("materials", "penalties", "drawing", "smoothing", "prior"):
        if getattr(request, name) != getattr(Request, name):
            name = name.replace("drawing", "prior_image")
            raise ValueError(f"{name} cannot go with given bounds; leave out one of them")
    # It has no automatic part to turn off.
    return replace(request, data=within_domain(data), without=frozenset())


def _checked_upper(upper: Any, grid: Grid, dtype: DTypeLike) -> float | FloatArray:
    if np.ndim(upper) == 0:
        return ceiling("upper", upper)
    # The core takes no infinite bound.
    bounds = np.minimum(clean_array("upper", upper, dtype), math.sqrt(np.finfo(np.float32).max))
    if (checked_image("upper", bounds, grid, dtype) < 0).any():
        raise ValueError(f"upper must not be negative, but goes down to {bounds.min():g}")
    return bounds


def _checked_support(support: ArrayLike, grid: Grid) -> Mask:
    values = checked_image("support", support, grid, None)
    if not values.any():
        raise ValueError("support is empty: it must be true where the object may lie")
    return values.astype(np.bool_)


def checked_prior(name: str, value: Any) -> str | Denoiser:
    if callable(value):
        return cast(Denoiser, value)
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


def checked_parts(name: str, value: Any) -> frozenset[str]:
    """From one name, several with commas between them, or a collection."""
    known = AUTOMATIC_PARTS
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


def _by_axis(penalties: tuple[float, ...], data: Objective) -> tuple[float, ...]:
    """From the user's order, (x, y[, z]), to that of the array's axes."""
    ndim, isotropic = data.grid.ndim, isinstance(data.constraint, ITV)
    if len(penalties) != (1 if isotropic else ndim):
        axes = f"({', '.join('xyz'[:ndim])}) for DTV on a {ndim}D grid"
        form = "one number for ITV" if isotropic else axes
        raise ValueError(f"penalties must be {form}, not {penalties}")
    return penalties[::-1]


_CHOICES: dict[str, Callable[[str, Any], Any]] = {
    "materials": checked_materials,
    "without": checked_parts,
    "penalties": checked_penalties,
    "smoothing": positive,
    "prior": checked_prior,
}
