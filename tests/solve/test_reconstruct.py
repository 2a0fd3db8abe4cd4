import multiprocessing
import pickle
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import nnls

import dtvct
from dtvct import DTV, ITV, Grid, Scan
from dtvct._projector import forget_projectors
from dtvct.metrics import nrmse
from reference.tracer import system_matrix
from small_scans import small_scan

SOLVERS = [dtvct.Accelerated(), dtvct.ChambollePock()]

SCAN, GRID, TRUTH = small_scan(noise=0.01)
both_constraints = pytest.mark.parametrize("kind", [DTV, ITV])


@pytest.fixture(params=SOLVERS, ids=lambda solver: type(solver).__name__)
def solve(request):
    """`reconstruct` with each solver; unless told otherwise, 50 iterations under true bounds."""
    return partial(
        dtvct.reconstruct,
        grid=GRID,
        solver=request.param,
        constraint=DTV.of(TRUTH),
        tol=0,
        max_iterations=50,
    )


@pytest.fixture
def converge(solve):
    return partial(solve, tol=1e-4, max_iterations=100_000)


@pytest.fixture(scope="module")
def breast():
    """Arguments for a problem that is large enough to be shared among threads."""
    truth = dtvct.phantoms.breast()
    geometry, grid = dtvct.phantoms.breast_setup(20)
    scan = Scan(dtvct.Projector(geometry, grid).forward(truth), geometry)
    return {"scan": scan, "grid": grid, "constraint": DTV.of(truth), "max_iterations": 25}


def assert_same(first, second):
    np.testing.assert_array_equal(first.image, second.image, strict=True)
    np.testing.assert_equal(dict(first.history), dict(second.history))


@both_constraints
@pytest.mark.parametrize("shape", [(12, 17), (1, 19), (13, 1)], ids=str)
def test_recovers_the_image_on_any_grid(converge, kind, shape):
    scan, grid, truth = small_scan(shape, arc_deg=360)
    result = converge(scan, grid=grid, constraint=kind.of(truth))
    assert result.converged
    assert nrmse(result.image, truth) < 1e-3


def test_unequal_spacing_and_unsorted_wrapped_angles(converge):
    grid = Grid(GRID.shape, (0.2, 0.35))
    angles = np.random.default_rng(0).permutation(dtvct.arc(160, step=8) % 360)
    geometry = dtvct.ParallelBeam(angles, 45, 0.17, detector_offset=0.3)
    scan = Scan(dtvct.Projector(geometry, grid).forward(TRUTH), geometry)
    assert nrmse(converge(scan, grid=grid).image, TRUTH) < 1e-3


@pytest.mark.parametrize("unit", [0.01, 10])
def test_the_unit_of_length_only_scales_the_image(converge, unit):
    scan, grid, truth = small_scan(arc_deg=360, unit=unit)
    assert nrmse(converge(scan, grid=grid, constraint=DTV.of(truth)).image, truth) < 1e-3


@both_constraints
def test_zero_sinogram_gives_a_zero_image(converge, kind):
    result = converge(Scan(0 * SCAN.sinogram, SCAN.geometry), constraint=kind.of(TRUTH))
    assert result.converged
    assert not result.image.any()
    assert all(np.isfinite(values).all() for values in result.history.values())


@pytest.mark.parametrize("constraint", [DTV(0, 0), DTV(0, 5), ITV(0)], ids=repr)
def test_a_bound_of_zero_gives_a_zero_image(converge, constraint):
    result = converge(SCAN, constraint=constraint, max_iterations=2000)
    assert result.converged
    assert np.abs(result.image).max() < 1e-4 * TRUTH.max()


@both_constraints
def test_loose_bounds_give_non_negative_least_squares(converge, kind):
    scan, grid, truth = small_scan((6, 7), arc_deg=360, noise=0.02)
    expected, _ = nnls(system_matrix(scan.geometry, grid).toarray(), scan.sinogram.ravel())
    result = converge(scan, grid=grid, constraint=kind.of(1e6 * truth))
    assert result.converged
    assert nrmse(result.image, expected.reshape(grid.shape)) < 1e-3


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.repeat(array, 2, axis=1)[:, ::2],
        lambda array: array.astype(">f8"),
        lambda array: np.broadcast_to(array, array.shape),
        np.copy,
    ],
    ids=["fortran", "flipped", "strided", "big-endian", "read-only", "clean"],
)
def test_any_layout_gives_the_same_result_and_input_is_kept(solve, layout):
    sinogram, image = layout(SCAN.sinogram), layout(TRUTH)
    result = solve(Scan(sinogram, SCAN.geometry), initial=image, reference=image)
    assert_same(result, solve(SCAN, initial=TRUTH.copy(), reference=TRUTH.copy()))
    assert np.array_equal(sinogram, SCAN.sinogram)
    assert np.array_equal(image, TRUTH)


