"""What a page holds, and where each part goes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._formats._result_format import Findings, SolveRecord
from ..._geometry import Geometry
from ..._grid import Grid, axis_names, resample
from ..._objective import Objective
from ..._result import Result, slice_of
from ..._scan import Scan, scan_around, suggested_grid
from ..._support._checks import check_finite, check_shape, clean_array, instance, non_negative
from . import _canvas as colours
from . import _panels as panels
from ._blind import draw_blind_directions
from ._canvas import Box, Canvas
from ._cuts import Cut, cuts_of
from ._rays import Rays
from ._words import choices, quality

if TYPE_CHECKING:
    from PIL.Image import Image

# Three columns of this width.
_SIDE, _GAP = 400, 24
_COLUMNS = tuple(_GAP + at * (_SIDE + _GAP) for at in range(3))
_WIDTH, _GREATEST_HEIGHT = _COLUMNS[-1] + _SIDE + _GAP, 2900
_TOP, _BETWEEN_ROWS, _PANEL_HEIGHT = 84, 68, 200


def report(
    scan: Scan,
    result: Result | ArrayLike,
    grid: Grid | None = None,
    *,
    title: str = "",
    length_unit: str | None = None,
    estimated_error: float | None = None,
) -> "Image":
    """The page of `--report`, as a Pillow image: `report(scan, result).save("report.png")`.

    It shows the image, which of its edges were measured, which cracks cannot show, the sinogram,
    the residual and what was chosen. Of a stack, it shows the middle slice.

    Args:
        scan: What was reconstructed.
        result: That of `reconstruct`, or the image of `fbp`.
        grid: For a result, where to show it; by default, its own grid upright. For an image,
            where it lies; by default, where `fbp` puts it.
        title: The page's heading.
        length_unit: The name of the scan's unit, for the scale bar.
        estimated_error: The `nrmse` of `estimate_error`, to be stated on the page.
    """
    instance("scan", scan, Scan)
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
    shown = grid or replace(own, rotation_deg=0.0)
    cuts = cuts_of(image if shown == own else resample(image, own, shown), shown)
    findings = dict(solve.findings if solve else {})
    if estimated_error is not None:
        findings["estimated_error"] = non_negative("estimated_error", estimated_error)
    return Page(cuts, geometry, rays, solve, findings, title, length_unit).draw()


@dataclass(frozen=True, eq=False)
class Page:
    cuts: list[Cut]
    geometry: Geometry
    rays: Rays
    solve: SolveRecord | None = None
    findings: Findings = field(default_factory=dict)
    title: str = ""
    length_unit: str | None = None

    def draw(self) -> "Image":
        canvas = Canvas(_WIDTH, _GREATEST_HEIGHT)
        canvas.text(_GAP, 38, self.title or "Reconstruction", 22)
        foot = self._draw_images(canvas)
        # The table stands beside a slice. Three cuts leave it room only under the sinograms.
        beside = len(self.cuts) == 1
        table_foot = self._draw_table(canvas, _COLUMNS[2], _TOP) if beside else 0
        foot = self._draw_differences(canvas, max(foot, table_foot - 24))
        for at, draw in enumerate(self._small_panels()):
            if at % len(_COLUMNS) == 0:
                foot += _BETWEEN_ROWS + _PANEL_HEIGHT
            box = Box(_COLUMNS[at % len(_COLUMNS)], foot - _PANEL_HEIGHT, _SIDE, _PANEL_HEIGHT)
            draw(canvas, box)
        if not beside:
            foot = self._draw_table(canvas, _GAP, foot + _BETWEEN_ROWS, columns=3) - 24
        sheet: Image = canvas.finished(foot + 40)
        return sheet

    def _draw_images(self, canvas: Canvas) -> int:
        """All to one scale. Gives the height at which they end."""
        cuts, unit = self.cuts, self.length_unit
        scale, sizes = self._layout()
        height = max(down for _, down in sizes)
        window = panels.window_of(*(cut.image for cut in cuts))
        first = Box(_GAP, _TOP, _SIDE, height)
        second = first._replace(left=_COLUMNS[1])
        if len(cuts) > 1:
            second = first._replace(top=first.bottom + _BETWEEN_ROWS)
        geometry = self._live_views()
        for at, (cut, size) in enumerate(zip(cuts, sizes, strict=True)):
            box, twin = (Box(b.left + at * (_SIDE + _GAP), b.top, *size) for b in (first, second))
            brightness = panels.draw_cut(canvas, box, cut, window)
            panels.draw_edges(canvas, twin, cut, geometry, window[1] - window[0], brightness)
            _heading(canvas, box, "Image", _place_of(cut))
            _heading(canvas, twin, "Edges")
        panels.draw_scale_bar(canvas, first, scale, unit)
        panels.draw_ramp(canvas, first, colours.GREYS, window, f"/{unit}" if unit else "")
        key = {
            "rays run along a stretch of it": sum(colours.MEASURED) - 1,
            "inferred, or too short to tell": sum(colours.INFERRED) - 1,
        }
        panels.draw_key(canvas, second, key)
        return second.bottom

    def _layout(self) -> tuple[float, list[list[int]]]:
        """The page's pixels per length, and the width and height of each cut."""
        scale = _SIDE / max(cut.extent.max() for cut in self.cuts)
        return scale, [[max(round(x * scale), 1) for x in cut.extent[::-1]] for cut in self.cuts]

    def _draw_differences(self, canvas: Canvas, foot: int) -> int:
        """A row under `foot`, if the solve used a prior image. Gives the new foot."""
        solved, grid = self.solve and self.solve.objective, self.cuts[0].grid
        if not (isinstance(solved, Objective) and solved.penalty):
            return foot
        if (origin := solved.penalty.origin) is None:
            return foot
        drawn, sizes = cuts_of(resample(origin, solved.grid, grid), grid), self._layout()[1]
        window = panels.window_of(*(cut.image for cut in self.cuts))
        row = Box(_GAP, foot + _BETWEEN_ROWS, _SIDE, max(down for _, down in sizes))
        for left, cut, prior, size in zip(_COLUMNS, self.cuts, drawn, sizes, strict=False):
            box, limits = Box(left, row.top, *size), (-window[1], window[1])
            difference = replace(cut, planes=cut.planes - prior.planes)
            panels.draw_cut(canvas, box, difference, limits, colours.SIGNED)
            _heading(canvas, box, "Image less the prior image")
        panels.draw_ramp(canvas, row, colours.SIGNED, limits)
        if len(drawn) == 1:
            panels.draw_cut(canvas, box := box._replace(left=_COLUMNS[1]), drawn[0], window)
            _heading(canvas, box, "Prior image", "as placed")
        return row.bottom

    def _live_views(self) -> Geometry:
        """A view that was left out measures nothing."""
        live = ~np.isnan(self.rays.data).all(axis=1)
        return self.geometry if live.all() or not live.any() else self.geometry.select(live)

    def _small_panels(self) -> list[Callable[[Canvas, Box], None]]:
        """They fill rows of three under the images."""
        marks = 0 if self.solve is None else len(self.solve.history.get("iteration", ()))
        shown = {
            self._draw_sinogram: True,
            self._draw_residual: self.rays.residual is not None,
            self._draw_blind_directions: True,
            self._draw_convergence: marks > 2,
        }
        return [draw for draw, is_shown in shown.items() if is_shown]

    def _draw_sinogram(self, canvas: Canvas, box: Box) -> None:
        data, row = self.rays.data, "one detector row; " if self.geometry.ndim == 3 else ""
        _heading(canvas, box, "Sinogram", f"{row}views down, bins across")
        panels.draw_rays(canvas, box, data, colours.GREYS, panels.window_of(data))
        if dropped := int(np.isnan(data).sum()):
            panels.draw_key(canvas, box, {f"dropped rays: {dropped}": colours.DROPPED})

    def _draw_residual(self, canvas: Canvas, box: Box) -> None:
        assert self.rays.residual is not None
        limit = max(map(abs, panels.window_of(self.rays.residual)))
        _heading(canvas, box, "Residual", "the fit less the data")
        panels.draw_rays(canvas, box, self.rays.residual, colours.SIGNED, (-limit, limit))

    def _draw_blind_directions(self, canvas: Canvas, box: Box) -> None:
        place = "of the image" if len(self.cuts) == 1 else "of each cut"
        _heading(canvas, box, "Cracks that cannot show", f"at the middle {place}")
        draw_blind_directions(canvas, box, self.cuts, self._live_views())

    def _draw_convergence(self, canvas: Canvas, box: Box) -> None:
        assert self.solve is not None
        _heading(canvas, box, "Convergence")
        panels.draw_convergence(canvas, box, self.solve.history)

    def _draw_table(self, canvas: Canvas, left: int, top: int, columns: int = 1) -> int:
        _heading(canvas, Box(left, top, _SIDE, 0), "What was chosen")
        table = choices(
            self.geometry, self.cuts[0].grid, self.solve, self.findings, self.length_unit
        ) | quality(self.rays, self.findings)
        rows, each = list(table.items()), -(-len(table) // columns)
        return max(
            panels.draw_table(
                canvas, left + at * (_SIDE + _GAP), top, dict(rows[at * each :][:each])
            )
            for at in range(columns)
        )


def _heading(canvas: Canvas, box: Box, words: str, note: str = "") -> None:
    canvas.text(box.left, box.top - 9, words, 17)
    if note:
        canvas.text(box.left + _SIDE, box.top - 9, note, ink=colours.FAINT_INK, anchor="rs")


def _place_of(cut: Cut) -> str:
    if cut.grid.ndim == 2:
        return ""
    through, _, across = cut.axes
    return f"middle of {'zyx'[through]}; {('', '-y', 'x')[across]} to the right"
