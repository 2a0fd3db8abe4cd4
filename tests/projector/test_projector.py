import math
import mmap
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, lsqr, svds

from dtvct import FanBeam, Grid, ParallelBeam, Projector, _projector, arc
from dtvct._projector import core_projector
from reference.tracer import rays, system_matrix

TOLERANCES = {np.float64: 1e-12, np.float32: 2e-5}
ANGLES = np.r_[0:360:45, 1:360:23.7]
GRID = Grid((13, 21), 0.7)
GEOMETRY = FanBeam(ANGLES, 37, 0.9, 30, 55)

CASES = {
    "fan": (GEOMETRY, GRID),
    "fan, odd bins on even grid": (FanBeam(ANGLES, 33, 1, 40, 80), Grid((16, 16))),
    "fan, offsets": (
        FanBeam(ANGLES, 50, 0.6, 25, 60, -3.21),
        Grid((19, 8), (0.4, 1.1), (1.5, -2), 28),
    ),
    "fan, very wide": (FanBeam(ANGLES, 70, 2, 12, 14), Grid((15, 17))),
    "fan, fine bins": (FanBeam(ANGLES[::3], 150, 0.11, 30, 45), Grid((7, 9))),
    "fan, coarse bins": (FanBeam(ANGLES, 19, 9.1, 90, 150), Grid((70, 90))),
    "fan, source beside a flat grid": (FanBeam([-20, 0, 9], 41, 3, 5, 9), Grid((4, 60))),
    "fan, poses": (
        FanBeam.from_poses([(x, -30) for x in range(-40, 41, 10)], (0, 9), (-0.8, 0.1), 45),
        GRID,
    ),
    "parallel, along edges": (ParallelBeam(ANGLES, 21, 0.073), Grid((12, 16), 0.073)),
    "parallel, along turned edges": (
        ParallelBeam(ANGLES + 37, 21, 0.1),
        Grid((12, 16), 0.1, rotation_deg=37),
    ),
    "parallel, through corners": (ParallelBeam([45, 135, 225], 21, 0.5**0.5), Grid((10, 10))),
    "parallel, offsets": (ParallelBeam(ANGLES, 30, 0.8, 2.3), Grid((9, 31), (1.3, 0.5), (1, 2))),
    "parallel, poses": (
        ParallelBeam.from_poses([(1, 2), (-3, 1), (0, -1)], (1, 1), (0.5, 0.2), 60),
        GRID,
    ),
    "few views either side of the diagonal": (
        FanBeam([20, 44, 52], 90, 1.5, 200, 300),
        Grid((48, 67)),
    ),
    "few views, mostly across": (ParallelBeam([29, 61, 95, 140], 90, 0.9), Grid((67, 48))),
    "one row": (GEOMETRY, Grid((1, 23), 0.7)),
    "one column": (GEOMETRY, Grid((23, 1), 0.7)),
    "one pixel, one ray": (ParallelBeam([30], 1), Grid((1, 1))),
}


def assert_matches_tracer(geometry, grid, slack=0.0):
    matrix, projector = system_matrix(geometry, grid), Projector(geometry, grid, threads=1)
    rng = np.random.default_rng(0)
    for dtype, tolerance in TOLERANCES.items():
        image = rng.random(grid.shape).astype(dtype)
        sinogram = rng.random(geometry.shape).astype(dtype)
        forward, adjoint = projector.forward(image), projector.adjoint(sinogram)
        assert forward.dtype == adjoint.dtype == dtype
        for found, expected in [
            (forward, matrix @ image.ravel()),
            (adjoint, matrix.T @ sinogram.ravel()),
        ]:
            assert np.abs(found.ravel() - expected).max() <= tolerance * expected.max() + slack
            assert found.min() >= 0
        assert np.vdot(forward, sinogram.astype(float)) == pytest.approx(
            np.vdot(image.astype(float), adjoint), rel=tolerance
        )


@pytest.mark.parametrize("name", CASES)
def test_matches_tracer(name, kernel):
    assert_matches_tracer(*CASES[name])


