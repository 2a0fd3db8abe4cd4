"""Finding the projections among the files of a folder, and their order."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from .._support._checks import FloatArray
from .._support._notes import warn

_NUMBER = re.compile(r"([+-]{0,2})(\d+(?:[.,]\d+)?)")


def files_in(folder: Path, *endings: str) -> list[Path]:
    """The visible files whose names have one of these endings, in any case, in natural order."""
    found = (
        path
        for path in folder.iterdir()
        if path.name.lower().endswith(endings) and not path.name.startswith(".")
    )
    files = [path for path in found if not path.is_dir()]
    return [files[index] for index in natural_order(files)]


def first_named(files: Iterable[Path], names: Iterable[str]) -> Path | None:
    """The file with the first of `names` that any has, in any case."""
    by_name = {file.name.lower(): file for file in files}
    return next(filter(None, (by_name.get(name.lower()) for name in names)), None)


def some_names(paths: Sequence[Path]) -> str:
    more = f" and {len(paths) - 5} more" if len(paths) > 5 else ""
    return ", ".join(path.name for path in paths[:5]) + more


def natural_order(paths: Sequence[Path]) -> list[int]:
    """The indices that sort these names by their text and the values of their numbers."""
    series: dict[str, list[int]] = {}
    for index, path in enumerate(paths):
        series.setdefault(name_pattern(path), []).append(index)
    keys = {}
    for indices in series.values():
        numbers = name_numbers([paths[index] for index in indices]).tolist()
        for index, values in zip(indices, numbers, strict=True):
            texts = _parts(paths[index])[::3]
            keys[index] = (list(zip(texts, [*values, -np.inf], strict=True)), paths[index].name)
    return sorted(keys, key=keys.__getitem__)


def main_series(paths: Iterable[Path]) -> list[Path]:
    """The files whose names differ only in their numbers, if they are most of `paths`."""
    patterns = {path: name_pattern(path) for path in paths}
    common, size = Counter(patterns.values()).most_common(1)[0]
    strays = [path for path, pattern in patterns.items() if pattern != common]
    series = [path for path, pattern in patterns.items() if pattern == common]
    if size <= len(strays):
        raise ValueError(
            f"the pictures form no single numbered series ({series[0].name}, {strays[0].name}); "
            'choose one with a pattern such as projections = "proj_*.tif"'
        )
    if strays:
        warn(
            f"{strays[0].parent}: ignored {len(strays)} of the pictures, such as {strays[0].name}, "
            f"which are not named like {series[0].name}"
        )
    return series


def name_numbers(series: Sequence[Path]) -> FloatArray:
    """[file, place]: the numbers in the names of one series."""
    names = [_parts(path) for path in series]
    numbers = np.empty((len(names), len(names[0]) // 3))
    for place in range(numbers.shape[1]):
        before = names[0][3 * place]
        signs = [parts[3 * place + 1] for parts in names]
        # A hyphen that every name has only separates, unless something else does that already.
        separated = before.endswith(tuple("_ =[(")) or not (before or place)
        if not separated and all(sign.startswith("-") for sign in signs):
            signs = [sign[1:] for sign in signs]
        sizes = [float(parts[3 * place + 2].replace(",", ".")) for parts in names]
        numbers[:, place] = np.where([sign.endswith("-") for sign in signs], -1, 1) * sizes
    return numbers


def _parts(path: Path) -> list[str]:
    """Text, signs, digits, text, and so on."""
    return _NUMBER.split(path.stem.lower().replace("\u2212", "-"))


def name_pattern(path: Path) -> str:
    return "/".join(_parts(path)[::3]) + path.suffix.lower()[:4]
