"""The keys of the TOML file that describes arrays and pictures. docs/formats.md lists them."""

import difflib
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._support._checks import FloatArray, clean_array, count, finite, positive
from .._frames import Turn
from ._text import parse_number, read_text

VERSION = 1
VALUE_KEYS = ("values", "open_beam", "value_scale", "value_offset")
EVEN_ANGLE_KEYS = ("first_angle_deg", "angle_step_deg", "last_angle_deg")
ANGLE_KEYS = (*EVEN_ANGLE_KEYS, "angles_deg", "degrees_per_file_number")
DISTANCES = ("source_to_origin", "source_to_detector")
# The keys that cannot be used without a key or a value, and those that cannot be used with it.
_ONLY_WITH = {
    "raw_type": ("raw_rows", "raw_bins", "raw_header_bytes"),
    "dataset": ("image_key",),
    "degrees_per_file_number": ("angle_in_name",),
    'beam = "tomosynthesis"': ("source_path",),
}
_NOT_WITH = {
    "poses": (*ANGLE_KEYS, *DISTANCES, "angle_sign", "index_in_name", "axis_bin", "roll_deg"),
    "angles_deg": (*EVEN_ANGLE_KEYS, "degrees_per_file_number"),
    "degrees_per_file_number": (*EVEN_ANGLE_KEYS, "index_in_name"),
    "axis_bin": ("detector_offset",),
    "flats": ("open_beam",),
    "beam": ("transforms",),
    'beam = "fan"': ("roll_deg", "tilt_deg", "row_size", "row_offset"),
    'beam = "cone"': ("tilt_deg",),
    'beam = "tomosynthesis"': ("tilt_deg", "axis_bin"),
    'values = "line_integrals"': ("flats", "open_beam"),
    'values = "transmission"': ("flats",),
}

TEMPLATE = """\
# The geometry of a scan, for dtvct. Save it as geometry.toml, beside the projections.
# Remove the "#" from the lines that you need. Paths start from this file's folder.
format_version = 1

# An array or a stack, [view, bin] or [view, row, bin]; a folder of pictures; a pattern such as
# "proj_*.tif"; or an HDF5 file, with the dataset in it.
# projections = "projections"
# dataset = "entry/data"
# image_key = "entry/image_key"    # marks flats and darks among the frames; by default NeXus's own
# pages = "sinograms"              # if the stack is [row, view, bin]; by default "projections"
# views = "columns"                # if a single sinogram is [bin, view]; by default "rows"
# series = 2                       # the SeriesNumber, if DICOM files are of several
# tags = { KVP = "" }              # DICOM tags to replace; "" removes one

# Raw binary frames, one to a file or all in one.
# raw_type = "uint16"              # little-endian, unless written like ">u2"
# raw_rows = 1024
# raw_bins = 1024
# raw_header_bytes = 0             # before a file's first frame

# For counts, give the open beam as flats or as one level. Give neither for line integrals.
# flats = "flat_*.tif"
# darks = "dark_*.tif"
# open_beam = 60000
# values = "line_integrals"        # or "transmission", "counts", "unsigned_counts"; else judged
# value_scale = 0.001              # each value is value_scale * stored + value_offset
# value_offset = 0.0
# exposures = "monitor.txt"        # each view's time or dose, in any unit: a text file, or a list
# mask = "mask.png"                # 0 where a pixel does not count: one picture, or one a view

beam = "parallel"                  # "parallel", "fan", "cone", "tomosynthesis" or "laminography"
bin_size = 1.0                     # the distance between pixels, on the detector
# length_unit = "mm"               # of all lengths in this file
# source_to_origin = 300.0         # unless parallel: from the source to the rotation axis
# source_to_detector = 450.0       # unless parallel
# detector_radius = 450.0          # if it is curved, with its bins along the arc

# The angles, in one of three ways: evenly spaced, listed, or from the files' names.
first_angle_deg = 0.0
angle_step_deg = 1.0
# last_angle_deg = 179.0           # instead of the step; with it, the count is checked
# angles_deg = "angles.txt"        # a text file, or a list: [0, 1.5, 3]
# degrees_per_file_number = 1.0    # puts p17.png at 17 degrees
# angle_in_name = 1                # which number of a name that is; by default the last to change
# index_in_name = 2                # which number of a name puts the files in the angles' order
# angle_sign = -1                  # if the object turns counter-clockwise, seen from above

# Where the rotation axis is. Give one of the first two, if you know it.
# axis_bin = 255.5                 # the bin that it projects to, counted from 0
# detector_offset = 0.0            # the detector's shift towards its higher bins
# rotation_axis = 90               # its top points left in the pictures; -90 right; 180 down;
#                                    "transposed" if rows and columns were swapped, as in a mirror

# Instead of all angles, distances and offsets: ASTRA's vectors or 3 x 4 projection matrices
# (text or .npy), or RTK's XML.
# poses = "poses.txt"

# Volumes. With roll_deg or tilt_deg, a parallel beam gives one too.
# row_size = 1.0                   # by default bin_size
# row_offset = 0.0                 # the detector's shift upwards
# roll_deg = 0.0                   # its turn, counter-clockwise as seen from the source
# source_path = "arc"              # tomosynthesis: "arc" or "line"; the angles are the source's
# tilt_deg = 30.0                  # laminography: the top of the axis leans towards the detector

# An MRC tilt series, in a file without beam.
# transforms = "series.xf"         # IMOD's .xf or AreTomo's .aln; "" ignores the one beside it
"""

