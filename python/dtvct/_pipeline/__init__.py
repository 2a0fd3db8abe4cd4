"""The route over files: a `Job` takes one scan to its output, and a `Batch` several."""

from ._batch import Batch, Listener, reconstruct_file
from ._opening import prepare_middle
