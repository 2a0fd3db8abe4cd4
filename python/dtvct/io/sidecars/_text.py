"""Text files as editors and spreadsheets save them: any common encoding, line end and number."""

import codecs
import math
import re
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray

MAX_TEXT_BYTES = 64 << 20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_PLAIN = str.maketrans(
    {"\xa0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None, "\r": "\n"}
)
_NOT_UTF8 = re.compile("[\\udc80-\\udcff]+")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError(f"a text file may have at most {MAX_TEXT_BYTES >> 20} MiB")
    text = decode(content)
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text


def decode(content: bytes) -> str:
    """The text, with plain line ends, spaces and minus signs."""
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding or "utf-8", "replace" if encoding else "surrogateescape")
    # Numbers, keys and the micro sign are the same in the Windows code pages for alphabets.
    text = _NOT_UTF8.sub(
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
    return text.replace("\r\n", "\n").translate(_PLAIN)


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma; None for anything else."""
    text = text.strip().strip("\"'").strip()
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def numbers_in(line: str) -> list[float] | None:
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


def read_table(path: Path, widths: tuple[int, ...]) -> FloatArray:
    """Lines of numbers, all as many as one of `widths`. Titles may stand above them."""
    table: list[list[float]] = []
    for at, line in enumerate(read_text(path).split("\n"), 1):
        numbers = numbers_in(line)
        if numbers == [] or (numbers is None and not table and _is_title(line)):
            continue
        if numbers is None or len(numbers) not in widths:
            expected = " or ".join(map(str, widths))
            raise ValueError(f"line {at} should have {expected} numbers, but is {line[:60]!r}")
        table.append(numbers)
        widths = (len(numbers),)
    if not table:
        raise ValueError("it lists no numbers")
    return np.array(table)
