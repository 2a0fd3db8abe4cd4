"""The figures of each study, for one phantom."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .. import plots
from .._support._checks import FloatArray
from ._outcomes import Row, describe
from ._phantom import Phantom

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures: TypeAlias = Iterator[tuple[str, "Figure"]]

_VALUES = "attenuation"
_ARCS_SHOWN = 4
_CLOSE_LOOK_DEG = 20
# The paper's windows for differences are a tenth and a hundredth of the breast's grey window.
_DIFFERENCE_SHARES = {"differences": 0.1, "fine-differences": 0.01}
_ZOOM_SHARE = 0.4
_AXES = {
    "arcs": ("arc_deg", "arc (degrees)"),
    "noise": ("arc_deg", "arc (degrees)"),
    "bounds": ("bound_scale", "bounds / true bounds"),
    "views": ("step_deg", "step between views (degrees)"),
}


def figures(study: str, phantom: Phantom, rows: Sequence[Row]) -> Figures:
    """Each figure with its name."""
    yield "metrics", _metric_curves(study, rows)
    if study == "arcs":
        yield from _close_look(phantom, rows)
    region, arcs = _region(phantom), sorted({row.arc_deg for row in rows})[:_ARCS_SHOWN]
    for photons in dict.fromkeys(row.photons for row in rows):
        images = {
            f"{row.method}, {describe(study, row)}".replace("°, ", "°\n"): row.image
            for row in sorted(rows, key=lambda row: row.method)
            if row.photons == photons and row.arc_deg in arcs and row.method != "FBP"
        }
        zoomed = {title: image[region] for title, image in images.items()}
        columns = len(arcs) if study in ("arcs", "noise") else min(3, len(images))
        suffix = "" if photons is None else f"-{photons:g}".replace("+", "")
        for name, shown in (("images", images), ("zoomed", zoomed)):
            figure = plots.panels(shown, window=phantom.window, columns=columns, label=_VALUES)
            yield name + suffix, figure


def _metric_curves(study: str, rows: Sequence[Row]) -> "Figure":
    setting, x = _AXES[study]
    tables: dict[str, dict[str, list[float]]] = {}
    for row in rows:
        name = row.method if row.photons is None else f"{row.method}, {row.photons:g} photons"
        point = {x: getattr(row, setting), "nRMSE": row.nrmse, "PCC": row.pcc, "nMI": row.nmi}
        for column, value in point.items():
            tables.setdefault(name, {}).setdefault(column, []).append(value)
    return plots.curves(tables, x=x, log=["nRMSE"] if study == "bounds" else ["nRMSE", x])


def _close_look(phantom: Phantom, rows: Sequence[Row]) -> Figures:
    """All methods at the arc nearest to the one that the paper looks at closely."""
    arc_deg = min((row.arc_deg for row in rows), key=lambda arc: abs(arc - _CLOSE_LOOK_DEG))
    images = {f"{row.method}, {arc_deg:g}°": row.image for row in rows if row.arc_deg == arc_deg}
    iterative = {title: image for title, image in images.items() if not title.startswith("FBP")}
    truth, (low, high) = {"Phantom": phantom.image}, phantom.window

    # FBP of a narrow arc lies below the window, where it would be black.
    dark = [title for title, image in images.items() if np.quantile(image, 0.9) < low]
    style: Any = {"window": (low, high), "own_window": dark, "label": _VALUES}
    yield "methods", plots.zooms(truth | images, _region(phantom), **style)
    for name, share in _DIFFERENCE_SHARES.items():
        style = {"limit": share * (high - low), "label": "image - phantom"}
        yield name, plots.differences(iterative, phantom.image, **style)
    row, column = (_busiest_line(image) for image in (phantom.image, phantom.image.T))
    yield "profiles", plots.profiles(truth | iterative, row=row, column=column, label=_VALUES)


def _region(phantom: Phantom) -> tuple[slice, slice]:
    """The block with the most edges that run along x, which a narrow arc sees worst."""
    from scipy.ndimage import gaussian_filter, uniform_filter

    height, width = (max(round(_ZOOM_SHARE * length), 1) for length in phantom.image.shape)
    edges = np.abs(gaussian_filter(phantom.image.clip(*phantom.window), 1, order=(1, 0)))
    detail = uniform_filter(edges, (height, width))[height // 2 :, width // 2 :]
    rows, columns = phantom.image.shape
    detail = detail[: rows - height + 1, : columns - width + 1]
    top, left = map(int, np.unravel_index(detail.argmax(), detail.shape))
    return slice(top, top + height), slice(left, left + width)


def _busiest_line(image: FloatArray) -> int:
    """The row that varies most, among those away from the image's border."""
    margin = len(image) // 5
    return margin + int(np.abs(np.diff(image[margin : len(image) - margin])).sum(axis=1).argmax())
