"""Values as text for people. Whatever a name or a header holds, it stays on its line."""

from collections.abc import Iterable


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def sides(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def lengths(values: Iterable[float], unit: str | None, digits: int = 6) -> str:
    """One stands for several that are equal."""
    texts = [f"{value:.{digits}g}" for value in values]
    return f"{' x '.join(texts if len(set(texts)) > 1 else texts[:1])} {unit or ''}".rstrip()


def aligned(table: Iterable[Iterable[str]]) -> list[str]:
    """Its lines, with each column as wide as its widest cell."""
    cells = [[printable(cell) for cell in line] for line in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
