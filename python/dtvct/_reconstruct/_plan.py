"""The one route from a scan to its image, for a file and for a `Scan` in memory alike.

A `Plan` holds what the whole scan decides. Each slice, slab or volume of it is then read,
prepared and posed as a request, for which `solve` chooses an objective, and minimises that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._choose import AUTOMATIC_PARTS, Request, settled
from .._constraints import ITV, Constraint, given_bounds
from .._formats._result_format import Found
from .._geometry import grid_turn_deg
from .._geometry._cone import coupled_rows
from .._grid import Grid, resample
from .._result import Result
from .._scan import Scan, in_precision
from .._support._notes import ignore, noting, warn
from ..io._locating import Locator, sampled_rows
from ..io._selection import (
    bands_of,
    chosen_rows,
    joined_scans,
    read_band,
    read_binned,
    source_of,
    with_rays,
)
from ..io._source import Source
from ..preprocess._steps import Step, added_up, prepare, steps_for
from ._knowledge import Knowledge, drawing_of_row, knowledge_of, upright_image
from ._layout import Layout, bytes_needed, lay_out, skew_deg, turned_for
from ._options import Options
from ._prepared import Prepared

# A row with so little of its stack's contrast, such as the vacuum past a tip, gets a plain, short
# solve. Its haze would pass for a wide object, and take ten times as long as a real one.
_FAINT, _FAINT_TOL = 0.01, 0.1
_IMAGES = "support", "upper", "initial", "reference"


@dataclass(frozen=True, eq=False)
class Plan:
    """It pickles, and holds no rays but those of a scan in memory."""

    options: Options
    keywords: dict[str, Any]  # Those of `Request.of` or of `fbp`. Images lie on the window.
    source: Source  # Its axis is in place.
    layout: Layout
    shared: dict[str, Any] = field(default_factory=dict)  # Fields of the requests of all its rows.
    is_row: bool = False
    is_faint: bool = False

    @classmethod
    def of(
        cls,
        source: Source,
        options: Options,
        threads: int,
        keywords: dict[str, Any] | None = None,
        grid: Grid | None = None,
        scratch: Path | None = None,
    ) -> "Plan":
        """`keywords` and `grid` are from a call of `reconstruct`."""
        keywords = options.keywords() if keywords is None else keywords
        is_automatic = options.chooses_bounds and _has_no_bounds(keywords)
        if options.coupled:
            coupled_rows(source.geometry, source.rows, None)  # Other beams are refused at once.
        asked = options.center, options.align, is_automatic, frozenset(options.without)
        rows = None if options.rows is None or options.align else chosen_rows(source, options.rows)
        located = Locator(*asked, rows, scratch, threads, options.dtype).locate(source)
        source = couple(located) if options.coupled else located
        if grid is None:
            layout = lay_out(source, options)
        else:
            if options.coupled:
                grid = coupled_rows(located.geometry, source.rows, grid)[1] or grid
            solved = _unskewed(source, grid, keywords)
            layout = Layout(chosen_rows(source, None), grid, grid, solved)
        return cls(options, keywords, source, layout)

    @property
    def slices(self) -> range:
        """The rows of the source that are solved as slices; none if it gives a volume."""
        return range(self.source.rows * (self.source.geometry.ndim == 2))[self.layout.rows]

    @property
    def is_automatic(self) -> bool:
        return self.options.chooses_bounds and _has_no_bounds(self.keywords)

    @property
    def without(self) -> frozenset[str]:
        """With the automatic parts whose work is done, or which another option rules out."""
        if self.is_faint:
            return frozenset(AUTOMATIC_PARTS)
        options = self.options
        keeps_air = options.subtract_air or self.keywords.get("data_term") == "kl"
        off = {"hardening": options.beam_hardening, "air": keeps_air}
        return frozenset(options.without) | {part for part in off if off[part]}

    def settled(self, threads: int) -> "Plan":
        """With what the rows of a stack share, as the one with most material has it."""
        if len(self.slices) < 2 or not self.is_automatic:
            return self
        with noting(ignore):  # That row will give its own warnings.
            rows = sampled_rows(self.layout.rows)
            sample = read_band(self.source, rows, threads=threads, may_be_dead=True)
            live = True if sample.weights is None else sample.weights > 0
            row = range(self.source.rows)[rows][np.argmax((sample.sinogram * live).sum((0, 2)))]
            request = self.of_rows(range(row, row + 1))[0].prepare(threads).request
            if request.data.bounds is None:
                request = settled(request, threads)
        return replace(self, shared={"prior": request.prior, "hardening": request.hardening})

    def of_rows(self, rows: range) -> list["Plan"]:
        """The plan of each of these neighbouring slices, with its rays."""
        scan = read_band(self.source, slice(rows.start, rows.stop, 1), may_be_dead=True)
        band, plans = source_of(scan), []
        for at, row in enumerate(rows):
            one = read_band(band, slice(at, at + 1, 1))
            layout, keywords = self.layout._replace(rows=slice(0, 1, 1)), self._keywords_of(row)
            own = with_rays(self.source, one)
            plan = replace(self, keywords=keywords, source=own, layout=layout, is_row=True)
            if self.is_automatic and np.ptp(one.sinogram) < _FAINT * (self.source.contrast or 0):
                keywords["tol"] = _FAINT_TOL if keywords.get("tol") is None else keywords["tol"]
                plan = replace(plan, is_faint=True, shared={"prior": "tv"})
            plans.append(plan)
        return plans

    def prepare(self, threads: int) -> Prepared:
        """Of one slice or volume."""
        return self.pose(*self.read(threads))

    def steps(self, threads: int) -> dict[str, Step | None]:
        options = self.options
        steps = steps_for(
            self.without if self.is_automatic else None,
            threads,
            subtracts_air=options.subtract_air,
            weighs_by_counts=options.weigh_by_counts,
            beam_hardening=options.beam_hardening,
            binning=options.bin,
        )
        return steps | {"repair": None} if self.source.is_repaired else steps

    def read(
        self, threads: int, memory: float | None = None, **others: Step | None
    ) -> tuple[Scan, Found]:
        """The prepared rays. `others` take the place of the steps of their names."""
        source, rows, binning = self.source, self.layout.rows, self.options.bin
        steps, found = self.steps(threads) | others, Found()
        known = source.findings | ({"faint_row": 1} if self.is_faint else {})

        def band(part: slice) -> Scan:
            return read_band(
                source, part, self.options.dtype, threads=threads, may_be_dead=part != rows
            )

        if binning == 1 or source.geometry.ndim == 2:
            scan, found = prepare(band(rows), steps)
            return scan, known | found
        # A volume is binned as it is read, since the whole may not fit.
        early = {name: steps.pop(name) for name in ("repair", "bin")}
        if early["repair"] is None:
            scan = in_precision(read_binned(source, rows, binning, threads), self.options.dtype)
        else:
            memory = memory or bytes_needed(source, self.layout, self.options)
            bands = (prepare(band(x), early) for x in bands_of(source, rows, memory, binning))
            parts, repairs = zip(*bands, strict=True)
            scan = joined_scans(parts, 1, source.geometry_of(rows, binning))
            found = added_up(repairs)
            del parts
        scan, later = prepare(scan, steps)
        return scan, known | found | later

    def pose(self, scan: Scan, findings: Found, known: Knowledge | None = None) -> Prepared:
        """With all that the user knows. That of a slab is `known` from its whole volume."""
        options, layout = self.options, self.layout
        if options.method == "fbp":
            request = Request.of(scan, layout.upright)
            return Prepared(options, replace(request, findings=findings), layout.upright)
        known = known or knowledge_of(scan, options, layout, may_be_empty=self.is_row)
        keywords = self.keywords if self.is_row else self._keywords_of(self.layout.rows.start)
        keywords = {"without": self.without, **keywords, **known.keywords}
        findings = findings | known.findings
        if options.bounds_from is not None:
            image = upright_image(options.bounds_from, layout.upright)
            keywords["constraint"] = keywords["constraint"].of(
                resample(image, layout.upright, layout.grid)
            )
        request = Request.of(scan, layout.window, solved=layout.grid, **keywords)
        request = replace(request, findings=findings, **self.shared)
        return Prepared(options, request, layout.upright, known.outline)

    def _keywords_of(self, row: int) -> dict[str, Any]:
        """Constraints, images and drawings may be given for each row of a stack."""
        keywords, slices = dict(self.keywords), self.slices
        if (drawn := keywords.get("prior_image")) is not None:
            keywords["prior_image"] = drawing_of_row(drawn, self.source, self.layout, slices, row)
        if not slices:
            return keywords
        if isinstance(given := keywords.get("constraint"), Sequence):
            if len(given) != len(slices):
                raise ValueError(
                    f"constraint has {len(given)} entries, but the scan has {len(slices)} rows"
                )
            keywords["constraint"] = given[row]
        for name in keywords.keys() & _IMAGES:
            keywords[name] = _image_of_row(name, keywords[name], row, len(slices))
        return keywords


def couple(source: Source) -> Source:
    """A stack's rows as those of one volume."""
    geometry, grid = coupled_rows(source.geometry, source.rows, source.grid)
    return replace(source, geometry=geometry, grid=grid)


