"""The page of `--report`: what its colours say, and when it is written."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import dtvct
from dtvct import plots
from dtvct._grid import to_world
from dtvct._pipeline import Options
from dtvct._pipeline._destination import Destination
from dtvct._pipeline._job import Job
from dtvct._pipeline._memory import PROCESS_BYTES
from dtvct.plots._report import Page, Rays, cuts_of
from dtvct.plots._report import _canvas as colours
from dtvct.plots._report._blind import blind_directions, in_words
from dtvct.plots._report._edges import TOLERANCE_DEG, edges_in, has_ray_along
from dtvct.plots._report._words import choices, quality

QUICK = {"tol": 0, "iterations": 3}
IMAGE, EDGES = np.s_[84:484, 24:424], np.s_[84:484, 448:848]
SINOGRAM, RESIDUAL, CRACKS = (np.s_[552:752, x : x + 400] for x in (24, 448, 872))


def ball(grid, centre, radius):
    points = to_world(grid, np.moveaxis(np.indices(grid.shape), 0, -1) + 0.5)
    depth = radius - np.linalg.norm(points - centre, axis=-1)
    return np.clip(depth / max(grid.spacing) / 2 + 0.5, 0, 1).astype(np.float32)


def scan_of(geometry, grid, image):
    return dtvct.Scan(dtvct.Projector(geometry, grid).forward(image), geometry)


def small_scan(rows=()):
    grid, geometry = dtvct.Grid((24, 24)), dtvct.ParallelBeam(dtvct.arc(60, step=4), 24, 1.0)
    scan = scan_of(geometry, grid, ball(grid, (1, 0), 7))
    return dtvct.Scan(np.stack([scan.sinogram * x for x in rows], 1), geometry) if rows else scan


def in_ramp(pixels, ramp):
    return (pixels >= ramp[0]) & (pixels < sum(ramp))


@pytest.fixture
def pages(monkeypatch):
    drawn, draw = [], Page.draw
    monkeypatch.setattr(Page, "draw", lambda page: drawn.append(page) or draw(page))
    return drawn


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
    (cut,) = cuts_of(ball(grid, (4, 6), 30), grid)
    strength, measured = edges_in(cut, geometry, 1.0)
    rim = np.nonzero(strength > 0.5)
    x, y = (cut.points(*rim) - (4, 6)).T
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
    assert has_ray_along(geometry, points, normals).tolist() == expected


def test_the_cuts_of_a_ball_are_judged_by_its_normals_in_space():
    grid, centre = dtvct.Grid((48, 56, 64), rotation_deg=20), np.array([7, -8, 6])
    geometry = dtvct.ConeBeam(
        dtvct.arc(60), 200, 1.0, source_to_origin=90, source_to_detector=150, rows=200
    )
    for cut in cuts_of(ball(grid, centre, 15), grid):
        strength, measured = edges_in(cut, geometry, 1.0, stretch=0)
        points = cut.points(*(rim := np.nonzero(strength > 0.5)))
        radii = np.linalg.norm(points - centre, axis=1, keepdims=True)
        np.testing.assert_allclose(radii, 15, atol=3)
        expected = has_ray_along(geometry, points, (points - centre) / radii)
        assert 0.1 < expected.mean() < 0.9
        assert (measured[rim] == expected).mean() > 0.97


def test_the_page_colours_a_disc_and_scales_its_bar():
    grid, geometry = dtvct.Grid((80, 80), 0.1), dtvct.ParallelBeam(dtvct.arc(40), 80, 0.1)
    image = ball(grid, (0, 0), 3)
    page = np.asarray(plots.report(scan_of(geometry, grid, image), image, grid))
    assert (page[IMAGE][200] > 64).sum() == pytest.approx(300, abs=4)  # 50 pixels to the unit
    assert np.flatnonzero(page[498, 24:200] != colours.BLACK)[0] == 100  # 2 units
    assert in_ramp(page[EDGES][200, [50, 350]], colours.MEASURED).all()
    assert in_ramp(page[EDGES][[50, 350], 200], colours.INFERRED).all()
    assert in_ramp(page[CRACKS][20:50, 199:202], colours.MEASURED).any(axis=1).all()
    assert in_ramp(page[CRACKS][71:74, 230:260], colours.INFERRED).any(axis=0).all()
    assert not (page == colours.DROPPED).any()


def test_the_blobs_at_the_ends_of_a_crossed_crack_are_not_measured():
    grid, geometry = dtvct.Grid((100, 100)), dtvct.ParallelBeam(dtvct.arc(60), 150, 1.0)
    image = 1 - ball(grid, (-20, 20), 3) - ball(grid, (20, 20), 3)
    image[60:90, 49:51] = 0  # A crack along the rays.
    (cut,) = cuts_of(image, grid)
    assert edges_in(cut, geometry, 1.0, stretch=0)[1][:50].any()
    measured = edges_in(cut, geometry, 1.0)[1]
    assert not measured[:50].any() and measured[64:86, [48, 51]].all()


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
    (cut,) = cuts_of(np.zeros((8, 8)), dtvct.Grid((8, 8), rotation_deg=turn))
    assert in_words(blind_directions(cut, dtvct.ParallelBeam(angles, 12, 1.0))) == words


def test_convergence_is_drawn_only_if_it_is_a_curve():
    scan = small_scan()
    short, long = (
        dtvct.reconstruct(scan, constraint=dtvct.DTV(9, 9), tol=0, max_iterations=n)
        for n in (100, 200)
    )
    assert [len(x.history["iteration"]) for x in (short, long)] == [2, 3]
    assert plots.report(scan, short).height == plots.report(scan, short.image, short.grid).height
    assert plots.report(scan, long).height > plots.report(scan, short).height + 200


def test_the_table_has_the_findings_and_one_unit_for_misfit_and_noise():
    found = {"starved_rays": 7, "outline": 0.5, "one_material": 1.0, "directional": 0.25}
    found |= {"noise": 0.02, "estimated_error": 0.123}
    table = choices(small_scan().geometry, dtvct.Grid((8, 8)), None, found, None)
    assert table["Doubted"].endswith("metal: 7")
    assert all(x in table["Assumed"] for x in ("axes (25%)", "material (100%)", "outline (50%)"))
    table = quality(Rays(np.ones((1, 3)), np.array([[0.03, np.nan, -0.03]])), found)
    assert "misfit 0.03, noise 0.02" in table["Fit"] and "0.12" in table["Error"]


def test_one_dropped_ray_among_many_is_marked_in_its_place():
    grid, geometry = dtvct.Grid((8, 8), 100), dtvct.ParallelBeam(dtvct.arc(59.9, 0.1), 1200, 1.0)
    weights = np.ones(geometry.shape)
    weights[301, 902] = 0
    scan = dtvct.Scan(np.ones(geometry.shape), geometry, weights)
    page = np.asarray(plots.report(scan, np.zeros(grid.shape), grid))
    for panel in (SINOGRAM, RESIDUAL):
        marks = np.argwhere(page[panel] == colours.DROPPED)
        assert len(marks) == 9 and marks.mean(axis=0).tolist() == [100, 300]


@pytest.mark.parametrize("stacked", [False, True])
def test_the_residual_is_that_of_the_rays_and_the_region_that_were_solved(tmp_path, pages, stacked):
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
    assert np.isnan(residual).sum() == pages[0].findings["dropped_rays"]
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


@pytest.mark.parametrize("options", [QUICK, {**QUICK, "bounds": (9, 9)}, {"method": "fbp"}])
@pytest.mark.parametrize("rows", [(), (1, 2, 3)])
def test_a_report_leaves_the_output_as_it_is(tmp_path, pages, options, rows):
    (scan := small_scan(rows)).save(path := tmp_path / "scan.h5")
    dtvct.reconstruct_file(path, tmp_path / "a.tif", **options)
    dtvct.reconstruct_file(path, tmp_path / "b.tif", report=tmp_path / "b.png", **options)
    assert (tmp_path / "a.tif").read_bytes() == (tmp_path / "b.tif").read_bytes()
    assert {file.name for file in tmp_path.iterdir()} == {"scan.h5", "a.tif", "b.tif", "b.png"}
    (page,), image = pages, dtvct.io.load_image(tmp_path / "b.tif")
    np.testing.assert_array_equal(page.cuts[0].image, image[1] if rows else image)
    np.testing.assert_array_equal(page.rays.data, scan.sinogram[:, 1] if rows else scan.sinogram)
    with Image.open(tmp_path / "b.png") as picture:
        np.testing.assert_array_equal(picture, page.draw())


@pytest.mark.parametrize("options", [{**QUICK, "penalties": (1, 1, 1)}, {"method": "fbp"}])
@pytest.mark.parametrize("in_slabs", [False, True])
def test_a_volume_shows_its_three_middle_cuts(tmp_path, pages, options, in_slabs):
    grid = dtvct.Grid((96, 24, 24))
    geometry = dtvct.ConeBeam(
        dtvct.arc(60, 12), 24, 2.0, source_to_origin=900, source_to_detector=1800, rows=96
    )
    scan = scan_of(geometry, grid, sum(ball(grid, (1, 0, z), 8) for z in range(-38, 40, 13)))
    replace(scan, grid=grid).save(tmp_path / "scan.h5")
    out, report = tmp_path / "a.npy", tmp_path / "a.png"
    need = Job.open(tmp_path / "scan.h5", out, Options(**options)).memory
    memory = PROCESS_BYTES + int(0.6 * need) if in_slabs else None
    summary = dtvct.reconstruct_file(
        tmp_path / "scan.h5", out, report=report, memory=memory, **options
    )
    assert (summary.findings.get("slabs", 1) > 1) == in_slabs and report.exists()
    volume = np.load(out)
    for axis, cut in enumerate(pages[0].cuts):
        np.testing.assert_allclose(cut.image, volume.take(volume.shape[axis] // 2, axis), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.h5 --out a.npy --report old.png", "already exists"),
        ("a.h5 --out a.npy --report old.png --resume", "already exists"),
        ("a.h5 --out a.npy --report missing/a.png", "folder does not exist"),
        ("a.h5 --out a.npy --report a.pdf", "must be a .png"),
        ("a.h5 --out a.png --report a.png", "is the output too"),
        ("a.h5 b.h5 --out images --report a.png", "2 scans need a folder"),
    ],
)
def test_a_bad_path_is_refused_before_the_solve(
    tmp_path, monkeypatch, dtvct_command, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("dtvct._pipeline._job.prepare")
    small_scan().save("a.h5")
    (tmp_path / "old.png").write_text("mine")
    run = dtvct_command("reconstruct", arguments)
    assert run.status != 0 and cause in run.errors
    assert (tmp_path / "old.png").read_text() == "mine"


def test_several_scans_get_a_page_each_and_overwrite_replaces_them(tmp_path):
    scans, folder = [tmp_path / "a.h5", tmp_path / "b.h5"], tmp_path / "out"
    for path in scans:
        small_scan().save(path)
    folder.mkdir()
    (folder / "a-report.png").write_text("old")
    dtvct.reconstruct_file(scans, folder, report=folder, format="png", overwrite=True, **QUICK)
    assert sorted(x.stem for x in folder.iterdir()) == ["a", "a-report", "b", "b-report"]
    assert (folder / "a-report.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("rows", [(), (1, 2, 3)])
def test_a_report_may_first_be_asked_for_on_resuming(tmp_path, monkeypatch, rows):
    small_scan(rows).save(scan := tmp_path / "scan.h5")
    out, report = tmp_path / "a.tif", tmp_path / "a.png"
    with monkeypatch.context() as patch, pytest.raises(AttributeError):
        patch.delattr(Destination, "publish")
        dtvct.reconstruct_file(scan, out, **QUICK)
    dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK)
    assert dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK).status == "kept"
    report.unlink()
    with pytest.warns(UserWarning, match="a report needs the solve"):
        dtvct.reconstruct_file(scan, out, report=report, resume=True, **QUICK)
