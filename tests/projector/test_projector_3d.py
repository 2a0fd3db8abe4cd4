"""The 3D projector against Siddon's method as published, with poses in array coordinates."""

import itertools
from dataclasses import dataclass, replace
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

import dtvct
from dtvct import _core
from dtvct._geometry import poses_in_grid
from reference import tracer

TOLERANCE = {np.float64: 1e-12, np.float32: 2e-5}
ASKEW = [[-9e3, -8e3, -7e3], [-1e4, -9e3, -8e3], [1, -1, 0], [1, 0, -1]]


@dataclass(frozen=True)
class Case:
    poses: np.ndarray  # [view][source or direction, centre, bin step, row step][z, y, x]
    detector: tuple
    shape: tuple
    spacing: tuple = (1.0, 1.0, 1.0)
    parallel: bool = False

    def projector(self, dtype, kernel=""):
        poses = np.ascontiguousarray(self.poses, float)
        return _core.Projector(
            poses,
            self.parallel,
            self.detector,
            self.shape,
            self.spacing,
            dtype == np.float64,
            kernel,
        )

    def matrix(self):
        grid = dtvct.Grid(self.shape, self.spacing)
        # To world coordinates: x, y, z, of which the last two fall with their indices.
        poses = np.array(self.poses, float)
        poses[:, int(self.parallel) : 2] -= np.array(self.shape) / 2
        poses = (poses * self.spacing)[..., ::-1] * [1, -1, -1]
        shape = (len(poses), *self.detector)
        geometry = SimpleNamespace(poses=poses, parallel=self.parallel, shape=shape)
        return tracer.system_matrix(geometry, grid)


def orbit(angles_deg, shape, detector, pitch=1.9, tilt_deg=0.0, distance=70.0, **options):
    """A source and a detector that turn about z, looking down by `tilt_deg`."""
    middle, tilt = np.array(shape) / 2, np.radians(tilt_deg)
    poses = []
    for angle in np.radians(angles_deg):
        level = np.array([0, np.cos(angle), np.sin(angle)])
        ray = np.cos(tilt) * level + [np.sin(tilt), 0, 0]
        across = np.array([0, -np.sin(angle), np.cos(angle)])
        first = ray if options.get("parallel") else middle - distance * ray
        poses.append([first, middle + 30 * ray, pitch * across, pitch * np.cross(ray, across)])
    return Case(np.array(poses), detector, shape, **options)


def tomosynthesis():
    poses = [
        [[-60 * np.cos(angle), 0, 18 + 60 * np.sin(angle)], [8, 17, 18], [0, 0, 2], [0, 2, 0]]
        for angle in np.radians([-25, -8, 0, 25])
    ]
    return Case(np.array(poses), (18, 21), (7, 33, 36), (2.0, 0.3, 0.4))


def through_edges(shift=0.0):
    """Rays along planes and edges, and through edges and corners, in every direction."""
    directions = [d for d in itertools.product([-1, 0, 1, 3], repeat=3) if any(d)]
    poses = []
    for direction in directions:
        steps = np.delete(np.eye(3), np.argmax(np.abs(direction)), axis=0)
        poses.append([direction, np.array([3, 3, 3]) + shift, *steps])
    return Case(np.array(poses, float), (5, 7), (6, 4, 7), parallel=True)


def near_edges():
    """Oblique rays that miss edges by about the rounding error of either precision."""
    rng = np.random.default_rng(1)
    case = through_edges()
    poses = case.poses[np.all(case.poses[:, 0] != 0, axis=1)].repeat(2, axis=0)
    sizes = rng.choice([1e-16, 1e-15, 1e-8, 1e-7], (len(poses), 1, 1))
    return replace(case, poses=poses + sizes * rng.normal(size=poses.shape))


def scattered(seed):
    """Poses at random, among them sources close by and volumes behind the source."""
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 5, 15, 16, 17, 30, 32, 47], 3)
    poses = rng.normal(size=(8, 4, 3))
    for source, centre, *_ in poses:
        source *= rng.uniform(1.01, 3) * np.min(shape / 2 / np.abs(source))
        centre += rng.choice([-1, -1, 0, 2]) * source
    poses[:, :2] += shape / 2
    detector = (int(rng.integers(1, 6)), int(rng.integers(1, 30)))
    return Case(poses, detector, tuple(map(int, shape)), tuple(rng.uniform(0.2, 3, 3)))


