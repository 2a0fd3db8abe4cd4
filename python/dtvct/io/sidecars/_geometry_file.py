"""The keys of the TOML file that describes arrays and pictures. docs/formats.md lists them."""

import difflib
import re
import tomllib
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..._support._checks import FloatArray, clean_array, count, finite, one_of, positive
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

TEMPLATE = (files(__package__) / "template.toml").read_text("utf-8")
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
        return one_of(key, self.text(key, default).lower(), choices)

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
