"""FBP and FDK warn of scans that they get wrong, and of no others."""

import numpy as np
import pytest

import dtvct
from dtvct import ConeBeam, FanBeam, Grid, ParallelBeam, Projector, Scan, arc, fbp
from dtvct.metrics import nrmse

pytestmark = pytest.mark.filterwarnings("error")

PLANE, SPACE = Grid((40, 40), 0.5), Grid((10, 20, 20), 1.0)


def body(grid, radius=8.0, centre=0.0):
    y, x = ((np.arange(n) - (n - 1) / 2) * grid.spacing[-1] for n in grid.shape[-2:])
    return np.broadcast_to(0.05 * (np.hypot(x - centre, y[:, None]) < radius), grid.shape)


def scan_of(geometry, air=0.0, **shape):
    grid = PLANE if geometry.ndim == 2 else SPACE
    lines = Projector(geometry, grid).forward(body(grid, **shape))
    noise = np.random.default_rng(0).normal(0, 0.02, lines.shape)
    return Scan(lines + noise + air, geometry, grid=grid)


def beam(kind, angles, bins=48, offset=0.0):
    if kind == "parallel":
        return ParallelBeam(angles, bins, 0.5, offset)
    if kind == "fan":
        return FanBeam(angles, bins, 1.0, 60, 120, 2 * offset)
    return ConeBeam(angles, bins, 1.0, 60, 120, 2 * offset, rows=12, roll_deg=2)


each_beam = pytest.mark.parametrize("kind", ["parallel", "fan", "cone"])


@each_beam
@pytest.mark.parametrize("air", [-1.1, -0.05, 0.05, 1.1])
def test_air_that_does_not_read_zero(kind, air):
    scan = scan_of(beam(kind, arc(360, 6)), air)
    with pytest.warns(UserWarning, match="ends of the detector read .*subtract-air") as caught:
        fbp(scan)
    assert float(str(caught[0].message).split()[6][:-1]) == pytest.approx(air, abs=0.01)
    assert caught[0].filename == __file__
    fbp(dtvct.preprocess.subtract_air(scan))


def test_an_object_that_is_wider_than_the_detector():
    with pytest.warns(UserWarning, match="wider than the detector"):
        fbp(scan_of(beam("fan", arc(360, 6), bins=24)))


def test_a_stack_warns_once_and_its_empty_rows_do_not():
    scan = scan_of(beam("parallel", arc(180, 6)))
    rows = np.stack([scan.sinogram, np.zeros(scan.sinogram.shape)], axis=1)
    fbp(Scan(rows + 0.004, scan.geometry))
    with pytest.warns(UserWarning, match="ends of the detector") as caught:
        fbp(Scan(rows + 0.3, scan.geometry))
    assert len(caught) == 1


@each_beam
@pytest.mark.parametrize("offset", [-5.0, 5.0])
def test_an_offset_detector_needs_a_full_turn(kind, offset):
    full, short = (scan_of(beam(kind, arc(degrees, 4), 32, offset)) for degrees in (360, 220))
    truth = body(full.grid)
    middle = np.s_[4:6] if kind == "cone" else ...
    with pytest.warns(UserWarning, match="offset .* full turn, not 220 degrees"):
        wrong = fbp(short)[middle]
    assert nrmse(wrong, truth[middle]) > 1.3 * nrmse(fbp(full)[middle], truth[middle])
    fbp(scan_of(short.geometry, radius=2.0))  # every view holds all of it


def lifted(geometry, heights):
    sources, centres, bin_steps, row_steps = geometry.poses.transpose(1, 0, 2)
    rises = np.outer(heights, (0, 0, 1))
    return ConeBeam.from_poses(
        sources + rises, centres + rises, bin_steps, 48, row_steps=row_steps, rows=12
    )


@pytest.mark.parametrize(("degrees", "rise"), [(1080, 20), (360, 4), (200, -4), (60, 4)])
def test_a_helix(degrees, rise):
    circle = beam("cone", np.linspace(0, degrees, 40, endpoint=False))
    with pytest.warns(UserWarning, match="helix"):
        fbp(scan_of(lifted(circle, rise * np.linspace(-0.5, 0.5, 40))))


@pytest.mark.parametrize(
    "geometry",
    [
        lifted(beam("cone", arc(360, 9)), 3 + 0.15 * np.sin(np.arange(40))),
        ConeBeam(arc(200, 10), 56, 1.0, 60, 120, 3.0, rows=12, row_offset=4.0, roll_deg=10),
        ConeBeam.tomosynthesis(arc(40, 5), 16, 1.0, 60, 70, rows=12),
        ConeBeam.laminography(arc(360, 20), 16, 1.0, 60, 120, rows=16, tilt_deg=60),
        beam("cone", [0.0]),
    ],
    ids=["wobble", "offsets", "tomosynthesis", "laminography", "one view"],
)
def test_other_paths_are_no_helix(geometry):
    assert fbp(scan_of(geometry)).max() > 0


def test_the_command_takes_the_window_and_the_cutoff(dtvct_command):
    (scan := scan_of(beam("fan", arc(360, 6)))).save("scan.h5")
    command = "reconstruct scan.h5 --out a.h5 --precision double"
    assert dtvct_command(command, "--method fbp --window ram-lak --cutoff 0.9").status == 0
    image = dtvct.io.load_image("a.h5")
    np.testing.assert_array_equal(image, fbp(scan, window="ram-lak", cutoff=0.9))
    assert "other data or settings" in dtvct_command(command, "--method fbp --resume").errors
    for flags in ("--window hann", "--cutoff 2 --method fbp", "--window box --method fbp"):
        ending = dtvct_command(command, flags)
        assert (ending.status, flags.split()[0] in ending.errors) == (2, True)
