"""The convergence metrics of solves."""

from collections.abc import Mapping
from string import ascii_lowercase
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._result import Result
from ._style import add_legend, graphs, line_style, name_axes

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
_COLUMNS = 3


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

    figure, all_axes = graphs(len(metrics), min(_COLUMNS, len(metrics)), row_inches=1.9)
    lines = {}
    for position, (metric, axes) in enumerate(zip(metrics, all_axes, strict=True)):
        drawn = False
        for index, (name, columns) in enumerate(histories.items()):
            if metric in columns:
                values = np.abs(np.asarray(columns[metric], np.float64))
                values[~np.isfinite(values) | (values == 0)] = np.nan
                style = line_style(index, marked=values.size == 1)
                (lines[name],) = axes.plot(columns["iteration"], values, **style)
                drawn |= not np.isnan(values).all()
        if drawn:
            axes.set(xscale="log", yscale="log")
            axes.tick_params(which="minor", labelbottom=False)
        else:
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "zero or unknown", transform=axes.transAxes, ha="center", size=8)
        name_axes(
            axes,
            title=f"({ascii_lowercase[position]}) {_TITLES[metric]}",
            x="iteration" if position >= len(metrics) - _COLUMNS else "",
        )
    add_legend(figure, lines)
    return figure
