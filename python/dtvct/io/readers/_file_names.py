"""What the numbers in the names of a series of pictures mean: an index, an angle or a scan."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path

import numpy as np

from ..._support._checks import FloatArray, Indices
from .._folders import name_numbers
from ..sidecars._geometry_file import GeometryFile


def angles_in_names(file: GeometryFile, paths: Sequence[Path]) -> FloatArray:
    numbers, factor = name_numbers(paths), file.number("degrees_per_file_number")
    if not numbers.size:
        raise ValueError(f"there is no number in the name of {paths[0].name}")
    if "angle_in_name" in file:
        return factor * _chosen(file, "angle_in_name", numbers)
    *others, last = _changing(numbers) or [numbers[:, -1]]
    if _is_index(last):
        doubtful = any(
            _like_angles(other) and _mismatch(other - other[0], factor * (last - last[0])) >= 1
            for other in others
        )
    else:
        doubtful = bool(others) and not _mostly_distinct(last)
    if doubtful:
        raise ValueError(
            f"several numbers change in names like {paths[-1].name}; say which is the angle, as "
            "angle_in_name = 1 for the first, or list the angles with angles_deg"
        )
    return factor * last


def view_order(file: GeometryFile, paths: Sequence[Path], angles: FloatArray) -> Indices:
    """The files in the order of `angles`. An angle in their names tells which order that is."""
    numbers, natural = name_numbers(paths), np.arange(len(paths))
    if "index_in_name" in file:
        return np.argsort(_chosen(file, "index_in_name", numbers), kind="stable")
    columns = _changing(numbers)
    if len(columns) < 2:
        return natural
    by_index = [np.argsort(column) for column in columns if _is_index(column)]
    ranks = np.argsort(np.argsort(angles, kind="stable"))
    by_angle = [np.argsort(one, kind="stable")[ranks] for one in columns if not _is_index(one)]
    # An index may equal even angles by chance, so it is only compared if nothing else can be.
    named = [column for column in columns if not _is_index(column)] or columns
    for order in (natural, *by_index, *by_angle):
        if any(_mismatch(column[order], angles) < _rounding(column) for column in named):
            return order
    if not by_index or any(np.array_equal(order, natural) for order in by_index):
        return natural
    for order in (natural, *by_index):
        turns = [column[order] - column[order[0]] for column in named]
        if any(_mismatch(turn, angles - angles[0]) < 0.1 for turn in turns):
            return order
    raise ValueError(
        f"the numbers in names like {paths[-1].name} give different orders; say which one the "
        f"angles follow, as index_in_name = {numbers.shape[1]} for the last"
    )


def refuse_several_scans(paths: Sequence[Path], *, numbers_are_angles: bool) -> None:
    """Names like a1_001 and a2_001: one number takes few values, and another starts again."""
    columns = _changing(name_numbers(paths))
    if len(columns) == 1 and not numbers_are_angles:
        columns = _parted(columns[0])
    if any(map(_is_index, columns)):
        return
    for scan, view in permutations(columns, 2):
        labels, sizes = np.unique(scan, return_counts=True)
        if len(labels) >= sizes.max():
            continue
        first, second = (np.flatnonzero(scan == label) for label in labels[:2])
        shared = np.intersect1d(view[first], view[second])
        if 2 * len(shared) > min(len(first), len(second)):
            raise ValueError(
                f"the pictures seem to be {len(labels)} scans ({paths[first[0]].name}, "
                f"{paths[second[0]].name}); choose one with a pattern in projections, or if they "
                "are one, give angles_deg, or both angle_step_deg and last_angle_deg"
            )


def _parted(column: FloatArray) -> list[FloatArray]:
    """Numbers like 1000, 1001 ... 2000, 2001 as the two that were written without a gap."""
    ordered = np.sort(column)
    starts = ordered[np.diff(ordered, prepend=-np.inf) > 1]
    if 1 < len(starts) < len(column) / 4:
        for power in 10.0 ** np.arange(15, 0, -1):
            if (starts % power <= 1).all() and len(np.unique(column // power)) == len(starts):
                return [column // power, column % power]
    return [column]


def _chosen(file: GeometryFile, key: str, numbers: FloatArray) -> FloatArray:
    place, places = file.number(key), numbers.shape[1]
    if place not in range(1, places + 1):
        raise ValueError(f"{key} is {place:g}, but the names hold {places} numbers, counted from 1")
    return numbers[:, int(place) - 1]


def _changing(numbers: FloatArray) -> list[FloatArray]:
    return [column for column in numbers.T if column.min() < column.max()]


def _is_index(column: FloatArray) -> bool:
    """Whole numbers that count the files, of which a few may be lost."""
    counts = column.min() >= 0 and not (column % 1).any() and np.ptp(column) < 1.25 * len(column)
    return bool(counts and len(np.unique(column)) == len(column))


def _like_angles(column: FloatArray) -> bool:
    return bool(np.abs(column).max() <= 720) and _mostly_distinct(column)


def _mostly_distinct(column: FloatArray) -> bool:
    return 2 * len(np.unique(column)) > len(column)


def _rounding(column: FloatArray) -> float:
    """How far an angle may be from what a name keeps of it."""
    return 0.1 if (column % 1).any() else 1.0


def _mismatch(first_deg: FloatArray, second_deg: FloatArray) -> float:
    return float(np.abs((first_deg - second_deg + 180) % 360 - 180).max())
