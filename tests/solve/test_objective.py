"""`Result.objective` is the whole problem, and `minimise` solves it."""

import pickle
from dataclasses import FrozenInstanceError, replace
from functools import cache

import h5py
import numpy as np
import pytest
from scipy import sparse

import dtvct
from dtvct._objective import Objective, Penalty, PixelCosts
from dtvct.metrics import nrmse
from reference.convex_solver import minimiser, minimum_of
from shapes import ball_volume, projected
from small_scans import small_scan, small_stack

SCAN, GRID, TRUTH = small_scan(noise=0.01)
KINDS = ["slice", "volume", "widened", "given bounds", "kl", "itv", "one material"]


def volume():
    grid = dtvct.Grid((4, 6, 7), 0.6)
    geometry = dtvct.ConeBeam(dtvct.arc(90, 6), 14, 0.9, 20, 40, rows=8)
    return projected(0.25 * ball_volume(grid, (0, 0.2, -0.3), 1.5), geometry, grid, 0.01), grid


@cache
def solved(kind):
    scan, grid = volume() if kind == "volume" else (SCAN, GRID)
    if kind == "one material":
        scan = projected(0.2 * (TRUTH > 0), SCAN.geometry, GRID, 0.01)
    options = {
        "given bounds": {"constraint": dtvct.DTV.of(TRUTH), "upper": 0.1 + TRUTH},
        "kl": {"data_term": "kl"},
        "itv": {"constraint": dtvct.ITV()},
        "one material": {"materials": 1},
    }
    grid = replace(grid, shape=(6, 7)) if kind == "widened" else grid
    return dtvct.reconstruct(scan, grid, **options.get(kind, {}))


def leaves(value, name="objective"):
    """All that it holds, by name."""
    if not isinstance(value, Objective | Penalty | PixelCosts):
        return {name: value}
    parts = (leaves(own, f"{name}.{field}") for field, own in vars(value).items())
    return {key: leaf for part in parts for key, leaf in part.items()}


def matrix_of(scan, grid):
    projector = dtvct.Projector(scan.geometry, grid)
    return sparse.csr_matrix([projector.matvec(pixel) for pixel in np.eye(grid.size)]).T


@pytest.mark.parametrize("kind", KINDS)
def test_minimising_it_afresh_gives_the_image(kind):
    result = solved(kind)
    again = dtvct.minimise(result.objective)
    assert (again.converged, again.grid) == (True, result.grid)
    assert ("widened" in result.findings) >= (kind == "widened")
    assert nrmse(again.image, result.image) < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_it_comes_back_whole_and_read_only(kind, tmp_path):
    result = solved(kind)
    result.save(tmp_path / "result.h5")
    expected = leaves(result.objective)
    for copy in (
        result,
        dtvct.Result.load(tmp_path / "result.h5"),
        pickle.loads(pickle.dumps(result)),
    ):
        found = leaves(copy.objective)
        assert found.keys() == expected.keys()
        for name, value in found.items():
            if isinstance(value, np.ndarray):
                np.testing.assert_array_equal(value, expected[name], name, strict=True)
                assert not value.flags.writeable, name
            else:
                assert value == expected[name], name
        with pytest.raises(FrozenInstanceError):
            copy.objective.upper = 1


@pytest.mark.parametrize("bounds", [None, dtvct.DTV.of(TRUTH)])
def test_it_does_not_follow_the_callers_arrays(bounds):
    upper, support = 0.1 + TRUTH, np.ones(GRID.shape, bool)
    result = dtvct.reconstruct(SCAN, GRID, constraint=bounds, upper=upper, support=support, tol=0.1)
    before = pickle.dumps(result.objective)
    upper[:], support[:] = 0, False
    assert pickle.dumps(result.objective) == before


