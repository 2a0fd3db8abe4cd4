"""The files of one DICOM series, and what their tags say of the values (DICOM PS3.3)."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import naming_part
from .._timing import Timing
from ..containers import _dicom
from ..sidecars._geometry_file import GeometryFile

# The quantity and the unit of each tag, the more precise ones first.
_EXPOSURE_TAGS = {
    "ExposureInuAs": ("charge", 1e-3),
    "ExposureInmAs": ("charge", 1),
    "ExposureTimeInuS": ("time", 1e-3),
    **dict.fromkeys(("ExposureTimeInms", "ExposureTime", "FrameAcquisitionDuration"), ("time", 1)),
    "XRayTubeCurrentInuA": ("current", 1e-3),
    **dict.fromkeys(("XRayTubeCurrentInmA", "XRayTubeCurrent"), ("current", 1)),
    **dict.fromkeys(("MetersetExposure", "Exposure"), ("rounded charge", 1)),
}
_MEASURES = (("charge",), ("time", "current"), ("rounded charge",))
_VALUE_KEYS = "values, value_scale and value_offset"
_SAME_VOLTAGE = 0.02  # as a share


class Series:
    """The files of one series, in the order in which they were taken."""

    def __init__(self, paths: Sequence[Path], file: GeometryFile, *, chosen: bool = False) -> None:
        self.file, self.overrides = file, _overrides(file)
        found: dict[str, list[_dicom.Header]] = {}
        for path in paths:
            with naming_part(path):
                header = _dicom.Header(path, self.overrides)
                found.setdefault(header.text("SeriesInstanceUID"), []).append(header)
        # Reports and presentation states have no picture, and a series of their own.
        groups = [one for uid, one in found.items() if not uid or any(h.has_picture for h in one)]
        every = groups = groups or list(found.values())
        for header in (header for one in groups for header in one if not header.has_picture):
            raise ValueError(f"{header.path}: it is a DICOM file with no picture")
        if chosen:
            wanted = file.number("series")
            groups = [one for one in groups if one[0].number("SeriesNumber", np.nan) == wanted]
        else:  # a lone picture, such as the screen with the dose, is no scan
            groups = [one for one in groups if len(one) * one[0].shape[0] > 1] or groups
        if len(groups) != 1:
            names = ", ".join(
                f"{one[0].text('SeriesNumber') or 'unnumbered'} (from {one[0].path.name})"
                for one in every[:8]
            )
            raise ValueError(
                f"the DICOM files are of the series {names}; choose one with series or a pattern "
                "in projections, in a geometry file"
            )
        self._headers = sorted(groups[0], key=lambda one: one.number("InstanceNumber", 0))
        self.first, self.paths = self._headers[0], [header.path for header in self._headers]
        if len(self.paths) > 1 and (runs := [one for one in self._headers if one.shape[0] > 1]):
            raise ValueError(
                f"{runs[0].path.name} has many frames, so is a scan by itself; name it"
            )

    def numbers(self, name: str) -> FloatArray | None:
        """[view, value]."""
        parts = [header.numbers(name) for header in self._headers]
        known = [part for part in parts if part is not None]
        if known and len(known) < len(parts):
            lacking = next(one for one, part in zip(self.paths, parts, strict=True) if part is None)
            self.refuse(name, f"is in some files, but not in {lacking.name}")
        return np.concatenate(known) if known else None

    def texts(self, name: str) -> list[str]:
        return [one.text(name, frame) for one in self._headers for frame in range(one.shape[0])]

    def steady(self, name: str, default: Any, slack: float, keys: str = "poses") -> FloatArray:
        """As many values as the `default` has, of a tag that must be the same in all views."""
        if (numbers := self.numbers(name)) is None:
            return np.array(default, np.float64, ndmin=1)
        if np.ptp(np.unwrap(numbers, period=360, axis=0), axis=0).max() > slack:
            self.refuse(name, "changes between the views", keys)
        return np.resize(np.sort(numbers, axis=0)[len(numbers) // 2], np.size(default))

    def refuse(self, name: str, cause: str, keys: str = "") -> NoReturn:
        raise ValueError(
            f"its {name} {cause}; in {self.file.path.name}, {keys and f'give {keys}, or '}"
            f'write tags = {{ {name} = "" }} to ignore it'
        )

    def holds_counts(self) -> bool:
        """Whether the tags say that values grow in step with the intensity (C.8.11.3.1.2).

        If they say otherwise, the geometry file must tell what the values are.
        """
        first, file = self.first, self.file
        if first.linear_table() is not None and first.text("Modality") in ("XA", "RF"):
            return True
        name, relation = "PixelIntensityRelationship", first.text("PixelIntensityRelationship")
        if first.text("PresentationIntentType") == "FOR PRESENTATION" and relation in ("", "LIN"):
            name, relation = "PresentationIntentType", "FOR PRESENTATION"
        rescaled = "value_scale" in file
        if relation in ("", "LIN"):
            if first.number("PixelIntensityRelationshipSign", 1) > 0 or rescaled:
                return relation == "LIN"
            name, relation = "PixelIntensityRelationshipSign", "-1"
        # An open beam would have the logarithm taken again.
        if "values" not in file and (not rescaled or "open_beam" in file or "flats" in file):
            self.refuse(name, f"is {relation[:20]}, so the values are not counts", _VALUE_KEYS)
        return False

    def timing(self, flats: "Series | None") -> Timing:
        """What the flats do not state of their exposure is taken to be the median of the views'."""
        (voltage,) = self.steady("KVP", 0, _SAME_VOLTAGE * self.first.number("KVP", 0), "")
        if flats is not None:
            flats.holds_counts()
            if voltage and abs(flats.first.number("KVP", voltage) / voltage - 1) > _SAME_VOLTAGE:
                self.refuse("KVP", "is not that of the flats")
        own, theirs = self.exposures(), flats.exposures() if flats else {}
        # The most complete measure, and of those the one that the flats have too.
        parts = max(
            _MEASURES, key=lambda one: [np.mean([x in has for x in one]) for has in (own, theirs)]
        )
        views = [own[part] for part in parts if part in own]
        beam: Any = [theirs.get(part, np.median(own[part])) for part in parts if part in own]
        return Timing(view_exposures=math.prod(views), flat_exposures=math.prod(beam))

    def exposures(self) -> dict[str, FloatArray]:
        found = {}
        for name, (quantity, unit) in reversed(_EXPOSURE_TAGS.items()):
            if quantity == "current" or self.first.is_of_each_frame(name):
                numbers = self.numbers(name)
                if numbers is not None and numbers.min() > 0:
                    found[quantity] = unit * numbers[:, 0]
        return found


def _overrides(file: GeometryFile) -> dict[str, Any]:
    from pydicom.datadict import keyword_dict

    if not isinstance(tags := file.values.get("tags", {}), dict):
        raise ValueError('tags must be a table, such as { KVP = "" }')
    keywords = {keyword.lower(): keyword for keyword in keyword_dict}
    for name in (name for name in tags if name.lower() not in keywords):
        raise ValueError(f"{name[:60]!r} in tags is not the keyword of a DICOM tag")
    return {keywords[name.lower()]: value for name, value in tags.items()}
