"""`dtvct plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .. import studies
from .._reconstruct import Options
from .._support._checks import OptionError
from .._support._files import check_writable
from ..plots._style import save_figure
from ..studies._outcomes import write_table
from ..studies._phantom import BUILT_IN, built_in
from ..studies._plan import DEFAULT_PHOTONS
from ._flags import amount, figure_option, figure_output, option, takes_options
from ._terminal import say

_OBJECT = f"A .npy or .tif slice with 0 for air, a mesh, or one of {', '.join(BUILT_IN)}."
_ARC = "The length of the arc. May be repeated."
_DEFECT = "An image that is not 0 on a defect, or its mesh. A sound object gets a void there."
_PIXEL = "With it the object holds attenuation. Without, its longest path reads 2."
_OUT = "The figure: .png, .pdf or .svg. A CSV table goes beside it."


@takes_options(["threads", "overwrite"])
def plan(
    options: Options,
    given: Annotated[str, typer.Argument(metavar="OBJECT", help=_OBJECT)],
    arcs_deg: Annotated[list[float], option("DEGREES", _ARC, False, "--arc")],
    photons: Annotated[float, amount("N", "Photons entering each ray.")] = DEFAULT_PHOTONS,
    defect: Annotated[Path | None, option("MASK", _DEFECT)] = None,
    pixel_size: Annotated[float | None, amount("LENGTH", _PIXEL)] = None,
    step: Annotated[float, amount("DEGREES", "The angle between views.")] = 1.0,
    seed: Annotated[int, option("N", "Picks the phantom's pattern and the noise.", min=0)] = 0,
    out: Annotated[Path | None, figure_option("dtvct-plan", _OUT)] = None,
) -> None:
    """Find how to mount an object: the error of a noisy scan, for each centre of the arc."""
    if bad := [arc_deg for arc_deg in arcs_deg if not 0 < arc_deg <= 360]:
        raise OptionError("arc", f"must be more than 0 and at most 360, not {bad[0]:g}")
    overwrite = options.overwrite
    figure = figure_output(out, "dtvct-plan", overwrite=overwrite)
    check_writable(table := figure.with_suffix(".csv"), overwrite=overwrite)
    image: Any = given
    if given in BUILT_IN:
        phantom = built_in(given, seed)
        image, pixel_size = phantom.image, pixel_size or phantom.grid.spacing[0]
    planned = studies.plan(
        image,
        arcs_deg,
        photons=photons,
        defect=defect,
        pixel_size=pixel_size,
        step_deg=step,
        seed=seed,
        threads=options.threads,
        progress=True,
    )
    say(*planned.summary().splitlines())
    say("At a centre of 0° the rays run up the image, and at 90° to the left.")
    shared = {"photons": photons, "step_deg": step, "seed": seed}
    write_table(table, [vars(row) | shared for row in planned.rows], overwrite=overwrite)
    save_figure(planned.figure(), figure, overwrite=overwrite)
    say(f"Wrote {figure} and {table}")
