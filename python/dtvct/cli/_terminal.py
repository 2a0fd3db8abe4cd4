"""Lines for the terminal. They are plain text, whatever a file's name or header holds."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

INTERRUPTED_STATUS = 130  # what a shell reports after Ctrl-C


def say(text: str) -> None:
    _write(text, sys.stdout)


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
            warnings.showwarning = lambda message, *_, **__: warn(" ".join(str(message).split()))
            yield
    finally:
        logging.getLogger().removeHandler(handler)


class _WarningHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def _write(text: str, stream: TextIO) -> None:
    visible = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
