"""The parts of a page. Each draws into its box, with its key just below."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry import Geometry
from ..._support._checks import FloatArray
from . import _canvas as colours
from ._canvas import Box, Canvas, resized, shades
from ._cuts import Cut
from ._edges import edges_in

_KEY_DROP = 20  # From a panel's foot to the baseline of its key.
_DIMMED = 0.4
_FEW_MARKS = 100
_LINE_LETTERS = 52
_CURVES = {
    "Dg": ("data misfit", colours.SIGNED[0]),
    "dDf": ("change in image", sum(colours.SIGNED) - 1),
}


def window_of(*arrays: NDArray[Any]) -> tuple[float, float]:
    """The values for black and white, which a few outliers do not move."""
    values = np.concatenate([a.ravel()[:: a.size // 20_000 | 1] for a in arrays])
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 1.0
    values.sort()
    low, high = float(values[len(values) // 500]), float(values[-1 - len(values) // 500])
    if low == high:  # A small object in empty space.
        low, high = min(low, *map(np.nanmin, arrays)), max(high, *map(np.nanmax, arrays))
    return float(low), float(high if high > low else low + 1)


def draw_cut(
    canvas: Canvas,
    box: Box,
    cut: Cut,
    window: tuple[float, float],
    ramp: tuple[int, int] = colours.GREYS,
) -> FloatArray:
    """Gives the brightness of the box's pixels."""
    brightness = resized((cut.image - window[0]) / (window[1] - window[0]), box, smooth=False)
    canvas.paste(box, shades(brightness, ramp))
    return brightness


def draw_edges(
    canvas: Canvas, box: Box, cut: Cut, geometry: Geometry, contrast: float, brightness: FloatArray
) -> None:
    strength, measured = edges_in(cut, geometry, contrast)
    of_measured, strength = resized(strength * measured, box), resized(strength, box)
    painted = shades(_DIMMED * np.minimum(brightness, 1), colours.GREYS)
    for ramp, where in (
        (colours.MEASURED, of_measured >= strength / 2),
        (colours.INFERRED, of_measured < strength / 2),
    ):
        where &= strength > 0.15
        painted[where] = shades(strength[where], ramp)
    canvas.paste(box, painted)


def draw_scale_bar(canvas: Canvas, box: Box, pixels_per_length: float, unit: str | None) -> None:
    """The longest round length within a quarter of the box, under its left end."""
    most = box.width / 4 / pixels_per_length
    decade = 10.0 ** math.floor(math.log10(most))
    length = decade * max(step for step in (1, 2, 5) if step == 1 or step * decade <= most)
    bar = Box(box.left, box.bottom + _KEY_DROP - 8, round(length * pixels_per_length), 5)
    canvas.fill(bar, colours.BLACK)
    name = {None: "units", "pixel": "pixels"}.get(unit, unit)
    canvas.text(bar.right + 8, box.bottom + _KEY_DROP, f"{length:g} {name}")


def draw_ramp(
    canvas: Canvas, box: Box, ramp: tuple[int, int], window: tuple[float, float], unit: str = ""
) -> None:
    """The key to the colours, under the box's right end."""
    baseline, high = box.bottom + _KEY_DROP, f"{window[1]:.3g} {unit}".strip()
    strip = Box(box.right - round(canvas.length(high)) - 86, baseline - 10, 80, 10)
    canvas.fill(Box(strip.left - 1, strip.top - 1, 82, 12), colours.RULE)
    canvas.paste(strip, np.tile(shades(np.linspace(0, 1, strip.width), ramp), (strip.height, 1)))
    canvas.text(strip.left - 6, baseline, f"{window[0]:.3g}", anchor="rs")
    canvas.text(box.right, baseline, high, anchor="rs")


def draw_key(canvas: Canvas, box: Box, entries: Mapping[str, int]) -> None:
    left, baseline = box.left, box.bottom + _KEY_DROP
    for words, colour in entries.items():
        canvas.fill(Box(left, baseline - 10, 10, 10), colour)
        canvas.text(left + 15, baseline, words)
        left += round(canvas.length(words)) + 32


def draw_rays(
    canvas: Canvas, box: Box, rays: FloatArray, ramp: tuple[int, int], window: tuple[float, float]
) -> None:
    """A pixel is marked if any of its rays was dropped, so that no mark is lost in shrinking."""
    dropped = np.isnan(rays)
    shares = np.where(dropped, 0, (rays - window[0]) / (window[1] - window[0]))
    painted = shades(resized(shares, box, smooth=False), ramp)
    if dropped.any():
        for axis, pixels in enumerate(painted.shape):
            starts = np.arange(pixels) * rays.shape[axis] // pixels
            dropped = np.logical_or.reduceat(dropped, starts, axis=axis)
        painted[dropped] = colours.DROPPED
        if dropped.sum() <= _FEW_MARKS:  # One pixel is easy to overlook.
            for row, column in np.argwhere(dropped):
                painted[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = (
                    colours.DROPPED
                )
    canvas.paste(box, painted)
    draw_ramp(canvas, box, ramp, window)


def draw_convergence(canvas: Canvas, box: Box, history: Mapping[str, FloatArray]) -> None:
    curves = {}
    for name, style in _CURVES.items():
        values = np.asarray(history.get(name, ()), float)
        if (shown := np.flatnonzero(np.isfinite(values) & (values > 0))).size:
            curves[style] = history["iteration"][shown], np.log10(values[shown])
    if not curves:
        canvas.text(box.left, box.top + 14, "Nothing changed.", ink=colours.FAINT_INK)
        return
    plot = Box(box.left + 40, box.top + 6, box.width - 44, box.height - 26)
    decades = np.concatenate([logs for _, logs in curves.values()])
    low, high = math.floor(decades.min()), math.floor(decades.max()) + 1
    last = int(history["iteration"][-1])
    for decade in range(high, low - 1, -math.ceil((high - low) / 5)):
        y = plot.top + round(plot.height * (high - decade) / (high - low))
        canvas.fill(Box(plot.left, y, plot.width, 1), colours.RULE)
        canvas.text(plot.left - 6, y + 4, f"1e{decade}", ink=colours.FAINT_INK, anchor="rs")
    canvas.text(plot.left, box.bottom, "0", ink=colours.FAINT_INK)
    canvas.text(plot.right, box.bottom, f"iteration {last}", ink=colours.FAINT_INK, anchor="rs")
    for (_, colour), (iterations, logs) in curves.items():
        xs = plot.left + plot.width * iterations / max(last, 1)
        ys = plot.top + plot.height * (high - logs) / (high - low)
        canvas.line(points := list(zip(xs.tolist(), ys.tolist(), strict=True)), colour)
        for point in points if len(points) <= 20 else points[-1:]:
            canvas.dot(*point, colour)
    draw_key(canvas, box, dict(curves.keys()))


def draw_table(canvas: Canvas, left: int, top: int, table: Mapping[str, str]) -> int:
    """Gives the height at which it ends."""
    for topic, sentence in table.items():
        canvas.text(left, top + 12, topic, ink=colours.FAINT_INK)
        top = canvas.paragraph(left + 72, top, sentence, _LINE_LETTERS) + 4
    return top
