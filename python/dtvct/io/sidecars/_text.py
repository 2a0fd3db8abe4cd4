"""Text files as editors and spreadsheets save them: any common encoding, line end and number."""

import math
import re
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray
from .._inputs import note_inputs

MAX_TEXT_BYTES = 64 << 20

# Numbers, keys and the micro sign are the same in all of Windows' code pages for alphabets.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_PLAIN = str.maketrans(
    {"\xa0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None, "\r": "\n"}
)
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


def read_text(path: Path) -> str:
    """The text, with plain line ends, spaces and minus signs."""
    from charset_normalizer import from_bytes

    note_inputs([path])
    with path.open("rb") as file:
        content = file.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError(f"a text file may have at most {MAX_TEXT_BYTES >> 20} MiB")
    # The library ranks by likeness to prose, which misreads numbers. A wrong width of character
    # loses the line ends, and a wrong code page makes several characters of one.
    readings = map(str, from_bytes(content, cp_isolation=_ENCODINGS, threshold=np.inf))
    text = max(
        readings, key=lambda one: (one.count("\n") + one.count("\r"), -len(one)), default="\0"
    )
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.replace("\r\n", "\n").translate(_PLAIN)


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma; None for anything else."""
    text = text.strip().strip("\"'").strip()
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def _numbers_in(line: str) -> list[float] | None:
    """The numbers on a line of a table, whatever parts them; None if it holds anything else."""
    line = line.partition("#")[0].strip(" \t,;[]")
    # Commas part the numbers unless something else does, and then they are decimal.
    decimal = ";" in line or re.search(r"[\d\"][ \t]+[-+\"\d]", line)
    fields = re.findall(r"[^\s;]+" if decimal else r"[^\s,]+", line)
    numbers = [number for field in fields if (number := parse_number(field)) is not None]
    return numbers if len(numbers) == len(fields) else None


def _is_title(line: str) -> bool:
    words = re.findall(r"[^\s,;]+", line)
    return 2 * sum(parse_number(word) is not None for word in words) <= len(words)


def parse_table(text: str, widths: tuple[int, ...]) -> FloatArray:
    """Lines of numbers, all as many as one of `widths`. Titles may stand above them."""
    table: list[list[float]] = []
    expected = " or ".join(map(str, widths))
    for at, line in enumerate(text.split("\n"), 1):
        numbers = _numbers_in(line)
        if numbers == [] or (numbers is None and not table and _is_title(line)):
            continue
        if numbers is None or len(numbers) not in widths:
            raise ValueError(f"line {at} should have {expected} numbers, but is {line[:60]!r}")
        table.append(numbers)
        widths, expected = (len(numbers),), str(len(numbers))
    if not table:
        raise ValueError(f"it has no line of {expected} numbers")
    return np.array(table)
