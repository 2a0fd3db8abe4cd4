"""Finding the projections among the files of a folder, and their order."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

PICTURE_SUFFIXES = (".tif", ".tiff", ".png")

# A hyphen after a letter or a digit separates; only elsewhere is it a sign.
_NUMBER = re.compile(r"((?:(?<![^_ =])-)?\d+(?:\.\d+)?)")


def files_in(folder: Path, *endings: str) -> list[Path]:
    """The visible files whose names have one of these endings, in any case, in natural order."""
    found = (
        path
        for path in folder.iterdir()
        if path.name.lower().endswith(endings) and not path.name.startswith(".")
    )
    return sorted((path for path in found if not path.is_dir()), key=_natural_order)


def main_series(paths: Iterable[Path]) -> list[Path]:
    """The files whose names differ only in their numbers, if they are most of `paths`."""
    patterns = {path: _pattern(path) for path in paths}
    common, size = Counter(patterns.values()).most_common(1)[0]
    strays = [path for path, pattern in patterns.items() if pattern != common]
    series = [path for path, pattern in patterns.items() if pattern == common]
    if size <= len(strays):
        raise ValueError(
            f"the pictures form no single numbered series ({series[0].name}, {strays[0].name}); "
            'choose one with a pattern such as projections = "proj_*.tif"'
        )
    if strays:
        warnings.warn(
            f"{strays[0].parent}: ignored {len(strays)} of the pictures, such as {strays[0].name}, "
            f"which are not named like {series[0].name}",
            stacklevel=2,
        )
    return series


def file_number(path: Path) -> float:
    """The last number in a file's name."""
    numbers = _NUMBER.findall(path.stem)
    if not numbers:
        raise ValueError(f"there is no number in the name of {path.name}")
    return float(numbers[-1])


def _pattern(path: Path) -> str:
    return _NUMBER.sub("#", path.stem.lower()) + path.suffix.lower()[:4]


def _natural_order(path: Path) -> tuple[list[str | float], str]:
    parts = _NUMBER.split(path.stem.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], path.name