@given(seed=st.integers(0, 2**32), parallel=st.booleans())
def test_matches_tracer_on_random_geometries(kernel, seed, parallel):
    rng = np.random.default_rng(seed)
    grid = Grid(
        rng.integers(1, 40, 2),
        rng.uniform(0.5, 1.5, 2),
        rng.uniform(-0.2, 0.2, 2),
        rng.uniform(-180, 180),
    )
    angles, bins, size = rng.uniform(-400, 400, 3), rng.integers(3, 50), rng.uniform(0.3, 2)
    offset, radius = rng.uniform(-0.4, 0.4), rng.uniform(45, 200)
    if parallel:
        geometry = ParallelBeam(angles, bins, size, offset)
    else:
        geometry = FanBeam(angles, bins, size, radius, 1.5 * radius, offset)
    # Rounding of the pose moves a ray's crossing with a grid line by more, the flatter it is.
    slants = [np.arctan2(y, x) - np.radians(grid.rotation_deg) for _, (x, y), _ in rays(geometry)]
    flattest = np.abs(np.sin(2 * np.array(slants))).min() / 2
    assert_matches_tracer(geometry, grid, slack=np.finfo(float).eps * radius / flattest)


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize(
    ("geometry", "grid"),
    [
        (FanBeam(arc(360, 7), 150, 1.3, 200, 350), Grid((90, 111))),
        (FanBeam([-70, -20, 5, 40], 400, 1.3, 500, 750), Grid((290, 320))),
    ],
    ids=["many views", "few views"],
)
def test_same_bits_on_any_thread_count(kernel, dtype, geometry, grid):
    rng = np.random.default_rng(1)
    image, sinogram = rng.random(grid.shape, dtype), rng.random(geometry.shape, dtype)
    one, *others = (Projector(geometry, grid, threads) for threads in (1, 2, 5))
    for other in others:
        assert np.array_equal(other.forward(image), one.forward(image))
        assert np.array_equal(other.adjoint(sinogram), one.adjoint(sinogram))


@pytest.mark.parametrize("pixel", [1, 0.073, 1e-6, 730])
@pytest.mark.parametrize("turn", [0, 37.3])
def test_ray_along_an_edge_belongs_to_the_higher_index(kernel, pixel, turn):
    image = np.arange(1.0, 25).reshape(4, 6) ** 2
    geometry = ParallelBeam(np.array([0, 90, 180, 270]) + turn, 7, pixel)
    sinogram = Projector(geometry, Grid((4, 6), pixel, rotation_deg=turn)).forward(image) / pixel
    columns, rows = np.r_[image.sum(axis=0), 0], np.r_[0, image.sum(axis=1), 0, 0]
    assert np.allclose(sinogram, [columns, rows[::-1], columns[::-1], rows], rtol=1e-12, atol=0)


def test_uniform_image_gives_exact_chords(kernel):
    geometry = ParallelBeam([45, 135, 225, 315], 21, 0.5**0.5)
    chords = 2**0.5 * np.maximum(8 - np.abs(np.arange(-10, 11)), 0)
    assert np.allclose(Projector(geometry, Grid((8, 8))).forward(np.ones((8, 8))), chords)


def test_rays_that_miss_give_zero(kernel):
    projector = Projector(FanBeam(ANGLES, 20, 1, 30, 60, detector_offset=50), GRID)
    assert not projector.forward(np.ones(GRID.shape)).any()
    assert not projector.adjoint(np.ones(projector.geometry.shape)).any()


def test_frame_and_sign_of_the_offset():
    image = np.zeros((9, 9))
    image[1, 6] = 1  # x = 2, y = 3
    for offset, expected in [(0, [12, 13]), (2, [10, 11])]:
        sinogram = Projector(ParallelBeam([0, 90], 21, 1, offset), Grid((9, 9))).forward(image)
        assert sinogram.argmax(axis=1).tolist() == expected


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e6])
def test_units_only_scale_the_result(unit):
    image = np.random.default_rng(2).random(GRID.shape, np.float32)
    scaled = Projector(
        FanBeam(ANGLES, 37, 0.9 * unit, 30 * unit, 55 * unit), Grid(GRID.shape, 0.7 * unit)
    )
    expected = Projector(GEOMETRY, GRID).forward(image)
    assert np.allclose(scaled.forward(image) / unit, expected, atol=2e-5 * expected.max())


def awkward_copies(array, folder):
    read_only = array.copy()
    read_only.flags.writeable = False
    np.save(folder / f"{array.size}.npy", array)
    yield array[::-1].copy()[::-1]
    yield np.repeat(array, 2, axis=1)[:, ::2]
    yield np.asfortranarray(array)
    yield read_only
    yield array.astype(">f4")
    yield array.astype(np.uint16)
    yield array.astype(np.int64)
    yield np.load(folder / f"{array.size}.npy", mmap_mode="r")
    yield np.frombuffer(b"\0" + array.tobytes(), np.float32, offset=1).reshape(array.shape)


