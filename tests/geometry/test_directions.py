"""Views are a set of directions, and the default grid follows any poses."""

import numpy as np
import pytest

import dtvct
from dtvct._geometry import default_grid, grid_turn_deg, seen_arcs


def beam(*ranges):
    return dtvct.ParallelBeam(np.concatenate([np.arange(a, b + 0.1) for a, b in ranges]), 32)


@pytest.mark.parametrize(
    ("ranges", "arcs"),
    [
        ([(100, 160)], [(130, 60)]),
        ([(10, 70), (190, 250)], [(40, 60)]),
        ([(0, 30), (200, 240)], [(30, 60)]),
        ([(0, 20), (150, 170)], [(-5, 50)]),
        ([(0, 45), (70, 120)], [(60, 120)]),
        ([(0, 20), (85, 115)], [(-80, 30), (10, 20)]),
        ([(0, 179)], []),
        ([(0, 80), (90, 250)], []),
    ],
)
def test_arcs_are_those_of_the_directions(ranges, arcs):
    assert np.allclose(seen_arcs(beam(*ranges)), arcs)
    assert grid_turn_deg(beam(*ranges)) == pytest.approx(arcs[0][0] if arcs else 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_view_from_the_other_side_changes_no_direction(seed):
    random = np.random.default_rng(seed)
    angles = dtvct.arc(random.uniform(20, 140), 2, random.uniform(-180, 180))
    flipped = angles + 180 * random.integers(2, size=len(angles))
    one, both = (grid_turn_deg(dtvct.ParallelBeam(x, 32)) for x in (angles, flipped))
    assert (one - both + 90) % 180 == pytest.approx(90)


def test_the_grid_of_a_planar_scan_is_as_thick_as_its_beam():
    turns = np.radians(np.arange(0, 360, 10))
    rays = np.stack([-np.sin(turns), np.cos(turns), np.ones(36)], axis=1)
    planar = dtvct.ConeBeam.from_poses(
        -99 * rays, 99 * rays, (2, 0, 0), 40, row_steps=(0, -2, 0), rows=40
    )
    grid = default_grid(planar, pixel_size=1.0)
    assert grid.shape[0] == 20
    assert grid.centre == (0, 0, 0)


def test_the_grid_holds_the_field_about_an_axis_that_is_not_z():
    upright = dtvct.ConeBeam(np.arange(0, 360, 10), 40, 2.0, 200, 400, rows=12)
    sources, centres, bin_steps, row_steps = upright.poses[..., [2, 0, 1]].transpose(1, 0, 2)
    lying = dtvct.ConeBeam.from_poses(sources, centres, bin_steps, 40, row_steps=row_steps, rows=12)
    assert default_grid(lying).shape == (40, 40, 40)
