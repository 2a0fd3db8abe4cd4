"""The `dtvct` command. Each subcommand is one module."""

from ._app import main

__all__ = ["main"]
