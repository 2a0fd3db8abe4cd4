"""Running the `dtvct` command inside a test."""

from typing import NamedTuple

import pytest

from dtvct.cli import main


class Ending(NamedTuple):
    status: int
    output: str
    errors: str


def run_command(capsys, *arguments):
    """Strings are split into words; paths are taken whole."""
    words = [w for part in arguments for w in (part.split() if isinstance(part, str) else [part])]
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    return Ending(ending.value.code, *capsys.readouterr())
