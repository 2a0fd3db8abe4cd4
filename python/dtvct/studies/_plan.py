"""The error to expect of a real scan, for each way to mount the object."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import metrics, plots
from .._geometry import arc
from .._grid import resample
from .._reconstruct import reconstruct
from .._solve import solve_bytes
from .._support._checks import FloatArray, finite, positive
from .._support._files import PathLike
from .._support._notes import noting, once_each
from .._support._progress import Shares, progress_bar
from .._support._words import aligned
from .._support._workers import Workers
from ..plots._style import name_axes
from ._part import Part

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_PHOTONS = 1e5
# A parallel beam sees the same from the opposite side.
_CENTRES_DEG = tuple(range(-75, 91, 15))
_error = attrgetter("nrmse")


@dataclass(frozen=True, eq=False)
class Mounting:
    """One simulated scan. `contrast` is the share of the defect's that survives, if it has one."""

    arc_deg: float
    centre_deg: float
    nrmse: float
    contrast: float | None
    image: FloatArray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """A row for each arc and centre, and the object that was scanned, with its defect."""

    rows: tuple[Mounting, ...] = field(repr=False)
    image: FloatArray = field(repr=False)
    photons: float

    @property
    def best_centre_deg(self) -> float:
        """The middle of the arc that has the least error."""
        return min(self.rows, key=_error).centre_deg

    def summary(self) -> str:
        """A table with a line for each centre, and the best and the worst of each arc."""
        arcs, has_defect = self._by_arc(), self.rows[0].contrast is not None
        names = ["nRMSE", "contrast"][: 1 + has_defect]
        table = [["centre", *(f"{name} at {arc_deg:g}°" for arc_deg in arcs for name in names)]]
        for line in zip(*arcs.values(), strict=True):
            table.append([f"{line[0].centre_deg:g}°"])
            for row in line:
                table[-1] += [f"{row.nrmse:.3f}", f"{_contrast(row):z.0%}"][: len(names)]
        lines = [*aligned(table), ""]
        for arc_deg, rows in arcs.items():
            best, worst = (
                f"{row.centre_deg:g}° (nRMSE {row.nrmse:.3f})"
                for row in (min(rows, key=_error), max(rows, key=_error))
            )
            lines.append(f"An arc of {arc_deg:g}° is best centred on {best}, worst on {worst}.")
            if has_defect:
                clearest = max(rows, key=_contrast)
                lines.append(f"It shows the defect best from {clearest.centre_deg:g}°.")
        return "\n".join(lines)

    def figure(self) -> "Figure":
        """The error against the centre, over the object and its best and worst image."""
        tables, x = {}, "centre of the arc (degrees)"
        for arc_deg, rows in self._by_arc().items():
            table = {x: [row.centre_deg for row in rows], "nRMSE": [*map(_error, rows)]}
            if rows[0].contrast is not None:
                table["share of the defect's contrast"] = [*map(_contrast, rows)]
            tables[f"arc of {arc_deg:g}°"] = table
        figure = plots.curves(tables, x=x)
        figure.set_figheight(5)
        figure.set_layout_engine("constrained", rect=(0, 0.5, 1, 0.5))
        ranked = sorted(self.rows, key=_error)
        ends = {"object": None, "best": ranked[0], "worst": ranked[-1]}
        for at, (name, row) in enumerate(ends.items()):
            axes = figure.add_axes((at / 3 + 0.01, 0.01, 0.31, 0.43), xticks=[], yticks=[])
            axes.imshow(row.image if row else self.image, "gray", vmin=0, vmax=self.image.max())
            if row:  # The arrow is in points from the corner, so that it is true on any shape.
                name, turn = f"{name}: {row.arc_deg:g}° about {row.centre_deg:g}°", row.centre_deg
                way = 10 * np.sin(np.radians([-turn, 90 - turn]))
                style = {"arrowstyle": "->", "color": "#E69F00"}
                axes.annotate("", 14 + way, 14 - way, "axes points", arrowprops=style)
            name_axes(axes, title=name)
        return figure

    def _by_arc(self) -> dict[float, list[Mounting]]:
        arcs = dict.fromkeys(row.arc_deg for row in self.rows)
        return {arc_deg: [row for row in self.rows if row.arc_deg == arc_deg] for arc_deg in arcs}


def plan(
    image: ArrayLike | PathLike,
    arc_deg: float | Sequence[float],
    *,
    photons: float = DEFAULT_PHOTONS,
    defect: ArrayLike | PathLike | None = None,
    pixel_size: float | None = None,
    centres_deg: float | Sequence[float] = _CENTRES_DEG,
    step_deg: float = 1.0,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Plan:
    """Scan `image` over each arc about each centre, with blur and noise, and solve by default.

    The beam is parallel, and has a bin to a pixel. Each image is scored against the object as
    blurred by the detector, so the error is that of the arc and the noise.

    Args:
        image: The object [y, x], in any unit, with 0 for air; or a file with it, or with a mesh.
        arc_deg: The length of the arc, or several.
        photons: How many enter each ray.
        defect: True on the pixels of a defect. If `image` does not show it, it is made a void.
            Of a mesh it is a mesh too, and both are cut through it.
        pixel_size: With it, `image` is attenuation in the inverse of its unit. Without, the
            longest path through the object has a line integral of 2.
        centres_deg: The middles of the arcs. At 0 the rays run up the image, and at 90 to the left.
        step_deg: The angle between views.
        seed: Picks the noise.
        threads: By default, all that the process is allowed.
        progress: Show a bar on a terminal.
    """
    arcs = sorted({positive("arc_deg", x) for x in np.ravel(arc_deg).tolist()})
    centres = sorted({finite("centres_deg", x) for x in np.ravel(centres_deg).tolist()})
    if not arcs or not centres:
        raise ValueError(f"{'centres_deg' if arcs else 'arc_deg'} must list at least one angle")
    if arcs[-1] > 360:
        raise ValueError(f"arc_deg must be at most 360, not {arcs[-1]:g}")
    photons, step_deg = positive("photons", photons), positive("step_deg", step_deg)
    part = Part.of(image, defect, pixel_size)
    cases = [(length, centre) for length in arcs for centre in centres]
    need = solve_bytes(part.field, part.scanner(arc(arcs[-1], step_deg)), 4)
    workers = Workers.for_tasks(len(cases), threads, None, 2 * need)

    def tried(length: float, centre: float) -> Mounting:
        scan = part.scan(arc(length, step_deg, centre), photons, seed, workers.threads)
        grid, truth = part.truth(centre)
        found = reconstruct(scan, grid, threads=workers.threads).image / part.gain
        upright = resample(found, grid, part.grid)
        shares.finish((length, centre))
        return Mounting(
            length, centre, metrics.nrmse(found, truth), part.surviving(upright), upright
        )

    with progress_bar("Plan" if progress else None) as report, noting(once_each()):
        shares = Shares(report, len(cases), "scans")
        rows = workers.results((case, partial(tried, *case)) for case in cases)
    return Plan(tuple(rows[case] for case in cases), part.image, photons)


def _contrast(row: Mounting) -> float:
    return row.contrast or 0.0
