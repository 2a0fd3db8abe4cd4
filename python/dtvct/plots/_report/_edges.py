"""The edges in a cut, and whether they are measured."""

import numpy as np

from ..._grid import to_world, unit_axes
from ..._support._checks import FloatArray, Mask
from ._directions import Views
from ._page import Page

# The direction of an edge comes from a Gaussian of this deviation and reach, in pixels.
BLUR, REACH = 1.1, 3
# Rays must run along an edge for so many pixels: a crack that they cross leaves a blob at each
# end, whose short sides would seem measured.
STRETCH = 12
# Slopes, as shares of the grey window per pixel, at which an edge begins to show and shows fully.
FAINT, _CLEAR = 0.02, 0.06
_NOISE_MULTIPLE = 2.5


def edges_in(page: Page, axis: int, stretch: int = STRETCH) -> tuple[FloatArray, Mask]:
    """For each pixel of the cut across `axis`: how clearly it is an edge, and if a measured one."""
    from scipy import ndimage

    assert page.geometry is not None and page.blind is not None
    near = page.image.take(page.cuts[axis] + np.arange(-REACH, REACH + 1), axis, mode="clip")
    slopes = np.stack(
        [
            ndimage.gaussian_filter(near, BLUR, order, mode="nearest", radius=REACH)
            for order in np.eye(3, dtype=int)
        ],
        axis=-1,
    ).take(REACH, axis)
    in_plane = np.delete(slopes, axis, axis=-1) / np.ptp(page.window)
    steepness = np.linalg.norm(in_plane, axis=-1)
    faint = max(FAINT, _NOISE_MULTIPLE * float(np.median(steepness)))
    strength = np.clip((steepness - faint) / (_CLEAR - FAINT), 0, 1)
    # Smoothing spreads a strong edge, of which only the crest is drawn.
    strength *= np.clip(4 * steepness / ndimage.maximum_filter(steepness, 5).clip(faint) - 2, 0, 1)

    is_edge, measured = strength > 0, np.zeros(strength.shape, bool)
    pixels = np.argwhere(is_edge)
    points = to_world(page.grid, np.insert(pixels, axis, page.cuts[axis], axis=1) + 0.5)
    normals = slopes[is_edge] / page.grid.spacing @ unit_axes(page.grid)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    measured[is_edge] = Views.of(page.geometry).run_along(points, normals)
    if stretch and page.blind.any():
        tangents = in_plane[is_edge][:, ::-1] * (1, -1) / steepness[is_edge, None]
        steps = np.multiply.outer((1, -1), np.arange(1, stretch + 1))[..., None, None] * tangents
        thick = ndimage.maximum_filter(measured, 3)
        goes_on = ndimage.map_coordinates(thick, np.moveaxis(pixels + steps, -1, 0), order=0)
        measured[is_edge] &= np.cumprod(goes_on, axis=1).sum(axis=(0, 1)) >= stretch
    return strength, measured
