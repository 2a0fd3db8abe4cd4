"""Where a drawing lies in the scan, and what its values stand for."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .. import _core
from .. import _tuning as tuning
from .._formats._result_format import Found
from .._grid import Grid, to_array, to_world, unit_axes, with_shape, zoom
from .._objective import Objective
from .._scan import weights_of
from .._solve import Level, project
from .._support._checks import FloatArray
from ..preprocess._lines import fade
from ._drawing import Drawing


def place(drawing: Drawing, data: Objective, width: float, threads: int) -> tuple[Drawing, Found]:
    """The drawing, moved and scaled to fit the data; and by how much."""
    drawing, ndim, finest = drawing.located(data), data.grid.ndim, min(data.grid.spacing)
    pixels = dict.fromkeys(max(width / n, finest) for n in tuning.PLACING_PIXELS[ndim])
    levels = {pixel: Level.of(data, pixel, threads).objective for pixel in pixels}
    # A narrow arc hardly tells the length along its rays, so a stretch must fit better.
    alike, stretched = (_fit(drawing, levels, width, threads, stretches=x) for x in (False, True))
    is_stretched = stretched.miss < tuning.STRETCH_GAIN * alike.miss
    back, gain, offset, miss = stretched if is_stretched else alike

    image = gain * _warped(_coarsened(drawing, finest), back, data.grid, order=3) + offset
    forth = np.linalg.inv(back)
    found = {f"shift_{axis}": x for axis, x in zip("xyz", forth[:-1, -1], strict=False)}
    size = drawing.size * np.linalg.det(forth) ** (1 / ndim)
    found["turn_deg"] = math.degrees(math.atan2(forth[1, 0], forth[0, 0]))
    if ndim == 3:
        found["tilt_deg"] = math.degrees(math.atan2(math.hypot(*forth[:2, 2]), forth[2, 2]))
    found |= {"size": size, "scale": gain}
    findings: Found = {f"prior_image_{name}": float(x) for name, x in found.items()}
    likeness = 1 - float(fade(miss, *tuning.UNLIKE))
    return Drawing(np.maximum(image, 0, dtype=data.dtype), data.grid, likeness), findings


class _Placement(NamedTuple):
    back: FloatArray  # From the scan to the drawing, about its middle.
    gain: float
    offset: float
    miss: float  # The share of the data's detail that it does not explain.


def _fit(
    drawing: Drawing, levels: dict[float, Objective], width: float, threads: int, stretches: bool
) -> _Placement:
    """Gauss-Newton steps of a robust fit, from coarse pixels to fine ones."""
    from scipy.linalg import expm

    ndim, middle = drawing.grid.ndim, np.array(drawing.grid.centre)
    back, moves, misses = np.eye(ndim + 1), _moves(ndim, width, stretches), []
    for pixel, level in levels.items():
        grid, source = level.grid, _coarsened(drawing, pixel)
        points = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5) - middle
        for _ in range(tuning.PLACING_STEPS):
            image = _warped(source, back, grid, order=1)
            slopes = np.stack(_slopes(image, grid), axis=-1) @ unit_axes(grid)
            motions = (points @ move[:-1, :-1].T + move[:-1, -1] for move in moves)
            images = [image, np.ones_like(image), *(np.sum(slopes * x, -1) for x in motions)]
            lines = [project(level, np.asarray(x, level.dtype), threads) for x in images]
            (gain, offset, *steps), miss = _robust_fit(lines, level)
            # The slopes hold for about a pixel.
            step = np.array(steps) / (gain or math.inf)
            step *= pixel / max(np.abs(step).max(), pixel)
            back = back @ expm(np.tensordot(step, moves, 1))
            if np.abs(step).max() < tuning.PLACED_WITHIN * pixel:
                break
        if pixel >= width / tuning.LIKENESS_PIXELS:  # Finer detail is mostly noise.
            misses.append(miss)
    return _Placement(back, gain, offset, misses[-1])


def _moves(ndim: int, width: float, stretches: bool) -> FloatArray:
    """The shifts, turns and stretches, each of which moves the object's rim by a unit length."""
    unit = np.eye(ndim + 1)
    shifts = [np.outer(axis, unit[-1]) for axis in unit[:-1]]
    turns = [np.outer(a, b) - np.outer(b, a) for a, b in combinations(unit[:-1], 2)]
    growths = [np.diag(axis) for axis in (unit[:-1] if stretches else [1 - unit[-1]])]
    return np.array([*shifts, *(x * 2 / width for x in (*turns, *growths))])


def _slopes(image: FloatArray, grid: Grid) -> list[FloatArray]:
    return [
        np.gradient(image, step, axis=axis) if grid.shape[axis] > 1 else np.zeros_like(image)
        for axis, step in enumerate(grid.spacing)
    ]


def _coarsened(drawing: Drawing, pixel: float) -> Drawing:
    """Means over pixels of about this side, where its own are much shorter."""
    extent = np.multiply(drawing.grid.shape, drawing.grid.spacing)
    shape = np.minimum(np.ceil(extent / pixel - 1e-6).astype(int), drawing.grid.shape)
    grid = with_shape(drawing.grid, shape)
    return Drawing(zoom(drawing.image, drawing.grid, grid), grid)


def _warped(drawing: Drawing, back: FloatArray, grid: Grid, order: int) -> FloatArray:
    """Past its faces the drawing goes on as it ends, since the object may."""
    from scipy.ndimage import affine_transform

    middle = np.array(drawing.grid.centre)
    corners = to_world(grid, np.eye(grid.ndim + 1, grid.ndim, -1) + 0.5) - middle
    first, *others = to_array(drawing.grid, corners @ back[:-1, :-1].T + back[:-1, -1] + middle)
    matrix = np.transpose(others - first)
    return np.asarray(
        affine_transform(drawing.image, matrix, first - 0.5, grid.shape, None, order, "nearest")
    )


def _robust_fit(lines: list[FloatArray], rays: Objective) -> tuple[list[float], float]:
    """The multiples of `lines` whose detail adds up to that of the data, but for a few rays.

    What the drawing lacks, or has too much of, spoils the detail only in its own shadow.
    """
    data, weights = rays.sinogram, weights_of(rays)

    def detail(values: FloatArray) -> FloatArray:
        narrow, wide = (
            _core.blur(values * weights, blurs) / (_core.blur(weights, blurs) + 1e-20)
            for blurs in ([0.0] + [bins] * (data.ndim - 1) for bins in tuning.PLACING_BLURS)
        )
        return np.asarray((np.sqrt(weights) * (narrow - wide))[weights > 0], np.float64)

    model, target = np.array([detail(x) for x in lines]), detail(data)
    is_shaded = np.abs(target) > 0.1 * target.std()
    if not is_shaded.any():
        return [0.0] * len(lines), 1.0
    norms = np.linalg.norm(model, axis=1) + 1e-300
    model, trusted = model / norms[:, None], np.ones_like(target)
    for _ in range(tuning.PLACING_REWEIGHTINGS):
        weighed = model * trusted
        found = np.linalg.lstsq(weighed @ model.T, weighed @ target, rcond=1e-6)[0]
        misses = np.abs(found @ model - target)
        trusted = 1 / (1 + (misses / (2 * np.median(misses[is_shaded]) + 1e-300)) ** 2)
    return (found / norms).tolist(), float(misses.sum() / np.abs(target).sum())
