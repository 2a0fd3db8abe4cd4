"""How a flag is declared, and how its text becomes numbers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import typer

from .._support._checks import OptionError


def option(form: str, text: str, shown: str | bool = True, *names: str, **more: Any) -> Any:
    """An option whose value looks like `form`. `shown` is its default, in words."""
    return typer.Option(*names, metavar=form, help=text, show_default=shown, **more)


def switch(name: str, text: str, **more: Any) -> Any:
    return typer.Option(f"--{name.replace('_', '-')}", help=text, **more)


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"must be positive and finite, not {value:g}")
    return value


amount = partial(option, callback=_positive)


def numbers(text: str, separator: str = ",") -> list[float]:
    values = [float(part) for part in text.split(separator)]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"{text} is not finite")
    return values


def parsed(name: str, text: str, form: str, parse: Callable[[str], Any] = numbers) -> Any:
    try:
        return parse(text)
    except ValueError:
        raise OptionError(name, f"expected the form {form}, not {text!r}") from None
