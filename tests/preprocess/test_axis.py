import re
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from dtvct.preprocess import set_center
from dtvct.preprocess._axis import estimate_axis
from shapes import BODY, ball_volume, parallel, projected, scan_of

FLAWS = {
    "none": lambda lines, random: lines,
    "scatter": lambda lines, random: -np.log(0.95 * np.exp(-lines) + 0.05),
    "hardening": lambda lines, random: lines - 0.15 * lines**2 / lines.max(),
    "stripes": lambda lines, random: lines + random.normal(0, 0.01, lines.shape[1]),
    "sloping air": lambda lines, random: lines + np.linspace(0, 0.02, lines.shape[1]),
    "flicker": lambda lines, random: lines + random.normal(0, 0.02, (len(lines), 1)),
}


def seeded_scan(seed, arc, flaw):
    """Dense rods in a round or an oval body, and the bin of their axis."""
    random = np.random.default_rng(seed)
    width = random.uniform(28, 40)
    body = (*random.uniform(-8, 8, 2), width, width if seed % 2 else random.uniform(24, 40), 0.008)
    rods = [
        (*random.uniform(-16, 16, 2), *random.uniform(3, 8, 2), random.uniform(0.01, 0.1))
        for _ in range(4)
    ]
    scan = scan_of([], parallel(random.uniform(0, 360) + np.arange(arc + 1)), 0.004, seed)
    axis = 127.5 + random.uniform(-8, 8)
    lines = scan_of([body, *rods], set_center(scan, axis).geometry).sinogram
    return replace(scan, sinogram=scan.sinogram + FLAWS[flaw](lines, random)), axis


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("arc", [30, 60, 120])
def test_the_stated_margin_is_true(arc, flaw):
    shares = []
    for seed in range(20):
        scan, axis = seeded_scan(seed, arc, flaw)
        found = estimate_axis(scan)
        shares.append(abs(found.bin - axis) / max(found.margin, 0.25))
    assert np.mean(np.less_equal(shares, 1)) >= 0.9
    assert max(shares) <= 1.5


@pytest.mark.parametrize(("arc", "most"), [(60, 1.5), (120, 0.3)])
def test_the_margin_of_a_good_scan_is_small(arc, most):
    margins = [estimate_axis(seeded_scan(seed, arc, "none")[0]).margin for seed in range(10)]
    assert np.median(margins) < most


def axis_warning(dtvct_command, geometry, flags):
    """What the command says of a file whose axis is at bin 120.3."""
    lines = scan_of(BODY, set_center(scan_of([], geometry), 120.3).geometry, 0.03).sinogram
    dtvct.Scan(np.stack([lines] * 3, axis=1), geometry).save("scan.h5", overwrite=True)
    start = "reconstruct scan.h5 --method fbp --size 8 --rows 1 --out a.npy --overwrite"
    return dtvct_command(start, flags).errors


@pytest.mark.parametrize("flags", ["", "--views 0:18"])
def test_a_rough_axis_is_a_warning_with_its_cure(dtvct_command, flags):
    words = axis_warning(dtvct_command, parallel(np.arange(20)), f"--center auto {flags}")
    assert "only roughly" in words
    assert re.search("--center BIN .* if you know it", words)


def test_the_axis_of_a_volume_takes_half_a_turn(dtvct_command):
    cone = dtvct.ConeBeam(
        np.arange(0, 360, 5),
        bins=48,
        bin_size=4.0,
        rows=4,
        source_to_origin=200,
        source_to_detector=400,
    )
    grid = dtvct.Grid((4, 32, 32), 2.0)
    moved = set_center(dtvct.Scan(np.zeros(cone.shape), cone), 21.0).geometry
    replace(projected(ball_volume(grid, (0, 5, 9), 18), moved, grid), geometry=cone).save("scan.h5")
    command = "reconstruct scan.h5 --center auto --method fbp --out a.npy"
    assert "views over 180" in dtvct_command(command, "--views 0:60").errors
    printed = "".join(dtvct_command(command)[1:])
    assert float(re.search(r"axis at bin ([\d.]+)", printed)[1]) == pytest.approx(21, abs=0.2)


def test_the_margin_allows_for_strong_stripes():
    for seed in range(8):
        scan, axis = seeded_scan(seed, 120, "none")
        stripes = np.random.default_rng(seed).normal(0, 0.03, scan.geometry.bins)
        found = estimate_axis(replace(scan, sinogram=scan.sinogram + stripes))
        assert abs(found.bin - axis) <= found.margin
