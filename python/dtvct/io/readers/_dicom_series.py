"""What the tags of DICOM projections say of their scan, as defaults for a geometry file's keys.

The angles are those of a C-arm's positioner (DICOM PS3.3, C.8.7.5), or of a radiotherapy gantry.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import naming_part
from .._timing import Timing, exposures_or_none
from ..containers._dicom import Header
from ..sidecars._geometry_file import ANGLE_KEYS, VALUE_KEYS, GeometryFile
from ._beams import DISTANCES

NAME = "DICOM projections"
_SPACINGS = ("ImagerPixelSpacing", "ImagePlanePixelSpacing", "PixelSpacing")
_DISTANCE_TAGS = (
    ("DistanceSourceToIsocenter", "DistanceSourceToPatient", "RadiationMachineSAD"),
    ("DistanceSourceToDetector", "RTImageSID"),
)
_STEADY_SHARE, _STEADY_DEG = 0.005, 0.5
# The angle of the view whose bins count towards each side of the patient.
_BINS_TOWARDS = {"R": 0, "A": 90, "L": 180, "P": 270}


class Series:
    """The files of one series, in the order in which they were taken."""

    def __init__(self, paths: Sequence[Path], file: GeometryFile | None = None) -> None:
        found: dict[str, list[Header]] = {}
        for path in paths:
            with naming_part(path):
                header = Header(path)
                found.setdefault(header.text("SeriesInstanceUID"), []).append(header)
        groups = list(found.values())
        if file is not None and "series" in file:
            wanted = file.number("series")
            groups = [one for one in groups if one[0].number("SeriesNumber", np.nan) == wanted]
        if len(groups) != 1:
            names = ", ".join(
                f"{one[0].text('SeriesNumber') or 'unnumbered'} (from {one[0].path.name})"
                for one in list(found.values())[:8]
            )
            raise ValueError(
                f"the DICOM files are of the series {names}; choose one with series or a pattern "
                "in projections, in a geometry file"
            )
        self._headers = sorted(groups[0], key=lambda one: one.number("InstanceNumber", 0))
        self.paths = [header.path for header in self._headers]
        if len(self.paths) > 1 and (runs := [one for one in self._headers if one.shape[0] > 1]):
            raise ValueError(
                f"{runs[0].path.name} has many frames, so is a scan by itself; name it"
            )

    def _numbers(self, *names: str) -> FloatArray | None:
        parts = [header.numbers(*names) for header in self._headers]
        known = [part for part in parts if part is not None]
        if known and len(known) < len(parts):
            lacking = next(one for one, part in zip(self.paths, parts, strict=True) if part is None)
            raise ValueError(f"{lacking.name} lacks {names[0]}, which other files have")
        return np.concatenate(known) if known else None

    def _positioner(self, which: str) -> FloatArray | None:
        angles = self._numbers(f"Positioner{which}Angle")
        steps = self._headers[0].numbers(f"Positioner{which}AngleIncrement")
        if angles is None or steps is None or len(self.paths) > 1:
            return None if angles is None else angles[:, 0]
        if steps.shape[1] not in (1, len(angles)):
            raise ValueError(f"there are {steps.shape[1]} increments for {len(angles)} frames")
        # One number is the step. A list holds offsets from the first angle, but some write steps.
        changes = np.diff(np.unwrap(steps[0, 1:], period=360))
        if abs(changes.sum()) <= abs(changes).sum() / 2:
            offsets = np.cumsum(np.broadcast_to(steps[0], len(angles)))
            return np.asarray(angles[:, 0] + offsets - offsets[0])
        return np.asarray(angles[:, 0] + steps[0])

    def keys(self, file: GeometryFile) -> dict[str, Any]:
        """The keys that `file` lacks, where the tags have them."""
        if "poses" in file:
            return {}
        keys: dict[str, Any] = {}
        if not any(key in file for key in ANGLE_KEYS):
            gantry = self._numbers("GantryAngle")
            angles = self._positioner("Primary") if gantry is None else gantry[:, 0]
            if angles is None or (len(angles) > 1 and np.ptp(angles) == 0):
                raise ValueError(
                    "the DICOM tags give no angles that change; if these are projections, not "
                    f"slices, give angle_step_deg or angles_deg in {file.path.name}"
                )
            keys["angles_deg"] = np.unwrap(angles, period=360).tolist()
        beam = file.text("beam", "").lower()
        if not beam and self._headers[0].text("Modality") == "MG":
            raise ValueError(
                'a mammography unit\'s tags do not place its pivot; give beam = "tomosynthesis", '
                f"source_to_origin and the detector's offsets in {file.path.name}"
            )
        for key, names in zip(DISTANCES, _DISTANCE_TAGS, strict=True):
            if (
                key not in file
                and beam != "parallel"
                and (found := self._numbers(*names)) is not None
            ):
                if np.ptp(found) > _STEADY_SHARE * abs(found).max() and beam != "tomosynthesis":
                    raise ValueError(f"its {key} changes between the views; give poses or {key}")
                keys[key] = float(np.median(found))
        if not beam:
            if missing := [key for key in DISTANCES if key not in keys and key not in file]:
                raise ValueError(
                    f'the DICOM tags lack {missing[0]}; give it, or beam = "parallel", in '
                    f"{file.path.name}"
                )
            keys |= self._beam()
        if "bin_size" not in file and (spacings := self._numbers(*_SPACINGS)) is not None:
            sizes = spacings[0, [-1, 0]].tolist()
            keys["bin_size"], height = sizes[::-1] if file.lays_axis_along_rows() else sizes
            if beam not in ("parallel", "fan") or "roll_deg" in file or "tilt_deg" in file:
                keys["row_size"] = height
        if any(key in keys for key in ("bin_size", *DISTANCES)):
            if file.text("length_unit", "mm").lower() != "mm":
                raise ValueError(
                    "DICOM's lengths are in mm; give them all, or leave length_unit out"
                )
            keys["length_unit"] = "mm"
        return keys

    def _beam(self) -> dict[str, Any]:
        tilts = self._positioner("Secondary")
        if tilts is None or abs(tilts).max() < _STEADY_DEG / 2:
            return {"beam": "cone"}
        if np.ptp(tilts) > _STEADY_DEG:
            raise ValueError("its PositionerSecondaryAngle changes between the views; give poses")
        return {"beam": "laminography", "tilt_deg": float(np.median(tilts))}

    def flips(self, file: GeometryFile) -> tuple[bool, bool]:
        """Whether a C-arm's pictures are seen from the detector, and with the feet up."""
        first, angles = self._headers[0], self._positioner("Primary")
        if angles is None or "angle_sign" in file or "rotation_axis" in file:
            return False, False
        sides = [str(side)[:1] for side in (first.each("PatientOrientation") or [[]])[0]]
        if len(sides) != 2 or sides[0] not in _BINS_TOWARDS or sides[1] not in ("H", "F"):
            warnings.warn(
                f"{first.path}: no PatientOrientation tells from which side the pictures are seen, "
                f"so it is taken to be the source's; give angle_sign = -1 in {file.path.name} if "
                "edges come out doubled, and otherwise 1",
                stacklevel=2,
            )
            return False, False
        return bool(np.cos(np.radians(angles[0] - _BINS_TOWARDS[sides[0]])) < 0), sides[1] == "H"

    def states_counts(self, file: GeometryFile) -> bool:
        """Whether the tags say that values grow in step with the intensity; an error if not so."""
        relation = self._headers[0].text("PixelIntensityRelationship").upper()
        if self._headers[0].number("PixelIntensityRelationshipSign", 1) < 0:
            relation += ", reversed"
        if relation not in ("", "LIN") and not any(key in file for key in VALUE_KEYS):
            raise ValueError(
                f"its PixelIntensityRelationship is {relation[:20]}, so the values are not counts; "
                f"give values, value_scale and value_offset in {file.path.name}"
            )
        return relation == "LIN"

    def exposures(self) -> FloatArray | None:
        """Seconds times amperes, up to a factor. A file of many frames states only their total."""
        if self._headers[0].shape[0] > 1:
            return None
        times, currents = (
            None if (found := self._numbers(*names)) is None else exposures_or_none(found[:, 0])
            for names in (
                ("ExposureTimeInms", "ExposureTime"),
                ("XRayTubeCurrentInmA", "XRayTubeCurrent"),
            )
        )
        return times if times is None or currents is None else times * currents

    def timing(self, flats: "Series | None") -> Timing | None:
        if (exposures := self.exposures()) is None:
            return None
        if flats is None or (of_flats := flats.exposures()) is None:
            return Timing(view_exposures=exposures).for_one_level()
        return Timing(view_exposures=exposures, flat_exposures=of_flats)
