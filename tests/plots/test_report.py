"""What a page says of an image, and its picture."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import dtvct
from dtvct import plots
from dtvct._formats._result_format import ResultFile
from dtvct._formats._streams import Stream
from dtvct._grid import to_world
from dtvct._support._viewing import cuts_through_object
from dtvct.plots._report import Page, Rays
from dtvct.plots._report._directions import TOLERANCE_DEG, Views, measured_part
from dtvct.plots._report._edges import edges_in
from dtvct.plots._report._page import with_depth
from dtvct.plots._report._picture import DROPPED, INFERRED, MEASURED
from report_scans import ball, scan_of, small_scan, watch_pages

CRACKS = "Cracks that cannot show"


def page_of(image, grid, geometry=None, **more):
    return Page.of("", ResultFile(image, grid, geometry), image, with_depth(grid), **more)


def points_of(page, axis, pixels):
    return to_world(page.grid, np.insert(np.argwhere(pixels), axis, page.cuts[axis], 1) + 0.5)


def places_of(colour, picture):
    """[pixel, row and column]"""
    return np.argwhere(np.abs(np.asarray(picture) / 255 - to_rgb(colour)).max(axis=2) < 0.06)


@pytest.mark.parametrize(
    "grid",
    [
        dtvct.Grid((100, 100)),
        dtvct.Grid((100, 100), rotation_deg=35),
        dtvct.Grid((140, 100), (0.7, 1.0), centre=(3, -2), rotation_deg=-100),
        dtvct.Grid((1000, 1000), 0.1),
    ],
)
def test_a_disc_is_measured_where_its_normal_is_square_to_a_ray(grid):
    geometry = dtvct.ParallelBeam(np.arange(10, 71), 200, 1.0)
    page = page_of(ball(grid, (4, 6), 30), grid, geometry)
    strength, measured = edges_in(page, 0)
    x, y = (points_of(page, 0, rim := strength > 0.5)[:, :2] - (4, 6)).T
    np.testing.assert_allclose(np.hypot(x, y), 30, atol=3)
    # The rays at an angle touch a disc where its normal has that angle.
    off_the_middle = np.abs((np.degrees(np.arctan2(y, x)) - 40 + 90) % 180 - 90)
    assert measured[rim][off_the_middle < 30].all()
    assert not measured[rim][off_the_middle > 34].any()
    assert measured[rim].mean() == pytest.approx(64 / 180, abs=0.04)


@pytest.mark.parametrize(
    "geometry",
    [
        dtvct.ParallelBeam(dtvct.arc(50), 30, 1.0, detector_offset=6),
        dtvct.FanBeam(dtvct.arc(40), 50, 1.0, source_to_origin=45, source_to_detector=90),
        dtvct.ConeBeam(dtvct.arc(70), 60, 1.0, source_to_origin=45, source_to_detector=90, rows=30),
    ],
)
def test_edges_are_judged_as_by_following_each_ray(geometry):
    rng = np.random.default_rng(0)
    points = rng.uniform(-20, 20, (300, geometry.ndim))
    normals = rng.normal(size=points.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    def runs_along(point, normal, pose):
        ray = pose[0] if geometry.parallel else point - pose[0]
        if abs(ray @ normal) > np.sin(np.radians(TOLERANCE_DEG)) * np.linalg.norm(ray):
            return False
        _, *landing = np.linalg.solve(np.column_stack([-ray, *pose[2:]]), point - pose[1])
        return all(np.abs(landing) <= np.array(geometry.shape[:0:-1]) / 2)

    expected = [
        any(runs_along(point, normal, pose) for pose in geometry.poses)
        for point, normal in zip(points, normals, strict=True)
    ]
    assert 10 < sum(expected) < 150
    in_space = (np.pad(x, ((0, 0), (0, 3 - geometry.ndim))) for x in (points, normals))
    assert Views.of(geometry).run_along(*in_space).tolist() == expected


def test_the_cuts_of_a_ball_are_judged_by_its_normals_in_space():
    grid, centre = dtvct.Grid((48, 56, 64), rotation_deg=20), np.array([7, -8, 6])
    geometry = dtvct.ConeBeam(
        dtvct.arc(60), 200, 1.0, source_to_origin=90, source_to_detector=150, rows=200
    )
    page = page_of(ball(grid, centre, 15), grid, geometry)
    vars(page)["cuts"] = [24, 28, 32]  # Off its middle, where the normals leave the cuts.
    for axis in range(3):
        strength, measured = edges_in(page, axis, stretch=0)
        points = points_of(page, axis, rim := strength > 0.5)
        radii = np.linalg.norm(points - centre, axis=1, keepdims=True)
        np.testing.assert_allclose(radii, 15, atol=3)
        expected = Views.of(geometry).run_along(points, (points - centre) / radii)
        assert 0.1 < expected.mean() < 0.9
        assert (measured[rim] == expected).mean() > 0.97


def test_the_picture_colours_a_disc_and_marks_one_dropped_ray_among_many():
    grid, geometry = dtvct.Grid((80, 80), 0.1), dtvct.ParallelBeam(dtvct.arc(40, 0.05), 800, 0.01)
    scan = scan_of(geometry, grid, image := ball(grid, (0, 0), 3))
    weights = np.ones(geometry.shape)
    weights[400, 602] = 0
    picture = np.asarray(plots.report(dtvct.Scan(scan.sinogram, geometry, weights), image, grid))
    upper, lower = np.array_split(picture, 2)
    measured, inferred = (places_of(x, upper).std(axis=0) for x in (MEASURED, INFERRED))
    assert measured[1] > 3 * measured[0] and inferred[0] > inferred[1]  # The sides; top and foot.
    for panel in np.array_split(lower, 3, axis=1)[:2]:
        marks = places_of(DROPPED, panel)
        assert len(marks) >= 4 and np.ptp(marks, axis=0).max() < 6


def test_any_text_is_drawn_as_it_is():
    scan = small_scan()
    image, units = dtvct.fbp(scan), ["Å", "\ue123", "\ue124", r"$\bad{$ \udc80"]
    pictures = {plots.report(scan, image, title=x, length_unit=x).tobytes() for x in units}
    assert len(pictures) == len(units)


def test_the_blobs_at_the_ends_of_a_crossed_crack_are_not_measured():
    grid, geometry = dtvct.Grid((100, 100)), dtvct.ParallelBeam(dtvct.arc(60), 150, 1.0)
    image = 1 - ball(grid, (-20, 20), 3) - ball(grid, (20, 20), 3)
    image[60:90, 49:51] = 0  # A crack along the rays.
    page = page_of(image, grid, geometry)
    assert edges_in(page, 0, stretch=0)[1][:50].any()
    measured = edges_in(page, 0)[1]
    assert not measured[:50].any() and measured[64:86, [48, 51]].all()
    strength, measured = edges_in(page_of(image, grid, dtvct.ParallelBeam(range(180), 150, 1)), 0)
    assert measured[strength > 0].all()


@pytest.mark.parametrize(
    ("angles", "turn", "words"),
    [
        (dtvct.arc(61), 0, "-57 to 57°"),
        (dtvct.arc(61, 6.1, 20), 0, "-37 to 77°"),
        (dtvct.arc(61, 1, 20), 20, "-57 to 57°"),
        (dtvct.arc(61, 1, 90), 0, "33 to 147°"),
        ([*dtvct.arc(21), *dtvct.arc(21, 1, 60)], 0, "-17 to 77 and 103 to 137°"),
        (dtvct.arc(180), 0, "none"),
    ],
)
def test_the_page_names_the_directions_that_no_ray_runs_along(angles, turn, words):
    grid, geometry = dtvct.Grid((8, 8), rotation_deg=turn), dtvct.ParallelBeam(angles, 12, 1.0)
    assert words in page_of(np.zeros((8, 8)), grid, geometry).table()[CRACKS]


def test_the_cracks_that_cannot_show_are_those_of_the_whole_volume():
    grid, sizes = dtvct.Grid((9, 9, 9)), {"source_to_origin": 90, "source_to_detector": 150}

    def cracks(geometry):
        return page_of(np.zeros(grid.shape), grid, geometry).table()[CRACKS]

    # Half of all planes hold a ray of a quarter turn, and the tolerance adds 3%.
    quarter = cracks(dtvct.ConeBeam(dtvct.arc(91), 30, 1.0, rows=30, **sizes))
    assert quarter.startswith("46% of all") and "-42 to 42°" in quarter and "level" not in quarter
    assert cracks(dtvct.ConeBeam(dtvct.arc(360), 30, 1.0, rows=30, **sizes)).startswith("none")
    # Rays that lean 30 degrees from z miss the normals within 60 degrees of it: half of all.
    turns = np.radians(np.arange(360))
    rays = np.column_stack([np.cos(turns) / 2, np.sin(turns) / 2, np.full(360, 0.75**0.5)])
    poses = [[ray, (0, 0, 0), (1, 0, 0), (0, 1, 0)] for ray in rays]
    steep = cracks(dtvct._geometry.PoseGeometry3D(poses, 30, True, rows=30))
    assert steep == "46% of all directions; level ones, which lie across z"


@pytest.mark.parametrize("rows", [1, 30])
def test_the_views_alone_show_only_the_walls_that_rays_run_along(rows):
    grid = dtvct.Grid((rows, 60, 60), rotation_deg=10)
    geometry = dtvct.ParallelBeam(dtvct.arc(40, 1, 40), 90, 1.0)
    if rows > 1:
        geometry = dtvct.ConeBeam(geometry.angles_deg, 90, 1.0, 900, 901, rows=50)
    points = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5)
    bell = np.exp(-np.sum((points / (12, 12, 6)) ** 2, axis=-1))
    for turn_deg, kept in ((40, 1), (130, 0), (-20, 0)):
        normal = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg)), -0.3
        walls = (bell * np.cos(1.5 * points @ normal)).astype("f4")
        shown = measured_part(walls, grid, page_of(walls, grid, geometry).blind)
        assert np.abs(shown - kept * walls).max() < 0.02


def test_the_cuts_hold_the_object_where_the_middle_does_not():
    board = np.random.default_rng(0).normal(0, 0.02, (40, 50, 60))
    board[[6, 7, 16, 17], 5:20, 35:55] = 1
    z, y, x = cuts_through_object(board)
    assert z in (7, 16) and 10 <= y <= 15 and 42 <= x <= 47
    assert cuts_through_object(np.zeros((4, 5, 1))) == [2, 2, 0]


def test_a_large_volume_is_binned_a_slice_at_a_time_and_says_so(monkeypatch):
    monkeypatch.setattr("dtvct.plots._report._page._MOST_VOXELS", 1000)
    grid = dtvct.Grid((5, 31, 40), (4, 1, 1), centre=(1, 2, 3), rotation_deg=20)
    heights = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5) @ (1, 2, 3)
    slices = Stream(grid.shape, heights.dtype, heights.__getitem__)
    page = Page.of("", ResultFile(heights[0]), slices, grid, spread=heights)
    assert page.image.shape == (5, 11, 14) and "binned 1 x 3 x 3" in page.table()["Image"]
    expected = to_world(page.grid, np.moveaxis(np.indices((5, 10, 13)), 0, -1) + 0.5) @ (1, 2, 3)
    np.testing.assert_allclose(page.image[:, :10, :13], expected, atol=1e-4)
    np.testing.assert_allclose(page.image[:, -1, -1], heights[:, -1, -1], atol=1e-4)
    np.testing.assert_array_equal(page.spread, page.image)


def test_the_table_says_what_was_done_and_how_far_to_trust_it():
    grid, geometry = dtvct.Grid((8, 9), (0.5, 0.25)), small_scan().geometry
    found = {"prior": "learned", "estimated_error": 0.123, "misfit": 0.02, "starved_rays": 7}
    content = ResultFile(np.ones(grid.shape), grid, geometry, {}, None, "mm", found)
    table = Page.of("", content, content.image, with_depth(grid)).table()
    assert table["Image"] == "8 x 9 pixels of 0.5 x 0.25 mm" and "16 views" in table["Scan"]
    assert "trained network" in table["Prior"] and "0.12" in table["Estimated error"]
    assert "0.02" in table["Fit"] and "7 rays behind metal" in table.values()


def test_convergence_is_drawn_only_if_it_is_a_curve():
    scan = small_scan()
    short, long = (
        dtvct.reconstruct(scan, constraint=dtvct.DTV(9, 9), tol=0, max_iterations=n)
        for n in (1, 200)
    )
    assert plots.report(scan, short).height == plots.report(scan, short.image, short.grid).height
    assert plots.report(scan, long).height > plots.report(scan, short).height + 200


@pytest.mark.parametrize("stacked", [False, True])
def test_the_residual_is_that_of_the_rays_and_the_region_that_were_solved(
    tmp_path, monkeypatch, stacked
):
    pages = watch_pages(monkeypatch)
    wide, geometry = dtvct.Grid((64, 64)), dtvct.ParallelBeam(dtvct.arc(90, step=2), 64, 1.0)
    lines = scan_of(geometry, wide, ball(wide, (0, 0), 22) / 30).sinogram
    lines = lines + np.random.default_rng(0).normal(0, 0.005, lines.shape).astype(np.float32)
    lines[20, 30] += 3
    scan = dtvct.Scan(np.stack([lines / 2, lines], 1) if stacked else lines, geometry)
    dtvct.reconstruct(scan, dtvct.Grid((24, 24))).save(tmp_path / "result.h5")
    plots.report(scan, result := dtvct.Result.load(tmp_path / "result.h5"))
    data, residual = pages[0].rays
    assert "widened" in result.findings
    assert np.isnan(residual[20, 30]) and np.isnan(data[20, 30])
    assert np.isnan(residual).sum() == pages[0].content.findings["dropped_rays"]
    assert np.sqrt(np.nanmean(residual**2)) < 0.03  # The image alone explains half of the data.


@pytest.mark.parametrize("rows", [6, 7])
def test_without_a_kept_residual_the_middle_row_is_projected(rows):
    grid = dtvct.Grid((8, 10, 10))
    geometry = dtvct.ConeBeam(
        dtvct.arc(40, 8), 16, 1.0, source_to_origin=30, source_to_detector=50, rows=rows
    )
    image = np.random.default_rng(0).random(grid.shape)
    scan = scan_of(geometry, grid, image)
    residual = Rays.of_image(scan, 3 * image, grid).residual
    np.testing.assert_allclose(residual, 2 * scan.sinogram[:, 3], atol=1e-9)


def test_a_result_of_another_scan_is_refused():
    scan = small_scan()
    result = dtvct.reconstruct(scan, tol=0, max_iterations=2)
    with pytest.raises(ValueError, match="not of this scan"):
        plots.report(scan.select_views(0, 20), result)
    with pytest.raises(ValueError, match="result"):
        plots.report(scan, np.zeros((3, 3)))


def test_the_picture_names_the_unit_that_the_scan_knows():
    grid, geometry = dtvct.Grid((16, 16)), dtvct.ParallelBeam(dtvct.arc(60, 10), 16, 1.0)
    lines = dtvct.Projector(geometry, grid).forward(image := ball(grid, (0, 0), 5))
    known = plots.report(dtvct.Scan(lines, geometry, length_unit="mm"), image)
    assert known == plots.report(dtvct.Scan(lines, geometry), image, length_unit="mm")
