"""Tables of numbers in text files, whatever parts their columns and stands above them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray
from .._folders import natural_order
from .._frames import MAX_FRAMES
from ..containers._formats import PICTURE_SUFFIXES
from . import _headings
from ._text import parse_number

# A line of values starts with a number, or with a file's name.
VALUES = re.compile(
    r"""[\s"',;]*+([+-]?[.,]?\d[\d.e+-]*|[^,;\t#]+\.(tiff?|png))($|[\s"',;:|°])""", re.IGNORECASE
)
# What programs write for a number that they lack. Such a line must not pass for a title.
_LACKING = re.compile(
    r"""["']?([+-]?(nan|inf|infinity)\b|(#?n/?a|null|none|#\S+[!?])["']?($|[,;\t]))""",
    re.IGNORECASE,
)
_REMARK = re.compile(r"^#.*|(?<! ) +#.*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST_PREAMBLE = 20
_LONGEST_HEADING = 4096
_TOO_MANY = f"it lists more angles than the limit of {MAX_FRAMES}"


def parse_table(text: str, widths: tuple[int, ...]) -> FloatArray:
    """Lines of numbers, perhaps in brackets, all as many as one of `widths`."""
    table = Table(re.sub(r"[\[\]]", " ", text), widths)
    return np.transpose([table.numbers(column) for column in range(len(table.columns))])


class Table:
    """The `columns` of cells, their `names` (perhaps empty), and `remarks` on their unit."""

    def __init__(self, text: str, widths: tuple[int, ...] = ()) -> None:
        """Without `widths` it is a list, so a single line counts as a column."""
        self.remarks, self.heading, lines = _heading_and_lines(text)
        separator = _separator(self.heading, list(lines.values()))
        names = [] if widths else _names(self.heading, separator)
        rows = [(number, _fields(line, separator)) for number, line in lines.items()]
        if not widths and len(rows) == 1 and len(names) <= 1:
            if len(rows[0][1]) > MAX_FRAMES + 1:
                raise ValueError(_TOO_MANY)
            rows, names = [(rows[0][0], [cell]) for cell in rows[0][1]], []
        width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
        due = widths if widths and width not in widths else [width]
        for number, cells in rows:
            if len(cells) not in due:
                expected = " or ".join(map(str, due))
                raise ValueError(
                    f"line {number} should have {expected} numbers or cells, not {len(cells)}"
                )
        # Where spaces part the columns, they may also part the words of a name.
        if len(names) != width and (separator is None or len(names) == 1):
            names = []
        self._lines = [number for number, _ in rows]
        self.names = names + [""] * (width - len(names))
        self.columns = list(zip(*(cells for _, cells in rows), strict=True))
        self.columns += [("",) * len(rows)] * (len(names) - width)

    def numbers(self, column: int) -> FloatArray:
        numbers = [parse_number(cell.rstrip("°,")) for cell in self.columns[column]]
        if None in numbers:
            line, cell = self._lines[at := numbers.index(None)], self.columns[column][at]
            raise ValueError(f"line {line}: {cell[:40]!r} is not a number")
        return np.array(numbers)

    def refuse_thousands(self, column: int) -> None:
        marked = [cell for cell in self.columns[column] if "." in cell or "," in cell]
        if marked and all(map(_THOUSANDS.fullmatch, marked)):
            raise ValueError(f"the mark in {marked[0]!r} may part thousands; write plain numbers")

    def view_order(self, but: int) -> list[int]:
        """The lines in the order of the projections, if another column numbers or names those."""
        for at, (name, cells) in enumerate(zip(self.names, self.columns, strict=True)):
            if all(cell.lower().endswith(PICTURE_SUFFIXES) for cell in cells):
                return natural_order([Path(cell.replace("\\", "/")) for cell in cells])
            counter = _headings.names_views(name) or not (at or _headings.mentions_angles(name))
            if counter and at != but and count_views(cells):
                return list(np.argsort(self.numbers(at)))
        return list(range(len(self._lines)))


def lines_of(text: str) -> list[str]:
    # Some programs end each line twice, or leave a blank one after it.
    if text.count("\n") > 2 * (MAX_FRAMES + _LONGEST_PREAMBLE):
        raise ValueError(_TOO_MANY)
    return text.split("\n")


def _heading_and_lines(text: str) -> tuple[str, str, dict[int, str]]:
    """Remarks on the unit, the line that names the columns, and the values by line number."""
    lines = [
        (number, line.strip().rstrip(",;"))
        for number, line in enumerate(lines_of(text), 1)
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
        raise ValueError("it lists no angles or other numbers")
    first = is_values.index(True, after)
    # Under the heading, a line that has a digit and is no setting or remark is a spoilt value.
    while headings and first > after and re.fullmatch(r"[^#:=\d]*+\d[^:=]*", lines[first - 1][1]):
        first -= 1
    heading = lines[after - 1][1] if headings else lines[first - 1][1] if first else ""
    values = {
        number: line if _LACKING.match(line) else _REMARK.sub("", line)
        for number, line in lines[first:]
    }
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
    numeric = [] if " " in lines[-1] and VALUES.match(lines[-1]) else numeric

    def holds_values(line: str) -> bool:
        if VALUES.match(line) or _LACKING.match(line):
            return True
        cells = [] if line[0] == "#" else parted(line)
        return any(parse_number(cells[at]) is not None for at in numeric if at < len(cells))

    return list(map(holds_values, lines))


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
    if count_views([line.partition(",")[0] for line in lines]):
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


def count_views(cells: Sequence[str]) -> bool:
    """Whether these number the views, from 0 or from 1."""
    numbers = set(map(parse_number, cells))
    return any(numbers == set(range(start, start + len(cells))) for start in (0, 1))
