"""What a page shows: an image that is small enough, and what is known of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._constraints import given_bounds
from ..._formats._findings import describe_findings, describe_value
from ..._formats._result_format import RESIDUAL, ResultFile, SolveRecord
from ..._formats._streams import Values
from ..._geometry import Geometry, cropped_rows
from ..._grid import Grid, resample, to_world
from ..._objective import Objective
from ..._projector import Projector
from ..._scan import Scan, middle_plane
from ..._support._checks import FloatArray, Mask, check_finite
from ..._support._viewing import cuts_through_object, grey_window
from ..._support._words import lengths, sides
from ._directions import blind_directions, describe_cracks

_MOST_VOXELS = 256**3
_PICTURE_SIDE, _CANVAS_SIDE = 480, 8192  # The most pixels in a panel, and in a browser.
_MEANINGS = {
    "Prior": ", which fills in the edges that no ray runs along",
    "Estimated error": ": expect the image to be wrong by about this share of its values",
}


class Rays(NamedTuple):
    """A sinogram, or a panel's middle row, and what a fit leaves of it. Dropped rays are NaN."""

    data: FloatArray
    residual: FloatArray | None = None  # The model less the data.

    @classmethod
    def of(cls, scan: Scan) -> "Rays":
        return cls(middle_plane(scan.sinogram, scan.weights))

    @classmethod
    def of_solve(cls, scan: Scan, result: SolveRecord, threads: int | None = None) -> "Rays":
        """An automatic solve fits corrected rays on a region of its own, and keeps its residual."""
        data, state = cls.of(scan).data, result._state
        if state is None or (residual := state.arrays.get(RESIDUAL)) is None:
            return cls.of_image(scan, result.image, result.grid, threads)
        return cls(np.where(np.isnan(residual), residual, data), residual)

    @classmethod
    def of_image(
        cls, scan: Scan, image: NDArray[Any], grid: Grid, threads: int | None = None
    ) -> "Rays":
        data, geometry = cls.of(scan).data, scan.geometry
        if geometry.ndim == 3:
            geometry = cropped_rows(geometry, slice(row := geometry.shape[1] // 2, row + 1))
        model = Projector(geometry, grid, threads).forward(image)
        return cls(data, model.reshape(data.shape) - data)


@dataclass(frozen=True, eq=False)
class Page:
    """Its images are [z, y, x] on `grid`, and have one plane if they are slices.

    Attributes:
        content: The output, whose values are not used.
        spread: Where the image may be wrong.
        binning: How many voxels of the output lie in one of these, along each axis.
    """

    title: str
    content: ResultFile
    image: FloatArray
    grid: Grid
    rays: Rays | None = None
    spread: FloatArray | None = None
    binning: tuple[int, ...] = (1, 1, 1)

    @classmethod
    def of(
        cls,
        title: str,
        content: ResultFile,
        values: Values,
        grid: Grid,
        rays: Rays | None = None,
        spread: Values | None = None,
        *,
        is_picture: bool = True,
    ) -> "Page":
        """`values` lie on the 3D `grid`. They are read a slice at a time, and binned to fit."""
        binning = -(-np.array(grid.shape) // (_PICTURE_SIDE if is_picture else _CANVAS_SIDE))
        while math.prod(shape := -(-np.array(grid.shape) // binning)) > _MOST_VOXELS:
            binning[np.argmin(np.where(shape > 1, binning * grid.spacing, np.inf))] += 1
        centre = to_world(grid, shape * binning / 2)
        coarse = Grid(shape.tolist(), binning * grid.spacing, tuple(centre), grid.rotation_deg)
        steps = tuple(binning.tolist())
        spread = None if spread is None else _binned(spread, steps)
        return cls(title, content, _binned(values, steps), coarse, rays, spread, steps)

    @cached_property
    def cuts(self) -> list[int]:
        return cuts_through_object(self.image)

    @cached_property
    def window(self) -> tuple[float, float]:
        return grey_window(self.image)

    @cached_property
    def geometry(self) -> Geometry | None:
        """Without the views that were left out, which measure nothing."""
        geometry = self.content.geometry
        if geometry is None or self.rays is None:
            return geometry
        live = ~np.isnan(self.rays.data).all(axis=1)
        return geometry if live.all() or not live.any() else geometry.select(live)

    @cached_property
    def blind(self) -> Mask | None:
        """The directions that no ray runs along, where the cuts cross."""
        point = to_world(self.grid, np.add(self.cuts, 0.5))
        return blind_directions(self.geometry, self.grid, point) if self.geometry else None

    @cached_property
    def drawing(self) -> FloatArray | None:
        """The prior image as it was placed, if the solve used one."""
        solved, grid = self.content.result and self.content.result.objective, self.content.grid
        if not (self.content.findings.get("prior_image") and isinstance(solved, Objective)):
            return None
        if grid is None or solved.penalty is None or solved.penalty.origin is None:
            return None
        return _binned(resample(solved.penalty.origin, solved.grid, grid), self.binning)

    @property
    def unit(self) -> str:
        return self.content.length_unit or "unit"

    def table(self) -> dict[str, str]:
        """What was done, and how far to trust it, as a sentence for each topic."""
        solve, findings = self.content.result, self.content.findings
        axes, cells = (np.s_[:], "voxels") if len(self.image) > 1 else (np.s_[1:], "pixels")
        table = {"Image": f"{sides(self.grid.shape[axes])} {cells}"}
        if self.unit != "pixel":
            table["Image"] += f" of {lengths(self.grid.spacing[axes], self.unit, 4)}"
        if max(self.binning) > 1:
            table["Image"] += f" here, binned {sides(self.binning[axes])} to fit"
        if (scanner := self.content.geometry) is not None:
            beam = "parallel" if scanner.parallel else "fan" if scanner.ndim == 2 else "cone"
            # A file without a grid, such as a TIFF, holds only some of its views.
            views = "views" if self.content.grid is None else f"{scanner.views} views"
            table["Scan"] = f"{views} over {scanner.arc_deg:.4g} degrees, {beam} beam"
        if self.content.settings.get("method") == "fbp":
            table["Method"] = "filtered backprojection"
        if solve is not None:
            ending = "converged" if solve.converged else "stopped"
            table["Solve"] = f"{ending} after {solve.iterations} iterations"
            bounds = solve.constraint
            if "prior" not in findings and not isinstance(bounds, tuple) and given_bounds(bounds):
                table["Solve"] += f", under {bounds}"
        if "misfit" in findings:
            table["Fit"] = f"it misses the data by {describe_value(findings['misfit'], 2)} of them"
        table |= describe_findings(findings)
        for topic in _MEANINGS.keys() & table.keys():
            table[topic] += _MEANINGS[topic]
        if "learned" in table.get("Prior", ""):
            table["Prior"] += ". A trained network guessed them, and can draw what is not there"
        table["Cracks that cannot show"] = (
            "not known, as this file does not hold the views"
            if self.blind is None
            else describe_cracks(self.blind)
        )
        return table


def with_depth(grid: Grid) -> Grid:
    """A slice's grid as that of one plane of voxels at z = 0."""
    if grid.ndim == 3:
        return grid
    shape, spacing = (1, *grid.shape), (grid.spacing[-1], *grid.spacing)
    return replace(grid, shape=shape, spacing=spacing, centre=(*grid.centre, 0.0))


def _binned(values: Values, steps: tuple[int, ...]) -> FloatArray:
    """The means over blocks, the last of which may be smaller."""
    shape = (1, *values.shape)[-3:]
    starts = [np.arange(0, length, step) for length, step in zip(shape, steps, strict=True)]
    depths, rows, columns = (np.diff(x, append=n) for x, n in zip(starts, shape, strict=True))
    means = np.zeros([len(x) for x in starts], np.float32)
    for z, plane in enumerate(values if len(values.shape) == 3 else [values]):
        check_finite("image", plane := np.asarray(plane, np.float32))
        if max(steps[1:]) > 1:
            plane = np.add.reduceat(np.add.reduceat(plane, starts[1]), starts[2], axis=1)
        means[z // steps[0]] += plane / (depths[z // steps[0]] * np.outer(rows, columns))
    return means
