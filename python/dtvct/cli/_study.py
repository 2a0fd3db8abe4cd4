"""`dtvct study`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .. import studies
from .._reconstruct import Options
from .._support._checks import OptionError
from .._support._dask import cluster
from .._support._files import naming
from ..io import load_image
from ..studies._phantom import BUILT_IN
from ._flags import option, parsed, switch, takes_options
from ._terminal import say, warn

_Name = StrEnum("_Name", "arcs noise bounds views")
_OUT = "For the table and figures, which are replaced, and the cases, which are reused."
_PHANTOM = f"A .npy or .tif image, or one of {', '.join(BUILT_IN)}. May be repeated."
_ARCS = "The arcs; bounds and views take one."
_QUICK = "Few cases and iterations: a check, not a result."


@takes_options(["solver", "precision", "tol", "iterations", "scheduler"])
def study(
    options: Options,
    name: Annotated[_Name, typer.Argument(metavar="NAME", help="arcs, noise, bounds or views.")],
    out: Annotated[Path, option("FOLDER", _OUT)] = Path("dtvct-study"),
    phantom: Annotated[list[str] | None, option("FILE", _PHANTOM, "the paper's")] = None,
    arcs: Annotated[str | None, option("DEGREES,...", _ARCS, "the study's own")] = None,
    seed: Annotated[int, option("N", "Picks the phantoms' details and the noise.", min=0)] = 0,
    quick: Annotated[bool, switch("quick", _QUICK)] = False,
) -> None:
    """Run one of the paper's studies on ideal data, and write its table and figures."""
    arcs_deg = None if arcs is None else parsed("arcs", arcs, "14,20,30")
    if not all(0 < arc_deg <= 360 for arc_deg in arcs_deg or ()):
        raise OptionError("arcs", f"expected degrees up to 360, such as 14,20,30, not {arcs!r}")
    positional = [] if arcs_deg is None else arcs_deg if name in ("bounds", "views") else [arcs_deg]
    if len(positional) > 1:
        raise OptionError("arcs", f"the {name} study takes one arc, not {len(positional)}")
    keywords = studies.Options(
        phantoms=[_phantom(given) for given in phantom] if phantom else None,
        out=out,
        solver=options.solver,
        dtype=options.dtype,
        seed=seed,
        quick=quick,
        tol=options.tol,
        max_iterations=options.iterations,
        progress=True,
    )
    try:
        with cluster(options.scheduler) as (keywords["executor"], _):
            finished = getattr(studies, name)(*positional, **keywords)
    except KeyboardInterrupt:
        warn(f"stopped; the finished cases are kept in {out}, and the same command goes on")
        raise
    say(*finished.summary().splitlines())
    if quick:
        say("This was a quick run: do not quote its numbers.")
    say(f"Wrote {finished.files[0]} and {len(finished.files) - 1} figures beside it")


def _phantom(given: str) -> studies.Phantom | str:
    if given in BUILT_IN:
        return given
    path = Path(given)
    image = load_image(path)
    with naming(path):
        return studies.Phantom(path.stem, image)
