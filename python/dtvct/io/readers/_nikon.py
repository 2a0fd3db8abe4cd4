"""Nikon (X-Tek) scans: an .xtekct file, numbered TIFF projections, and perhaps a list of angles.

Nikon publishes no specification. The directions are those of the Core Imaging Library's reader
(doi:10.1098/rsta.2020.0192): the sample turns clockwise, pictures are seen from behind, and
a positive ObjectTilt leans the top of the axis towards the detector.
"""

import math
import re
from pathlib import Path

import numpy as np

from ..._geometry import ConeBeam
from ..._support._checks import FloatArray, count, positive
from ..._support._files import naming_part
from .._folders import files_in, first_named
from .._frames import Absent, Frames, Shape, Turn, stack_shape
from .._source import Source, cone_or_fan
from ..containers._formats import open_files
from ..sidecars._angle_lists import matched, read_angles
from ..sidecars._text import parse_number, read_text

NAME = "Nikon xtekct"
_LONGEST_VALUE = 4096  # as long as any path


def open_source(path: Path) -> Source:
    settings = _Settings(read_text(path))
    shape = stack_shape(
        tuple(map(settings.count, ("Projections", "DetectorPixelsY", "DetectorPixelsX")))
    )
    views, rows, bins = shape
    to_object, to_detector = settings.positive("SrcToObject"), settings.positive("SrcToDetector")
    row_size = settings.positive("DetectorPixelSizeY")
    top, bottom = (settings.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom"))
    axis_shift = settings.number("ObjectOffsetX", 0) * to_detector / to_object or (top + bottom) / 2
    roll_deg = settings.number("ObjectRoll", 0) or math.degrees(
        math.atan2(bottom - top, rows * row_size)
    )
    name = settings.text("Name") or path.stem
    angles = _angles(path, name, settings, views)
    cone = ConeBeam(
        angles,
        bins,
        settings.positive("DetectorPixelSizeX"),
        to_object,
        to_detector,
        axis_shift - settings.number("DetectorOffsetX", 0),
        rows=rows,
        row_size=row_size,
        row_offset=settings.number("DetectorOffsetY", 0),
        roll_deg=roll_deg,
    )
    tilt = settings.number("ObjectTilt", 0)
    return Source(
        NAME,
        ConeBeam.laminography(**cone.__getstate__(), tilt_deg=tilt) if tilt else cone_or_fan(cone),
        _projections(path, name, settings, shape, angles),
        settings.positive("WhiteLevel"),
        length_unit=settings.text("Units") or "mm",
        axis_known=axis_shift != 0,  # the scanner writes 0 until someone has measured it
    )


class _Settings:
    """The section [XTekCT], whatever the case of its keys."""

    def __init__(self, text: str) -> None:
        self._values: dict[str, list[str]] = {}
        section = None
        for line in map(str.strip, text.split("\n")):
            if line.startswith("["):
                section = line[1:].partition("]")[0].strip().lower()
            elif section == "xtekct" and (entry := re.fullmatch(r"(\w+)\s*[=:]\s*(.*)", line)):
                self._values.setdefault(entry[1].lower(), []).append(entry[2].strip('"'))
        if not self._values:
            raise ValueError("it has no section [XTekCT] with settings")

    def text(self, key: str) -> str:
        first, *others = self._values.get(key.lower(), [""])
        if any(other != first for other in others):
            raise ValueError(f"{key} is given more than once, with different values")
        if len(first) > _LONGEST_VALUE:
            raise ValueError(f"{key} is longer than {_LONGEST_VALUE} characters")
        return first

    def number(self, key: str, default: float | None = None) -> float:
        text = re.split(r"\s[;#]", self.text(key))[0]
        if not text and default is None:
            raise ValueError(f"{key} is missing")
        number = parse_number(text) if text else default
        if number is None:
            raise ValueError(f"{key} must be a number, not {text[:40]!r}")
        return number

    def positive(self, key: str) -> float:
        return positive(key, self.number(key))

    def count(self, key: str) -> int:
        number = self.number(key)
        return count(key, int(number) if number == int(number) else number)


def _angles(path: Path, name: str, settings: _Settings, views: int) -> FloatArray:
    initial = settings.number("InitialAngle", 0)
    endings = ("_ctdata.txt", ".ang")
    names = (stem + ending for ending in endings for stem in (name, path.stem, ""))
    if (file := first_named(files_in(path.parent, *endings), names)) is not None:
        with naming_part(file):
            listed = matched(read_angles(file), views)
        return initial + _along(settings.number("AngularStep", 0), listed)
    return initial + settings.number("AngularStep") * np.arange(views, dtype=np.float64)


def _along(step: float, listed: FloatArray) -> FloatArray:
    """Some scanners list the same steps backwards. AngularStep has the true direction."""
    turned = np.unwrap(listed, period=360)
    backwards = len(listed) > 1 and abs(np.median(np.diff(turned)) + step) < abs(step) / 4
    return turned[0] - turned if backwards else listed


def _fill_the_circle(angles: FloatArray) -> bool:
    """Whether one more step would repeat the first view."""
    span = np.ptp(np.unwrap(angles, period=360))
    step = span / max(len(angles) - 1, 1)
    return bool(abs(span + step - 360) < step / 2)


def _projections(
    path: Path, name: str, settings: _Settings, shape: Shape, angles: FloatArray
) -> Frames:
    folder = path.parent / settings.text("InputFolderName").replace("\\", "/")
    folder = folder if folder.is_dir() else path.parent  # it may name the scanner's own disk
    separator = settings.text("InputSeparator")
    pictures = files_in(folder, ".tif", ".tiff")
    for stem in (name, path.stem):
        pattern = re.compile(rf"{re.escape(stem)}({re.escape(separator)}|_)(\d+)", re.IGNORECASE)
        found = [(file, pattern.fullmatch(file.stem)) for file in pictures]
        if numbers := {file: int(match[2]) for file, match in found if match}:
            break
    else:
        return Absent(shape, f"no projections named like {name}{separator}0001.tif are beside it")
    files = sorted(numbers, key=numbers.__getitem__)
    if len(files) == shape[0] + 1 and _fill_the_circle(angles):
        files.pop()
    if len(files) != shape[0]:
        raise ValueError(f"Projections is {shape[0]}, but {len(files)} files are there")
    steps = np.diff([numbers[file] for file in files])
    if len(set(steps)) > 1:
        odd = files[np.argmax(steps != np.median(steps))]
        raise ValueError(f"a projection is missing or repeated after {odd.name}")
    frames = open_files(files)
    if frames.shape != shape:
        raise ValueError(
            f"DetectorPixelsY and X are {shape[1:]}, but {files[0].name} has {frames.shape[1:]}"
        )
    return Turn(mirrored=True).undo(frames)
