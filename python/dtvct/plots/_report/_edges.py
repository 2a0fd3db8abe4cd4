"""The edges in a cut, and whether some ray runs along them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry import Geometry
from ..._grid import unit_axes
from ..._support._checks import FloatArray
from ._cuts import REACH, Cut

# A ray within this angle runs along an edge. Pixels give its direction no better.
TOLERANCE_DEG = 2.0
_STRETCH = 12  # pixels
_MOST_VIEWS = 240  # These leave no gap of twice the tolerance in two turns.
_POINTS_AT_ONCE = 1024
# Slopes, as shares of the grey window per pixel, at which an edge begins to show and shows fully.
_FAINT, _CLEAR = 0.02, 0.06
_NOISE_MULTIPLE = 2.5

_OFFSETS = np.arange(-REACH, REACH + 1)
_BELL = np.exp(-0.5 * (_OFFSETS / 1.1) ** 2)
_SMOOTH = (_BELL / _BELL.sum()).astype(np.float32)
_SLOPE = (_OFFSETS * _BELL / np.sum(_OFFSETS**2 * _BELL)).astype(np.float32)


def edges_in(
    cut: Cut, geometry: Geometry, contrast: float, stretch: int = _STRETCH
) -> tuple[FloatArray, NDArray[np.bool_]]:
    """For each pixel, how clearly it is an edge, from 0 to 1, and whether that is measured.

    Rays must run along it for a `stretch` of pixels: a crack that they cross leaves a blob at each
    end, whose short sides would seem measured.
    """
    slopes = _slopes(cut.planes)
    steepness = np.sqrt((slopes[-2] / contrast) ** 2 + (slopes[-1] / contrast) ** 2)
    faint = max(_FAINT, _NOISE_MULTIPLE * float(np.median(steepness[::4, ::4])))
    strength = np.clip((steepness - faint) / (_CLEAR - _FAINT), 0, 1)
    # Smoothing spreads a strong edge, of which only the crest is drawn.
    strength *= np.clip(4 * steepness / np.maximum(_greatest_near(steepness), faint) - 2, 0, 1)
    rows, columns = np.nonzero(strength)
    gradients = np.column_stack([slope[rows, columns] for slope in slopes]) / cut.spacing
    normals = gradients @ unit_axes(cut.grid)[list(cut.axes)]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    measured = np.zeros(strength.shape, bool)
    measured[rows, columns] = has_ray_along(geometry, cut.points(rows, columns), normals)
    along = np.column_stack([slopes[-1][rows, columns], -slopes[-2][rows, columns]])
    measured[rows, columns] &= _lengths(measured, rows, columns, along, stretch) >= stretch
    return strength, measured


def _lengths(
    edges: NDArray[np.bool_],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    along: FloatArray,
    most: int,
) -> NDArray[np.intp]:
    """How far `edges` go on from each of these pixels, up to `most` steps either way."""
    along = along / np.linalg.norm(along, axis=1, keepdims=True)
    padded, lengths = np.pad(_greatest_near(edges, 1), most), np.zeros(len(rows), np.intp)
    for way in (along, -along):
        unbroken = np.ones(len(rows), bool)
        for step in range(1, most + 1):
            down, across = np.rint(step * way).astype(int).T + most
            unbroken &= padded[rows + down, columns + across]
            lengths += unbroken
    return lengths


def has_ray_along(geometry: Geometry, points: FloatArray, normals: FloatArray) -> NDArray[np.bool_]:
    """Whether a ray that reaches the detector crosses each point square to its unit normal."""
    chosen = np.linspace(0, geometry.views - 1, min(geometry.views, _MOST_VIEWS)).round()
    poses = geometry.poses[np.argsort(geometry.angles_deg)[chosen.astype(int)]]
    first, limit = poses[:, 0], math.sin(math.radians(TOLERANCE_DEG))
    found = np.zeros(len(points), bool)
    onto_detector = _detector_maps(poses, geometry.parallel)
    half = np.array(geometry.shape[:0:-1]) / 2
    # Each product below is linear in these, so a matrix gives it for all views at once.
    ones = np.ones((len(points), 1))
    places = np.hstack([points, ones])
    if geometry.parallel:
        across, to_across = normals, first.T
    else:
        across = np.column_stack([normals, np.sum(normals * points, axis=1)])
        to_across = np.vstack([-first.T, np.ones(len(first))])
        squares = np.column_stack([places, np.sum(points**2, axis=1)])
        to_squares = limit**2 * np.vstack([-2 * first.T, np.sum(first**2, axis=1), to_across[-1]])
    for start in range(0, len(points), _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        bound = limit**2 if geometry.parallel else squares[some] @ to_squares
        pairs = np.flatnonzero(np.square(across[some] @ to_across) <= bound)
        point, view = np.divmod(pairs, len(poses))
        landing = np.einsum("kij,kj->ki", onto_detector[view], places[some][point])
        hits = (np.abs(landing[:, 1:]) <= half * landing[:, :1]).all(axis=1)
        found[start + point[hits]] = True
    return found


def _detector_maps(poses: FloatArray, parallel: bool) -> FloatArray:
    """[view] takes (point, 1) to w * (1, bins and rows from the detector's centre), with w > 0."""
    frames, origins = poses[:, 1:].copy(), poses[:, 1 if parallel else 0]
    frames[:, 0] = poses[:, 0] if parallel else poses[:, 1] - poses[:, 0]
    inverse = np.linalg.inv(frames.transpose(0, 2, 1))
    maps = np.concatenate([inverse, -inverse @ origins[..., None]], axis=2)
    if parallel:
        maps[:, 0, :-1], maps[:, 0, -1] = 0, 1
    return maps


def _slopes(planes: FloatArray) -> list[FloatArray]:
    """Of the smoothed middle plane, per pixel: through it if it has neighbours, down and across."""
    through = []
    if len(planes) > 1:
        slope = np.tensordot(_SLOPE, planes, 1)
        through = [_filtered(_filtered(slope, _SMOOTH).T, _SMOOTH).T]
    plane = np.tensordot(_SMOOTH, planes, 1) if through else planes[0]
    down = _filtered(_filtered(plane, _SLOPE).T, _SMOOTH).T
    return [*through, down, _filtered(_filtered(plane, _SMOOTH).T, _SLOPE).T]


def _greatest_near(plane: NDArray[Any], reach: int = 2) -> NDArray[Any]:
    for _ in range(2):
        padded = np.pad(plane, ((reach, reach), (0, 0)))
        plane = np.max([padded[at : at + len(plane)] for at in range(2 * reach + 1)], axis=0).T
    return plane


def _filtered(plane: FloatArray, taps: FloatArray) -> FloatArray:
    padded = np.pad(plane, ((REACH, REACH), (0, 0)), mode="edge")
    return np.asarray(sum(tap * padded[at : at + len(plane)] for at, tap in enumerate(taps)))
