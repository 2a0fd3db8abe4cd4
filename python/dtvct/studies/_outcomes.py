"""What a study finds, as rows, as CSV and in a few lines."""

import csv
import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path

from .. import metrics
from .._support._checks import FloatArray
from .._support._files import atomic_output
from .._support._words import aligned, printable
from ._cases import Case, Solution

_RECOVERED_NRMSE = 2e-2
_OF_SOLVES = "bound_scale", "iterations", "max_iterations", "converged", "solver", "tol"
_IDEAL = (
    "These data are ideal: simulated on the solve's own grid, with bounds from the true image.\n"
    "A real scan does far worse; dtvct plan says how much."
)


@dataclass(frozen=True, eq=False)
class Row:
    """One reconstruction: a line of the CSV file, and its image. None means "does not apply"."""

    phantom: str
    method: str
    arc_deg: float
    step_deg: float
    views: int
    photons: float | None
    bound_scale: float | None
    nrmse: float
    pcc: float
    nmi: float
    iterations: int | None
    max_iterations: int | None
    converged: bool | None
    hit_cap: bool
    seconds: float
    solver: str | None
    tol: float | None
    precision: str
    seed: int
    image: FloatArray = field(repr=False)


@dataclass(frozen=True)
class Study:
    """The rows of a finished study, and the files that it wrote."""

    name: str
    rows: tuple[Row, ...] = field(repr=False)
    files: tuple[Path, ...] = ()

    def smallest_arcs(self, nrmse: float = _RECOVERED_NRMSE) -> dict[tuple[str, str], float | None]:
        """By phantom and method, the least arc from which on no row's error exceeds `nrmse`.

        None if even the widest arc that was studied fails.
        """
        smallest = {}
        for key in dict.fromkeys((row.phantom, row.method) for row in self.rows):
            rows = [row for row in self.rows if (row.phantom, row.method) == key]
            failed = max((row.arc_deg for row in rows if row.nrmse > nrmse), default=-1.0)
            smallest[key] = min((row.arc_deg for row in rows if row.arc_deg > failed), default=None)
        return smallest

    def summary(self) -> str:
        """A table of nRMSE that marks capped solves; for arcs, also the smallest one recovered."""
        methods = list(dict.fromkeys(row.method for row in self.rows))
        errors: dict[tuple[str, str], list[str]] = {}
        for row in self.rows:
            cell = f"{row.nrmse:.2e}{'*' if row.hit_cap else ''}"
            errors.setdefault((row.phantom, describe(self.name, row)), []).append(cell)
        lines = aligned([["nRMSE", "", *methods], *([*key, *errors[key]] for key in errors)])
        if capped := sum(row.hit_cap for row in self.rows):
            lines.append(f"* hit its iteration cap while still changing ({capped} of the cases)")
        if self.name == "arcs":
            found: dict[str, list[str]] = {}
            for (phantom, _), arc_deg in self.smallest_arcs().items():
                found.setdefault(phantom, []).append("none" if arc_deg is None else f"{arc_deg:g}°")
            lines += ["", f"Smallest arc recovered (nRMSE at most {_RECOVERED_NRMSE:g}):"]
            lines += aligned([["", *methods], *([name, *found[name]] for name in found)])
        return "\n".join([*lines, "", _IDEAL])


def measure(case: Case, solution: Solution) -> Row:
    truth, cells = case.phantom.image, vars(case) | solution._asdict()
    cells |= {
        name: getattr(metrics, name)(solution.image, truth) for name in ("nrmse", "pcc", "nmi")
    }
    cells |= {"phantom": case.phantom.name, "views": case.geometry.views}
    cells |= {"solver": repr(case.solver), "precision": case.dtype.name}
    cells |= {"hit_cap": not solution.converged, "seconds": round(solution.seconds, 3)}
    if case.method == "FBP":
        cells |= dict.fromkeys(_OF_SOLVES)
    return Row(**{column.name: cells[column.name] for column in fields(Row)})


def describe(study: str, row: Row) -> str:
    """The setting of `row`, as far as the study of that name varies it."""
    if study == "noise":
        return f"{row.arc_deg:g}°, {row.photons:g} photons"
    if study == "bounds":
        return f"{row.bound_scale:g} x true bounds"
    if study == "views":
        return f"step {row.step_deg:.3g}°, {row.views} views"
    return f"{row.arc_deg:g}°"


def write_table(
    path: Path, rows: Iterable[Mapping[str, object]], *, version: int = 1, overwrite: bool
) -> None:
    """As CSV, without their images."""
    lines = [{name: _inert(x) for name, x in row.items() if name != "image"} for row in rows]
    lines, text = [line | {"format_version": version} for line in lines], io.StringIO()
    writer = csv.DictWriter(text, lines[0])
    writer.writeheader()
    writer.writerows(lines)
    with atomic_output(path, overwrite=overwrite) as file:
        file.write(text.getvalue().encode())


def _inert(value: object) -> object:
    """`value` in a form that no spreadsheet takes for a formula."""
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, one would start a new cell.
    text = printable(value).replace(";", ";'")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
