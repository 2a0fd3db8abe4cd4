"""The page as a picture, in rows of three panels."""

import io
import textwrap
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._formats._result_format import ResultFile
from ..._grid import Grid, axis_names, to_world, unit_axes
from ..._result import Result, slice_of
from ..._scan import Scan, scan_around, suggested_grid
from ..._support._checks import check_finite, check_shape, clean_array, instance, non_negative
from ..._support._viewing import grey_window
from .._style import FONT_POINTS, drawable, line_style, name_axes
from ._edges import edges_in
from ._page import Page, Rays, with_depth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from PIL.Image import Image

# Okabe and Ito's hues, for colour-blind readers.
MEASURED, INFERRED, DROPPED = "#56B4E9", "#E69F00", "#E600C8"
_PANEL_INCHES = 4.4, 3.9
_LINE_LETTERS = 62
_FEW_MARKS = 100
_CURVES = {"Dg": "data misfit", "dDf": "change in image"}


def report(
    scan: Scan,
    result: Result | ArrayLike,
    grid: Grid | None = None,
    *,
    title: str = "",
    length_unit: str | None = None,
    estimated_error: float | None = None,
) -> "Image":
    """The picture of `--report`, as a Pillow image: `report(scan, result).save("report.png")`.

    It shows the image, which of its edges were measured, which cracks cannot show, the sinogram,
    the residual and what was chosen. Of a stack, it shows the middle slice.

    Args:
        scan: What was reconstructed.
        result: That of `reconstruct`, or the image of `fbp`.
        grid: For a result, where to show it; by default, its own grid upright. For an image,
            where it lies; by default, where `fbp` puts it.
        title: The page's heading.
        length_unit: The name of the scan's unit; by default, what the scan says.
        estimated_error: The `nrmse` of `estimate_error`, to be stated on the page.
    """
    instance("scan", scan, Scan)
    length_unit = length_unit or scan.length_unit
    geometry, solve = scan.geometry, result if isinstance(result, Result) else None
    if solve is not None and solve.geometry not in (None, geometry):
        raise ValueError("result is not of this scan: their geometries differ")
    own = solve.grid if solve else grid or suggested_grid(scan, turned=False)
    image = solve.image if solve else clean_array("result", np.asarray(result))
    rows = scan.sinogram.shape[1:-1] if geometry.ndim == 2 else ()
    check_shape("result", image, (*rows, *own.shape), ("row",) * len(rows) + axis_names(own))
    if rows:
        row = rows[0] // 2
        weights = None if scan.weights is None else scan.weights[:, row]
        scan, image = scan_around(scan.sinogram[:, row], geometry, weights), image[row]
        solve = solve and slice_of(solve, row)
        title = f"{title}, slice {row}" if title else f"Slice {row}"
    check_finite("result", image)
    rays = Rays.of_solve(scan, solve) if solve else Rays.of_image(scan, image, own)
    shown = ResultFile.of(solve, grid) if solve else ResultFile(image, own, None, {"method": "fbp"})
    findings = dict(shown.findings)
    if estimated_error is not None:
        findings["estimated_error"] = non_negative("estimated_error", estimated_error)
    content = replace(shown, geometry=geometry, length_unit=length_unit, findings=findings)
    place = with_depth(shown.grid or own)
    return draw(Page.of(title or "Reconstruction", content, shown.image, place, rays))


def draw(page: Page) -> "Image":
    from matplotlib.figure import Figure
    from PIL import Image

    panels, (width, height) = _panels(page), _PANEL_INCHES
    rows = -(-len(panels) // 3)
    figure = Figure((3 * width, rows * height + 0.4), layout="constrained")
    figure.suptitle(drawable(page.title), x=0.01, ha="left", size=15, parse_math=False)
    for at, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, 3, at, polar=panel is _cracks, anchor="N")
        axes.tick_params(labelsize=FONT_POINTS - 1)
        panel(axes, page)
    figure.savefig(file := io.BytesIO(), format="tiff", dpi=100)
    return Image.open(file).convert("RGB")


def _panels(page: Page) -> list[Callable[..., None]]:
    """The table stands beside a slice. Three cuts leave it room only at the end."""
    solve, rays, is_slice = page.content.result, page.rays, len(page.image) == 1
    of_cuts = {_image: True, _edges: page.geometry, _difference: page.drawing is not None}
    others = {
        _sinogram: rays,
        _residual: rays and rays.residual is not None,
        _cracks: page.geometry,
        _convergence: solve and len(solve.history.get("iteration", ())) > 2,
    }
    panels: list[Callable[..., None]] = [
        partial(panel, axis=axis)
        for panel in filter(of_cuts.get, of_cuts)
        for axis in range(1 if is_slice else 3)
    ]
    panels += filter(others.get, others)
    panels.insert(2 if is_slice else len(panels), _table)
    return panels


