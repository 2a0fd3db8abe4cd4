"""The directions in which a crack has no ray along it, and so cannot show."""

import numpy as np
from numpy.typing import NDArray

from ..._geometry import Geometry
from ..._grid import unit_axes
from . import _canvas as colours
from ._canvas import Box, Canvas
from ._cuts import Cut
from ._edges import has_ray_along

_SPOKE_DEG = 10
_LEAST_GAP_DEG = 5  # Between neighbouring views, a crack still shows in both.
_WARNING = (
    "A crack or a thin wall along an orange spoke cannot show. At most its ends do, "
    "so two pores in such a line may be one crack."
)
_NO_WARNING = "Some ray runs along a crack of any direction."


def blind_directions(cut: Cut, geometry: Geometry) -> NDArray[np.bool_]:
    """For each degree anticlockwise from the page's horizontal, at the middle of the cut.

    In a volume the crack is a sheet that stands square to the cut.
    """
    down, across = unit_axes(cut.grid)[list(cut.axes[-2:])]
    angles = np.radians(np.arange(180))[:, None]
    normals = np.sin(angles) * across + np.cos(angles) * down
    blind = ~has_ray_along(geometry, np.tile(cut.grid.centre, (180, 1)), normals)
    wide = np.all([np.roll(blind, -step) for step in range(_LEAST_GAP_DEG)], axis=0)
    return np.asarray(np.any([np.roll(wide, step) for step in range(_LEAST_GAP_DEG)], axis=0))


def in_words(blind: NDArray[np.bool_]) -> str:
    if blind.all() or not blind.any():
        return "all" if blind.any() else "none"
    firsts, lasts = (np.flatnonzero(blind & ~np.roll(blind, step)) for step in (1, -1))
    if len(firsts) > 2:
        return f"{blind.mean():.0%} of all"
    if lasts[0] < firsts[0]:  # A range passes through the horizontal.
        firsts = np.append(firsts[-1] - 180, firsts[:-1])
    ranges = (f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True))
    return " and ".join(ranges) + "\N{DEGREE SIGN}"


def draw_blind_directions(canvas: Canvas, box: Box, cuts: list[Cut], geometry: Geometry) -> None:
    """A rose of directions for each cut, over what that means."""
    width, radius = box.width // len(cuts), 64 if len(cuts) == 1 else 56
    blinds = [blind_directions(cut, geometry) for cut in cuts]
    for at, blind in enumerate(blinds):
        x, y = box.left + width * (at + 0.5), box.top + 72
        for degrees in range(0, 360, _SPOKE_DEG):
            cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
            ramp = colours.INFERRED if blind[degrees % 180] else colours.MEASURED
            ends = [(x + r * cos, y - r * sin) for r in (radius / 4, radius)]
            canvas.line(ends, sum(ramp) - 1)
        words = in_words(blind)
        if len(cuts) == 1 and words[-1] == "\N{DEGREE SIGN}":
            words += ", anticlockwise from the horizontal"
        canvas.text(x, box.top + 158, words, anchor="ms")
    canvas.paragraph(box.left, box.top + 176, _WARNING if np.any(blinds) else _NO_WARNING, 64)