def upright(seed):
    """Upright panels at random: off centre, flipped, on a helix, with fine rows or coarse ones."""
    rng = np.random.default_rng(seed)
    shape = (
        int(rng.choice([8, 23, 24, 50])),
        *map(int, rng.permutation([rng.choice([9, 140]), 12])),
    )
    angles = [0, 90, *rng.uniform(0, 360, 2)]
    case = orbit(angles, shape, (17, 11), distance=1.5 * max(shape), parallel=seed % 3 == 0)
    case.poses[:, 2:] *= rng.choice([-1, 1], (4, 2, 1)) * rng.uniform(0.2, 1.5, (4, 2, 1))
    case.poses[:, 1] += rng.uniform(-3, 3, (4, 3))
    case.poses[:, 0, 0] += rng.uniform(-0.5, 0.5, 4) * (1 if case.parallel else 20)
    return replace(case, spacing=tuple(rng.uniform(0.2, 3, 3)))


def upright_through_edges():
    """The same rays as `through_edges`, but for those along z, all from upright panels."""
    poses = [
        [direction, [4, 3, 3], [0, 0, 1] if abs(direction[1]) else [0, 1, 0], [1, 0, 0]]
        for direction in itertools.product([-1, 0, 1, 3], repeat=3)
        if any(direction[1:])
    ]
    return Case(np.array(poses, float), (11, 9), (8, 4, 7), parallel=True)


CASES = {
    "circular": lambda: orbit([0, 10, 45, 90, 160, 225, 290], (18, 32, 35), (13, 25), 2.5),
    "tilted": lambda: orbit([0, 50, 130, 270], (16, 31, 20), (14, 17), tilt_deg=40),
    "laminography": lambda: orbit([0, 100, 225], (6, 34, 33), (19, 20), tilt_deg=60),
    "parallel": lambda: orbit([0, 33, 90], (9, 17, 20), (9, 19), 1.0, parallel=True),
    "tomosynthesis": tomosynthesis,
    "through edges": through_edges,
    "through centres": lambda: through_edges(0.5),
    "near edges": near_edges,
    "upright through edges": upright_through_edges,
    **{f"upright {seed}": partial(upright, seed) for seed in range(6)},
    **{f"scattered {seed}": partial(scattered, seed) for seed in range(8)},
}


@cache
def traced(name):
    case = CASES[name]()
    return case, case.matrix()


def inputs(case, dtype):
    rng = np.random.default_rng(0)
    shapes = case.shape, (len(case.poses), *case.detector)
    return [rng.uniform(-0.2, 1, shape).astype(dtype) for shape in shapes]


def assert_close(actual, expected, dtype):
    assert np.abs(expected).max() > 0
    assert (
        np.abs(actual.ravel() - expected.ravel()).max() <= TOLERANCE[dtype] * np.abs(expected).max()
    )


@pytest.mark.parametrize("kernel", _core.kernels())
@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("name", CASES)
def test_forward_and_adjoint_match_the_tracer(name, dtype, kernel):
    case, matrix = traced(name)
    projector = case.projector(dtype, kernel)
    volume, sinogram = inputs(case, dtype)
    assert_close(projector.forward(volume, 1), matrix @ volume.ravel(), dtype)
    assert_close(projector.adjoint(sinogram, 1), matrix.T @ sinogram.ravel(), dtype)


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_long_rays_keep_their_accuracy(dtype):
    case = orbit([3, 40], (40, 500, 300), (6, 11), pitch=9.0, tilt_deg=2, distance=900.0)
    volume, _ = inputs(case, dtype)
    assert_close(case.projector(dtype).forward(volume, 2), case.matrix() @ volume.ravel(), dtype)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("tilt_deg", [0, 35, 70])
def test_adjoint_identity_and_the_same_bits_on_any_thread_count(dtype, tilt_deg):
    case = orbit(np.arange(0, 360, 40), (50, 64, 90), (60, 75), tilt_deg=tilt_deg, distance=150.0)
    projector = case.projector(dtype)
    volume, sinogram = inputs(case, dtype)
    forward, adjoint = projector.forward(volume, 1), projector.adjoint(sinogram, 1)
    assert np.sum(forward * sinogram, dtype=float) == pytest.approx(
        np.sum(volume * adjoint, dtype=float), rel=TOLERANCE[dtype] / 10
    )
    for threads in (2, 3, 7):
        np.testing.assert_array_equal(projector.forward(volume, threads), forward)
        np.testing.assert_array_equal(projector.adjoint(sinogram, threads), adjoint)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("parallel", [False, True])
