"""Text files as editors and spreadsheets save them: any common encoding, line end and number."""

import math
import re
from pathlib import Path

import numpy as np

from ..._support._files import note_inputs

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
