"""Lists of angles in text files, and matching a list to the projections."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import naming_part
from ..._support._notes import warn
from .._folders import natural_order
from .._frames import MAX_FRAMES
from ..containers._formats import PICTURE_SUFFIXES
from . import _headings, _mdoc, _transforms
from ._text import parse_number, read_text

# A line of values starts with a number, or with a file's name.
_VALUES = re.compile(
    r"""[\s"',;]*+([+-]?[.,]?\d[\d.e+-]*|[^,;\t#]+\.(tiff?|png))($|[\s"',;:|°])""", re.IGNORECASE
)
# A label of one or two words, perhaps with a unit; then its number, and perhaps that one's unit.
_LABELLED = re.compile(
    r"""(?<![^\W\d])((?:[^\W\d]++ )?[^\W\d]++(?: ?[(\[][^)\]]{1,20}[)\]])?)["']? *+[:=][ \t"']*+"""
    r"([+-]?\d++(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![.:/-]?\d) ?(°|[mµu]?(?:deg|rad)[a-z]*+)?",
    re.IGNORECASE,
)
_LONGEST_PREAMBLE = 20
_LONGEST_HEADING = 4096
_TOO_MANY = f"it lists more angles than the limit of {MAX_FRAMES}"


def read_angles(path: Path) -> FloatArray:
    """Degrees from one column, one line, a table, a labelled log, or an .mdoc or .aln file."""
    with naming_part(path):
        text = read_text(path)
        if path.suffix.lower() == ".aln":
            return _transforms.angles_in_aln(text)
        if _mdoc.recognises(text):
            return _mdoc.parse(text).angles_deg
        # Some programs end each line twice, or leave a blank one after it.
        if text.count("\n") > 2 * (MAX_FRAMES + _LONGEST_PREAMBLE):
            raise ValueError(_TOO_MANY)
        remarks, heading, lines = _heading_and_lines(_labelled_as_table(text) or text)
        separator = _separator(heading, list(lines.values()))
        table = {number: _fields(line, separator) for number, line in lines.items()}
        names = _names(heading, separator)
        if len(table) == 1 and len(names) <= 1:
            (fields,) = table.values()
            if len(fields) > MAX_FRAMES + 1:
                raise ValueError(_TOO_MANY)
            angles = np.concatenate([_column(table, index) for index in range(len(fields))])
        else:
            width = _width(table)
            # Where spaces part the columns, they may also part the words of a name.
            if len(names) != width and (separator is None or len(names) == 1):
                names = []
            column = _angle_column(table, names, width)
            angles = _column(table, column)[_view_order(table, names, column)]
            heading = names[column] if column < len(names) else heading
        unit = _headings.degrees_per_unit(heading) or _headings.degrees_per_unit(remarks)
    if unit is None and _look_like_radians(angles):
        warn(
            f"{path}: the angles span only {np.ptp(angles):.3g} degrees; if they are radians, "
            'write the heading "angle (rad)" above them, and otherwise "angle (deg)"'
        )
    return angles * (unit or 1.0)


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


def _labelled_as_table(text: str) -> str | None:
    """The table in a log whose lines label their numbers, as in "view: 3  angle: 4.5"."""
    lines = text.split("\n")
    logged = [
        {f"{label} {unit}".strip(): number for label, number, unit in _LABELLED.findall(line)}
        for line in lines
        if ":" in line or "=" in line
    ]
    labels = Counter(label for entries in logged for label in entries)
    angle = next((one for one, _ in labels.most_common(100) if _headings.names_angles(one)), "")
    # Settings above a plain list are labelled too, but are few.
    if labels[angle] < max(2, sum(map(bool, map(_VALUES.match, lines))) / 2):
        return None
    logged = [entries for entries in logged if angle in entries]
    names = [label for label in logged[0] if all(label in entries for entries in logged)]
    return "\n".join(map(";".join, [names, *(map(entries.get, names) for entries in logged)]))  # type: ignore[arg-type]


def _heading_and_lines(text: str) -> tuple[str, str, dict[int, str]]:
    """Remarks on the unit, the line that names the columns, and the values by line number."""
    lines = [
        (number, line.strip().rstrip(",;"))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"')
    ]
    is_values = _hold_values([line for _, line in lines])
    # Nikon's _ctdata.txt has a small table of settings above the heading of the angles.
    headings = [
        index
        for index, (_, line) in enumerate(lines[:_LONGEST_PREAMBLE])
        if not is_values[index]
        and _headings.mentions_angles(line)
        and not (line.startswith("#") and any(is_values[:index]))
    ]
    after = headings[-1] + 1 if headings else 0
    if True not in is_values[after:]:
        raise ValueError("it lists no angles")
    first = is_values.index(True, after)
    heading = lines[after - 1][1] if headings else lines[first - 1][1] if first else ""
    values = {number: re.sub(r"^#.*|(?<! ) +#.*", "", line) for number, line in lines[first:]}
    above = (line for _, line in lines[: min(first, _LONGEST_PREAMBLE)] if line != heading)
    remarks = " ".join(filter(_headings.states_the_unit, above))
    return remarks, heading.lstrip("# "), {number: line for number, line in values.items() if line}


