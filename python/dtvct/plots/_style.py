"""The page, the type and the lines that all figures share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support._files import atomic_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_INCHES = 7.2  # a journal's full page
FONT_POINTS = 9
DOTS_PER_INCH = 200
COLUMNS = 3  # The most graphs in a row.

# Okabe and Ito's colours suit colour-blind readers; dashes and markers survive a grey print.
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "^osDv"


def line_style(index: int, *, marked: bool = False) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.0,
        "marker": _MARKERS[index % len(_MARKERS)] if marked else "",
        "markersize": 4,
        "markerfacecolor": "none",
    }


def graphs(
    panels: Sequence[Mapping[str, tuple[ArrayLike, ArrayLike]]],
    row_inches: float,
    *,
    marked: bool = False,
    **style: Any,
) -> "Figure":
    """A graph of each panel's named lines (x, y), under one legend. A lone point is marked."""
    from matplotlib.figure import Figure

    rows, columns = -(-len(panels) // COLUMNS), min(COLUMNS, len(panels))
    size = (WIDTH_INCHES, rows * row_inches + 0.3)
    figure = Figure(size, dpi=DOTS_PER_INCH, layout="constrained")
    names, lines = list(dict.fromkeys(name for panel in panels for name in panel)), {}
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, position)
        axes.tick_params(which="both", labelsize=FONT_POINTS - 2)
        axes.yaxis.get_offset_text().set_fontsize(FONT_POINTS - 2)
        axes.grid(color="0.9", linewidth=0.5)
        axes.spines[["top", "right"]].set_visible(False)
        for name, (x, y) in panel.items():
            own = line_style(names.index(name), marked=marked or np.size(y) == 1)
            (lines[name],) = axes.plot(x, y, **own, **style)
    legend = figure.legend(
        list(lines.values()),
        list(lines),
        loc="outside upper center",
        ncols=len(lines) if len(lines) <= 4 else 3,
        frameon=False,
        fontsize=FONT_POINTS - 1,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def name_axes(axes: "Axes", *, title: str = "", x: str = "", y: str = "") -> None:
    axes.set_title(title, fontsize=FONT_POINTS, parse_math=False)
    axes.set_xlabel(x, fontsize=FONT_POINTS - 1, parse_math=False)
    axes.set_ylabel(y, fontsize=FONT_POINTS - 1, parse_math=False)


def save_figure(figure: "Figure", path: Path, *, overwrite: bool, **more: Any) -> None:
    with atomic_output(path, overwrite=overwrite) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), bbox_inches="tight", **more)


def drawable(text: str) -> str:
    """With the letters that the font lacks spelt out, where it would draw empty boxes."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    return "".join(x if font.get_char_index(ord(x)) else ascii(x)[1:-1] for x in text)
