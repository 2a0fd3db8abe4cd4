"""The error to expect of an image, with no truth at hand.

The image stands in for the object. It is scanned again over shorter arcs and from other sides,
and how far those images depart from it tells how much such an arc loses of such an object.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from . import _tuning as tuning
from ._choose._pilot import Pilot
from ._choose._prior import Prior, trust
from ._constraints import DTV, ITV
from ._core import blur
from ._geometry import view_order
from ._geometry._cone import coupled_rows
from ._grid import Grid, resample, turned_cover, zoom
from ._objective import Objective
from ._projector import Projector
from ._reconstruct import rows_in, scan_of_row
from ._result import Result, slice_of
from ._scan import Scan, scan_around
from ._solve import Level, Scales
from ._solve._cores import solve_bytes
from ._solve._pyramid import holds_a_source
from ._support._checks import FloatArray, check_finite, instance
from ._support._workers import Workers
from .preprocess._noise import noise_level
from .preprocess._region import region_for
from .preprocess._steps import prepare


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """How wrong an image may be.

    Attributes:
        nrmse: The expected root mean square error, over that of the image.
        spread: Where the image moves, in its shape and unit; its norm is `nrmse` times the image's.
            It is only a weak guide to the error of single pixels.
    """

    nrmse: float
    spread: FloatArray = field(repr=False)


def estimate_error(scan: Scan, result: Result, *, threads: int | None = None) -> ErrorEstimate:
    """The error to expect of `result`, a slice, stack or volume that was solved from `scan`.

    It is calibrated on slices and the default solve. It cannot know of a feature that has left no
    trace in the image, and gives no credit for given bounds or a prior image.
    """
    instance("scan", scan, Scan)
    instance("result", result, Result)
    if (rows := rows_in(scan)) and result.grid.ndim == 3:
        geometry, rows = coupled_rows(scan.geometry, rows, None)[0], None
        scan = scan_around(scan.sinogram, geometry, scan.weights)
    if result.geometry not in (None, scan.geometry):
        raise ValueError("result is not of this scan: their geometries differ")
    if result.image.shape[: -scan.geometry.ndim] != (() if rows is None else (rows,)):
        raise ValueError("result is not of this scan: their numbers of rows differ")
    check_finite("result", result.image)
    need = solve_bytes(result.grid, scan.geometry, result.image.itemsize)
    workers = Workers.for_tasks(rows or 1, threads, None, need)

    def of_row(row: int) -> FloatArray:
        return _spread(scan_of_row(scan, row), slice_of(result, row), workers.threads)

    if rows is None:
        spread = _spread(scan, result, workers.threads)
    else:
        spread = np.empty_like(result.image)
        with workers.run((row, partial(of_row, row)) for row in range(rows)) as finished:
            for row, future in finished:
                spread[row] = future.result()
    return ErrorEstimate(_norm(spread) / (_norm(result.image) or 1.0), spread)


def _spread(scan: Scan, result: Result, threads: int) -> FloatArray:
    if not result.image.any():
        return np.zeros_like(result.image)
    data = _data_of(scan, result)
    prior = _prior_of(data, result)
    fit = Projector(data.geometry, result.grid, threads).forward(result.image)
    pixel = prior.scales.width / tuning.PIXELS_ACROSS[data.grid.ndim][1]
    level = Level.of(replace(data, sinogram=data.sinogram - fit), pixel).objective
    grid, image = level.grid, zoom(result.image, result.grid, level.grid)
    inside, squares = zoom(np.ones_like(result.image), result.grid, grid) > 0, []
    for trial, place in _trials(level, image, threads):
        pilot = Pilot(trial, frozenset(["hardening"]), None, 0.0, threads, lambda _: None)
        found = pilot.fly(prior, tuning.ROUNDS[grid.ndim][:2])[1]
        departure = resample(zoom(found.image, found.grid, trial.grid), trial.grid, place) - image
        squares.append(inside * blur(departure, [tuning.ERROR_BLUR_PIXELS] * grid.ndim) ** 2)
    # The turns set the size. But a well mounted object fails at all of them, and not on less arc.
    sizes = np.sqrt([np.sum(x, dtype=np.float64) for x in squares])
    cut, turned = np.split(sizes, [len(tuning.ERROR_CUTS)])
    size = tuning.MOST_OVER_CUTS * np.prod(cut) ** (1 / len(cut))
    if len(turned):
        size = min(size, np.prod(turned) ** (1 / len(turned)))
    gain = (tuning.ERROR_PER_DEPARTURE * size) ** 2 / (np.sum(sizes**2) or 1)
    return np.sqrt(zoom(sum(squares[1:], squares[0]), grid, result.grid, float(gain)))


def _trials(
    residual: Objective, image: FloatArray, threads: int
) -> Iterator[tuple[Objective, Grid]]:
    """Scans of `image` with the errors in `residual`, and where it lies in each."""
    grid, geometry, weights = residual.grid, residual.geometry, residual.weights
    assert weights is not None
    order = view_order(geometry)
    lines = Projector(geometry, grid, threads).forward(image) + residual.sinogram
    for shares in tuning.ERROR_CUTS:
        first, last = (round(share * len(order)) for share in shares)
        kept, shorter = order[first : len(order) - last], np.zeros_like(weights)
        shorter[kept] = weights[kept]
        yield replace(residual, sinogram=lines, weights=shorter), grid

    # In the reverse order of views, they are errors of the real kind that no fit has yet seen.
    errors = np.empty_like(lines)
    errors[order] = residual.sinogram[order[::-1]]
    for turn_deg in tuning.ERROR_TURNS_DEG:
        turned = replace(grid, rotation_deg=grid.rotation_deg + turn_deg)
        cover = turned_cover(turned, grid.rotation_deg)
        if not holds_a_source(cover, geometry):
            lines = Projector(geometry, turned, threads).forward(image) + errors
            yield replace(residual, sinogram=lines, grid=cover, window=cover, support=None), turned


def _data_of(scan: Scan, result: Result) -> Objective:
    """The corrected and weighed rays, on the region that was solved."""
    solved, dtype = result.objective, result.image.dtype
    if isinstance(solved, Objective) and solved.penalty and solved.data_term == "l2":
        upper = float(np.max(solved.upper))
        return replace(solved, upper=upper, penalty=None, pixel_costs=None)
    scan, grid = prepare(scan, frozenset())[0], result.grid
    data = Objective(scan.sinogram.astype(dtype), None, scan.geometry, grid, grid, DTV())
    weights = trust(data.sinogram, Scales.of(data)) * (1 if scan.weights is None else scan.weights)
    return replace(data, weights=weights.astype(dtype))


def _prior_of(data: Objective, result: Result) -> Prior:
    """With what the solve assumed."""
    scan, found = scan_around(data.sinogram, data.geometry, data.weights), result.findings
    shares = {"directional": "directional", "edges": "edges", "material": "one_material"}
    assumed = {name: float(found.get(key, 0)) for name, key in shares.items()}  # type: ignore[arg-type]
    if "materials" in found:
        assumed["material"] = 1.0
    scales = Scales.of(data, region_for(scan, data.grid, widen=False).width)
    return Prior(
        scales, isinstance(result.constraint, ITV), noise_level(scan), drawing=None, **assumed
    )


def _norm(values: FloatArray) -> float:
    return float(np.sqrt(sum(np.square(part, dtype=np.float64).sum() for part in values)))