def test_it_prints_its_formula_and_numbers():
    result, given = solved("widened"), solved("given bounds")
    words = repr(result.objective)
    assert result.settings["problem"] in words
    assert "sum w (Hf - g)^2 / 2 + sum v (t |d|_1 + (1 - t) |d|_2) + m |f - f0|^2 / 2" in words
    penalty = replace(result.objective.penalty, origin=np.ones(result.objective.grid.shape))
    for axis in "xy":
        term = f"{result.findings['penalty_' + axis]:.4g} D{axis}"
        assert f"{term} f" in words
        assert f"{term} (f - origin)" in repr(replace(result.objective, penalty=penalty))
    assert f"m = {result.objective.pixel_costs.proximal_weight:.4g}" in words
    assert "shown on 6 x 7" in words
    assert "KL(g, Hf)" in repr(solved("kl").objective)
    x, y = given.constraint.x, given.constraint.y
    assert f"TVx(f) <= {x:.6g}, TVy(f) <= {y:.6g}, 0 <= f <= upper" in repr(given.objective)


def test_a_stack_has_one_for_each_row():
    stack = dtvct.reconstruct(small_stack(2))
    for objective, image in zip(stack.objective, stack.image, strict=True):
        assert nrmse(dtvct.minimise(objective).image, image) < 0.02
    assert nrmse(*stack.image) > 0.03
    with pytest.raises(TypeError, match="an objective for each row"):
        dtvct.minimise(stack.objective)


@pytest.mark.parametrize(
    ("item", "value", "cause"),
    [
        ("data_and_box/sinogram", None, "sinogram"),
        ("data_and_box/sinogram", np.ones((2, 2)), "sinogram must have shape"),
        ("data_and_box/weights", np.ones((2, 2)), "weights"),
        ("pixel_costs/linear", None, "linear"),
        ("pixel_costs/linear", np.ones((2, 2)), "linear"),
        ("penalty/strengths", None, "strengths"),
        ("penalty/strengths", [1.0], "strengths"),
        ("penalty/directional", 2.0, "directional"),
        ("window", None, "window"),
    ],
)
def test_damage_to_it_is_named(tmp_path, item, value, cause):
    solved("slice").save(path := tmp_path / "bad.h5")
    with h5py.File(path, "r+") as file:
        parent, _, name = f"solve/objective/{item}".rpartition("/")
        holder = file[parent] if name in file[parent] else file[parent].attrs
        del holder[name]
        if value is not None:
            holder[name] = value
    with pytest.raises(ValueError, match=f"bad.h5: .*objective.*{cause}"):
        dtvct.Result.load(path)


@pytest.mark.parametrize(
    ("ndim", "corners", "parts"),
    [
        (2, 0.0, ""),
        (2, 1.0, ""),
        (2, 0.4, ""),
        (2, 0.4, "weights costs"),
        (2, 1.0, "weights"),
        (2, 0.7, "origin"),
        (2, 1.0, "origin costs"),
        (2, 0.4, "ceiling"),
        (3, 0.4, "weights costs origin ceiling"),
    ],
)
def test_the_minimiser_is_that_of_the_stated_formula(ndim, corners, parts):
    scan, grid = volume() if ndim == 3 else (SCAN, GRID)
    random = np.random.default_rng(0)
    penalty = Penalty((0.004, 0.02, 0.01)[:ndim], corners, 5e-3)
    weights, terms = random.uniform(0, 2, scan.geometry.shape), {}
    if "weights" in parts:
        penalty = replace(penalty, weights=random.integers(0, 256, grid.shape, np.uint8))
    if "origin" in parts:
        penalty = replace(penalty, origin=random.uniform(0, 0.1, grid.shape))
    if "costs" in parts:
        terms["pixel_costs"] = PixelCosts(-0.1 * random.uniform(0, 0.3, grid.shape), 0.1)
    if "ceiling" in parts:
        terms["upper"] = random.uniform(0.15, 0.4, grid.shape)
        terms["support"] = random.random(grid.shape) > 0.05
    objective = Objective(
        scan.sinogram, weights, scan.geometry, grid, grid, penalty=penalty, **terms
    )
    result = dtvct.minimise(objective, tol=0, max_iterations=2000)
    expected, least = minimum_of(objective, matrix_of(scan, grid))
    assert nrmse(result.image, expected) < 1e-3
    assert abs(result.history["cPD"][-1]) < 1e-4
    assert objective.value(result.image) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("term", ["l2", "kl", "l1"])
