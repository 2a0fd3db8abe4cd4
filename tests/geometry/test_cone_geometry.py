import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dtvct
from dtvct import ConeBeam, FanBeam, Grid, ParallelBeam, Projector, Scan, arc, phantoms
from dtvct._geometry import default_grid
from dtvct._simulate import simulate
from reference.tracer import system_matrix

PANEL = {"rows": 7, "row_size": 1.3, "row_offset": 0.6, "roll_deg": 8.0}
LAYOUT = (11, 1.1, 20.0, 31.0, -0.7)
GEOMETRIES = {
    "circular": ConeBeam(arc(360, 45), *LAYOUT[:4], rows=7),
    "rolled": ConeBeam([3, 50, 130, 260], *LAYOUT, **PANEL),
    "arc": ConeBeam.tomosynthesis(arc(50, 12.5), *LAYOUT, **PANEL),
    "line": ConeBeam.tomosynthesis(arc(50, 12.5), *LAYOUT, rows=7, path="line"),
    "tilted": ConeBeam.laminography(arc(360, 60), *LAYOUT, **PANEL, tilt_deg=55),
    "parallel": ParallelBeam.from_poses(
        [(0, 1, 0), (1, 2, 3), (-3, 1, 1)], (0, 1, 0), (0.7, 0, 0), 11, row_steps=(0, 0, -1), rows=7
    ),
}
GRIDS = [Grid((4, 6, 8)), Grid((5, 7, 6), (0.9, 0.7, 1.2), (0.3, -0.4, 0.2), rotation_deg=25)]
every_geometry = pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)


def traceable(geometry):
    """A `ConeBeam` as poses that are built afresh: the view at 0 degrees, turned about z."""
    if not isinstance(geometry, ConeBeam):
        return geometry
    g = geometry
    # Seen along y, a counter-clockwise turn is a negative one about y.
    roll = Rotation.from_euler("y", -g.roll_deg, degrees=True)
    vectors = [
        (0, -g.source_to_origin, 0),
        (g.detector_offset, g.source_to_detector - g.source_to_origin, g.row_offset),
        *roll.apply([(g.bin_size, 0, 0), (0, 0, -g.row_size)]),
    ]
    turns = Rotation.from_euler("z", g.angles_deg[:, None].copy(), degrees=True)
    *others, row_steps = (turns.apply(vector) for vector in vectors)
    return ConeBeam.from_poses(*others, g.bins, row_steps=row_steps, rows=g.rows)


@every_geometry
@pytest.mark.parametrize("grid", GRIDS, ids=["plain", "turned"])
def test_the_projector_matches_the_tracer(geometry, grid):
    matrix, rng = system_matrix(traceable(geometry), grid), np.random.default_rng(0)
    volume, sinogram = rng.random(grid.shape), rng.random(geometry.shape)
    one, three = Projector(geometry, grid, 1), Projector(geometry, grid, 3)
    for dtype, tolerance in ((np.float64, 1e-12), (np.float32, 2e-5)):
        for name, operator, values in (
            ("forward", matrix, volume),
            ("adjoint", matrix.T, sinogram),
        ):
            expected = operator @ values.ravel()
            actual = getattr(one, name)(values.astype(dtype))
            assert actual.dtype == dtype
            assert np.abs(actual.ravel() - expected).max() < tolerance * expected.max()
            assert np.array_equal(actual, getattr(three, name)(values.astype(dtype)))


def test_the_middle_row_is_the_fan_beam():
    volume, angles = np.random.default_rng(1).random((5, 8, 9)), arc(360, 15)
    cone = Projector(ConeBeam(angles, *LAYOUT, rows=7), Grid(volume.shape)).forward(volume)
    fan = Projector(FanBeam(angles, *LAYOUT), Grid((8, 9))).forward(volume[2])
    np.testing.assert_allclose(cone[:, 3], fan, atol=1e-12)


