"""The projector for a detector parallel to the layers, against the tracer and the general one."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import dtvct
from test_projector_3d import Case

# A crossing is as uncertain as a position, 1e-13 here, divided by the ray's drift in a layer.
TOLERANCE = {np.float64: 1e-10, np.float32: 2e-6}

# One such view makes the core take its general projector for all.
ASKEW = [[-9e3, -8e3, -7e3], [1, 1, 1], [1, -1, 0], [1, 0, -1]]


def sweep(shape, detector, pitch=(1.1, 1.05), reach=(0, 40), height=60.0, views=5):
    """Sources on a line above a fixed detector, `reach` voxels to either side in z and x."""
    z, y, x = np.array(shape) / 2
    steps = [0, 0, pitch[1]], [pitch[0], 0, 0]
    poses = [
        [[z + side * reach[0], -height, x + side * reach[1]], [z + 0.3, 2 * y + 2, x - 0.2], *steps]
        for side in np.linspace(-1, 1, views)
    ]
    return Case(np.array(poses), detector, shape, (0.5, 2.0, 0.4))


def on_lattice(directions, pitch):
    """Parallel rays along faces, the outer ones too, and through edges and corners."""
    poses = [[way, [2, 0, 5], [0, 0, pitch], [pitch, 0, 0]] for way in directions]
    return Case(np.array(poses, float), (9, 23), (4, 3, 10), parallel=True)


SMALL = (7, 4, 19), (9, 26)
CASES = {
    "plain": sweep(*SMALL),
    "fine bins": sweep(SMALL[0], (14, 60), pitch=(0.45, 0.3), views=2),
    "coarse bins": sweep((7, 4, 45), (4, 19), pitch=(2.3, 2.9)),
    "flipped": sweep(*SMALL, pitch=(-1.2, -0.9)),
    "steep": sweep((17, 3, 30), (20, 40), reach=(25, 50), height=6.0, views=3),
    "one voxel": sweep((1, 1, 1), (3, 3), pitch=(0.4, 0.4), reach=(3, 3)),
    "one ray": sweep(SMALL[0], (1, 1)),
    "mostly missing": sweep((2, 3, 3), (12, 40), reach=(90, 300)),
    "along faces": on_lattice([[0, 1, 0], [0, -1, 1], [1, 1, 0]], 0.5),
    "through corners": on_lattice([[1, 1, 1], [-0.5, 1, 2], [0, 1, 0]], 1.0),
    "wide lattice": on_lattice([[0, 1, 0], [1, 2, -1]], 2.0),
}


def assert_close(actual, expected, dtype):
    np.testing.assert_allclose(actual, expected, 0, TOLERANCE[dtype] * np.abs(expected).max())


def random_pair(case, dtype):
    rng = np.random.default_rng(0)
    shapes = case.shape, (len(case.poses), *case.detector)
    return [rng.uniform(-1, 1, shape).astype(dtype) for shape in shapes]


def check_against_tracer(case, kernels):
    matrix = case.matrix()
    for dtype, kernel in itertools.product(TOLERANCE, kernels):
        projector = case.projector(dtype, kernel)
        volume, sinogram = random_pair(case, dtype)
        assert_close(projector.forward(volume, 1).ravel(), matrix @ volume.ravel(), dtype)
        assert_close(projector.adjoint(sinogram, 1).ravel(), matrix.T @ sinogram.ravel(), dtype)


@pytest.mark.parametrize("name", CASES)
def test_it_matches_the_tracer(name):
    check_against_tracer(CASES[name], dtvct._core.kernels())


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_layers_may_lie_along_any_axis_and_a_view_may_be_turned(order):
    case = sweep((5, 3, 11), (8, 12), reach=(10, 20), views=3)
    poses = case.poses.copy()
    poses[1, 2:] = poses[1, :1:-1]
    poses[2, :2, 1] = 3 - poses[2, :2, 1]
    shape = tuple(case.shape[axis] for axis in order)
    check_against_tracer(replace(case, poses=poses[..., order], shape=shape), [""])


@pytest.mark.parametrize(
    ("vector", "value"),
    [(0, [3, 2.5, -30]), (0, [3, 0, -30]), (0, [3, 5, 9]), (2, [1e-6, 0, 1]), (3, [1, 1e-6, 0])],
    ids=["source beside", "source level", "facing away", "rolled", "tilted"],
)
def test_scans_that_nearly_have_the_structure_are_right(vector, value):
    case = sweep(*SMALL, views=2)
    case.poses[1, vector] = value
    check_against_tracer(case, [""])


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize(
    "case",
    [
        sweep((150, 3, 600), (140, 590), reach=(0, 60), height=200.0),
        sweep((150, 5, 530), (300, 200), pitch=(0.6, 3.1), reach=(900, 300), height=90.0),
        sweep((70, 2, 40), (700, 530), pitch=(0.1, 0.08), views=2),
    ],
)
def test_many_tiles_match_the_general_projector_on_any_threads(case, dtype):
    projector = case.projector(dtype)
    general = replace(case, poses=np.concatenate([case.poses, [ASKEW]])).projector(np.float64)
    volume, sinogram = random_pair(case, dtype)
    padded = np.concatenate([sinogram, np.zeros((1, *case.detector))])
    forward, adjoint = projector.forward(volume, 1), projector.adjoint(sinogram, 1)
    assert_close(forward, general.forward(volume.astype(float), 1)[:-1], dtype)
    assert_close(adjoint, general.adjoint(padded, 1), dtype)
    np.testing.assert_array_equal(projector.forward(volume, 3), forward)
    np.testing.assert_array_equal(projector.adjoint(sinogram, 3), adjoint)


@pytest.mark.parametrize("turn_deg", [0, 180])
def test_tomosynthesis_takes_this_path(turn_deg):
    # Only here does a ray sum nothing but its own voxels, so that a huge one leaves others alone.
    geometry = dtvct.ConeBeam.tomosynthesis([-14, 3, 11], 40, 0.028, 60, 64, rows=12)
    grid = dtvct.Grid((8, 6, 24), (0.025, 0.1, 0.025), rotation_deg=turn_deg)
    projector = dtvct.Projector(geometry, grid)
    volume = np.ones(projector.grid.shape, np.float32)
    spike = np.zeros_like(volume)
    spike[:, [0, -1], ::9] = 1e20
    spared = projector.forward(spike.astype(float)) < 1e8
    plain = projector.forward(volume)
    assert plain[spared].max() > 0.5
    np.testing.assert_array_equal(projector.forward(volume + spike)[spared], plain[spared])
