"""SerialEM's .mdoc files, which Thermo Fisher's Tomography writes too."""

import re
from typing import NamedTuple

import numpy as np

from ..._support._checks import FloatArray, Indices
from .._frames import MAX_FRAMES
from .._timing import exposures_or_none
from ..containers._microscope import axis_in_titles
from ._text import parse_number

_SECTION = re.compile(r"^[ \t]*+\[[ \t]*+(\w+)[ \t]*+=(.*)$", re.MULTILINE)
_ENTRY = re.compile(r"^[ \t]*+(\w+)[ \t]*+[=:](.*)$", re.MULTILINE)
_SAME_AXIS_DEG = 0.11


class Mdoc(NamedTuple):
    """What it says of each section that it lists, in the stack's order."""

    sections: Indices
    angles_deg: FloatArray
    exposures: FloatArray | None
    axis_deg: float | None
    pixel_size: float | None  # in ångströms
    bins: float | None  # of the pictures that have this pixel size


def recognises(text: str) -> bool:
    return any(kind.lower() == "zvalue" for kind, _ in _SECTION.findall(text))


def parse(text: str) -> Mdoc:
    top, *parts = _SECTION.split(text)
    titles, sections = [], {}
    for kind, name, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if kind.lower() == "t":
            titles.append(name)
        elif kind.lower() == "zvalue":
            number = parse_number(name.partition("]")[0])
            if number is None or number % 1 or not 0 <= number < MAX_FRAMES or number in sections:
                raise ValueError(f"[ZValue ={name[:40]} is repeated, or numbers no section")
            sections[int(number)] = entries = _entries(body)
            if entries.get("tiltangle") is None:
                raise ValueError(f"[ZValue = {number:g}] has no number for TiltAngle")
    if not sections:
        raise ValueError("it has no section [ZValue = 0]")
    listed, whole = [sections[number] for number in sorted(sections)], _entries(top)
    return Mdoc(
        np.array(sorted(sections)),
        np.array([entries["tiltangle"] for entries in listed]),
        exposures_or_none([entries.get("exposuretime") or 0 for entries in listed]),
        _axis("\n".join(titles), listed[0].get("rotationangle")),
        whole.get("pixelspacing") or listed[0].get("pixelspacing"),
        whole.get("imagesize"),
    )


def _entries(text: str) -> dict[str, float | None]:
    """The first number of each entry."""
    pairs = _ENTRY.findall(text)
    return {key.lower(): parse_number((*value.split(), "")[0]) for key, value in pairs}


def _axis(titles: str, rotation_deg: float | None) -> float | None:
    """Tomography's TiltAxisAngle has had three meanings. RotationAngle tells which, as in IMOD."""
    stated = axis_in_titles(titles)
    if stated is None or "tiltaxisangle" not in titles.lower():
        return stated
    if rotation_deg is None:
        return None
    for meaning, axis in (
        (-90 - rotation_deg, rotation_deg),
        (rotation_deg - 90, stated),
        (90 - rotation_deg, -stated),
    ):
        if abs((meaning - stated + 180) % 360 - 180) < _SAME_AXIS_DEG:
            return axis
    return None
