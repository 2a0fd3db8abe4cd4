"""The steps of preparation, together."""

from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct._geometry import default_grid
from dtvct.preprocess._misalignment import is_misaligned
from dtvct.preprocess._region import region_for
from dtvct.preprocess._steps import prepare, steps_for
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
    _, found = prepare(faulty(), steps_for(frozenset([skipped])))
    assert {step for step, name in FINDINGS.items() if name in found} == set(FINDINGS) - {skipped}
    assert found["noise"] == pytest.approx(0.005, rel=0.2)


def test_the_air_level_that_is_reported_undoes_its_subtraction():
    levelled, found = prepare(faulty(), steps_for(frozenset()))
    raised, _ = prepare(faulty(), steps_for(frozenset(["air"])))
    assert np.allclose(levelled.sinogram + found["air_level"], raised.sinogram, atol=1e-3)


def test_the_repair_alone_is_the_first_step():
    repaired = dtvct.preprocess.repair(faulty())
    assert not repaired.weights[:, 80].any()
    later, _ = prepare(repaired, steps_for(frozenset()) | {"repair": None})
    assert np.array_equal(later.sinogram, prepare(faulty(), steps_for(frozenset()))[0].sinogram)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("top", "background"), [(20, 0), (2000, 1)])
def test_the_noise_of_counted_emission_is_that_of_the_object(unit, top, background):
    exact = scan_of(BODY, parallel(np.arange(-45.0, 46)))
    means = top * exact.sinogram / exact.sinogram.max()
    counts = np.random.default_rng(0).poisson(means + background)
    _, found = prepare(
        replace(exact, sinogram=unit * (counts - 1.0 * background)), steps_for(frozenset())
    )
    typical = np.median(means[means > top / 10]) ** 0.5
    assert found["noise"] == pytest.approx(unit * typical, rel=0.15)


def odd_scan(seed):
    random = np.random.default_rng(seed)
    views, rows, bins = (random.choice(n) for n in ([1, 3, 5, 13], [1, 2, 17], [1, 3, 8, 16, 70]))
    angles = np.linspace(0, random.choice([0, 30, 360]), views)
    geometry = dtvct.ParallelBeam(angles, bins)
    if seed % 2:
        geometry = dtvct.ConeBeam(angles, bins, 1.0, 200, 300, rows=rows)
    shape = geometry.shape
    values = [
        np.ones(shape),
        random.random(shape),
        random.poisson(0.1, shape),
        np.indices(shape)[-1],
    ]
    dead = random.random([random.choice([1, n]) for n in shape]) < random.choice([0, 0.3, 0.9, 1])
    sinogram = np.float32(random.choice([0, 1e-9, 1, 1e9]) * values[random.integers(4)])
    return dtvct.Scan(sinogram, geometry, np.broadcast_to(~dead, shape) if dead.any() else None)


@pytest.mark.filterwarnings("error")
def test_odd_scans_pass_every_step():
    for seed in range(150):
        scan, found = prepare(odd_scan(seed), steps_for(frozenset()))
        assert np.isfinite([scan.sinogram.sum(), *found.values()]).all(), seed
        assert region_for(scan, default_grid(scan.geometry)).width > 0, seed
        assert not is_misaligned(scan), seed