@pytest.mark.parametrize(
    ("given", "dtype", "expected"),
    [("f4", None, "f4"), ("f8", None, "f8"), ("i2", None, "f4"), ("f4", "f8", "f8")],
)
def test_precision_follows_the_sinogram_unless_given(solve, given, dtype, expected):
    scan = Scan(SCAN.sinogram.astype(given), SCAN.geometry)
    assert solve(scan, dtype=dtype).image.dtype == expected


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"scan": SCAN.sinogram}, TypeError, "scan"),
        ({"grid": (12, 17)}, TypeError, "grid"),
        ({"grid": Grid((12, 17), 10)}, ValueError, "source is inside the grid"),
        ({"grid": Grid((3, 12, 17), 0.3)}, ValueError, "grid"),
        ({"grid": Grid((10**6, 10**6), 1e-6)}, MemoryError, "needs .* free"),
        ({"constraint": 3}, TypeError, "constraint"),
        ({"constraint": DTV(1, 1, 1)}, ValueError, "constraint"),
        ({"solver": "fast"}, TypeError, "solver"),
        ({"tol": -1}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"max_iterations": 0}, ValueError, "max_iterations"),
        ({"max_iterations": 2.5}, TypeError, "max_iterations"),
        ({"history_interval": 0}, ValueError, "history_interval"),
        ({"threads": 0}, ValueError, "threads"),
        ({"dtype": np.int32}, ValueError, "dtype"),
        ({"callback": 1}, TypeError, "callback"),
        ({"initial": TRUTH.T}, ValueError, "initial.*transposed"),
        ({"initial": TRUTH * np.nan}, ValueError, "initial.*non-finite"),
        ({"reference": TRUTH[1:]}, ValueError, "reference"),
    ],
)
def test_bad_arguments_are_named(solve, arguments, error, words):
    with pytest.raises(error, match=words):
        solve(**{"scan": SCAN, **arguments})


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_bad_bounds_and_step_ratios_are_named(bad):
    for make, name in ((partial(DTV, 1), "bound y"), (ITV, "bound"), (dtvct.ChambollePock, "b")):
        with pytest.raises(ValueError, match=f"{name} must"):
            make(bad)


def test_results_pickle_and_are_immutable(solve):
    result = solve(SCAN)
    copy = pickle.loads(pickle.dumps(result))
    assert_same(copy, result)
    assert (copy.grid, copy.constraint, copy.iterations) == (GRID, DTV.of(TRUTH), 50)
    assert "after 50 iterations" in repr(copy)
    for each in (result, copy):
        with pytest.raises(AttributeError):
            each.converged = True
        with pytest.raises(TypeError):
            each.history["Dg"] = None
        for array in (each.image, each.history["Dg"]):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


def test_callback_sees_each_interval_and_can_stop(solve):
    seen = []

    def callback(result):
        seen.append(result)
        return result.iterations == 30

    result = solve(SCAN, callback=callback, history_interval=10)
    assert [each.iterations for each in (*seen, result)] == [10, 20, 30, 30]
    assert np.array_equal(seen[0].image, solve(SCAN, max_iterations=10).image)


def test_history_interval_and_reference_leave_the_solve_alone(solve):
    dense, sparse = (
        solve(SCAN, history_interval=1),
        solve(SCAN, history_interval=20, reference=TRUTH),
    )
    assert np.array_equal(dense.image, sparse.image)
    assert sparse.history["iteration"].tolist() == [1, 20, 40, 50]
    for name, values in dense.history.items():
        np.testing.assert_array_equal(sparse.history[name], values[[0, 19, 39, 49]], name)
    assert "nRMSE" not in dense.history
    assert sparse.history["nRMSE"][-1] == pytest.approx(nrmse(sparse.image, TRUTH))


def test_running_out_of_iterations_warns(solve):
    with pytest.warns(dtvct.ConvergenceWarning, match="max_iterations=5"):
        assert not solve(SCAN, tol=1e-6, max_iterations=5).converged


