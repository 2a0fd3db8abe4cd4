"""Small scans for the tests of reports."""

import numpy as np

import dtvct
from dtvct._grid import to_world
from dtvct.plots._report import Page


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


def watch_pages(monkeypatch):
    """A list that gets each page as it is made."""
    made, of = [], Page.of
    monkeypatch.setattr(Page, "of", lambda *a, **k: made.append(of(*a, **k)) or made[-1])
    return made
