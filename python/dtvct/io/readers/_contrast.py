"""What a few coarse views of a tilt series show of how it was taken."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support._checks import FloatArray, Indices, Mask
from ..._support._notes import warn
from ...preprocess._binning import pixel_means
from .._frames import Frames, Pixels, one_by_one
from .._source import Source
from ..sidecars._geometry_file import GeometryFile

_BLOCKS = 32  # along a side; their means are nearly free of noise
_ROWS_READ, _ROWS_FOR_A_LEVEL = 512, 8
# Shares of the contrast: how far values may pass the vacuum's level, and how far that may drift.
_OVERSHOOT, _DRIFT = 0.2, 0.1
# How closely the views' levels must follow the path through a slab, as a correlation.
_LIKE_A_SLAB = 0.9
_RESTS_TRIED = 61
_SKEWED = 0.3  # noise alone gives the skewness of a few views' blocks about 0.1
_SIDE = 128  # pixels along a side of the sample in which a fill is sought
_FEWEST_PIXELS = 8
# Depths inside the measured part. At the first, a shadow that rises from a constant vacuum has
# less than this share of its value at the second, even if it rises as steeply as a cylinder's.
_NEAR, _FAR, _STEP = 2, 5, 0.75


class Vacuum(NamedTuple):
    level: float
    is_bright: bool


def levels(frames: Frames) -> tuple[FloatArray, Mask]:
    """The median of a few rows of each view, and whether the whole view is one value."""
    stride = -(-frames.shape[1] // _ROWS_FOR_A_LEVEL)
    medians, blank = np.zeros(frames.shape[0]), np.zeros(frames.shape[0], bool)
    for view in range(frames.shape[0]):
        for rows in (slice(stride // 2, None, stride), slice(None)):
            with np.errstate(all="ignore"):
                values = frames.picture(view, rows).astype(np.float64)
            values = values[np.isfinite(values)]
            if values.size and values.min() < values.max():
                medians[view] = np.median(values)
                break
        else:
            blank[view] = True
    return medians, blank


def sample(frames: Frames, probes: Indices) -> FloatArray:
    """Means of blocks in a few views, [view, row, bin]. A gap takes the nearest block's value."""
    from scipy import ndimage

    rows = slice(None, None, -(-frames.shape[1] // _ROWS_READ))
    views = []
    for view in probes:
        with np.errstate(all="ignore"):
            values = frames.picture(view, rows).astype(np.float64)
            blocks = np.minimum(values.shape, _BLOCKS).tolist()
            means = pixel_means(values[None], np.isfinite(values)[None], blocks)[0]
        _, nearest = ndimage.distance_transform_edt(np.isnan(means), return_indices=True)
        views.append(np.nan_to_num(means[tuple(nearest)]))
    return np.array(views)


def with_contrast(
    source: Source, probes: Indices, levels: FloatArray, path: Path, file: GeometryFile
) -> Source:
    """A bright field with its open beam, or a dark field less its vacuum.

    `levels` are NaN for the views that do not count.
    """
    views, gains = sample(source.projections, probes), np.ones_like(levels)
    if source.timing is not None:
        gains = gains * source.timing.view_exposures / source.timing.flat_exposures
    # Only a camera sums over its exposure. A scanned dark field does not grow with it.
    for bright, scales in ((True, gains), (False, np.ones_like(gains))):
        scaled = views / scales[probes, None, None]
        seen = vacuum(scaled)
        found = seen or _without_slab(levels / scales, source.geometry.angles_deg)
        if found is None or found.is_bright != bright or (bright and views.min() < 0):
            continue
        if seen is None and not bright and not _has_bright_details(views):
            raise ValueError(
                "it grows brighter with the tilt, as a dark field does, but so does a bright field "
                f"whose exposure grows, and its details are not bright; in {file.path.name}, give "
                'the views\' exposures, or values = "line_integrals" for a dark field'
            )
        field = "bright field" if bright else "dark field"
        if seen is None:
            key = "open_beam" if bright else 'values = "line_integrals" with value_offset'
            warn(
                f"{path} shows no vacuum, so its level is only relative: from how the views change "
                f"with the tilt, it is taken for a {field} whose vacuum reads {found.level:.4g}; "
                f"{key} in {file.path.name} states the level"
            )
        source = replace(source, format_name=f"{source.format_name}, {field}")
        if bright:
            return replace(source, flats=found.level)
        return source.converted(offset=-found.level)
    shifted = ", and value_offset if the counts were shifted" if views.min() < 0 else ""
    raise ValueError(
        "neither its edges nor its change with the tilt tells bright field from dark field; in "
        f'{file.path.name}, give values = "line_integrals" for dark field, or open_beam for '
        f"bright field{shifted} (its values run from {views.min():.4g} to {views.max():.4g})"
    )


def _has_bright_details(views: FloatArray) -> bool:
    """Whether the blocks stray much further above each view's median than below it."""
    strays = views - np.median(views, axis=(1, 2), keepdims=True)
    return bool(np.mean(strays**3) > _SKEWED * np.mean(strays**2) ** 1.5)


def _without_slab(levels: FloatArray, angles_deg: FloatArray) -> Vacuum | None:
    """The level at a path of 0, if the levels follow the path through a slab, 1 / cos(tilt).

    A lamella is milled at a slant, so the tilt counts from the angle that fits best.
    """
    angles_deg, levels = angles_deg[np.isfinite(levels)], levels[np.isfinite(levels)]
    fits, (low, high) = [], np.percentile(angles_deg, [25, 75])
    for rest_deg in (0, *np.linspace(low, high, _RESTS_TRIED)):
        cosines = np.cos(np.radians(angles_deg - rest_deg))
        paths, kept = 1 / cosines[cosines > 0.2], levels[cosines > 0.2]
        if len(np.unique(paths.round(3))) < (3 if rest_deg == 0 else 5) or np.ptp(kept) == 0:
            continue
        with np.errstate(all="ignore"):
            for bright in (False, True) if kept.min() > 0 else (False,):
                matter = -np.log(kept) if bright else kept
                level = np.polyfit(paths, matter, 1)[1]
                found = Vacuum(float(np.exp(-level) if bright else level), bright)
                fits.append((np.corrcoef(paths, matter)[0, 1], found))
    return max((fit for fit in fits if fit[0] > _LIKE_A_SLAB), default=(0, None))[1]


def vacuum(views: FloatArray) -> Vacuum | None:
    """The level beside the specimen, if that is the least or the most in every view.

    A slab that fills the views shows none, since its path, and so its level, changes with the tilt.
    """
    sides = views[:, :, [0, -1]]
    level = float(np.median(sides))
    above, below = views.max() - level, level - views.min()
    contrast = max(above, below)
    if min(above, below) >= _OVERSHOOT * contrast:
        return None
    if np.ptp(np.median(sides, axis=(1, 2))) > _DRIFT * contrast:
        return None
    return Vacuum(level, bool(below > above))


def turns_about_rows(views: FloatArray) -> bool:
    """Whether the sums of columns stay as the specimen tilts, while those of rows change.

    Those of a round needle both stay, but it comes in from the side, along the axis.
    """

    def change(profiles: FloatArray) -> float:
        profiles = profiles - profiles.mean(axis=1, keepdims=True)
        return float(profiles.var(axis=0).mean() / (np.mean(profiles**2) or 1))

    if min(views.shape[1:]) < _BLOCKS // 2:
        return False
    if _is_held_from_the_side(views):
        return True
    of_rows, of_columns = change(views.mean(axis=2)), change(views.mean(axis=1))
    shaped = views.mean(axis=2).var(axis=1).mean() > 0.05 * views.mean(axis=1).var(axis=1).mean()
    return bool(shaped) and of_rows > max(0.02, 10 * of_columns)


def _is_held_from_the_side(views: FloatArray) -> bool:
    """Vacuum above and below, and matter through a side that does not thicken with the tilt."""
    found = vacuum(views.transpose(0, 2, 1))
    if found is None:
        return False
    matter = abs(views - found.level)
    sides = matter[:, :, [0, -1]].mean(axis=1).max(axis=1)
    above_and_below = matter[:, [0, -1]].mean(axis=2).max()
    plain = sides.min() > max(5 * above_and_below, 0.1 * matter.mean(axis=1).max())
    return bool(plain and np.ptp(sides) < 0.25 * sides.max())


def without_fill(frames: Frames, probes: Indices) -> Frames:
    """Frames with NaN for their fill. All are searched only if one of `probes` has some."""
    from scipy import ndimage

    if all(np.isnan(_fill_of(frames, view)) for view in probes):
        return frames
    fills = np.array([_fill_of(frames, view) for view in range(frames.shape[0])])
    found = fills[~np.isnan(fills)]
    if 3 * len(found) < len(fills):
        return frames  # as when a box is seen along its sides
    usual, count = Counter(found.tolist()).most_common(1)[0]
    if 2 * count > len(found):
        fills[np.isnan(fills)] = usual

    def unfilled(view: int, rows: slice) -> Pixels:
        wanted = np.arange(frames.shape[1])[rows]
        band = slice(max(int(wanted[0]) - 1, 0), int(wanted[-1]) + 2)
        stored = frames.picture(view, band)
        # Interpolation has blended the fill into the pixels next to it.
        filled = ndimage.binary_dilation(_margin(stored == fills[view]))
        return np.where(filled, np.nan, stored)[wanted - band.start].astype(np.float32)

    return one_by_one(frames.shape, unfilled)


def _fill_of(frames: Frames, view: int) -> float:
    """A corner's value, if it covers a margin which ends in a step; otherwise NaN."""
    from scipy import ndimage

    down, across = (-(-side // _SIDE) for side in frames.shape[1:])
    with np.errstate(all="ignore"):
        picture = frames.picture(view, slice(None, None, down))[:, ::across].astype(np.float64)
        for value in np.unique(picture[[0, 0, -1, -1], [0, -1, 0, -1]]):
            margin = _margin(picture == value) & _margin(value == picture.T).T
            if not _FEWEST_PIXELS <= margin.sum() <= margin.size / 2:
                continue
            depths = ndimage.distance_transform_cdt(~margin)
            if depths.max() >= _FAR:
                near, far = (np.median(abs(picture[depths == at] - value)) for at in (_NEAR, _FAR))
                if near > _STEP * far:
                    return float(value)
    return np.nan


def _margin(marked: Pixels) -> Pixels:
    """The marked pixels at both ends of each row. What a view measured is convex."""
    run = np.logical_and.accumulate
    return np.asarray(run(marked, axis=-1) | run(marked[:, ::-1], axis=-1)[:, ::-1])