_KEYS = re.findall(r"^(?:# )?(\w+) = ", TEMPLATE, re.MULTILINE)
_MANY_DOTS = re.compile(r"(?:\.[ \t]*+(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){100}")


class GeometryFile:
    """The values of a geometry file, whatever the case of its keys.

    `defaults` are what the projections' own headers say. They serve where a key is read but absent.
    """

    def __init__(self, path: Path, text: str | None = None) -> None:
        """`text` stands in for a file that is not there."""
        self.path = path
        self.values: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}
        for spelling, value in _parse(read_text(path) if text is None else text).items():
            key = spelling.strip().lower().replace("-", "_")
            if key in self.values:
                raise ValueError(f"{key} is given twice")
            self.values[key] = value
        if (version := self.number("format_version", VERSION)) != VERSION:
            raise ValueError(
                f"format_version is {version:g}, but this dtvct reads version {VERSION}"
                + (": upgrade dtvct" if version > VERSION else "")
            )
        for key in self.values:
            if key not in _KEYS:
                near = difflib.get_close_matches(key, _KEYS, 1)
                hint = f"did you mean {near[0]}?" if near else "see dtvct info --template"
                raise ValueError(f"unknown key {key[:40]!r}; {hint}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def number(self, key: str, default: float | None = None) -> float:
        value = self._value(key, default)
        if isinstance(value, str) and re.fullmatch(r"\s*[1-9]\d{0,2},\d{3}\s*", value):
            raise ValueError(f"the comma in {key} = {value!r} is ambiguous; write a plain number")
        number = parse_number(value) if isinstance(value, str) else None
        return finite(key, value if number is None else number)

    def positive(self, key: str, default: float | None = None) -> float:
        return positive(key, self.number(key, default))

    def number_or_none(self, key: str) -> float | None:
        """For a key that may also be a word."""
        value = self.values.get(key, "")
        return None if isinstance(value, str) and parse_number(value) is None else self.number(key)

    def count(self, key: str, default: int | None = None, minimum: int = 1) -> int:
        number = self.number(key, default)
        return count(key, int(number) if number == int(number) else number, minimum=minimum)

    def numbers(self, key: str, read: Callable[[Path], FloatArray]) -> FloatArray:
        """A list, or what `read` finds in the file that the key names."""
        listed = read(self.place(key)) if isinstance(self.values[key], str) else self.values[key]
        return clean_array(key, listed, np.float64).ravel()

    def turn(self) -> Turn:
        """Of pictures in which the axis is turned counter-clockwise by `rotation_axis`."""
        if (degrees := self.number_or_none("rotation_axis")) is None:
            words = ("vertical", "horizontal", "transposed")
            return Turn(transposed=self.choice("rotation_axis", words, "vertical") != "vertical")
        if degrees % 90:
            raise ValueError("rotation_axis must be a multiple of 90; give the rest as roll_deg")
        return Turn(degrees % 180 != 0, degrees % 360 in (90, 180), degrees % 360 in (180, 270))

    def signed(self, angles_deg: FloatArray) -> FloatArray:
        """The angles of a scan's views, times `angle_sign`."""
        if (sign := self.number("angle_sign", 1)) not in (1, -1):
            raise ValueError(f"angle_sign must be 1 or -1, not {sign:g}")
        if len(angles_deg) > 1 and angles_deg.min() == angles_deg.max():
            raise ValueError(f"all {len(angles_deg)} views have the same angle")
        return sign * angles_deg + 0.0

    def text(self, key: str, default: str | None = None) -> str:
        value = self._value(key, default)
        if not isinstance(value, str):
            raise ValueError(f"{key} must be text in quotes, not {value!r}")
        return value.strip()

    def choice(self, key: str, choices: tuple[str, ...], default: str | None = None) -> str:
        value = self.text(key, default).lower()
        if value not in choices:
            raise ValueError(f"{key} must be one of {', '.join(choices)}, not {value!r}")
        return value

    def place(self, key: str) -> Path:
        return self.path.parent / self.text(key).replace("\\", "/")

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        for key in keys:
            if key in self:
                raise ValueError(f"{key} cannot be used {reason}")

    def refuse_conflicts(self) -> None:
        words = (f'{key} = "{self.text(key).lower()}"' for key in ("beam", "values") if key in self)
        given = {*self.values, *words}
        for setting, keys in _NOT_WITH.items():
            self.refuse(keys if setting in given else (), f"together with {setting}")
        for setting, keys in _ONLY_WITH.items():
            self.refuse(() if setting in given else keys, f"without {setting}")

    def _value(self, key: str, default: Any) -> Any:
        if (value := self.values.get(key, self.defaults.get(key, default))) is None:
            raise ValueError(f"{key} is missing")
        return value


def _parse(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a key's parts.
    if _MANY_DOTS.search(text):
        raise ValueError("a key has dots in it; see dtvct info --template")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("not valid TOML: lists are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
        hint = ""
        if re.search(r"=\s*[+-]?\d+,\d", line):
            hint = "; write a decimal point, not a comma"
        elif "\\" in line:
            hint = "; write / in paths"
        elif re.search(r"=\s*[^\s\d\"'\[+-]", line):
            hint = '; put text in straight quotes, "like this"'
        raise ValueError(f"not valid TOML: {error} in {line[:60]!r}{hint}") from error
