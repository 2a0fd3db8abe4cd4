"""From a file to the scan that is reconstructed."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .. import preprocess
from .._scan import Scan
from ..io._files import naming
from ..io._scans import read_scan_file
from ._settings import Preparation


class Loaded(NamedTuple):
    scan: Scan
    length_unit: str | None
    found_center: float | None  # in the file's bins


def load_scan(path: Path, steps: Preparation) -> Loaded:
    # The reader selects, so that no other view has a say in any step.
    file = read_scan_file(path, views=steps.views, rows=steps.rows)
    with naming(path):
        scan = replace(file.scan, sinogram=file.scan.sinogram.astype(steps.precision.dtype))
        if steps.subtract_air:
            scan = preprocess.subtract_air(scan)
        found = None
        if steps.center == "auto":
            found = preprocess.find_center(scan)
        elif steps.center is not None:
            scan = preprocess.set_center(scan, steps.center)
        elif not file.axis_known:
            found = _center_if_possible(scan)
        if found is not None:
            scan = preprocess.set_center(scan, found)
        if steps.weigh_by_counts:
            scan = preprocess.weigh_by_counts(scan)
        if steps.beam_hardening is not None:
            scan = preprocess.correct_beam_hardening(scan, steps.beam_hardening)
        if steps.binning > scan.geometry.bins:
            raise ValueError(f"--bin is {steps.binning}, but there are {scan.geometry.bins} bins")
        if steps.binning > 1:
            scan = preprocess.bin_detector(scan, steps.binning)
    return Loaded(scan, file.length_unit, found)


def _center_if_possible(scan: Scan) -> float | None:
    try:
        return preprocess.find_center(scan)
    except ValueError as error:
        warnings.warn(f"{error}; taking the detector's middle, unless --center BIN", stacklevel=2)
        return None
