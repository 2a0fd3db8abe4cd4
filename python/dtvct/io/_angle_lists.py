"""Lists of angles in text files, and matching a list to the projections."""

import csv
import re
from pathlib import Path

import numpy as np

from .._checks import FloatArray
from ._files import naming_part
from ._text import parse_number, read_text

_ANGLE_HEADING = re.compile(r"angle|theta|(?<![a-z])(deg|rad(ians?)?(?![a-z]))|°", re.IGNORECASE)
_RADIANS = re.compile(r"(?<![a-z])rad(ians?)?(?![a-z])", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"""[\s"',;]*[+-]?[.,]?\d[\d.eE+-]*\s*(?:$|[\s"',;:|°])""")
_LONGEST_PREAMBLE = 20


def read_angles(path: Path) -> FloatArray:
    """Degrees from one column, one line, or a table with the angle after the view's number."""
    with naming_part(path):
        heading, lines = _heading_and_lines(read_text(path))
        separator = _separator(heading, list(lines.values()))
        table = {number: _fields(line, separator) for number, line in lines.items()}
        names = _fields(heading, separator)
        width = len(next(iter(table.values())))
        if len(table) == 1 and len(names) <= 1:
            angles = np.concatenate([_column(table, index) for index in range(width)])
        else:
            for number, fields in table.items():
                if len(fields) != width:
                    raise ValueError(f"line {number} has {len(fields)} columns, not {width}")
            angles = _angle_column(table, names, width)
        return np.degrees(angles) if _RADIANS.search(heading) else angles


def matched(angles_deg: FloatArray, projections: int) -> FloatArray:
    """One angle for each projection. An extra angle that closes the circle is dropped."""
    if len(angles_deg) == projections + 1 and projections > 1:
        turn = abs(angles_deg[-1] - angles_deg[0])
        step = np.median(np.abs(np.diff(angles_deg)))
        if abs((turn + 180) % 360 - 180) < step / 2:
            return angles_deg[:-1]
    if len(angles_deg) != projections:
        raise ValueError(f"there are {len(angles_deg)} angles for {projections} projections")
    return angles_deg


def _heading_and_lines(text: str) -> tuple[str, dict[int, str]]:
    """The line that names the columns, and the lines of values by their line numbers."""
    lines = [
        (number, line.strip())
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"')
    ]
    is_values = [bool(_STARTS_WITH_NUMBER.match(line)) for _, line in lines]
    # Nikon's _ctdata.txt has a small table of settings above the heading of the angles.
    headings = [
        index
        for index, (_, line) in enumerate(lines[:_LONGEST_PREAMBLE])
        if not is_values[index]
        and _ANGLE_HEADING.search(line)
        and not (line.startswith("#") and any(is_values[:index]))
    ]
    after = headings[-1] + 1 if headings else 0
    if True not in is_values[after:]:
        raise ValueError("it lists no angles")
    first = is_values.index(True, after)
    heading = lines[after - 1][1] if headings else lines[first - 1][1] if first else ""
    values = {number: line.partition("#")[0].strip() for number, line in lines[first:]}
    return heading.lstrip("# "), {number: line for number, line in values.items() if line}


def _separator(heading: str, lines: list[str]) -> str | None:
    """What stands between the columns; None for spaces."""
    text = "\n".join(line.rstrip(",") for line in lines)
    for mark in ";|":
        if mark in text:
            return mark
    if "," not in text or re.search(r"[\d:][ \t]+[+-]?\d", text):
        return None
    if re.search(r'[."]|,[ +-]|,.*,', text):
        return ","
    # What remains is lines like "1,5": one number with a decimal comma, or two whole ones.
    if not all("," in line for line in lines):
        return None
    if "," in heading.strip(","):
        return ","
    if _counts([parse_number(line.partition(",")[0]) for line in lines]):
        raise ValueError(
            f"{lines[-1]!r} may be one angle, or a view's number and its angle; write decimal "
            "points, or a heading such as view,angle"
        )
    return None


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        fields = re.split(r"\t" if "\t" in line and not line[0].isdigit() else r"[\s:]+", line)
    else:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"a line cannot be split into columns ({error})") from error
    return [field.strip() for field in fields if field.strip() not in ("", "°")]


def _angle_column(table: dict[int, list[str]], names: list[str], width: int) -> FloatArray:
    if width == 1:
        return _column(table, 0)
    named = [index for index, name in enumerate(names) if _ANGLE_HEADING.search(name)]
    numbers = [parse_number(fields[0]) for fields in table.values()]
    if len(names) == width and len(named) == 1:
        column = named[0]
    elif _counts(numbers):
        column = 1
    else:
        raise ValueError(f'it has {width} columns; name one "angle" in a heading')
    angles = _column(table, column)
    return angles[np.argsort(_column(table, 0))] if column and _counts(numbers) else angles


def _column(table: dict[int, list[str]], index: int) -> FloatArray:
    values = []
    for number, fields in table.items():
        value = parse_number(fields[index].rstrip("°,"))
        if value is None:
            raise ValueError(f"line {number}: {fields[index][:40]!r} is not a number")
        values.append(value)
    return np.array(values)


def _counts(numbers: list[float | None]) -> bool:
    """Whether these number the views, from 0 or from 1."""
    return any(set(numbers) == set(range(start, start + len(numbers))) for start in (0, 1))
