"""Options that several commands share, and the parsing of their values."""

import math
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
import typer


class Precision(StrEnum):
    SINGLE = "single"
    DOUBLE = "double"

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float32 if self is Precision.SINGLE else np.float64)


PrecisionOption = Annotated[Precision, typer.Option(help="Floating-point precision.")]
ThreadsOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads to use.", show_default="all cores")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace the output if it exists.")
]


def usage_error(option: str, problem: str) -> typer.BadParameter:
    return typer.BadParameter(problem, param_hint=f"'{option}'")


def parse_numbers(option: str, text: str, form: str) -> list[float]:
    """The finite numbers in `text`, which must be laid out like `form`: "A:B", "X,Y" or "T"."""
    separator = ":" if ":" in form else ","
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != len(form.split(separator)) or not all(map(math.isfinite, numbers)):
        raise usage_error(option, f"expected numbers in the form {form}, not {text!r}")
    return numbers
