"""`dtvct info`."""

from pathlib import Path
from typing import Annotated

import typer

from .._geometry import default_grid
from ..io._scans import read_scan_file
from ._terminal import say

_LENGTHS = ("bin_size", "source_to_origin", "source_to_detector", "detector_offset")


def info(
    scan_path: Annotated[Path, typer.Argument(metavar="SCAN", help="The scan file.")],
) -> None:
    """Describe a scan file: its views, its geometry and the image that it gives."""
    scan, format_name, length_unit = read_scan_file(scan_path)
    geometry, sinogram = scan.geometry, scan.sinogram
    angles, grid = geometry.angles_deg, default_grid(geometry)

    def length(value: float) -> str:
        return f"{value:g} {length_unit or ''}".rstrip()

    facts = {
        "file": str(scan_path),
        "format": format_name,
        "geometry": type(geometry).__name__,
        "views": f"{geometry.views}, from {angles.min():g} to {angles.max():g} degrees",
        "arc": f"{geometry.arc_deg:g} degrees, centred on {geometry.arc_centre_deg:g}",
        "bins": str(geometry.bins),
        **{
            name.replace("_", " "): length(getattr(geometry, name))
            for name in _LENGTHS
            if hasattr(geometry, name)
        },
        "line integrals": f"{sinogram.min():.4g} to {sinogram.max():.4g}",
        "default image": f"{' x '.join(map(str, grid.shape))} pixels of {length(grid.spacing[0])}",
    }
    width = max(map(len, facts))
    for name, value in facts.items():
        say(f"{name:<{width}}  {value}")
