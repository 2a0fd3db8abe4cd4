"""A flag for each field of `Options`. Here text becomes values; `Options` checks them."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

from .._reconstruct import OPTIONS, Options
from ._options import numbers, option, parsed, switch

JOB_FLAGS = {"window", "cutoff", "report", "estimate_error", "format", "memory", "log", "resume"}
JOB_FLAGS |= {"checkpoint_every"}
SCAN_FLAGS = OPTIONS.keys() - JOB_FLAGS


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
