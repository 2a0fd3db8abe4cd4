"""The figure of a plan."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from .._support._checks import FloatArray
from ._style import DOTS_PER_INCH, FONT_POINTS, WIDTH_INCHES, add_legend, line_style, name_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mountings(
    tables: Mapping[str, Mapping[str, Sequence[float]]],
    truth: FloatArray,
    images: Mapping[str, tuple[FloatArray, float]],
) -> "Figure":
    """Each column against "centre", over `truth` and images with an arrow for their centre."""
    from matplotlib.figure import Figure

    figure = Figure((WIDTH_INCHES, 5), dpi=DOTS_PER_INCH, layout="constrained")
    names = [name for name in next(iter(tables.values())) if name != "centre"]
    lines = {}
    halves = figure.add_gridspec(2, 1)
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    for at, name in enumerate(names, start=1):
        axes = upper.add_subplot(1, len(names), at)
        for index, (label, table) in enumerate(tables.items()):
            style = line_style(index, marked=True)
            (lines[label],) = axes.plot(table["centre"], table[name], **style)
        axes.axhline(0, color="0.6", linewidth=0.5)
        axes.locator_params(axis="x", steps=[1.5, 3, 6])
        axes.tick_params(labelsize=FONT_POINTS - 2)
        axes.grid(color="0.9", linewidth=0.5)
        name_axes(axes, x="centre of the arc (degrees)", y=name)
    add_legend(figure, lines)

    shown = {"object": (truth, None), **images}
    for at, (title, (image, centre_deg)) in enumerate(shown.items(), start=1):
        axes = lower.add_subplot(1, len(shown), at)
        axes.imshow(image, cmap="gray", vmin=0, vmax=truth.max(), interpolation="none")
        axes.set_title(title, fontsize=FONT_POINTS)
        axes.set_axis_off()
        if centre_deg is not None:
            turn = math.radians(centre_deg)
            x, y = -10 * math.sin(turn), 10 * math.cos(turn)
            # In points from the corner, so that the arrow is true on an image of any shape.
            head, tail, style = (14 + x, 14 + y), (14 - x, 14 - y), {"arrowstyle": "->"}
            axes.annotate("", head, tail, "axes points", arrowprops=style | {"color": "#E69F00"})
    return figure
