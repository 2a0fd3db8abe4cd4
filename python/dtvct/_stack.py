"""Rows of a scan with a 2D geometry, which are independent slices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ._checks import clean_array
from ._constraints import Constraint
from ._result import Result
from ._scan import Scan


def rows_in(scan: Scan) -> int | None:
    """How many slices the scan holds; None if it is one slice or one volume."""
    return scan.sinogram.shape[1] if scan.sinogram.ndim > len(scan.geometry.shape) else None


def scan_of_row(scan: Scan, row: int) -> Scan:
    weights = None if scan.weights is None else scan.weights[:, row]
    return replace(scan, sinogram=scan.sinogram[:, row], weights=weights)


def image_of_row(name: str, images: ArrayLike | None, row: int, rows: int) -> ArrayLike | None:
    """One row's part of an argument that is [row, y, x], or [y, x] for all rows."""
    if images is None or np.ndim(images) != 3:
        return images
    if len(stack := np.asarray(images)) != rows:
        raise ValueError(f"{name} has {len(stack)} slices, but the scan has {rows} rows")
    return clean_array(name, stack[row])


def initial_of_row(
    initial: ArrayLike | Result | None, row: int, rows: int
) -> ArrayLike | Result | None:
    if not isinstance(initial, Result):
        return image_of_row("initial", initial, row, rows)
    if initial.image.ndim == 2:
        return initial
    return replace(initial, image=np.asarray(image_of_row("initial", initial.image, row, rows)))


def constraint_of_row(
    constraint: Constraint | Sequence[Constraint], row: int, rows: int
) -> Constraint:
    if not isinstance(constraint, Sequence):
        return constraint
    if len(constraint) != rows:
        raise ValueError(f"constraint has {len(constraint)} entries, but the scan has {rows} rows")
    return constraint[row]


def joined(results: Sequence[Result]) -> Result:
    """One result for the stack. It has the history of the slice that took longest."""
    return replace(
        max(results, key=lambda result: result.iterations),
        image=np.stack([result.image for result in results]),
        converged=all(result.converged for result in results),
        constraint=tuple(cast(Constraint, result.constraint) for result in results),
        _state=None,
    )
