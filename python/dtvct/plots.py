"""Figures of images. They keep no global state: save one with `figure.savefig(path)`."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["panels"]

_WIDTH_INCHES = 7.2  # a journal's full page
_COLOUR_BAR_INCHES = 0.9
_TITLE_INCHES = 0.3
_FONT_POINTS = 9
_DOTS_PER_INCH = 200
_NOTE_STYLE: dict[str, Any] = {
    "fontsize": _FONT_POINTS - 2,
    "horizontalalignment": "center",
    "verticalalignment": "bottom",
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 1.5},
}


def panels(
    images: Mapping[str, ArrayLike],
    *,
    window: tuple[float, float] | None = None,
    own_window: Collection[str] = (),
    columns: int | None = None,
    label: str = "",
) -> "Figure":
    """Images side by side under their titles, in one grey window.

    `window` gives the values shown as black and as white; the default is the first image's
    range. Images whose titles are in `own_window` are shown over their own range instead, and say
    so. `columns` wraps the panels into rows. `label` names the values on the grey scale.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.figure import Figure

    arrays = {title: np.asarray(image) for title, image in images.items()}
    if not arrays:
        raise ValueError("images is empty")
    for title, array in arrays.items():
        if array.ndim != 2 or array.size == 0:
            raise ValueError(f"images[{title!r}] must be a 2D image, not of shape {array.shape}")
    if window is not None and not -np.inf < window[0] < window[1] < np.inf:
        raise ValueError(f"window must be finite and run from low to high, not {window}")
    if unknown := set(own_window) - set(arrays):
        raise ValueError(f"own_window names no image: {sorted(unknown)}")
    if columns is None:
        columns = len(arrays)
    if columns < 1:
        raise ValueError(f"columns must be at least 1, not {columns}")

    rows = -(-len(arrays) // columns)
    aspect = max(array.shape[0] / array.shape[1] for array in arrays.values())
    row_inches = aspect * (_WIDTH_INCHES - _COLOUR_BAR_INCHES) / columns + _TITLE_INCHES
    figure = Figure((_WIDTH_INCHES, rows * row_inches), dpi=_DOTS_PER_INCH, layout="compressed")
    grey_scale = Normalize(*window) if window is not None else Normalize()
    grey_scale.autoscale_None(next(iter(arrays.values())))
    for position, (title, array) in enumerate(arrays.items(), start=1):
        axes = figure.add_subplot(rows, columns, position)
        norm = None if title in own_window else grey_scale
        axes.imshow(array, cmap="gray", norm=norm, origin="upper", interpolation="none")
        if norm is None:
            note = f"own window: {array.min():.2g} to {array.max():.2g}"
            axes.text(0.5, 0.04, note, transform=axes.transAxes, **_NOTE_STYLE)
        axes.set_title(title, fontsize=_FONT_POINTS, parse_math=False)
        axes.set_axis_off()
    colour_bar = figure.colorbar(ScalarMappable(grey_scale, "gray"), ax=figure.axes, pad=0.02)
    colour_bar.set_label(label, fontsize=_FONT_POINTS, parse_math=False)
    colour_bar.ax.tick_params(labelsize=_FONT_POINTS - 1)
    return figure
