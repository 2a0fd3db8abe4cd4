"""The one path from scan files to image files: `Options` say how, and a `Job` takes one file."""

from .._choose import AUTOMATIC_PARTS
from .._formats._summary import Summary
from ._batch import Batch, Listener, reconstruct_file
from ._cluster import cluster
from ._options import OptionError, Options
from ._prepared import Prepared, prepare_middle

__all__ = [
    "AUTOMATIC_PARTS",
    "Batch",
    "Listener",
    "OptionError",
    "Options",
    "Prepared",
    "Summary",
    "cluster",
    "prepare_middle",
    "reconstruct_file",
]
