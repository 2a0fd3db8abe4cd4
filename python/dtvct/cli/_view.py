"""`dtvct view`."""

from pathlib import Path
from typing import Annotated

import typer

from .._pipeline._reporting import REPORT_SUFFIXES, view_output
from .._reconstruct import Options
from .._support._checks import OptionError
from ._flags import option, takes_options
from ._terminal import say

_IMAGE = "An output of reconstruct, or any .npy, TIFF, MRC or NRRD image."


@takes_options(["overwrite"])
def view(
    options: Options,
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help=_IMAGE)],
    out: Annotated[Path | None, option("PAGE", "A .html, or a .png.", "IMAGE.html")] = None,
) -> None:
    """Write one page on which to look through and measure an image. It needs only a browser."""
    page = out or image.with_suffix(".html")
    if page.suffix.lower() not in REPORT_SUFFIXES:
        raise OptionError("out", f"{page} must end in {' or '.join(REPORT_SUFFIXES)}")
    view_output(image, page, overwrite=options.overwrite)
    say(f"Wrote {page}")