def _hold_values(lines: list[str]) -> list[bool]:
    """A line may start with words too, if it has a number in a column in which the last has one."""
    if not lines:
        return []
    parted = re.compile(r"[,;|\t]" if re.search(r"[,;|\t]", lines[-1]) else r" +").split
    numeric = [
        at for at, cell in enumerate(parted(lines[-1])) if at and parse_number(cell) is not None
    ]
    # Spaces also part the words of a title, such as "Scan 7".
    numeric = [] if " " in lines[-1] and _VALUES.match(lines[-1]) else numeric
    return [
        bool(_VALUES.match(line))
        or (
            line[0] != "#"
            and any(
                parse_number(cell) is not None
                for at, cell in enumerate(parted(line))
                if at in numeric
            )
        )
        for line in lines
    ]


def _separator(heading: str, lines: list[str]) -> str | None:
    """What stands between the columns; None for spaces."""
    text = "\n".join(lines)
    for mark in ";|":
        if 2 * sum(mark in line for line in lines) > len(lines):
            return mark
    tabs = {line.count("\t") for line in (heading, *lines)}
    if "\t" in heading and (not re.search("[ :]", text) or (len(tabs) == 1 and ":\t" not in text)):
        return "\t"
    if "," not in text or re.search(r"[\d:][ \t]+[+-]?\d", text):
        return None
    if re.search(r'[."]|,[ +-]|,.*,', text):
        return ","
    # What remains is lines like "1,5": one number with a decimal comma, or two whole ones.
    if not all("," in line for line in lines):
        return None
    if "," in heading:
        return ","
    if _counts([parse_number(line.partition(",")[0]) for line in lines]):
        raise ValueError(
            f"{lines[-1]!r} may be one angle, or a view's number and its angle; write decimal "
            "points, or a heading such as view,angle"
        )
    return None


def _fields(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return re.findall(r"[^\s:°]+", line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"a line cannot be split into columns ({error})") from error
    return [cell.strip() for cell in cells]


def _names(heading: str, separator: str | None) -> list[str]:
    if separator is not None:
        return _fields(heading, separator)
    if "\t" in heading:
        return re.split(r"\s*\t\s*", heading[:_LONGEST_HEADING])
    return re.findall(r"[^\s:]+(?: +[(\[][^)\]]*[)\]])?", heading[:_LONGEST_HEADING])


def _width(table: dict[int, list[str]]) -> int:
    width = Counter(len(fields) for fields in table.values()).most_common(1)[0][0]
    for number, fields in table.items():
        if len(fields) != width:
            raise ValueError(f"line {number} should have {width} columns, and has {len(fields)}")
    return width


def _angle_column(table: dict[int, list[str]], names: list[str], width: int) -> int:
    named = [index for index, name in enumerate(names) if _headings.names_angles(name)]
    plain = [index for index in named if _headings.names_only_angles(names[index])]
    numbered = _counts([parse_number(fields[0]) for fields in table.values()])
    if width == 1 and numbered and names and _headings.names_views(re.split("[,;]", names[0])[0]):
        raise ValueError("it lists the views' numbers, but no angles")
    if named:
        return _turning_column(table, names, plain or named)
    numeric = [
        at for at, field in enumerate(next(iter(table.values()))) if parse_number(field) is not None
    ]
    if len(numeric) == 1 and numeric[0] and not names:  # the others hold words
        return numeric[0]
    if width > 1 and (
        not numbered or (len(names) > 1 and _headings.names_another_quantity(names[1]))
    ):
        raise ValueError(f'it has {width} columns; name one "angle" in a heading')
    return min(width - 1, 1)


def _turning_column(table: dict[int, list[str]], names: list[str], columns: list[int]) -> int:
    """The first of these columns that changes. Others may repeat it, as a motor's reading does."""
    if len(columns) == 1:
        return columns[0]
    angles = {
        column: _column(table, column) * (_headings.degrees_per_unit(names[column]) or 1.0)
        for column in columns
    }
    widest = max(np.ptp(values) for values in angles.values())
    first, *others = (column for column in columns if np.ptp(angles[column]) >= widest / 100)
    for other in others:
        if np.abs(angles[other] - angles[first]).max() > max(0.5, widest / len(table) / 2):
            raise ValueError(
                f"both {names[first][:40]!r} and {names[other][:40]!r} may be the angles; "
                'name only one "angle"'
            )
    return first


def _view_order(table: dict[int, list[str]], names: list[str], angle_column: int) -> list[int]:
    """The lines in the order of the projections, if a column numbers or names those."""
    lines = range(len(table))
    for index, cells in enumerate(zip(*table.values(), strict=True)):
        name = names[index] if index < len(names) else ""
        if all(cell.lower().endswith(PICTURE_SUFFIXES) for cell in cells):
            return natural_order([Path(cell.replace("\\", "/")) for cell in cells])
        counter = _headings.names_views(name) or not (index or _headings.mentions_angles(name))
        if counter and index != angle_column and _counts(list(map(parse_number, cells))):
            return sorted(lines, key=_column(table, index).__getitem__)
    return list(lines)


def _column(table: dict[int, list[str]], index: int) -> FloatArray:
    values = []
    for number, fields in table.items():
        field = fields[index] if index < len(fields) else ""
        value = parse_number(field.rstrip("°,"))
        if value is None:
            raise ValueError(f"line {number}: {field[:40]!r} is not a number")
        values.append(value)
    return np.array(values)


def _look_like_radians(angles: FloatArray) -> bool:
    """Many views within one turn in radians, at values that nobody would choose in degrees."""
    small = len(angles) >= 8 and np.abs(angles).max() < 2 * np.pi + 0.01
    return bool(small and not np.allclose(angles, np.round(angles * 20) / 20))


def _counts(numbers: list[float | None]) -> bool:
    """Whether these number the views, from 0 or from 1."""
    return any(set(numbers) == set(range(start, start + len(numbers))) for start in (0, 1))
