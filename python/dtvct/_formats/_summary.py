"""What became of a scan, as a value and as JSON. docs/servers.md gives the keys."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from .._constraints import Constraint, given_bounds
from .._core import __version__
from .._support._files import error_line
from ._result_format import Findings


@dataclass
class Summary:
    """What became of one scan.

    Attributes:
        status: "written"; "kept", if `resume` found it finished; "failed"; or "unfinished".
        shape: That of the image. Like the next four, it is known only if this call solved the scan.
        bounds: Those that were given; for a stack, one for each row.
        description: The views, and in words what was found from them, such as the axis.
        findings: All that was chosen or corrected, as in `Result.findings`. Of an image that was
            kept, those that its file holds.
        warnings: The first of each kind.
    """

    scan: Path
    output: Path
    status: Literal["written", "kept", "failed", "unfinished"] = "unfinished"
    shape: tuple[int, ...] | None = None
    bounds: Constraint | tuple[Constraint, ...] | None = None
    converged: bool | None = None
    iterations: int | None = None
    description: str = ""
    is_volume: bool = field(default=False, repr=False)
    warnings: list[str] = field(default_factory=list)
    error: Exception | None = None
    findings: Findings = field(default_factory=dict)


def fields_of(summary: Summary) -> dict[str, Any]:
    told = "scan output status error shape converged iterations bounds findings warnings"
    return {name: getattr(summary, name) for name in told.split()}


def as_json(form: str, version: int, fields: Mapping[str, Any]) -> str:
    """One line, which opens with the name and the version of its format."""
    header = {"format": form, "format_version": version, "dtvct_version": __version__}
    return json.dumps(_plain({**header, **fields}))


def _plain(value: Any) -> Any:
    if isinstance(value, Constraint):
        return given_bounds(value)
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Exception):
        return error_line(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None  # JSON has no word for it
    return str(value) if isinstance(value, Path) else value
