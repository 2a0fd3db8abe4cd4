"""How flags are declared, one for each field of `Options`, and how their text becomes values."""

import functools
import inspect
import math
import re
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from .._reconstruct import OPTIONS, Options
from .._support._checks import OptionError
from .._support._files import check_writable

JOB_FLAGS = {"window", "cutoff", "report", "estimate_error", "format", "memory", "log", "resume"}
JOB_FLAGS |= {"checkpoint_every"}
SCAN_FLAGS = OPTIONS.keys() - JOB_FLAGS
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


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


def _range(text: str) -> tuple[float, float]:
    first, last = numbers(text, ":")
    return first, last


def _view_numbers(text: str) -> Iterator[int]:
    spans = [
        [int(end) for end in re.split(r"(?<=\d)[:-]", part, maxsplit=1)] for part in text.split(",")
    ]
    if any(span[0] > span[-1] for span in spans):
        raise ValueError(text)
    return (number for span in spans for number in range(span[0], span[-1] + 1))


def _rows(text: str) -> int | slice:
    if ends := re.fullmatch(r"(\d*):(\d*)", text):
        return slice(*(int(end) if end else None for end in ends.groups()))
    return int(text)


# By how a value is written. They raise ValueError unless the text is like that.
_PARSERS: dict[str, Callable[[str], Any]] = {
    "FIRST:LAST,...": lambda text: [_range(part) for part in text.split(",")],
    "N,FIRST:LAST,...": _view_numbers,
    "A:B": _rows,
    "auto|BIN": lambda text: text if text == "auto" else float(text),
    "X0:X1,Y0:Y1[,Z0:Z1]": lambda text: [None if x == ":" else _range(x) for x in text.split(",")],
    "C1,C2,C3": numbers,
    "X,Y[,Z]": numbers,
}
# Those that Typer reads itself. All others are texts.
_TYPES: dict[str, Any] = {"N": int, "1": int, "FILE": Path, "IMAGE": Path, "PART,...": list[str]}
_TYPES |= dict.fromkeys(["LENGTH", "SHARE", "VALUE", "FACTOR", "DISTANCE", "SECONDS"], float)
# The defaults that the help shows as values.
_DEFAULTS = {"method": "dtv", "precision": "single", "bin": 1}


def _parameter(name: str) -> inspect.Parameter:
    about, default = OPTIONS[name], _DEFAULTS.get(name)
    if about.form:
        kind = _TYPES.get(about.form, str)
        if about.choices:
            kind = cast(Any, StrEnum)(name, {choice: choice for choice in about.choices})
        flag = option(about.form, about.help, about.shown or True, rich_help_panel=about.panel)
        annotation: Any = Annotated[kind | None, flag]
    else:
        flag = switch(name, about.help, rich_help_panel=about.panel)
        annotation, default = Annotated[bool, flag], False
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, annotation=annotation, default=default)


def takes_options(flags: Iterable[str]) -> Callable[[Callable[..., None]], Any]:
    """Give a command these fields of `Options` as flags, in place of its parameter `options`."""
    names = sorted(flags, key=list(OPTIONS).index)

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            for name in names:
                if given[name] is not None and (parse := _PARSERS.get(form := OPTIONS[name].form)):
                    given[name] = parsed(name, given[name], form, parse)
            options = Options(**{name: given.pop(name) for name in names})
            command(options=options, **given)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        own += map(_parameter, names)
        vars(with_flags)["__signature__"] = inspect.Signature(own)
        with_flags.__annotations__ = {p.name: p.annotation for p in own}
        return with_flags

    return decorate


def figure_option(stem: str, text: str = "The figure to write: .png, .pdf or .svg.") -> Any:
    return option("FIGURE", text, f"{stem}.png, numbered if that exists")


def figure_output(out: Path | None, default_stem: str, *, overwrite: bool) -> Path:
    """`out`, checked before the work begins; by default a PNG, numbered if its name is taken."""
    if out is None:
        out, number = Path(f"{default_stem}.png"), 1
        while out.exists() and not overwrite:
            number += 1
            out = Path(f"{default_stem}-{number}.png")
    if out.suffix.lower() not in _FIGURE_SUFFIXES:
        raise OptionError("out", f"{out} must end in one of {', '.join(_FIGURE_SUFFIXES)}")
    check_writable(out, overwrite=overwrite)
    return out
