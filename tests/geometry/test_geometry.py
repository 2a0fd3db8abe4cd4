import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtvct import FanBeam, Grid, ParallelBeam, arc
from dtvct._geometry import bin_size_at_axis, default_grid, poses_in_grid
from dtvct._grid import resample, to_array, to_world

FAN = {"bins": 64, "bin_size": 0.5, "source_to_origin": 40, "source_to_detector": 100}


def fan(angles=(0, 10, 20), **changes):
    return FanBeam(angles, **(FAN | changes))


def as_poses(geometry):
    return type(geometry).from_poses(*geometry.poses.transpose(1, 0, 2), geometry.bins)


def test_arc():
    assert arc(20).tolist() == list(range(-10, 11))
    assert arc(360).tolist() == list(range(-180, 180))
    assert arc(4, 2, centre=90).tolist() == [88, 90, 92]
    assert arc(0).tolist() == [0]
    assert len(arc(2.1, 0.3)) == 8
    assert arc(10, 3).tolist() == [-5, -2.5, 0, 2.5, 5]


@pytest.mark.parametrize(
    ("angles", "length", "centre"),
    [
        (arc(20), 20, 0),
        (np.r_[90:-1:-1], 90, 45),
        (np.r_[350:360, 0:11], 20, 0),
        (np.r_[350:361, 1:31], 40, 10),
        (np.r_[180:271], 90, 225),
        ([30, 10, 20, 10, 30], 20, 20),
        (np.r_[0:180], 179, 89.5),
        (np.r_[0:359], 358, 179),
        (np.r_[0:360], 360, 0),
        (np.r_[0:361], 360, 0),
        (np.r_[0:720:45], 360, 0),
        (np.arange(200) * 137.50776, 360, 0),
        (np.r_[0:21, 180:201], 200, 100),
        ([0, 90, 180], 180, 90),
        ([0, 180], 180, 90),
        ([17], 0, 17),
    ],
)
def test_arc_of_given_angles(angles, length, centre):
    assert (fan(angles).arc_deg, fan(angles).arc_centre_deg) == pytest.approx((length, centre))


@given(st.integers(1, 340), st.floats(-720, 720), st.integers(0, 1000))
def test_arc_ignores_order_repeats_and_turns(length, centre, seed):
    rng = np.random.default_rng(seed)
    angles = rng.permutation(np.tile(arc(length, centre=centre), 2))
    geometry = fan(angles + 360 * rng.integers(1, 4, len(angles)))
    assert geometry.arc_deg == pytest.approx(length)
    assert np.cos(np.radians(geometry.arc_centre_deg - centre)) == pytest.approx(1, abs=1e-12)


def test_radians_get_a_warning_but_narrow_arcs_do_not():
    for radians in (np.linspace(0, 2 * np.pi, 90), np.radians(arc(20))):
        with pytest.warns(UserWarning, match="radians") as caught:
            ParallelBeam(radians, 8)
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        fan(arc(6, 0.5))
        pickle.loads(pickle.dumps(fan(arc(20, 0.1)).select(slice(95, 110))))


def test_poses_are_exact_at_right_angles():
    assert fan([0, 90], detector_offset=2).poses.tolist() == [
        [[0, -40], [2, 60], [0.5, 0]],
        [[40, 0], [-60, 2], [0, 0.5]],
    ]


@pytest.mark.parametrize(
    "geometry", [fan(arc(250, 10, 100), detector_offset=3), ParallelBeam(arc(40), 9, 0.3, -1)]
)
def test_poses_describe_the_same_scan(geometry):
    posed = as_poses(geometry)
    assert np.allclose(posed.angles_deg, geometry.angles_deg)
    assert bin_size_at_axis(posed) == pytest.approx(bin_size_at_axis(geometry))
    assert default_grid(posed).shape == default_grid(geometry).shape
    assert np.array_equal(posed.select([3, 1]).poses, posed.poses[[3, 1]])


@pytest.mark.parametrize(
    "make",
    [fan, lambda: ParallelBeam([0, 5], 8), lambda: as_poses(fan()), lambda: Grid((3, 4), (1, 2))],
)
def test_values_are_immutable_hashable_and_picklable(make):
    value = make()
    copy = pickle.loads(pickle.dumps(value))
    assert copy == value == make() and hash(copy) == hash(value)
    assert repr(copy).startswith(type(value).__name__ + "(") and len(repr(copy)) < 200
    with pytest.raises(AttributeError):
        copy.shape = (1, 1)
    if not isinstance(copy, Grid):
        assert copy != value.select([0])
        with pytest.raises(ValueError, match="read-only"):
            copy.angles_deg[0] = 1