def test_rays_of_weight_zero_are_ignored(solve):
    weights = np.random.default_rng(0).integers(0, 3, SCAN.sinogram.shape)
    clean, *spoilt = (
        solve(Scan(np.where(weights, SCAN.sinogram, dead), SCAN.geometry, weights)).image
        for dead in (SCAN.sinogram, np.nan, 1e3, 1e9)
    )
    assert all(nrmse(image, clean) < 1e-12 for image in spoilt)


def test_a_weight_of_two_counts_a_view_twice(converge):
    scan, _, _ = small_scan(arc_deg=360, noise=0.05)
    views = np.r_[:16, :8]
    weights = np.broadcast_to(np.bincount(views)[:, None], scan.sinogram.shape)
    repeated = converge(Scan(scan.sinogram[views], scan.geometry.select(views))).image
    assert nrmse(converge(Scan(scan.sinogram, scan.geometry, weights)).image, repeated) < 1e-3
    assert nrmse(converge(scan).image, repeated) > 1e-2


@both_constraints
def test_a_result_resumes_exactly_and_is_not_used_up(solve, kind):
    solve = partial(solve, SCAN, constraint=kind.of(TRUTH), history_interval=10)
    whole, part = solve(max_iterations=120), solve(max_iterations=70)
    for initial in (part, part, pickle.loads(pickle.dumps(part))):
        rest = solve(initial=initial, max_iterations=50)
        assert rest.iterations == 50
        assert_same(rest, whole)


def test_a_converged_result_does_not_pass_for_another_problem(converge):
    tighter = DTV.of(0.7 * TRUTH)
    scan, _, _ = small_scan(arc_deg=360, noise=0.01)
    warm = converge(scan, constraint=tighter, initial=converge(scan))
    assert warm.converged
    assert nrmse(warm.image, converge(scan, constraint=tighter).image) < 1e-3


def test_an_image_is_a_start(solve):
    scan, _, _ = small_scan()
    assert nrmse(solve(scan, initial=TRUTH, max_iterations=3).image, TRUTH) < 1e-9


def test_a_skewed_grid_warns_and_the_default_grid_is_turned(solve):
    geometry = dtvct.FanBeam(dtvct.arc(60, 3.75, centre=30), 48, 0.31, 20, 40)
    scan = Scan(SCAN.sinogram, geometry)
    with pytest.warns(UserWarning, match="rotation_deg=30"):
        solve(scan)
    with warnings.catch_warnings(action="error"):
        assert solve(scan, grid=None).grid.rotation_deg == pytest.approx(30)
        solve(scan, constraint=ITV.of(TRUTH))
        for turn in (22, 120):
            solve(scan, grid=Grid(GRID.shape, 0.3, rotation_deg=turn))


@pytest.mark.parametrize("constraint", [DTV(20, 20), ITV(30)], ids=repr)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_same_bits_on_any_thread_count(solve, breast, constraint, dtype):
    results = []
    for threads in (1, 2, 3):
        forget_projectors()  # The norms must not depend on the count either.
        results.append(solve(**breast | {"constraint": constraint}, dtype=dtype, threads=threads))
        assert_same(results[0], results[-1])


def test_python_threads_can_solve_at_once(solve, breast):
    forget_projectors()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda threads: solve(**breast, threads=threads), (1, 2, 1)))
    alone = solve(**breast, threads=1)
    for result in results:
        assert_same(result, alone)


def test_the_same_geometry_keeps_its_projector_and_so_its_norms(solve, monkeypatch):
    solve(SCAN)
    monkeypatch.delattr("dtvct._projector.new_projector")
    assert solve(pickle.loads(pickle.dumps(SCAN)), constraint=DTV(1, 2)).image.any()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve_after_its_parent(solve, breast):
    solve = partial(solve, **breast, threads=2)
    parent = solve()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(solve).get(timeout=30), parent)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_ctrl_c_keeps_work_that_resumes_exactly(solve):
    def interrupt_soon(result):
        if result.iterations == 100:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)

    # The timer of wall time is pytest-timeout's.
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            solve(SCAN, max_iterations=10**6, callback=interrupt_soon)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    kept = caught.value.result
    assert 100 <= kept.iterations < 10**6
    whole = solve(SCAN, max_iterations=kept.iterations + 50)
    assert np.array_equal(solve(SCAN, initial=kept).image, whole.image)
