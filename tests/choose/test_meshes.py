"""A drawing that is a mesh from CAD."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import trimesh
from trimesh.creation import annulus, box, icosphere
from trimesh.transformations import random_rotation_matrix

import dtvct
from dtvct import studies
from dtvct._choose._drawing import Drawing
from dtvct._grid import resample, to_world
from dtvct.io.images._meshes import Mesh
from dtvct.metrics import nrmse

SLICE, VOLUME = dtvct.Grid((64, 64), 0.5), dtvct.Grid((16, 32, 32))
FAN = dtvct.FanBeam(dtvct.arc(50), 100, 0.7, source_to_origin=90, source_to_detector=180)
CONE = dtvct.ConeBeam(dtvct.arc(50, 2), 48, 2, source_to_origin=90, source_to_detector=180, rows=26)


@pytest.fixture
def saved(tmp_path):
    def save(mesh, name="part.stl"):
        mesh.export(tmp_path / name)
        return tmp_path / name

    return save


def sampled(grid, is_inside, finer=6):
    """The share of each pixel in which `is_inside(points)` holds."""
    indices = np.indices(np.multiply(grid.shape, finer))
    inside = is_inside(to_world(grid, (np.moveaxis(indices, 0, -1) + 0.5) / finer))
    blocks = inside.reshape([n for side in grid.shape for n in (side, finer)])
    return blocks.mean(axis=tuple(range(1, 2 * grid.ndim, 2)), dtype=np.float32)


@cache
def tube(grid):
    """A thin one, off the axis."""

    def is_inside(points):
        radii = np.hypot(points[..., 0] - 2, points[..., 1] + 1)
        return (radii > 10) & (radii < 11.5) & (np.abs(points[..., 2:]) < 6).all(axis=-1)

    return 0.05 * sampled(grid, is_inside, 4)


def tube_mesh():
    return annulus(10, 11.5, 12, sections=96).apply_translation((2, -1, 0))


def scan_of(image, geometry, grid):
    lines = dtvct.Projector(geometry, grid).forward(image)
    noise = np.random.default_rng(0).normal(0, 0.003, lines.shape)
    return dtvct.Scan(np.float32(lines + noise), geometry)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(9, 14), (7, 9, 8)])
def test_a_pixel_gets_its_share_of_the_inside(saved, seed, shape):
    random, ndim = np.random.default_rng(seed), len(shape)
    grid = dtvct.Grid(shape, random.uniform(0.7, 1.3, ndim), random.normal(size=ndim), 25 * seed)
    turn = random_rotation_matrix(random.random(3))
    mesh = Mesh.load(saved(box((3, 6, 30), turn)))

    def is_inside(points):
        points = np.insert(points, [2] * (3 - ndim), 0.5, axis=-1)
        return (np.abs(points @ turn[:3, :3]) < (1.5, 3, 15)).all(axis=-1)

    np.testing.assert_allclose(mesh.on(grid, 0.5), sampled(grid, is_inside, 8), atol=0.13)


def flipped(mesh, faces):
    mesh.faces[faces] = mesh.faces[faces, ::-1]
    return mesh


def cube(side, x=0):
    return box((side,) * 3).apply_translation((x, 0, 0))


@pytest.mark.parametrize(
    ("make", "volume"),
    [
        (lambda: cube(4), 64),  # Its corners lie on those of the voxels.
        (lambda: flipped(cube(4), np.s_[:]), 64),
        (lambda: cube(4) + cube(4, 4), 128),
        (lambda: cube(4) + cube(4, 1), 80),
        (lambda: cube(4) + flipped(cube(2), np.s_[:]), 56),
        (lambda: flipped(cube(4) + cube(2), np.s_[::5]), 56),
    ],
)
@pytest.mark.parametrize("ending", ["STL", "obj", "ply", "off", "3mf"])
def test_bodies_may_touch_overlap_be_hollow_or_have_faces_flipped(saved, make, volume, ending):
    assert Mesh.load(saved(make(), f"a.{ending}")).on(VOLUME).sum() == pytest.approx(volume)


def test_what_has_no_inside_is_refused_with_its_cause(saved, tmp_path, monkeypatch):
    ball = icosphere(1)
    (tmp_path / "cut.stl").write_bytes(saved(ball).read_bytes()[:500])
    (tmp_path / "none.stl").write_bytes(b"")
    causes = {
        saved(trimesh.Trimesh(ball.vertices, ball.faces[1:]), "a.stl"): "open at 3 edges",
        saved(trimesh.Trimesh(), "b.stl"): "empty",
        saved(trimesh.PointCloud(ball.vertices), "c.ply"): "empty",
        saved(trimesh.Trimesh(ball.vertices * (1, 1, 0), ball.faces), "d.stl"): "no thickness",
        tmp_path / "cut.stl": "empty|damaged",
        tmp_path / "none.stl": "empty",
    }
    for path, cause in causes.items():
        with pytest.raises(ValueError, match=f"{path.name}: .*({cause})"):
            Drawing.of(path, SLICE)
    monkeypatch.setitem(sys.modules, "trimesh", None)
    with pytest.raises(ValueError, match=r"dtvct\[mesh\]"):
        Drawing.of(tmp_path / "a.stl", SLICE)


@pytest.mark.parametrize(("grid", "geometry"), [(SLICE, FAN), (VOLUME, CONE)])
@pytest.mark.parametrize(("size", "corner"), [(1, False), (1, True), (1e-3, True), (25.4, False)])
def test_it_is_found_whatever_its_origin_and_unit(saved, grid, geometry, size, corner):
    mesh = tube_mesh().apply_scale(size)
    path = saved(mesh.apply_translation(-mesh.bounds[0]) if corner else mesh)
    data = dtvct.Objective(scan_of(tube(grid), geometry, grid).sinogram, None, geometry, grid, grid)
    found = Drawing.of(path, grid).located(data)
    assert found.size * size == pytest.approx(1, abs=0.02)
    assert nrmse(0.05 * resample(found.image, found.grid, grid), tube(grid)) < 0.3


def test_each_row_of_a_stack_gets_its_own_section(saved):
    drawing = Drawing.of(saved(icosphere(3, 2).apply_translation((0, 0, 30))), SLICE)
    rows = [drawing.of_row(row, 11) for row in (0, 2, 5)] + [drawing.of_row(0, 1, z=1.5)]
    areas = [row and row.image.sum() * np.prod(row.grid.spacing) / np.pi for row in rows]
    assert areas[0] is None and areas[1:] == pytest.approx([1.75, 4, 1.75], abs=0.05)


@pytest.mark.parametrize(("grid", "geometry"), [(SLICE, FAN), (VOLUME, CONE)])
def test_it_halves_the_error_on_a_thin_tube_from_50_degrees(saved, grid, geometry):
    scan, mesh = scan_of(tube(grid), geometry, grid), tube_mesh().apply_scale(1.02)
    plain = dtvct.reconstruct(scan, grid, prior="tv")
    drawn = dtvct.reconstruct(scan, grid, prior_image=saved(mesh.apply_translation((40, 40, 40))))
    assert nrmse(drawn.image, tube(grid)) < nrmse(plain.image, tube(grid)) / 2
    assert drawn.findings["prior_image_size"] == pytest.approx(1 / 1.02, abs=0.01)


def test_a_mesh_may_leave_the_field(saved):
    truth = np.repeat(tube(VOLUME)[8:9], 16, axis=0)
    scan = scan_of(truth, replace(CONE, rows=12), VOLUME)
    path = saved(annulus(10, 11.5, 200, sections=96).apply_translation((20, 20, 100)))
    image = dtvct.reconstruct(scan, VOLUME, prior_image=path).image
    assert nrmse(image[4:12], truth[4:12]) < 0.2


def test_the_command_takes_it_for_a_stack(saved, dtvct_command):
    lines = scan_of(tube(SLICE), FAN, SLICE).sinogram
    dtvct.Scan(np.stack([lines] * 2, axis=1), FAN, grid=SLICE).save("scan.h5")
    run = dtvct_command("reconstruct scan.h5 --out a.npy --prior-image", saved(tube_mesh()))
    assert run.status == 0, run.errors
    assert nrmse(np.load("a.npy"), np.stack([tube(SLICE)] * 2)) < 0.2


def test_a_plan_takes_the_part_and_its_defect_as_meshes(saved, monkeypatch):
    monkeypatch.setattr("dtvct.studies._part._MESH_PIXELS", 60)
    part, crack = saved(box((30, 20, 5)), "a.stl"), saved(box((1, 10, 9)), "b.stl")
    plan = studies.plan(part, 40, defect=crack, centres_deg=[0, 90])
    assert plan.image.sum() == pytest.approx(4 * (600 - 10), rel=0.01)
    assert plan.rows[0].contrast > 0.7 > 2 * plan.rows[1].contrast
