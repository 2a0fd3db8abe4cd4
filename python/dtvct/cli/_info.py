"""`dtvct info`."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
import typer

from .._formats import _result_format
from .._formats._findings import describe_bounds, describe_value
from .._formats._streams import Values
from .._formats._summary import as_json
from .._geometry import ConeBeam, Geometry, PoseGeometry3D, default_grid, has_fixed_detector
from .._grid import Grid
from .._support._files import atomic_output, naming
from .._support._words import aligned, lengths, sides
from ..io._frames import Absent, Frames
from ..io._scans import open_source
from ..io._source import Source
from ..io.images._image_notes import Notes
from ..io.images._outputs import open_values, read_notes
from ..io.sidecars._geometry_file import TEMPLATE
from ..io.sidecars._places import find_geometry_file
from ._flags import switch
from ._terminal import say

# Some lines of text by their labels, and the same as fields for JSON.
_Facts: TypeAlias = Iterator[tuple[dict[str, str], dict[str, Any]]]

_FORMAT, _VERSION = "dtvct info", 1
_LENGTHS = ("bin_size", "source_to_origin", "source_to_detector", "detector_offset")
_ROW_LENGTHS = ("row_size", "row_offset")
_TEMPLATE_HELP = "Print a geometry file to fill in, or write one for FILE."


def info(
    path: Annotated[Path | None, typer.Argument(metavar="FILE", help="A scan or an image.")] = None,
    template: Annotated[bool, switch("template", _TEMPLATE_HELP)] = False,
    in_json: Annotated[bool, switch("json", "Print one JSON object.")] = False,
) -> None:
    """Describe a scan, or an image that dtvct wrote: its views, its geometry and its voxels."""
    if template:
        if in_json:
            raise typer.BadParameter("give --template or --json, not both")
        _write_template(path)
        return
    if path is None:
        raise typer.BadParameter("give a FILE, or --template")
    lines, fields = {"file": str(path)}, {"file": path}
    for more_lines, more_fields in _facts(path):
        lines |= more_lines
        fields |= more_fields
    say(*([as_json(_FORMAT, _VERSION, fields)] if in_json else aligned(lines.items())))


def _write_template(path: Path | None) -> None:
    if path is None:
        say(*TEMPLATE.splitlines())
        return
    path = path / "geometry.toml" if path.is_dir() else path
    path = path if path.suffix.lower() == ".toml" else path.with_suffix(".toml")
    if path.exists():
        raise ValueError(f"{path}: already exists")
    with atomic_output(path, overwrite=False) as file:
        file.write(TEMPLATE.encode())
    say(f"wrote {path}")


def _facts(path: Path) -> _Facts:
    if _result_format.recognises(path):
        return _result_facts(path)
    notes = None
    with suppress(OSError, ValueError):  # the readers of scans say best what is wrong
        notes = read_notes(path)
    # An array may as well hold projections, which a geometry file then describes.
    if notes is not None and (notes.job or not find_geometry_file(path)):
        return _image_facts(path, notes)
    return _scan_facts(open_source(path))


def _scan_facts(source: Source) -> _Facts:
    geometry, unit, name = source.geometry, source.length_unit, source.format_name
    yield {"format": name}, {"kind": "scan", "file_format": name, "length_unit": unit}
    yield from _geometry_facts(geometry, unit)
    yield {"rows": str(source.rows)}, {"rows": source.rows}
    if not (geometry.ndim == 3 and has_fixed_detector(geometry)):
        stated = "stated" if source.axis_known else "not stated"
        yield {"rotation axis": stated}, {"axis_known": bool(source.axis_known)}
    yield {"values": _values(source)}, {"values": _values(source)}
    grid = default_grid(geometry, suggested=source.grid)
    yield {"default image": _pixels(grid, unit)}, {"default_grid": vars(grid)}


def _values(source: Source) -> str:
    if isinstance(source.projections, Absent):
        return source.projections.reason
    if source.flats is None:
        return "line integrals" + ("" if source.weights is None else ", with weights")
    levels = [
        f"{name}: {level.shape[0]}" if isinstance(level, Frames) else f"open beam: {level:g}"
        for name, level in (("flats", source.flats), ("darks", source.darks))
        if level is not None
    ]
    return f"counts ({', '.join(levels)})"


def _result_facts(path: Path) -> _Facts:
    content, name = _result_format.read(path), _result_format.FORMAT.name
    yield {"format": name}, {"kind": "image", "file_format": name}
    yield from _voxel_facts(content.image, notes := Notes.of(content), "attenuation")
    if (result := content.result) is not None:
        words, given = describe_bounds(result.constraint), "prior" not in content.findings
        bounds = result.constraint if given else None
        yield {"constraint" if given else "variations": words}, {"bounds": bounds}
        ending = f"{result.iterations}, {'' if result.converged else 'not '}converged"
        yield (
            {"iterations": ending},
            {"iterations": result.iterations, "converged": result.converged},
        )
    settings = {name.replace("_", " "): str(value) for name, value in content.settings.items()}
    yield settings, {"settings": content.settings}
    yield from _findings(notes)
    if content.geometry is not None:
        yield from _geometry_facts(content.geometry, content.length_unit)


def _image_facts(path: Path, notes: Notes) -> _Facts:
    name, values = open_values(path)
    yield {"format": name}, {"kind": "image", "file_format": name}
    with naming(path):
        yield from _voxel_facts(values, notes, "greys" if name == "PNG" else "values")
    yield from _findings(notes)
    if name == "NumPy" and not notes.job:
        yield {"as a scan": "it would need a geometry file, which --template writes"}, {}


def _voxel_facts(values: Values, notes: Notes, meaning: str) -> _Facts:
    ndim = len(values.shape)
    words = f"{sides(values.shape)} {'voxels' if ndim == 3 else 'pixels'}"
    lines, fields = {"image": words}, {"shape": values.shape, "dtype": values.dtype.name}
    if notes.voxel_size is not None and meaning != "greys":
        lines["image"] += f" of {lengths(notes.voxel_size[::-1][-ndim:], notes.unit)}"
    elif notes.voxel_size is not None:  # a PNG may show three cuts of a volume
        lines["voxel"] = lengths(notes.voxel_size[::-1], notes.unit)
    if notes.origin is not None:
        lines["first voxel"] = f"at ({', '.join(f'{round(x, 12):.6g}' for x in notes.origin)})"
    if notes.rotation_deg:
        lines["turned"] = f"by {notes.rotation_deg:g} degrees"
    placing = {name: vars(notes)[name] for name in ("voxel_size", "origin", "rotation_deg")}
    yield lines, {**fields, **placing, "length_unit": notes.unit}
    ends = np.array([(part.min(), part.max()) for part in values], float)
    least, most = float(ends.min()), float(ends.max())
    yield {meaning: f"{least:.4g} to {most:.4g}"}, {"range": (least, most)}


def _findings(notes: Notes) -> _Facts:
    lines = {f"found {name}": describe_value(value) for name, value in notes.findings.items()}
    yield lines, {"findings": notes.findings}


def _geometry_facts(geometry: Geometry, unit: str | None) -> _Facts:
    first, last = float(geometry.angles_deg.min()), float(geometry.angles_deg.max())
    arc, centre = geometry.arc_deg, geometry.arc_centre_deg
    yield {"geometry": _kind(geometry)}, {"geometry": _kind(geometry)}
    views = f"{geometry.views}, from {first:g} to {last:g} degrees"
    yield {"views": views}, {"views": geometry.views, "angle_range_deg": (first, last)}
    yield (
        {"arc": f"{arc:g} degrees, centred on {centre:g}"},
        {"arc_deg": arc, "arc_centre_deg": centre},
    )
    yield {"bins": str(geometry.bins)}, {"bins": geometry.bins}
    names = [name for name in (*_LENGTHS, *_ROW_LENGTHS) if hasattr(geometry, name)]
    sizes = {name: getattr(geometry, name) for name in names}
    if geometry.ndim == 3 and not isinstance(geometry, ConeBeam):
        sizes["bin_size"], sizes["row_size"] = np.linalg.norm(geometry.poses[0, 2:], axis=1)
    yield {name.replace("_", " "): lengths([x], unit) for name, x in sizes.items()}, sizes
    if isinstance(geometry, ConeBeam):
        yield {"roll": f"{geometry.roll_deg:g} degrees"}, {"roll_deg": geometry.roll_deg}


def _kind(geometry: Geometry) -> str:
    if not isinstance(geometry, PoseGeometry3D) or geometry.parallel or geometry.views == 1:
        return type(geometry).__name__
    if has_fixed_detector(geometry):
        return "tomosynthesis: a source that moves over a fixed detector"
    sources = geometry.poses[:, 0]
    tilts = np.degrees(np.arcsin(-sources[:, 2] / np.linalg.norm(sources, axis=1)))
    if np.ptp(tilts) < 1e-6 < abs(tilts[0]):
        return f"laminography, with a tilt of {tilts[0]:g} degrees"
    return "a cone beam with a pose for each view"


def _pixels(grid: Grid, unit: str | None) -> str:
    shape, size = sides(grid.shape), lengths(grid.spacing, unit)
    if grid.ndim == 2:
        return f"{shape} pixels of {size}"
    return f"{shape} voxels of {size}, about ({', '.join(f'{c:.4g}' for c in grid.centre)})"