def test_any_array_layout_gives_the_same_result(tmp_path):
    projector = Projector(GEOMETRY, GRID)
    for apply, shape in [(projector.forward, GRID.shape), (projector.adjoint, GEOMETRY.shape)]:
        clean = np.random.default_rng(3).integers(0, 99, shape).astype(np.float32)
        for awkward in awkward_copies(clean, tmp_path):
            result = apply(awkward)
            assert result.dtype == np.float32 and np.array_equal(result, apply(clean))
            assert np.array_equal(awkward, clean)


def test_bad_arrays_are_named():
    projector = Projector(GEOMETRY, GRID)
    with pytest.raises(ValueError, match=r"image .*\[y, x\] = \(13, 21\).*\(21, 13\).*transposed"):
        projector.forward(np.ones((21, 13)))
    with pytest.raises(ValueError, match=r"sinogram .*\[view, bin\].*not \(3,\)$"):
        projector.adjoint(np.ones(3))
    with pytest.raises(ValueError, match="image has 273 non-finite"):
        projector.forward(np.full(GRID.shape, np.inf))
    for dtype in (complex, object, str):
        with pytest.raises(TypeError, match="image must hold real numbers"):
            projector.forward(np.ones(GRID.shape, dtype))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"source_to_origin.*inside the grid"):
        Projector(GEOMETRY, Grid((100, 100)))
    with pytest.raises(TypeError, match="geometry"):
        Projector(GRID, GEOMETRY)
    with pytest.raises(ValueError, match="grid is 3D"):
        Projector(GEOMETRY, Grid((2, 2, 2)))
    with pytest.raises(ValueError, match="threads"):
        Projector(GEOMETRY, GRID, threads=0)


def test_huge_problem_is_refused_before_allocation():
    with pytest.raises(MemoryError, match=r"needs .* TiB .* free"):
        core_projector(ParallelBeam([0], 8), Grid((10**7, 10**7)), np.float32)


def test_works_in_scipy_solvers():
    grid = Grid((6, 7), 2)
    projector, matrix = Projector(GEOMETRY, grid, 1), system_matrix(GEOMETRY, grid).toarray()
    truth = np.random.default_rng(4).random(grid.size)
    assert np.allclose(aslinearoperator(projector) @ np.eye(grid.size), matrix)
    assert np.allclose(lsqr(projector, matrix @ truth, atol=1e-12, btol=1e-12)[0], truth)
    largest = svds(projector, k=1, v0=truth, return_singular_vectors=False)[0]
    assert largest == pytest.approx(np.linalg.norm(matrix, 2))


def test_equal_problems_share_one_core_projector():
    core = core_projector(GEOMETRY, GRID, np.float32)
    assert core_projector(*pickle.loads(pickle.dumps((GEOMETRY, GRID))), "float32") is core
    assert core_projector(GEOMETRY, GRID, np.float64) is not core


def test_python_threads_can_share_a_projector():
    projector = pickle.loads(pickle.dumps(Projector(GEOMETRY, GRID, threads=1)))
    images = np.random.default_rng(5).random((64, *GRID.shape))

    def round_trip(image):
        return projector.adjoint(projector.forward(image))

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(round_trip, images)), list(map(round_trip, images)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs zero pages that take no memory")
@pytest.mark.parametrize("shape", [(65600, 32768), (2050, 1024, 1024)], ids=["2D", "3D"])
def test_more_than_two_to_the_31_pixels(monkeypatch, shape):
    monkeypatch.setattr("dtvct._projector.require_memory", lambda *_: None)
    try:
        memory = mmap.mmap(-1, 4 * math.prod(shape), mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        pytest.skip("this system does not lend 8 GiB of address space")
    image = np.frombuffer(memory, np.float32).reshape(shape)
    image[-1] = 3
    assert image[:-1].size > 2**31
    # One ray, from the top to the bottom.
    if len(shape) == 2:
        geometry = ParallelBeam([0], 1, detector_offset=0.25)
    else:
        geometry = ParallelBeam.from_poses(
            [(0, 0, 1)], (0.25, 0.25, 0), (1, 0, 0), bins=1, row_steps=(0, 1, 0), rows=1
        )
    assert Projector(geometry, Grid(shape)).forward(image).item() == 3


def test_racing_threads_get_one_projector(monkeypatch):
    both_building = threading.Barrier(2)

    def wait_for_a_rival(*_):
        with suppress(threading.BrokenBarrierError):
            both_building.wait(timeout=0.3)

    _projector.forget_projectors()
    monkeypatch.setattr(_projector, "require_memory", wait_for_a_rival)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: core_projector(GEOMETRY, GRID, "f4"), range(2))
    assert first is second