def _has_no_bounds(keywords: dict[str, Any]) -> bool:
    given = keywords.get("constraint")
    each = given if isinstance(given, Sequence) else [given]
    return not all(isinstance(one, Constraint) and given_bounds(one) for one in each)


def _unskewed(source: Source, grid: Grid, keywords: dict[str, Any]) -> Grid:
    """The grid to solve on, for a given one. Given bounds belong to that one's axes."""
    given = keywords["constraint"]
    first = given[0] if isinstance(given, Sequence) and given else given
    skew = skew_deg(source.geometry, grid)
    if not skew or (isinstance(first, ITV) and given_bounds(first)):
        return grid
    if _has_no_bounds(keywords):
        return turned_for(source.geometry, grid)
    warn(
        f"the grid's axes are {skew:.0f} degrees off the middle of the arc, and DTV needs one of "
        f"them along it: give the grid rotation_deg={grid_turn_deg(source.geometry):g}"
    )
    return grid


def _image_of_row(name: str, images: Any, row: int, count: int) -> Any:
    """One of [row, y, x]; anything else holds for all rows."""
    if isinstance(images, Result):
        own = _image_of_row(name, images.image, row, count)
        return images if own is images.image else replace(images, image=own)
    if np.ndim(images) != 3:
        return images
    if len(images) != count:
        raise ValueError(f"{name} has {len(images)} slices, but the scan has {count} rows")
    return np.asarray(images)[row]