@pytest.mark.parametrize(
    ("panel", "pixel"),
    [({}, (2, 8)), ({"row_offset": 2}, (3, 8)), ({"roll_deg": 90}, (7, 7))],
    ids=str,
)
def test_where_a_voxel_up_and_to_the_right_appears(panel, pixel):
    geometry = ConeBeam([0], 11, 2, 50, 100, rows=9, **panel)
    view = Projector(geometry, Grid((1, 1, 1), 0.5, (3, 0, 2))).forward(np.ones((1, 1, 1)))[0]
    assert np.argwhere(view).tolist() == [list(pixel)]


def test_tomosynthesis_moves_only_the_source():
    on_arc, on_line = GEOMETRIES["arc"], GEOMETRIES["line"]
    assert np.linalg.norm(on_arc.poses[:, 0], axis=1) == pytest.approx(20)
    assert on_line.poses[:, 0, 1] == pytest.approx(-20)
    for geometry in (on_arc, on_line):
        assert geometry.angles_deg == pytest.approx(arc(50, 12.5))
        assert (geometry.arc_deg, geometry.arc_centre_deg) == (50, 0)
        assert np.all(geometry.poses[:, 1:] == geometry.poses[0, 1:])
    assert np.array_equal(on_arc.poses[2], ConeBeam([0], *LAYOUT, **PANEL).poses[0])


def test_laminography_is_a_tilted_cone_beam():
    tilted, level = (
        ConeBeam.laminography([0], *LAYOUT, **PANEL, tilt_deg=55),
        traceable(ConeBeam([0], *LAYOUT, **PANEL)),
    )
    expected = Rotation.from_euler("x", 55, degrees=True).apply(level.poses[0].copy())
    np.testing.assert_allclose(tilted.poses[0], expected, atol=1e-13)
    assert GEOMETRIES["tilted"].arc_deg == 360


@every_geometry
def test_selecting_pickling_and_saving(geometry, tmp_path):
    assert (geometry.ndim, geometry.shape[1:], geometry.rows) == (3, (7, 11), 7)
    assert np.array_equal(geometry.select([2, 0]).poses, geometry.poses[[2, 0]])
    assert pickle.loads(pickle.dumps(geometry)) == geometry != geometry.select([0])
    Scan(np.ones(geometry.shape), geometry, grid=GRIDS[1]).save(tmp_path / "scan.h5")
    loaded = dtvct.load(tmp_path / "scan.h5")
    assert (loaded.geometry, loaded.grid) == (geometry, GRIDS[1])
    with pytest.raises(ValueError, match=r"\[view, row, bin\].*transposed"):
        Scan(np.ones(geometry.shape).transpose(0, 2, 1), geometry)


def test_the_default_volume_covers_the_rows():
    geometry = ConeBeam(arc(40, centre=30), 64, 0.4, 50, 100, rows=10, row_size=0.6, row_offset=3)
    for same in (geometry, traceable(geometry)):
        grid = default_grid(same, turned=True)
        assert grid.shape == (10, 64, 64)
        assert grid.spacing == pytest.approx((0.3, 0.2, 0.2))
        assert (*grid.centre, grid.rotation_deg) == pytest.approx((0, 0, 1.5, 30))
    assert default_grid(geometry, 20, 0.5).shape == (6, 20, 20)


@pytest.mark.parametrize(("to_origin", "layers"), [(57, 12), (60, 10)])
def test_the_default_volume_of_tomosynthesis_rests_on_the_detector(to_origin, layers):
    geometry = ConeBeam.tomosynthesis(arc(30), 40, 0.5, to_origin, 60, rows=20, row_offset=5)
    grid = default_grid(geometry, turned=True)
    assert (grid.shape, grid.spacing) == ((20, layers, 40), (0.5, 0.5, 0.5))
    assert grid.centre == pytest.approx((0, 60 - to_origin - layers / 4, 5))