def test_the_value_of_a_misfit_is_its_sum_over_the_rays(term):
    random = np.random.default_rng(0)
    data, weights = np.abs(SCAN.sinogram) + 0.01, random.uniform(0, 2, SCAN.geometry.shape)
    image = random.random(GRID.shape)
    model = (matrix_of(SCAN, GRID) @ image.ravel()).reshape(data.shape)
    weights[model == 0], model[model == 0] = 0, 1
    each = {"l2": (model - data) ** 2 / 2, "l1": abs(model - data)}
    each["kl"] = model - data + data * np.log(data / model)
    objective = Objective(data, weights, SCAN.geometry, GRID, GRID, data_term=term)
    assert objective.value(image) == pytest.approx(np.sum(weights * each[term]))


def test_the_value_takes_an_image_on_the_window_or_on_the_grid():
    window = replace(GRID, shape=tuple(np.subtract(GRID.shape, 4)))
    objective = Objective(SCAN.sinogram, None, SCAN.geometry, GRID, window, penalty=Penalty((1, 2)))
    inner = TRUTH[2:-2, 2:-2]
    assert objective.value(inner) == pytest.approx(objective.value(np.pad(inner, 2)))
    with pytest.raises(ValueError, match="image must have shape"):
        objective.value(TRUTH[1:])


def test_terms_may_be_given_in_any_precision_and_layout():
    data, shape = SCAN.sinogram.astype("f4"), GRID.shape
    penalty = Penalty([0.004, 0.02], weights=np.full(shape, 2), origin=np.asfortranarray(TRUTH))
    terms = {"penalty": penalty, "pixel_costs": PixelCosts.towards(TRUTH.tolist(), 1e3)}
    box = {"upper": np.ones(shape), "support": np.ones(shape, int)}
    objective = Objective(data, np.ones(data.shape), SCAN.geometry, GRID, GRID, **terms, **box)
    assert (objective.penalty.weights == 255).all()
    image = dtvct.minimise(objective).image
    assert image.dtype == np.float32 and nrmse(image, TRUTH) < 0.01


@pytest.mark.parametrize("unit", [1, 1e-3])
@pytest.mark.parametrize(("strength", "pull"), [(0, 0.05), (0, 5), (1e-7, 1), (1e-3, 0), (1, 0.01)])
def test_terms_of_any_size_are_minimised_with_no_step_given(strength, pull, unit):
    costs = PixelCosts.towards(np.full(GRID.shape, 0.1), pull) if pull else None
    problem = Objective(SCAN.sinogram, None, SCAN.geometry, GRID, GRID, pixel_costs=costs)
    penalty = Penalty((strength or 1e-12,) * 2)
    expected, _ = minimum_of(replace(problem, penalty=penalty), matrix_of(SCAN, GRID))
    scaled = replace(
        problem,
        sinogram=unit * SCAN.sinogram,
        penalty=Penalty((unit * strength,) * 2) if strength else None,
        pixel_costs=costs and replace(costs, linear=unit * costs.linear),
    )
    result = dtvct.minimise(scaled, max_iterations=3000)
    assert result.converged and nrmse(result.image / unit, expected) < 0.02