def test_geometry_keeps_its_own_angles():
    angles = np.array([-0.0, 10, 20])
    geometry = fan(angles)
    angles[1] = 7
    assert geometry == fan() != fan(detector_offset=0.1)


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf])
def test_bad_sizes_are_named(value):
    for name in FAN:
        with pytest.raises(ValueError, match=name):
            fan(**{name: value})
    with pytest.raises(ValueError, match="shape"):
        Grid((4, value))
    with pytest.raises(ValueError, match="spacing"):
        Grid((4, 4), (1, value))
    with pytest.raises(ValueError, match="step"):
        arc(20, value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fan([]), "angles_deg"),
        (lambda: fan([0, np.nan]), "angles_deg"),
        (lambda: fan(np.zeros((2, 2))), "angles_deg"),
        (lambda: fan(source_to_detector=30), "source_to_detector"),
        (lambda: fan(detector_offset=np.inf), "detector_offset"),
        (lambda: fan().select([False] * 3), "at least one view"),
        (lambda: arc(400), "degrees"),
        (lambda: Grid(5), "shape"),
        (lambda: Grid((4, 4), (1, 1, 1)), "spacing"),
        (lambda: Grid((4, 4), centre=(0, np.nan)), "centre"),
        (lambda: FanBeam.from_poses([(0, -9)] * 3, [(0, 9)] * 4, (1, 0), 8), "detector_centres"),
        (lambda: FanBeam.from_poses((0, -9), (0, 9), (0, 0), 8), "bin_steps"),
        (lambda: FanBeam.from_poses((0, -9), (0, 9), [(1, 0), (0, 1)], 8), "edge-on in view 1"),
        (lambda: ParallelBeam.from_poses((0, 0), (0, 9), (1, 0), 8), "directions"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_turned_grid_has_its_y_axis_along_the_middle_ray():
    turned = poses_in_grid(fan([53]), Grid((8, 6), rotation_deg=53))
    assert turned.tolist() == [[[44, 3], [-56, 3], [0, 0.5]]]


def test_index_zero_is_at_the_top_in_3d():
    grid = Grid((2, 4, 6), (3, 2, 1), centre=(10, 20, 30))
    assert to_world(grid, np.full(3, 0.5)).tolist() == [7.5, 23, 31.5]
    assert to_array(grid, np.array([7.5, 23, 31.5])).tolist() == [0.5] * 3


def test_default_grid():
    assert default_grid(fan()) == Grid((64, 64), 0.2)
    assert default_grid(fan(), size=10, turned=True) == Grid((10, 10), 0.2, rotation_deg=10)
    assert default_grid(fan(), pixel_size=0.4) == Grid((32, 32), 0.4)
    assert default_grid(fan(detector_offset=0.2)).shape == (64, 64)
    assert default_grid(fan(detector_offset=-5)).shape == (84, 84)
    wide = fan(arc(360), bins=1000)
    assert poses_in_grid(wide, default_grid(wide)).shape == (360, 3, 2)


@pytest.mark.parametrize("quarters", range(-1, 5))
def test_resampling_quarter_turns_is_exact(quarters):
    image = np.random.default_rng(0).random((5, 8))
    expected = np.rot90(image, quarters)
    turned = Grid(image.shape, 0.073, rotation_deg=90 * quarters)
    assert np.array_equal(resample(image, turned, Grid(expected.shape, 0.073)), expected)


def test_resampling_keeps_a_linear_image_and_is_zero_outside():
    def ramp(grid):
        return to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5) @ (2, -3)

    source, target = Grid((40, 30), (0.5, 0.7), (1, 0), 25), Grid((7, 9), 0.8, (0, 1), -10)
    assert np.allclose(resample(ramp(source), source, target), ramp(target))
    stack = resample(np.ones((3, 2, 2), np.float32), Grid((2, 2)), Grid((6, 6), 0.5))
    assert stack.dtype == np.float32
    assert np.array_equal(stack, [np.pad(np.ones((4, 4)), 1)] * 3)


@pytest.mark.filterwarnings("error")
def test_a_few_fine_steps_selected_from_degrees_are_not_taken_for_radians():
    narrow = fan(0.3 * np.arange(100)).select(slice(10))
    assert type(narrow.angles_deg) is np.ndarray
    assert narrow.angles_deg.tolist() == (0.3 * np.arange(10)).tolist()


def test_poses_cannot_be_changed():
    circular = fan([0, 90])
    posed = FanBeam.from_poses(*circular.poses.transpose(1, 0, 2), circular.bins)
    for geometry in (circular, posed, posed.select(1), pickle.loads(pickle.dumps(posed))):
        assert geometry.parallel is False
        with pytest.raises(ValueError, match="read-only"):
            geometry.poses[0] = 0
        with pytest.raises(AttributeError):
            geometry.poses = None