def test_a_beam_along_z_leaves_the_volume_upright():
    sources = [(x, 3, 60) for x in range(-5, 20)]
    geometry = ConeBeam.from_poses(sources, (0, 0, -3), (1, 0, 0), 20, row_steps=(0, 1, 0), rows=9)
    assert default_grid(geometry, turned=True) == Grid((6, 9, 20))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ConeBeam([0], *LAYOUT, rows=0), "rows"),
        (lambda: ConeBeam([0], *LAYOUT, rows=2, row_size=0), "row_size"),
        (lambda: ConeBeam([0], 8, 1, 30, 20, rows=2), "source_to_detector"),
        (lambda: ConeBeam.tomosynthesis([0, 90], *LAYOUT, rows=2), "angles_deg.*view 1"),
        (lambda: ConeBeam.tomosynthesis([0], *LAYOUT, rows=2, path="helix"), "path"),
        (lambda: ConeBeam.laminography([0], *LAYOUT, rows=2, tilt_deg=90), "tilt_deg"),
        (lambda: ParallelBeam.from_poses((0, 1, 0), (0, 0, 0), (1, 0, 0), 4, rows=2), "row_steps"),
        (
            lambda: ConeBeam.from_poses(
                (0, -9, 0), (0, 9, 0), (1, 0, 0), 4, row_steps=(2, 0, 0), rows=2
            ),
            "edge-on",
        ),
        (lambda: Projector(GEOMETRIES["arc"], Grid((4, 4))), "grid is 2D"),
        (lambda: Projector(GEOMETRIES["arc"], Grid((4, 50, 50))), "source is inside"),
        (lambda: dtvct.from_astra({"type": "cone"}), "geom_2vec"),
        (lambda: dtvct.from_astra({"type": "cone_vec"}), "DetectorRowCount"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


FLAT = [FanBeam(arc(360, 37), 31, 0.7, 30, 50, 0.9), ParallelBeam(arc(170, 23), 31, 0.4, 0.13)]


@pytest.mark.parametrize("geometry", [*GEOMETRIES.values(), *FLAT])
def test_astra_round_trip(geometry):
    back = dtvct.from_astra(geometry.to_astra())
    assert (back.shape, back.parallel) == (geometry.shape, geometry.parallel)
    np.testing.assert_allclose(back.poses, geometry.poses, atol=1e-15)


def test_astra_projects_the_same_sinogram_and_counts_rows_upwards(astra):
    image = np.random.default_rng(2).random((9, 12))
    for geometry, kind in zip(FLAT, ("line_fanflat", "line"), strict=True):
        projector = astra.create_projector(kind, geometry.to_astra(), astra.create_vol_geom(9, 12))
        expected = Projector(geometry, Grid(image.shape)).forward(image)
        np.testing.assert_allclose(astra.create_sino(image, projector)[1], expected, atol=2e-3)

    angles = arc(100, 25)
    theirs = astra.create_proj_geom("cone", 1.1, 1.3, 7, 11, np.radians(angles), 20, 11)
    geometry = dtvct.from_astra(astra.geom_2vec(theirs))
    ours = ConeBeam(angles, 11, 1.1, 20, 31, rows=7, row_size=1.3)
    assert geometry.shape == ours.shape
    np.testing.assert_allclose(geometry.poses * [[1], [1], [1], [-1]], ours.poses, atol=1e-13)


def test_the_breast_is_seeded_refines_and_fits_its_detector():
    breast = phantoms.breast_3d(1)
    assert np.unique(breast).tolist() == [0, 0.194, 0.233, 0.26]
    assert np.array_equal(breast, phantoms.breast_3d(1))
    assert np.mean(breast != phantoms.breast_3d(2)) > 0.05
    np.testing.assert_array_equal(phantoms.breast_3d(1, refine=3)[1::3, 1::3, 1::3], breast)
    sinogram = simulate(breast, *phantoms.breast_3d_setup(60, 30))[0].sinogram
    assert sinogram.max() > 0.8
    assert np.abs(sinogram[:, [0, -1]]).max() < 1e-12
    assert np.abs(sinogram[:, :, [0, -1]]).max() < 1e-12
