"""Graphs: profiles through images, and metrics against a setting or the iteration."""

from collections.abc import Collection, Mapping
from string import ascii_lowercase
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._result import Result
from .._support._checks import FloatArray, count
from ._images import same_shape
from ._style import COLUMNS, graphs, name_axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In the paper's order.
_TITLES = {
    "dDg": "change in misfit, dDg",
    "D_TV": "distance to the TV bound",
    "D_TVx": "distance to the x bound",
    "D_TVy": "distance to the y bound",
    "D_TVz": "distance to the z bound",
    "dDf": "change in image, dDf",
    "cPD": "primal-dual gap, cPD",
    "T": "transversality, T",
    "S": "splitting gap, S",
    "Dg": "data misfit, Dg",
    "nRMSE": "image error, nRMSE",
}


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
    panels = [
        {name: (np.arange(len(array[line])), array[line]) for name, array in arrays.items()}
        for line in (np.s_[row, :], np.s_[:, column])
    ]
    figure = graphs(panels, row_inches=2.3, drawstyle="steps-mid")
    along, down = figure.axes
    name_axes(along, title=f"along row {row}", x="column", y=label)
    name_axes(down, title=f"down column {column}", x="row")
    if window is not None:
        along.set_ylim(window)
        down.set_ylim(window)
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

    panels = [{name: (t[x], t[key]) for name, t in tables.items() if key in t} for key in keys]
    figure = graphs(panels, row_inches=2.2, marked=True)
    for key, axes in zip(keys, figure.axes, strict=True):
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
    return figure


def history(results_or_histories: Mapping[str, Result | Mapping[str, ArrayLike]]) -> "Figure":
    """Each convergence metric against iteration, log-log, with a line for each named solve.

    DTV solves that were given a `reference` fill the paper's nine panels. Magnitudes are drawn;
    a value that is zero or not finite leaves a gap.
    """
    histories = {
        name: given.history if isinstance(given, Result) else given
        for name, given in results_or_histories.items()
    }
    for name, columns in histories.items():
        if not isinstance(columns, Mapping) or "iteration" not in columns:
            raise ValueError(f"results_or_histories[{name!r}] is neither a Result nor its history")
    metrics = [key for key in _TITLES if any(key in columns for columns in histories.values())]
    if not metrics:
        raise ValueError("results_or_histories holds no convergence metric")

    panels = [
        {name: (x["iteration"], _magnitudes(x[key])) for name, x in histories.items() if key in x}
        for key in metrics
    ]
    figure = graphs(panels, row_inches=1.9)
    for position, (metric, axes) in enumerate(zip(metrics, figure.axes, strict=True)):
        if any(np.isfinite(values).any() for _, values in panels[position].values()):
            axes.set(xscale="log", yscale="log")
            axes.tick_params(which="minor", labelbottom=False)
        else:
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "zero or unknown", transform=axes.transAxes, ha="center", size=8)
        name_axes(
            axes,
            title=f"({ascii_lowercase[position]}) {_TITLES[metric]}",
            x="iteration" if position >= len(metrics) - COLUMNS else "",
        )
    return figure


def _magnitudes(values: ArrayLike) -> FloatArray:
    sizes = np.abs(np.asarray(values, np.float64))
    return np.where(np.isfinite(sizes) & (sizes > 0), sizes, np.nan)


def _index(name: str, given: int | None, length: int) -> int:
    if given is None:
        return length // 2
    if count(name, given, minimum=0) >= length:
        raise ValueError(f"{name} must be below {length}, not {given}")
    return given