def test_rays_that_touch_only_a_corner_of_a_tile(dtype, parallel):
    shape, angles = (8, 390, 390), [45, 135, 225, 315]
    case = orbit(angles, shape, (1, 5), pitch=0.5**0.5, distance=900.0, parallel=parallel)
    volume, sinogram = inputs(case, dtype)
    projector, matrix = case.projector(dtype), case.matrix()
    assert_close(projector.forward(volume, 1), matrix @ volume.ravel(), dtype)
    assert projector.adjoint(sinogram, 1).sum(dtype=float) == pytest.approx(
        (matrix.T @ sinogram.ravel()).sum(), rel=TOLERANCE[dtype]
    )


def test_many_views_keep_the_accuracy_of_the_adjoint():
    case = orbit(np.arange(0, 360, 0.25), (23, 12, 12), (31, 15), pitch=1.4)
    _, sinogram = inputs(case, np.float32)
    exact = case.projector(np.float64).adjoint(sinogram.astype(float), 1)
    assert_close(case.projector(np.float32).adjoint(sinogram, 1), exact, np.float32)


@pytest.mark.parametrize("dtype", TOLERANCE)
def test_a_circle_takes_the_upright_path_on_a_turned_grid_off_centre(dtype):
    geometry = dtvct.ConeBeam(dtvct.arc(300, 50), 170, 1.4, 300, 450, 3.3, rows=61, row_offset=4)
    grid = dtvct.Grid((50, 140, 150), (1.1, 0.9, 0.9), (5, -7, 3), rotation_deg=23)
    case = Case(poses_in_grid(geometry, grid), geometry.shape[1:], grid.shape, grid.spacing)
    # One askew view, which sees nothing, makes the core take its general projector for all.
    general = replace(case, poses=np.concatenate([case.poses, [ASKEW]]))
    volume, sinogram = inputs(case, dtype)
    padded = np.concatenate([sinogram, sinogram[:1]])
    projector, general = case.projector(dtype), general.projector(dtype)
    for found, expected in [
        (projector.forward(volume, 3), general.forward(volume, 1)[:-1]),
        (projector.adjoint(sinogram, 3), general.adjoint(padded, 1)),
    ]:
        assert_close(found, expected, dtype)
        assert np.mean(found != expected) > 0.2  # The two round differently.


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("slices", [5, 6, 45, 46])
def test_the_middle_row_of_an_odd_cone_beam_is_the_fan_beam(dtype, slices):
    case = orbit(np.arange(0, 360, 15), (slices, 24, 34), (7, 31), spacing=(0.7, 0.5, 0.5))
    volume, _ = inputs(case, dtype)
    poses = np.ascontiguousarray(case.poses[:, :3, 1:])
    fan = _core.Projector(poses, False, (31,), (24, 34), (0.5, 0.5), dtype == np.float64)
    middle_row = case.projector(dtype).forward(volume, 1)[:, 3]
    assert_close(middle_row, fan.forward(volume[slices // 2], 1), dtype)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize(
    "name", ["circular", "upright 1", "upright 3", "scattered 0", "scattered 1"]
)
def test_rays_that_miss_give_exactly_zero(name, dtype):
    case, matrix = traced(name)
    volume, sinogram = inputs(case, dtype)
    misses = (matrix.getnnz(axis=1) == 0).reshape(sinogram.shape)
    assert misses.any()
    assert not case.projector(dtype).forward(volume, 1)[misses].any()
    assert not case.projector(dtype).adjoint(sinogram * misses, 1).any()


@pytest.mark.parametrize(
    ("source", "centre"),
    [([2, -5, 2], [2, -9, 2]), ([2, -5, 2], [2, -5, 2]), ([1e300, -5, 2], [1e300, 9, 2])],
    ids=["facing away", "detector at the source", "far off"],
)
def test_a_scan_that_sees_nothing_gives_zeros(source, centre):
    case = Case(np.array([[source, centre, [0, 0, 1], [1, 0, 0]]]), (3, 3), (4, 4, 4))
    volume, sinogram = inputs(case, np.float32)
    assert not case.projector(np.float32).forward(volume, 1).any()
    assert not case.projector(np.float32).adjoint(sinogram, 1).any()


@pytest.mark.parametrize("shape", [(2, 2, 70_000), (2, 9000, 9000)])
def test_a_volume_too_large_to_index_is_refused(shape):
    with pytest.raises(ValueError, match="grid: at most"):
        replace(tomosynthesis(), shape=shape).projector(np.float32)
