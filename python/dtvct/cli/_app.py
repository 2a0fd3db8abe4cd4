"""The list of commands, and the one place where an error becomes a line and an exit status."""

import glob
import sys
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import dtvct

from .. import _core
from .._support._interrupts import stopping_on_signals
from .._support._resources import thread_count
from ._demo import demo
from ._info import info
from ._plan import plan
from ._reconstruct import reconstruct
from ._simulate import simulate
from ._study import study
from ._sweep import sweep
from ._terminal import (
    INTERRUPTED_STATUS,
    complain,
    describe_error,
    one_line_warnings,
    say,
    status_of,
)
from ._verify import verify
from ._view import view


class _WithoutTypes:
    def get_params(self, ctx: Any) -> list[Any]:
        """Typer's help would show a Python type beside each switch and argument."""
        params: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if param.param_type_name == "argument" or getattr(param, "is_flag", False):
                vars(param)["display_type_rich"] = lambda ctx: None
        return params


class _Command(_WithoutTypes, TyperCommand): ...


class _Group(_WithoutTypes, TyperGroup): ...


app = typer.Typer(
    cls=_Group, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}
)
for command in (demo, reconstruct, view, sweep, plan, simulate, info, verify, study):
    app.command(cls=_Command)(command)


def _show_version(requested: bool) -> None:
    if requested:
        say(f"dtvct {dtvct.__version__} (kernel: {_core.kernel()}, threads: {thread_count(None)})")
        raise typer.Exit


_VERSION = "Show the version, the vector kernel and the thread count."
_version = typer.Option("--version", callback=_show_version, is_eager=True, help=_VERSION)


@app.callback()
def _common_options(version: Annotated[bool, _version] = False) -> None:
    """CT images from a narrow arc of views, by directional total variation (DTV)."""


def _expanded(arguments: Sequence[str]) -> list[str]:
    """With the files that each wildcard matches, as the shells of Windows leave that undone."""
    words = []
    for word in arguments:
        is_pattern = not word.startswith("-") and ("*" in word or "?" in word)
        # Brackets are plain letters there.
        matches = glob.glob(word.replace("[", "[[]"), recursive=True) if is_pattern else []  # noqa: PTH207
        words += sorted(matches) or [word]
    return words


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit.

    The status is 1 after an error, 2 for wrong usage, 130 after Ctrl-C and 143 after SIGTERM.
    `python -X dev -m dtvct` shows an error's traceback.
    """
    if arguments is None:
        arguments = _expanded(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]
    arguments = list(arguments) or ["--help"]
    with stopping_on_signals() as received:
        try:
            with one_line_warnings():
                command = typer.main.get_command(app)
                status = command.main(arguments, "dtvct", standalone_mode=False)
        except (KeyboardInterrupt, typer.Abort):
            status = INTERRUPTED_STATUS
        except Exception as error:
            if sys.flags.dev_mode:
                raise
            complain(describe_error(error))
            status = status_of(error)
    sys.exit(128 + received[0] if received and status else status or 0)
