"""The list of commands, and the one place where an error becomes a line and an exit status."""

import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import dtvct

from .. import _core
from .._resources import thread_count
from ._demo import demo
from ._info import info
from ._reconstruct import reconstruct
from ._simulate import simulate
from ._study import study
from ._sweep import sweep
from ._terminal import INTERRUPTED_STATUS, complain, one_line_warnings, say
from ._verify import verify

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command in (demo, reconstruct, sweep, simulate, info, verify, study):
    app.command()(command)


def _show_version(requested: bool) -> None:
    if requested:
        say(f"dtvct {dtvct.__version__} (kernel: {_core.kernel()}, threads: {thread_count(None)})")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, the vector kernel and the thread count.",
        ),
    ] = False,
) -> None:
    """CT images from a narrow arc of views, by directional total variation (DTV)."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit.

    The status is 1 after an error, 2 for wrong usage and 130 after Ctrl-C.
    `python -X dev -m dtvct` shows an error's traceback.
    """
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with one_line_warnings():
            status = typer.main.get_command(app).main(arguments, "dtvct", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED_STATUS
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        complain(_describe(error))
        status = getattr(error, "exit_code", 1)
    sys.exit(status or 0)


def _describe(error: Exception) -> str:
    # Usage errors are Click's or Typer's own, depending on Typer's version.
    if hasattr(error, "format_message"):
        return " ".join(error.format_message().split())
    if isinstance(error, OSError) and error.filename is not None:
        hint = "; --overwrite replaces it" if isinstance(error, FileExistsError) else ""
        return f"{error.filename}: {error.strerror}{hint}"
    if isinstance(error, ValueError | OSError | MemoryError) and str(error):
        return str(error)
    return repr(error)
