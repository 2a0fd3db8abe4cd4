"""`dtvct info`."""

from pathlib import Path
from typing import Annotated

import typer

from .._geometry import Geometry
from .._grid import Grid
from ..io import _result_format
from ..io._scans import read_scan_file
from ._terminal import say

_LENGTHS = ("bin_size", "source_to_origin", "source_to_detector", "detector_offset")


def info(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A scan or a result file.")],
) -> None:
    """Describe a scan or a result file: its views, its geometry and its image."""
    describe = _result_facts if _result_format.recognises(path) else _scan_facts
    facts = {"file": str(path), **describe(path)}
    width = max(map(len, facts))
    for name, value in facts.items():
        say(f"{name:<{width}}  {value}")


def _scan_facts(path: Path) -> dict[str, str]:
    scan, format_name, unit, _ = read_scan_file(path)
    return {
        "format": format_name,
        **_geometry_facts(scan.geometry, unit),
        "line integrals": f"{scan.sinogram.min():.4g} to {scan.sinogram.max():.4g}",
        "default image": _pixels(scan._default_grid(turned=False), unit),
    }


def _result_facts(path: Path) -> dict[str, str]:
    content = _result_format.read(path)
    facts = {"format": _result_format.FORMAT.name}
    if content.grid is not None:
        facts["image"] = _pixels(content.grid, content.length_unit)
    facts["attenuation"] = f"{content.image.min():.4g} to {content.image.max():.4g}"
    if (result := content.result) is not None:
        facts["constraint"] = repr(result.constraint)
        facts["iterations"] = f"{result.iterations}, {'' if result.converged else 'not '}converged"
    facts |= {name.replace("_", " "): str(value) for name, value in content.settings.items()}
    if content.geometry is not None:
        facts |= _geometry_facts(content.geometry, content.length_unit)
    return facts


def _geometry_facts(geometry: Geometry, unit: str | None) -> dict[str, str]:
    angles = geometry.angles_deg
    return {
        "geometry": type(geometry).__name__,
        "views": f"{geometry.views}, from {angles.min():g} to {angles.max():g} degrees",
        "arc": f"{geometry.arc_deg:g} degrees, centred on {geometry.arc_centre_deg:g}",
        "bins": str(geometry.bins),
        **{
            name.replace("_", " "): _length(getattr(geometry, name), unit)
            for name in _LENGTHS
            if hasattr(geometry, name)
        },
    }


def _pixels(grid: Grid, unit: str | None) -> str:
    return f"{' x '.join(map(str, grid.shape))} pixels of {_length(grid.spacing[0], unit)}"


def _length(value: float, unit: str | None) -> str:
    return f"{value:g} {unit or ''}".rstrip()
