"""What is lit: all else lies behind a blade, a post or a shutter, and says nothing of the object.

Arrays are [view, row, bin], with the views in the order of their angles.
"""

import numpy as np

from .._support._checks import FloatArray, Indices, Mask
from ._lines import Runs, median_of, running_median

# Set on simulated scans of 2e4 photons with a closed shutter, with posts, and with blades that pass
# 0.1 to 20%. Wires, tubes and plates that turn edge-on must be left alone.
_DARKNESS = 1.0  # The least line integral by which shade is darker than what is lit.
_LOUDNESS = 0.3  # From view to view, of the logarithm of one dark reading over another.
_PENUMBRA = 1 / 16  # Of the detector. The wall of a tube slopes over more.
_FOREIGN_SHARE = 0.15  # Of the contrast: the least by which a view or a passing shade is off.
_APERTURE_VIEWS = 0.4  # In fewer of them, it is a dense part that enters from outside the field.
_STEADY_MASS = 25.0  # A foreign mass is so many times the usual change.
_FEWEST_VIEWS = 5
OUTLYING = 4.0  # Times what the neighbours show.


def outside_aperture(values: FloatArray, dead: Mask) -> Mask:
    """The shade of any shape around what each view lights, or all do. Dead rays must be filled.

    An aperture is convex, so its shade holds a corner of the detector, unlike a sample's holder.
    """
    views, rows, bins = values.shape
    sample = values[:, :: 1 + rows // 16, :: 1 + bins // 64].reshape(views, -1)
    darkest_lit = np.sort(sample)[:, sample.shape[1] // 20, None] + _DARKNESS
    shaded, sides = np.zeros(values.shape, bool), []
    for axis in (1, 2) if rows >= 16 else (2,):
        for way in (1, -1):
            lines = np.moveaxis(values, axis, 2)[..., ::way]
            marks = np.moveaxis(shaded, axis, 2)[..., ::way]
            is_dark, join = lines[..., 0] > darkest_lit, np.logical_and.accumulate
            some = np.nonzero(join(is_dark, 1) | join(is_dark[:, ::-1], 1)[:, ::-1])
            if len(some[0]):
                marks[some] |= np.arange(lines.shape[2]) < _shade_widths(lines[some])[:, None]
                sides.append((marks[..., : lines.shape[2] // 2], some))
    steady = _only_noise(values, dead, min(float(np.median(darkest_lit)) - _DARKNESS, 0))
    if not sides or np.mean(shaded.any(axis=(1, 2))) < _APERTURE_VIEWS:
        return steady
    for marks, some in sides:  # Lines that are dark throughout have no edge of their own.
        marks[some] |= marks[some][:, -1:]
    return np.asarray(shaded | steady | (shaded.mean(axis=0) > 0.5))


def _shade_widths(lines: FloatArray) -> Indices:
    """How many of the first rays of each line lie behind a blade.

    Its edge is abrupt, and steepest on the dark side. That of a body is steepest at its foot.
    """
    reach, smooth = lines.shape[1] // 3, running_median(lines, 3)
    outer, places = np.column_stack([lines[:, 0], smooth[:, 1:reach]]), np.arange(reach)
    clear, top = outer.min(axis=1), smooth[:, reach:-reach].max(axis=1)
    step = outer[:, 0] - clear
    shares = (outer - clear[:, None]) / np.maximum(step, _DARKNESS)[:, None]
    foot = np.argmax(shares < 0.1, axis=1)
    brink, middle = (
        np.max(places * ((shares > share) & (places < foot[:, None])), axis=1)
        for share in (0.8, 0.5)
    )
    is_blade = (step > np.maximum(_DARKNESS, (top - clear) / 2)) & (middle - brink <= foot - middle)
    is_blade &= foot - brink <= max(_PENUMBRA * lines.shape[1], 3)
    return np.where(is_blade, 2 * foot - brink - 1, 0)


def _only_noise(values: FloatArray, dead: Mask, air: float) -> Mask:
    """[row, bin]: shade that the flats share. It leaves loud noise, which dips far below air."""
    from scipy import ndimage

    some = values[:: 1 + len(values) // 32]
    loud = some.min(axis=0) < air - _LOUDNESS / 2
    usual = np.quantile(np.abs(np.diff(some[:, len(loud) // 2], axis=0)), 0.4)
    least = max(_LOUDNESS, OUTLYING * usual)
    loud[loud] = median_of(np.abs(np.diff(some[:, loud], axis=0))) > least
    if not loud.any():
        return np.asarray(loud)
    unlit = ndimage.grey_closing(loud | (dead.mean(axis=0) > 0.25), 5)
    parts = ndimage.label(unlit)[0]
    return np.asarray(unlit & np.isin(parts, parts[np.ix_((0, -1), (0, -1))]))


def passing_shade(values: FloatArray, sample: FloatArray, turns_deg: FloatArray) -> Mask:
    """What comes and goes faster than the object turns: a post, a shutter, or a wrong frame.

    `sample` holds some of the rows, without the pixels that are stuck.
    """
    from scipy.ndimage import binary_propagation, maximum_filter, uniform_filter1d

    shaded, (views, _, bins) = np.zeros(values.shape, bool), values.shape
    if views < _FEWEST_VIEWS:
        return shaded
    step = 1 + bins // 64
    lines = uniform_filter1d(running_median(sample, 3), step, output=float)[..., step // 2 :: step]
    means, lows = lines.mean(axis=(1, 2)), np.quantile(lines, 0.1, axis=(1, 2))
    lines = lines.reshape(views, -1) - means[:, None]  # A level alone is the air's.
    contrasts, typical = np.abs(lines).mean(axis=1), median_of(lines)
    usual = float(np.median(contrasts))
    empty = lows > np.median(means) + max(4 * usual, _DARKNESS)
    empty &= np.abs(lines - typical).mean(axis=1) > 0.7 * np.abs(typical).mean()  # not just dim
    # A narrow shadow can slip between the rays, but leaves no view blank that others fill.
    empty |= (contrasts < usual / OUTLYING) & (np.median(np.median(np.abs(lines), 1)) > usual / 2)

    crossed: Mask = _crossed_views(lines, means, turns_deg, empty, usual / 20)
    # Whatever stays in the field keeps its mass. Where most views do, a gain is foreign, unless the
    # air has gained as much.
    gains, lifts = means - np.median(means), lows - np.median(lows)
    least = max(usual / 5, _STEADY_MASS * float(np.median(np.abs([gains, gains - lifts]))))
    foreign = (gains > least) & (np.abs(gains - lifts) > least) & (np.median(lows) < usual / 4)
    crossed |= binary_propagation(foreign, mask=gains > least / 4)
    if 0 < crossed.sum() < views / 2:
        shaded[crossed & empty], calm = True, np.flatnonzero(~crossed)
        envelope = values[calm[np.linspace(0, len(calm) - 1, 32).astype(int)]].max(axis=0)
        gradual = np.interp(np.arange(views), calm, gains[calm])  # as a plate turns edge-on
        gains -= gradual
        heavy = crossed & ~empty & (gains > np.maximum(usual / 20, OUTLYING * gradual))
        foreign = heavy & (np.abs(gains - lifts) > usual / 10)
        for view in np.flatnonzero(binary_propagation(foreign, mask=heavy)):
            excess = running_median(values[view] - envelope, 3)
            darker = excess > _FOREIGN_SHARE * np.ptp(typical)
            is_told = darker.mean() < 0.5 and np.mean(excess * darker) > gains[view] / 2
            shaded[view] = maximum_filter(darker, 3 + bins // 16) if is_told else True
    rest = np.flatnonzero(~shaded.any(axis=(1, 2)))
    unlike = rest[_unlike_their_neighbours(lines[rest], turns_deg[rest])]
    shaded[unlike] = 2 * len(unlike) < len(rest)
    return shaded


def _crossed_views(
    lines: FloatArray, means: FloatArray, turns_deg: FloatArray, empty: Mask, least: float
) -> Mask:
    """Runs of restless or `empty` views that begin and end abruptly, unlike a plate's darkening."""
    steps, gaps = _steps(lines, turns_deg)
    jumps = np.abs(np.diff(means)) / gaps
    changes = np.pad([steps, jumps], [(0, 0), (1, 1)], "reflect") + least / 4
    beside = np.minimum(changes[:, :-2], changes[:, 2:])
    breaks = np.max(changes[:, 1:-1] > OUTLYING * beside, axis=0)
    restless = (steps > np.maximum(OUTLYING * np.median(steps), least)) | empty[1:] | empty[:-1]
    crossed = np.zeros(len(lines), bool)
    for _, before, after in zip(*Runs.of(restless), strict=True):
        inner, is_first, is_last = breaks[before + 1 : after], before < 0, after == len(steps)
        if (is_first or inner[:2].any()) and (is_last or inner[-2:].any()):
            crossed[0 if is_first else before + 2 : after + is_last] = True
    return crossed


def _unlike_their_neighbours(lines: FloatArray, turns_deg: FloatArray) -> Mask:
    """Up to three views in a row that are far less like the others than those are like theirs."""
    odd = np.abs(lines - running_median(lines.T, 7).T).mean(axis=1)
    steps, gaps = _steps(lines, turns_deg)
    steps = running_median(steps, 11) * gaps
    step = np.maximum(np.append(steps, 0), np.append(0, steps))
    step[[0, 1, -2, -1]] *= 1.5  # The median lags at the ends.
    usual = running_median(np.abs(lines).mean(axis=1), 9)
    return np.asarray((odd > OUTLYING * step) & (odd > _FOREIGN_SHARE * usual))


def _steps(lines: FloatArray, turns_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How much the views change in a usual step of angle, and how many such steps lie between."""
    gaps = np.diff(turns_deg)
    gaps = np.maximum(gaps / max(float(np.median(gaps)), 1e-9), 1)
    return np.abs(np.diff(lines, axis=0)).mean(axis=1) / gaps, gaps
