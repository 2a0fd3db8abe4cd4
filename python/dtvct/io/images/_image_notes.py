"""What an image file says beside its values: where they lie, and what made them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._formats._result_format import Findings, ResultFile
from ..._formats._summary import as_json
from ..._geometry import Geometry, from_poses, spread_views
from ..._grid import Grid, to_world, unit_axes
from ..._support._checks import FloatArray
from ..._support._files import parsing

# The setting that tells which scan and options made a command's output.
JOB = "dtvct_job"
# The settings that place the slices of a 2D grid along z.
SLICE_SPACING, TOP_SLICE_Z = "slice_spacing", "top_slice_z"
# The setting that is "LPS" if the scanner's frame is the patient's.
FRAME = "frame"
# The entry, in formats that hold text, with all of `Notes` as JSON.
NOTES = "dtvct_notes"
_FORMAT, _VERSION = "dtvct notes", 1
_NOT_IN_JSON = ("job", "in_patient_frame")
_MOST_VIEWS = 121


@dataclass(frozen=True)
class Notes:
    """Lengths are in `unit`, and positions in the scanner's frame.

    Attributes:
        voxel_size: Along x, y and z, before any turn.
        origin: (x, y, z) of the centre of the first voxel.
        job: The fingerprint of the command that made the image, if one did.
        views: Some of the scan's `poses`, whether they are `parallel`, and the `detector`'s shape.
    """

    voxel_size: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    rotation_deg: float = 0.0
    unit: str | None = None
    job: str = ""
    findings: Findings = field(default_factory=dict)
    views: Mapping[str, Any] | None = None
    in_patient_frame: bool = False

    @classmethod
    def of(cls, content: ResultFile) -> "Notes":
        grid, settings = content.grid, content.settings
        views = None if content.geometry is None else _some_views(content.geometry)
        about = content.length_unit, str(settings.get(JOB, "")), content.findings, views
        if grid is None:
            return cls(None, None, 0.0, *about)
        size, origin = grid.spacing[::-1], to_world(grid, np.full(grid.ndim, 0.5)).tolist()
        if grid.ndim == 2:
            # Slices of unknown place are as far apart as their pixels, and centred on z = 0.
            spacing = float(settings.get(SLICE_SPACING, size[0]))
            slices = (1, *content.image.shape)[-3]
            origin.append(float(settings.get(TOP_SLICE_Z, spacing * (slices - 1) / 2)))
            size = (*size, spacing)
        return cls(size, tuple(origin), grid.rotation_deg, *about, settings.get(FRAME) == "LPS")

    @classmethod
    def among(cls, entries: Mapping[Any, Any]) -> "Notes | None":
        """From a file's entries of text. None if dtvct left none there."""
        job = str(entries.get(JOB, ""))
        if NOTES not in entries:
            return cls(job=job) if job else None
        with parsing("dtvct image"):
            stored = json.loads(entries[NOTES])
            if stored["format_version"] > _VERSION:
                return cls(job=job)
            size, origin = (
                stored[name] and tuple(map(float, stored[name]))
                for name in ("voxel_size", "origin")
            )
            found = {
                n: tuple(x) if isinstance(x, list) else x for n, x in stored["findings"].items()
            }
            about = stored["unit"], job, found, stored.get("views")
            return cls(size, origin, float(stored["rotation_deg"]), *about)

    def entries(self) -> dict[str, str]:
        """Lines of ASCII. They hold no "=", at which readers of TIFF and NRRD split a line."""
        fields = {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}
        notes = as_json(_FORMAT, _VERSION, fields).replace("=", "\\u003d")
        return {JOB: self.job, NOTES: notes} if self.job else {NOTES: notes}

    def geometry(self) -> Geometry | None:
        """That of the `views`."""
        with parsing("dtvct image"):
            return from_poses(**self.views) if self.views else None

    def axes(self) -> FloatArray:
        """[bin, row or slice, xyz]: the unit vector along which each index grows."""
        return unit_axes(Grid((1, 1, 1), rotation_deg=self.rotation_deg))[::-1]

    def origin_along_axes(self) -> FloatArray:
        """For formats whose coordinates grow with the indices: upright, it is (x, -y, -z)."""
        return np.asarray(self.axes() @ np.asarray(self.origin) + 0.0)


def _some_views(geometry: Geometry) -> dict[str, Any]:
    poses = np.char.mod("%.6g", geometry.poses[spread_views(geometry, _MOST_VIEWS)]).astype(float)
    return {"poses": poses.tolist(), "parallel": geometry.parallel, "detector": geometry.shape[1:]}
