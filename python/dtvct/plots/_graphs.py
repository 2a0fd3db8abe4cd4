"""Graphs: profiles through images, and metrics against a setting."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import count
from ._images import same_shape
from ._style import add_legend, graphs, line_style, name_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def profiles(
    images: Mapping[str, ArrayLike],
    *,
    row: int | None = None,
    column: int | None = None,
    window: tuple[float, float] | None = None,
    label: str = "",
) -> "Figure":
    """The images' values along one row and down one column; by default the middle ones.

    `window` limits the values shown, and `label` names them.
    """
    arrays, shape = same_shape(images)
    row, column = _index("row", row, shape[0]), _index("column", column, shape[1])
    figure, (along, down) = graphs(2, 2, row_inches=2.3)
    lines = {}
    for index, (name, array) in enumerate(arrays.items()):
        (lines[name],) = along.plot(array[row], drawstyle="steps-mid", **line_style(index))
        down.plot(array[:, column], drawstyle="steps-mid", **line_style(index))
    name_axes(along, title=f"along row {row}", x="column", y=label)
    name_axes(down, title=f"down column {column}", x="row")
    if window is not None:
        along.set_ylim(window)
        down.set_ylim(window)
    add_legend(figure, lines)
    return figure


def curves(
    tables: Mapping[str, Mapping[str, ArrayLike]], *, x: str, log: Collection[str] = ()
) -> "Figure":
    """A graph of each column against the column `x`, with a line for each named table.

    Columns named in `log` get a logarithmic axis. For example,
    `curves({"DTV": {"arc": [20, 60], "nRMSE": [1e-2, 1e-4]}}, x="arc", log=["nRMSE"])`.
    """
    from matplotlib.ticker import LogLocator

    for name, table in tables.items():
        if x not in table:
            raise ValueError(f"tables[{name!r}] has no column {x!r}")
        for key, values in table.items():
            if np.ndim(values) != 1 or np.shape(values) != np.shape(table[x]):
                raise ValueError(f"tables[{name!r}][{key!r}] must hold one value for each {x!r}")
    keys = list(dict.fromkeys(key for table in tables.values() for key in table if key != x))
    if not keys:
        raise ValueError(f"tables holds no column to draw against {x!r}")
    if unknown := set(log) - {x, *keys}:
        raise ValueError(f"log names no column: {sorted(unknown)}")

    figure, all_axes = graphs(len(keys), min(3, len(keys)), row_inches=2.2)
    lines = {}
    for key, axes in zip(keys, all_axes, strict=True):
        for index, (name, table) in enumerate(tables.items()):
            if key in table:
                (lines[name],) = axes.plot(table[x], table[key], **line_style(index, marked=True))
        if key in log:
            axes.set_yscale("log")
        else:
            axes.ticklabel_format(axis="y", useOffset=False)
        if x in log:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.tick_params("x", which="minor", labelbottom=False)
        name_axes(axes, x=x, y=key)
    add_legend(figure, lines)
    return figure


def _index(name: str, given: int | None, length: int) -> int:
    if given is None:
        return length // 2
    if count(name, given, minimum=0) >= length:
        raise ValueError(f"{name} must be below {length}, not {given}")
    return given