def _show(axes: "Axes", page: Page, axis: int, plane: Any, title: str, **style: Any) -> Any:
    """A cut across `axis`, with its places in the scan's unit."""
    grid, (down, across) = page.grid, np.delete(np.arange(3), axis)
    ways = np.array([-1, -1, 1])  # z and y fall as their indices grow.
    ends = to_world(grid, np.array([(0, 0, 0), grid.shape], float))
    first, last = (ways * (unit_axes(grid) @ end) for end in ends)
    if len(page.image) > 1:
        place = first[axis] + ways[axis] * grid.spacing[axis] * (page.cuts[axis] + 0.5)
        title += f" at {'zyx'[axis]} = {place:z.4g}"
    x, y = (f"{'zyx'[each]} ({drawable(page.unit)})" for each in (across, down))
    name_axes(axes, title=title, x=x, y=y)
    return axes.imshow(
        plane, extent=(first[across], last[across], last[down], first[down]), **style
    )


def _key(axes: "Axes", picture: Any, label: str = "") -> None:
    bar = axes.figure.colorbar(picture, cax=axes.inset_axes((1.02, 0, 0.025, 1)))
    bar.ax.tick_params(labelsize=FONT_POINTS - 2)
    bar.set_label(drawable(label), size=FONT_POINTS - 1, parse_math=False)


def _image(axes: "Axes", page: Page, axis: int) -> None:
    plane = page.image.take(page.cuts[axis], axis)
    picture = _show(axes, page, axis, plane, "Image", cmap="gray", clim=page.window)
    _key(axes, picture, f"attenuation (1/{page.unit})")


def _edges(axes: "Axes", page: Page, axis: int) -> None:
    from matplotlib.colors import to_rgb

    strength, measured = (x[..., None] for x in edges_in(page, axis))
    grey = np.interp(np.atleast_3d(page.image.take(page.cuts[axis], axis)), page.window, (0, 0.4))
    colours = np.where(measured, to_rgb(MEASURED), to_rgb(INFERRED))
    _show(axes, page, axis, grey + strength * (colours - grey), "Edges")
    axes.set_xlabel("Blue is measured. Orange is inferred, or too short to tell.")


def _difference(axes: "Axes", page: Page, axis: int) -> None:
    assert page.drawing is not None
    image, drawing = (x.take(page.cuts[axis], axis) for x in (page.image, page.drawing))
    style = {"cmap": "RdBu_r", "clim": (-page.window[1], page.window[1])}
    _key(axes, _show(axes, page, axis, image - drawing, "Image less the drawing", **style))


def _show_rays(axes: "Axes", rays: Any, title: str, colours: str, window: Any) -> None:
    """Dropped rays get a mark each, so that none is lost in shrinking."""
    from matplotlib import colormaps

    style = {"cmap": colormaps[colours].with_extremes(bad=DROPPED), "clim": window}
    _key(axes, axes.imshow(rays, aspect="auto", **style))
    views, bins = np.nonzero(np.isnan(rays))
    if len(views):
        axes.plot(bins, views, "s" if len(views) <= _FEW_MARKS else ",", color=DROPPED, ms=2)
        title += f"; in magenta, {len(views)} dropped"
    name_axes(axes, title=title, x="bin", y="view")


def _sinogram(axes: "Axes", page: Page) -> None:
    assert page.rays is not None
    title = "Sinogram" if len(page.image) == 1 else "Sinogram of the middle row"
    _show_rays(axes, page.rays.data, title, "gray", grey_window(page.rays.data))


def _residual(axes: "Axes", page: Page) -> None:
    assert page.rays is not None and page.rays.residual is not None
    limit = max(map(abs, grey_window(residual := page.rays.residual)))
    _show_rays(axes, residual, "The fit less the data", "RdBu_r", (-limit, limit))


def _cracks(axes: Any, page: Page) -> None:
    from matplotlib.colors import ListedColormap

    assert page.blind is not None
    turns, radii = np.radians(np.arange(361) - 0.5), np.linspace(1, 0, len(page.blind) + 1)
    axes.pcolormesh(
        turns, radii, page.blind, cmap=ListedColormap([MEASURED, INFERRED]), clim=(0, 1)
    )
    axes.set_yticks([])
    note = "A crack or a thin wall in an orange direction cannot show. At most its\nends do, so "
    note += "two pores in such a line may be one crack."
    if len(page.blind) > 1:
        note += "\nThe rim is for upright cracks, and the centre for level ones."
    name_axes(axes, title="Cracks that cannot show", x=note if page.blind.any() else "None")


def _convergence(axes: "Axes", page: Page) -> None:
    assert page.content.result is not None
    history = page.content.result.history
    for index, (name, label) in enumerate(_CURVES.items()):
        if (shown := history[name] > 0).any():
            curve = history["iteration"][shown], history[name][shown]
            axes.semilogy(*curve, label=label, **line_style(index, marked=shown.sum() <= 20))
            axes.legend(fontsize=FONT_POINTS - 1, frameon=False)
    name_axes(axes, title="Convergence", x="iteration")


def _table(axes: "Axes", page: Page) -> None:
    lines = [
        textwrap.fill(drawable(f"{topic}: {words}"), _LINE_LETTERS, subsequent_indent=" " * 4)
        for topic, words in page.table().items()
    ]
    axes.text(0, 1, "\n".join(lines), size=FONT_POINTS - 1, va="top", parse_math=False)
    axes.set_axis_off()
    name_axes(axes, title="What was done")
