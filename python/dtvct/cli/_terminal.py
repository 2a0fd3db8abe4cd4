"""Lines for the terminal. They are plain text, whatever a file's name or header holds."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from .._support._checks import OptionError
from .._support._files import error_line
from .._support._words import printable

INTERRUPTED_STATUS = 130  # what a shell reports after Ctrl-C


def say(*lines: str) -> None:
    for line in lines:
        _write(line, sys.stdout)


def warn(text: str) -> None:
    _write(f"warning: {text}", sys.stderr)


def complain(text: str) -> None:
    _write(f"error: {text}", sys.stderr)


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Show Python's warnings, and what libraries log about a file, through `warn`."""
    handler = _WarningHandler(logging.WARNING)
    logging.getLogger().addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if not sys.flags.dev_mode:  # what libraries tell each other is of no use to a user
                warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logging.getLogger().removeHandler(handler)


def status_of(error: Exception) -> int:
    """2 for wrong usage, and otherwise 1."""
    return 2 if isinstance(error, OptionError) else getattr(error, "exit_code", 1)


def describe_error(error: BaseException) -> str:
    if isinstance(error, OptionError):
        return f"Invalid value for '--{error.option.replace('_', '-')}': {error.problem}"
    # Usage errors are Click's or Typer's own, depending on Typer's version.
    if hasattr(error, "format_message"):
        return " ".join(error.format_message().split())
    return error_line(error)


def _show_warning(message: object, *_: object, **__: object) -> None:
    warn(" ".join(str(message).split()))


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warnings.showwarning(record.getMessage(), UserWarning, record.pathname, record.lineno)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    visible = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    print(visible, file=stream, flush=True)
