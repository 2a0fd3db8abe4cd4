"""The steps of preparation, together."""

from dataclasses import replace

import numpy as np
import pytest

from dtvct.preprocess._steps import prepare
from shapes import BODY, parallel, scan_of

FINDINGS = {"bad-rays": "bad_columns", "rings": "rings", "air": "air_level"}


def faulty():
    scan = scan_of(BODY, parallel(np.arange(-45.0, 46)), 0.005)
    values = scan.sinogram + 0.08
    values[:, 190] += 0.1
    values[:, 80] = 8
    return replace(scan, sinogram=values)


@pytest.mark.parametrize("skipped", [None, *FINDINGS])
def test_each_step_reports_unless_it_is_turned_off(skipped):
    _, found = prepare(faulty(), frozenset([skipped]))
    assert {step for step, name in FINDINGS.items() if name in found} == set(FINDINGS) - {skipped}
    assert found["noise"] == pytest.approx(0.005, rel=0.2)


def test_the_air_level_that_is_reported_undoes_its_subtraction():
    levelled, found = prepare(faulty(), frozenset())
    raised, _ = prepare(faulty(), frozenset(["air"]))
    assert np.allclose(levelled.sinogram + found["air_level"], raised.sinogram, atol=1e-3)
