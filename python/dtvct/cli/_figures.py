"""Where a command's figure goes."""

from pathlib import Path
from typing import Any

from .._support._checks import OptionError
from .._support._files import check_writable
from ._options import option

_SUFFIXES = (".png", ".pdf", ".svg")


def figure_option(stem: str, text: str = "The figure to write: .png, .pdf or .svg.") -> Any:
    return option("FIGURE", text, f"{stem}.png, numbered if that exists")


def figure_output(out: Path | None, default_stem: str, *, overwrite: bool) -> Path:
    """`out`, checked before the work begins; by default a PNG, numbered if its name is taken."""
    if out is None:
        out, number = Path(f"{default_stem}.png"), 1
        while out.exists() and not overwrite:
            number += 1
            out = Path(f"{default_stem}-{number}.png")
    if out.suffix.lower() not in _SUFFIXES:
        raise OptionError("out", f"{out} must end in one of {', '.join(_SUFFIXES)}")
    check_writable(out, overwrite=overwrite)
    return out