RAYS, NAN = np.ones(SCAN.geometry.shape), np.where(TRUTH > 0, np.nan, 0)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *(("upper", lambda x=x: {"upper": x}) for x in (-1, np.nan, NAN, -TRUTH, np.ones(3))),
        *(("weights", lambda x=x: {"weights": x * RAYS}) for x in (-1, np.nan, np.inf)),
        ("sinogram", lambda: {"sinogram": np.nan * RAYS}),
        ("sinogram", lambda: {"sinogram": -RAYS, "data_term": "kl"}),
        ("support", lambda: {"support": np.ones((2, 2))}),
        ("window", lambda: {"window": dtvct.Grid((2, 2, 2))}),
        ("penalty", lambda: {"penalty": 0.1}),
        ("penalty", lambda: {"penalty": Penalty((1, 1)), "constraint": dtvct.DTV(1, 1)}),
        *(("strengths", lambda x=x: {"penalty": Penalty(x)}) for x in (1, (0, 0), (1, -1))),
        ("primal_step", lambda: {"penalty": Penalty((1, 1), 1, -1)}),
        ("weights", lambda: {"penalty": Penalty((1, 1), weights=3 + TRUTH)}),
        ("origin", lambda: {"penalty": Penalty((1, 1), origin=NAN)}),
        ("linear", lambda: {"pixel_costs": PixelCosts(NAN)}),
        ("proximal_weight", lambda: {"pixel_costs": PixelCosts(TRUTH, -1)}),
    ],
)
def test_what_is_no_problem_is_refused_by_name(name, changes):
    with pytest.raises((TypeError, ValueError), match=name):
        dtvct.minimise(replace(Objective(RAYS, None, SCAN.geometry, GRID, GRID), **changes()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": dtvct.ChambollePock()}, "needs bounds"),
        ({"solver": "fast"}, "solver must be"),
        ({"initial": np.ones((2, 2))}, "initial must have shape"),
        ({"tol": -1}, "tol must"),
        ({"max_iterations": 0}, "max_iterations must"),
        ({"callback": 3}, "callback must"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dtvct.minimise(solved("slice").objective, **keywords)


def test_only_an_objective_can_be_minimised():
    for wrong in (None, solved("slice")):
        with pytest.raises(TypeError, match="objective must be"):
            dtvct.minimise(wrong)


CEILING = np.where(np.arange(17) < 9, 0.17, np.inf) * np.ones(GRID.shape)


@pytest.mark.parametrize("solver", [dtvct.Accelerated(), dtvct.ChambollePock()])
def test_an_array_as_upper_bound_gives_the_minimiser_by_cvxpy(solver):
    bounds = dtvct.DTV.of(TRUTH)
    matrix, finite = matrix_of(SCAN, GRID), np.minimum(CEILING, 9).ravel()
    expected, _ = minimiser(matrix, SCAN.sinogram, GRID.shape, (bounds.x, bounds.y), upper=finite)
    result = dtvct.reconstruct(
        SCAN, GRID, constraint=bounds, solver=solver, upper=CEILING, tol=0, max_iterations=25_000
    )
    assert (result.image <= CEILING).all()
    assert nrmse(result.image, expected) < 5e-3


@pytest.mark.filterwarnings("ignore:the image misses the data")
def test_an_array_as_upper_bound_holds_when_the_data_choose():
    stack, ceilings = small_stack(2), np.stack([CEILING, CEILING[:, ::-1]])
    for upper in (ceilings, CEILING):
        image = dtvct.reconstruct(stack, upper=upper).image
        assert (image <= upper.astype("f4")).all()
        assert image.max() > 0.18  # The ceiling of 0.17 holds only for one half.
    alone = dtvct.reconstruct(replace(stack, sinogram=stack.sinogram[:, 1]), upper=CEILING)
    np.testing.assert_array_equal(alone.image, image[1])


@pytest.mark.parametrize(
    ("upper", "message"),
    [
        (np.ones((3, 3)), "upper must have shape"),
        (np.where(TRUTH > 0, np.nan, 1), "upper .*NaN"),
        (-TRUTH, "upper must not be negative"),
    ],
)
def test_a_bad_array_as_upper_bound_is_named(upper, message):
    with pytest.raises(ValueError, match=message):
        dtvct.reconstruct(SCAN, GRID, upper=upper)
