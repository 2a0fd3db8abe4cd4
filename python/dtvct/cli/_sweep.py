"""`dtvct sweep`."""

import math
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
import typer
from numpy.typing import NDArray

from .. import plots
from .._constraints import Constraint, given_bounds
from .._objective import Objective
from .._pipeline import prepare_middle
from .._reconstruct import Options
from .._reconstruct._one import warn_if_unfinished
from .._result import Result
from .._solve import misfit, residual_of
from .._support._checks import OptionError
from .._support._dask import cluster
from .._support._files import check_writable
from .._support._resources import thread_count
from .._support._viewing import orthogonal_slices
from .._sweep import DEFAULT_FACTORS, swept
from ..plots._style import save_figure
from ..studies._outcomes import write_table
from ._flags import SCAN_FLAGS, figure_option, figure_output, option, parsed, takes_options
from ._terminal import INTERRUPTED_STATUS, say

_WHITE_PERCENTILE = 99.9
_SHEET = "The contact sheet: .png, .pdf or .svg. The curve and a CSV table go beside it."
_WHAT = "What to multiply the given bounds by, or else --smoothing (then 1/8 to 8)."
_FACTORS = ",".join(f"{factor:g}" for factor in DEFAULT_FACTORS)
# They change an image far less than bounds do.
_SMOOTHINGS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@takes_options(SCAN_FLAGS)
def sweep(
    context: typer.Context,
    scan_path: Annotated[Path, typer.Argument(metavar="SCAN", help="The scan file.")],
    options: Options,
    out: Annotated[Path | None, figure_option("dtvct-sweep", _SHEET)] = None,
    factors: Annotated[str, option("F,F,...", _WHAT)] = _FACTORS,
) -> None:
    """Solve over a range of smoothings, or of given bounds. Ctrl-C keeps the finished images."""
    if options.method == "fbp":
        raise OptionError("method", "fbp has no bounds to sweep")
    wanted = parsed("factors", factors, "F,F,...")
    source = context.get_parameter_source("factors")
    if options.chooses_bounds and source and source.name == "DEFAULT":
        wanted = list(_SMOOTHINGS)
    if min(wanted) <= 0:
        raise OptionError("factors", f"must be positive, not {factors!r}")
    overwrite, threads = options.overwrite, thread_count(options.threads)
    sheet = figure_output(out, "dtvct-sweep", overwrite=overwrite)
    curve, table = sheet.with_stem(f"{sheet.stem}-curve"), sheet.with_suffix(".csv")
    for path in (curve, table):
        check_writable(path, overwrite=overwrite)

    prepared = prepare_middle(scan_path, options, say, [sheet, curve, table])
    done: dict[float, tuple[dict[str, Any], NDArray[Any]]] = {}
    try:
        with cluster(options.scheduler) as (executor, _):
            for factor, result in swept(prepared.request, wanted, executor, options.threads, True):
                bounds = given_bounds(cast(Constraint, result.constraint))
                missed = result.findings.get("misfit") or _misfit_of(result, threads)
                row = {"factor": factor, **bounds, "misfit": missed}
                row |= {"iterations": result.iterations, "converged": result.converged}
                image, spacing = prepared.output(result).image, prepared.upright.spacing
                done[factor] = row, image if image.ndim == 2 else orthogonal_slices(image, spacing)
                flag = "--bounds " + ",".join(f"{bound:.6g}" for bound in bounds.values())
                if options.chooses_bounds:
                    flag = f"--smoothing {factor * options.smoothing!r}".removesuffix(".0")
                say(f"x {factor:<5g} {flag:<29} misfit {missed:.4g}")
                warn_if_unfinished(result)
    except KeyboardInterrupt:
        if not done:
            raise

    rows = [done[factor][0] for factor in sorted(done)]
    write_table(table, rows, version=2, overwrite=overwrite)
    columns = {name: [row[name] for row in rows] for name in ("factor", "misfit")}
    varied = "smoothing" if options.chooses_bounds else "bounds"
    figures = {
        sheet: _contact_sheet(varied, {factor: image for factor, (_, image) in done.items()}),
        curve: plots.curves({str(options.method).upper(): columns}, x="factor", log=["misfit"]),
    }
    for path, figure in figures.items():
        save_figure(figure, path, overwrite=overwrite)
    say(f"Wrote {sheet}, {curve} and {table}")
    if len(done) < len(set(wanted)):
        raise typer.Exit(INTERRUPTED_STATUS)


def _misfit_of(bounded: Result, threads: int) -> float:
    objective = cast(Objective, bounded.objective)
    return misfit(objective, residual_of(objective, bounded.image, threads))


def _contact_sheet(varied: str, images: dict[float, NDArray[Any]]) -> Any:
    """The first of `images`, whose factor is nearest 1, sets the grey scale."""
    white = float(np.nanpercentile(next(iter(images.values())), _WHITE_PERCENTILE))
    return plots.panels(
        {f"{varied} \N{MULTIPLICATION SIGN} {x:g}": images[x] for x in sorted(images)},
        window=(0, white or 1),
        columns=math.ceil(len(images) / math.ceil(len(images) / 4)),
        label="attenuation",
    )
