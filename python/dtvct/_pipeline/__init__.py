"""The route over files: a `Job` takes one scan to its output, and a `Batch` several."""

from .._formats._summary import Summary
from .._reconstruct import OptionError, Options
from ._batch import Batch, Listener, reconstruct_file
from ._cluster import cluster
from ._opening import prepare_middle

__all__ = [
    "Batch",
    "Listener",
    "OptionError",
    "Options",
    "Summary",
    "cluster",
    "prepare_middle",
    "reconstruct_file",
]
