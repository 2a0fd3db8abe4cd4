"""Lists of angles or exposures in text files, and matching a list to the projections."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray
from ..._support._files import naming_part
from . import _headings, _mdoc, _transforms
from ._tables import VALUES, Table, count_views, lines_of
from ._text import parse_number, read_text

# A label of one or two words, perhaps with a unit; then its number, and perhaps that one's unit.
_LABELLED = re.compile(
    r"""(?<![^\W\d])((?:[^\W\d]++ )?[^\W\d]++(?: ?[(\[][^)\]]{1,20}[)\]])?)["']? *+[:=][ \t"']*+"""
    r"([+-]?\d++(?:[.,]\d+)?(?:e[+-]?\d+)?)(?![.:/-]?\d) ?(°|[mµu]?(?:deg|rad)[a-z]*+)?",
    re.IGNORECASE,
)
_EXPOSURE = re.compile(r"exposure|dose|monitor", re.IGNORECASE)


def read_angles(path: Path) -> FloatArray:
    """Degrees from one column, one line, a table, a labelled log, or an .mdoc or .aln file."""
    with naming_part(path):
        text = read_text(path)
        if path.suffix.lower() == ".aln":
            return _transforms.angles_in_aln(text)
        if _mdoc.recognises(text):
            return _mdoc.parse(text).angles_deg
        table = Table(_labelled_as_table(text) or text)
        column = _angle_column(table)
        unit = _headings.degrees_per_unit(table.names[column] or table.heading)
        unit = unit or _headings.degrees_per_unit(table.remarks) or 1.0
        if unit < 0.1:  # so small that a turn has thousands
            table.refuse_thousands(column)
        return unit * table.numbers(column)[table.view_order(column)]


def read_exposures(path: Path) -> FloatArray:
    """From one column or line, the column named so, or the one after the views' numbers."""
    with naming_part(path):
        table = Table(read_text(path))
        named = [at for at, name in enumerate(table.names) if _EXPOSURE.search(name)]
        if len(named) != 1 and len(table.columns) > 1 + count_views(table.columns[0]):
            raise ValueError(f'it has {len(table.columns)} columns; name only one "exposure"')
        column = named[0] if len(named) == 1 else len(table.columns) - 1
        exposures = table.numbers(column)[table.view_order(column)]
        if exposures.max() > 50 * exposures.min():
            table.refuse_thousands(column)
        return exposures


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
    lines = lines_of(text)
    logged = [
        {f"{label} {unit}".strip(): number for label, number, unit in _LABELLED.findall(line)}
        for line in lines
        if ":" in line or "=" in line
    ]
    labels = Counter(label for entries in logged for label in entries)
    angle = next((one for one, _ in labels.most_common(100) if _headings.names_angles(one)), "")
    # Settings above a plain list are labelled too, but are few.
    if labels[angle] < max(2, sum(map(bool, map(VALUES.match, lines))) / 2):
        return None
    logged = [entries for entries in logged if angle in entries]
    names = [label for label in logged[0] if all(label in entries for entries in logged)]
    return "\n".join(map(";".join, [names, *(map(entries.get, names) for entries in logged)]))  # type: ignore[arg-type]


def _angle_column(table: Table) -> int:
    names, width, numbered = table.names, len(table.columns), count_views(table.columns[0])
    named = [at for at, name in enumerate(names) if _headings.names_angles(name)]
    plain = [at for at in named if _headings.names_only_angles(names[at])]
    if numbered and _headings.names_views(re.split("[,;]", names[0])[0]) and width == 1:
        raise ValueError("it lists the views' numbers, but no angles")
    if named:
        return _turning_column(table, plain or named)
    numeric = [at for at, cells in enumerate(table.columns) if parse_number(cells[0]) is not None]
    if len(numeric) == 1 and numeric[0] and not any(names):  # the others hold words
        return numeric[0]
    if width > 1 and (not numbered or _headings.names_another_quantity(names[1])):
        raise ValueError(f'it has {width} columns; name one "angle" in a heading')
    return min(width - 1, 1)


def _turning_column(table: Table, columns: list[int]) -> int:
    """The first of these columns that changes. Others may repeat it, as a motor's reading does."""
    names = table.names
    angles = {
        at: table.numbers(at) * (_headings.degrees_per_unit(names[at]) or 1) for at in columns
    }
    widest = max(np.ptp(values) for values in angles.values())
    first, *others = (column for column in columns if np.ptp(angles[column]) >= widest / 100)
    for other in others:
        if abs(angles[other] - angles[first]).max() > max(0.5, widest / len(angles[first]) / 2):
            raise ValueError(
                f"both {names[first][:40]!r} and {names[other][:40]!r} may be the angles; "
                'name only one "angle"'
            )
    return first
