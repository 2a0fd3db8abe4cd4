"""One slice or volume from a file: read, laid on its grids, and ready to solve."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import preprocess
from .._choose import Drawing, Guide, Request
from .._constraints import DTV, ITV, Constraint
from .._core import __version__
from .._fbp import fbp
from .._formats._result_format import Findings, ResultFile, Setting
from .._geometry import Geometry, bin_size_at_axis
from .._grid import Grid, axis_names, resample
from .._projector import Projector
from .._reconstruct import solve
from .._result import ConvergenceWarning, Result
from .._scan import Scan
from .._solve import Checkpoint, Watchers
from .._support._checks import check_shape
from .._support._files import naming
from .._support._resources import thread_count
from ..io import load_image
from ..io._selection import read_scan
from ..io._source import Source
from ..preprocess._air import level_air
from ..preprocess._disc import disc_around
from ..preprocess._region import exceeds
from ._grids import cropped
from ._options import Options
from ._reading import lay_out_slice, locate_axis, open_scan, read_volume, slices_in

# A larger gap between --upper and the data is no matter of calibration, and is taken as meant.
_GREATEST_CALIBRATION_ERROR = 1.15
# A row with so little of its stack's contrast, such as the vacuum past a tip, gets a plain, short
# solve. Its haze would pass for a wide object, and take ten times as long as a real one.
_FAINT, _FAINT_TOL = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Prepared:
    options: Options
    scan: Scan
    length_unit: str | None
    upright: Grid
    turned: Grid
    constraint: Constraint
    support: NDArray[np.bool_] | None  # on the turned grid
    upright_support: NDArray[np.bool_] | None
    upper: float | None  # for the solve; above the one asked for if the data contradict that
    findings: dict[str, Setting]  # what was estimated from the scan, by name
    round_outline: bool  # whether the support is a disc, and the object as round as it
    guide: Guide | None = None  # if this is a slab
    drawing: Drawing | None = None

    def solve_options(self) -> dict[str, Any]:
        """The keywords for `reconstruct`, as the user gave them."""
        return {
            "constraint": self.constraint,
            "prior": self.options.prior,
            "upper": self.upper,
            "support": self.support,
            "prior_image": self.drawing,
            "materials": self.options.materials,
            "without": set(self.options.without),
            "penalties": self.options.penalties,
            "smoothing": self.options.smoothing,
            "data_term": self.options.data_term or "l2",
            "solver": self.options.solver,
            "tol": self.options.tol,
            "max_iterations": self.options.iterations,
        }

    def request(self) -> Request:
        request = Request.of(self.scan, self.turned, **self.solve_options())
        # What follows from other options stays out of the identity, which old checkpoints hold.
        without = request.without | self.options.done_by_hand
        return replace(request, without=without, round_outline=self.round_outline)

    def reconstruct(self, watchers: Watchers, checkpoint: Checkpoint) -> ResultFile:
        threads = thread_count(self.options.threads)
        if self.options.method == "fbp":
            image = fbp(self.scan, self.upright, threads=threads, **self.options.fbp_keywords())
            settings = {"method": "fbp", "dtype": image.dtype.name, "dtvct_version": __version__}
            return self._labelled(ResultFile(image, self.upright, self.scan.geometry, settings))
        result = solve(self.request(), threads, watchers, checkpoint, self.guide)
        self.warn_if_unfinished(result)
        return self.output(result)

    def warn_if_unfinished(self, result: Result) -> None:
        if not (result.converged or self.options.tol == 0):
            note = "the image was still changing at the last iteration; --iterations allows more"
            warnings.warn(note, ConvergenceWarning, stacklevel=1)

    def misfit(self, result: Result) -> float:
        """The weighted root mean square of the residual, whatever the data term."""
        projector = Projector(self.scan.geometry, result.grid, self.options.threads)
        residual = projector.forward(result.image).astype(np.float64) - self.scan.sinogram
        return float(np.sqrt(np.average(residual**2, weights=self.scan.weights)))

    def describe(self) -> str:
        return describe_scan(self.scan.geometry, in_words(self.findings))

    def output(self, result: Result) -> ResultFile:
        """The upright image of a solve, with all that made it."""
        content = ResultFile.of(result, self.upright)
        if self.upright_support is not None:  # interpolation smears the rim outwards
            content = replace(content, image=content.image * self.upright_support)
        if self.upper != self.options.upper:
            content = replace(content, image=np.clip(content.image, None, self.options.upper))
        return self._labelled(content)

    def _labelled(self, content: ResultFile) -> ResultFile:
        """`content` with the unit of length and the steps that prepared the scan."""
        settings = {**self.options.record(), **in_words(self.findings), **content.settings}
        findings = {**content.findings, **self.findings}
        return replace(content, settings=settings, findings=findings, length_unit=self.length_unit)


def in_words(findings: Findings) -> dict[str, str]:
    """The pipeline's own findings in one slice, as a result's settings hold them."""
    forms = {
        ("axis_bin", "axis"): "at bin {axis_bin:.2f}",
        ("disc_radius", "disc"): "of radius {disc_radius:.5g} at ({disc_x:.4g}, {disc_y:.4g})",
        ("raised_upper", "upper"): "raised to {raised_upper:.4g} for the solve",
    }
    return {name: form.format(**findings) for (key, name), form in forms.items() if key in findings}


def describe_scan(geometry: Geometry, words: dict[str, str]) -> str:
    found = [f"{name} {value}" for name, value in words.items()]
    return ", ".join([f"{geometry.views} views over {geometry.arc_deg:g} degrees", *found])


def prepare(
    path: Path, source: Source, options: Options, announce: Callable[[str], None]
) -> Prepared:
    """`announce` is told the size of a volume and its need for memory, before it is read."""
    with naming(path):
        if source.geometry.ndim == 3:
            scan, center, grids = read_volume(source, options, announce)
        else:
            source, center = locate_axis(source, options)
            scan, grids = lay_out_slice(read_scan(source, options.views, options.rows), options)
    return with_knowledge(path, source, options, scan, center, grids)


def prepare_middle(path: Path, options: Options, announce: Callable[[str], None]) -> Prepared:
    """A file's slice or volume; of a stack, the middle row."""
    source = open_scan(path, options)
    with naming(path):
        rows = slices_in(source, options)
    if len(rows) > 1:
        announce(f"Taking the middle one of {len(rows)} rows; --rows chooses another.")
        middle = rows[len(rows) // 2]
        options = replace(options, rows=slice(middle, middle + 1))
    return prepare(path, source, options, announce)


def with_knowledge(
    path: Path,
    source: Source,
    options: Options,
    scan: Scan,
    center: float | None,
    grids: tuple[Grid, Grid],
    row: int | None = None,
) -> Prepared:
    """Lay the support, the upper bound and the bounds on the upright and the turned grid.

    `row` is that of the file, if the scan is one of a stack.
    """
    upright, turned = grids
    findings = source.findings | ({} if center is None else {"axis_bin": float(center)})

    is_faint = upright.ndim == 2 and np.ptp(scan.sinogram) < _FAINT * source.contrast
    if is_faint and options.chooses_bounds:
        tol = _FAINT_TOL if options.tol is None else options.tol
        options, findings["faint_row"] = replace(options, without=("all",), tol=tol), 1

    support = upright_support = None
    is_round = False
    if isinstance(options.support, Path):
        upright_support = _upright_image(options.support, upright) != 0
        support = resample(upright_support, upright, turned) >= 0.5
    elif options.support == "disc" and (fit := _disc(path, scan, optional=row is not None)):
        disc, is_round = fit
        # A measured rim is blurred, and a fit that cannot reach its foot takes it to be too dense.
        blur = bin_size_at_axis(scan.geometry) if options.chooses_bounds else 0.0
        support = replace(disc, margin=disc.margin + blur).mask(turned)
        upright_support = disc.mask(upright)
        x, y = disc.centre
        radius = disc.radius if is_round else disc.radius + disc.margin
        findings.update(disc_radius=radius, disc_x=x, disc_y=y)
    if support is not None or not options.chooses_bounds or "widening" in options.without:
        _warn_if_cut(scan, turned, options)
    if support is not None:
        if not support.any():
            raise ValueError(f"{options.support}: the support holds no pixel of the image")
        turned, support = cropped(turned, support)

    upper = options.upper
    if upper and support is not None and options.method != "fbp":
        needed = preprocess.least_upper_bound(scan, turned, support)
        # A solve under a bound that the data contradict fills holes to make up the difference.
        if upper < needed <= _GREATEST_CALIBRATION_ERROR * upper and not options.strict_upper:
            findings["raised_upper"] = upper = float(needed)

    kind = ITV if options.method == "itv" else DTV
    bounds = options.bounds or kind()
    if options.bounds_from is not None:
        bounds = kind.of(resample(_upright_image(options.bounds_from, upright), upright, turned))
    known = bounds, support, upright_support, upper, findings, is_round
    drawing = _drawing(source, options, upright, row)
    return Prepared(options, scan, source.length_unit, upright, turned, *known, drawing=drawing)


def _drawing(source: Source, options: Options, upright: Grid, row: int | None) -> Drawing | None:
    """Its slices may be those of the output, or one for each row of the file."""
    if (path := options.prior_image) is None:
        return None
    with naming(path):
        drawing = _drawing_in(path, path.stat().st_mtime_ns, upright, source.length_unit)
        rows = slices_in(source, options) or range(1)
        row = rows[0] if row is None else row
        if len(drawing.image) == source.rows:
            rows = range(source.rows)
        return drawing.of_row(rows.index(row), len(rows))


@lru_cache(maxsize=1)  # Every row of a stack asks for it.
def _drawing_in(path: Path, _changed: int, upright: Grid, unit: str | None) -> Drawing:
    return Drawing.of(path, upright, unit)


def _disc(path: Path, scan: Scan, *, optional: bool) -> tuple[preprocess.Disc, bool] | None:
    """A stack may well have rows above and below its object."""
    with naming(path):
        try:
            return disc_around(scan)
        except ValueError as error:
            if not optional:
                raise
            warnings.warn(f"{error}; solving without a support", stacklevel=1)
            return None


def _warn_if_cut(scan: Scan, grid: Grid, options: Options) -> None:
    """For a solve that keeps to its grid. The pixels of an FBP do not depend on the others."""
    flag = "--region" if options.region else "--size" if options.size else None
    if flag and options.method != "fbp" and exceeds(level_air(scan)[0], grid):
        warnings.warn(
            f"the object reaches past {flag}, and this solve puts what lies outside into its rim; "
            f"widen {flag} to hold the object",
            stacklevel=1,
        )


def _upright_image(path: Path, upright: Grid) -> NDArray[Any]:
    image = load_image(path)
    with naming(path):
        what = "to match the output (see --size), the image"
        check_shape(what, image, upright.shape, axis_names(upright))
    return image
