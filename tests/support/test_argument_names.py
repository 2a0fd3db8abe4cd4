"""An array in place of one number or word is refused by the argument's name."""

import numpy as np
import pytest

import dtvct
from small_scans import small_scan


@pytest.mark.parametrize(
    ("function", "name"),
    [
        *(
            (dtvct.reconstruct, name)
            for name in ("smoothing", "data_term", "tol", "max_iterations")
        ),
        *((dtvct.fbp, name) for name in ("window", "cutoff", "threads")),
    ],
)
def test_an_array_is_refused_by_name(function, name):
    scan, grid, truth = small_scan()
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        function(scan, grid, **{name: np.ones_like(truth)})
