"""Solves over a range of bounds, for choosing by eye."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

from ._checks import instance, positive
from ._constraints import DTV, ITV, Constraint
from ._grid import Grid
from ._reconstruct import reconstruct
from ._result import Result
from ._scan import Scan

DEFAULT_FACTORS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0)


def sweep(
    scan: Scan,
    grid: Grid | None = None,
    *,
    factors: Sequence[float] = DEFAULT_FACTORS,
    constraint: Constraint | None = None,
    **options: Any,
) -> Iterator[tuple[float, Result]]:
    """Solve one slice with its bounds times each of `factors`, and yield (factor, result).

    The bounds are those of `constraint`, or else chosen from the data. The solves go outwards from
    the factor nearest 1, each starting from its neighbour; `options` are those of `reconstruct`.
    """
    instance("scan", scan, Scan)
    wanted = sorted({positive("factors", factor) for factor in factors})
    if not wanted:
        raise ValueError("factors must list at least one number")
    if scan.sinogram.ndim > scan.geometry.ndim:
        raise ValueError("scan is a stack, but a sweep takes one slice, [view, bin]")
    return _solves(scan, grid, wanted, DTV() if constraint is None else constraint, options)


def _solves(
    scan: Scan, grid: Grid | None, factors: list[float], base: Constraint, options: dict[str, Any]
) -> Iterator[tuple[float, Result]]:
    def solve(constraint: Constraint, initial: Any) -> Result:
        return reconstruct(scan, grid, constraint=constraint, initial=initial, **options)

    initial = options.pop("initial", None)
    nearest = min(factors, key=lambda factor: max(factor, 1 / factor))
    automatic = base in (DTV(), ITV())
    if automatic:
        initial = solve(base, initial)
        base = cast(Constraint, initial.constraint)  # one slice has one
    first = initial if automatic and nearest == 1 else solve(_scaled(base, nearest), initial)
    yield nearest, first

    middle = factors.index(nearest)
    for branch in (factors[middle + 1 :], factors[:middle][::-1]):
        result = first
        for factor in branch:
            result = solve(_scaled(base, factor), result)
            yield factor, result


def _scaled(constraint: Constraint, factor: float) -> Constraint:
    bounds = {name: bound for name, bound in vars(constraint).items() if bound is not None}
    return type(constraint)(**{name: factor * bound for name, bound in bounds.items()})
