"""The page of `--report`. It waits in a job's folder until the output is published."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._formats._result_format import ResultFile, Streams
from .._support._files import atomic_output, naming, parsing
from ..io.images._images import save_output
from ..plots._report import Page, Rays, cuts_of
from ._prepared import Prepared


def write_page(path: Path, title: str, prepared: Prepared, content: ResultFile) -> None:
    """Of a slice or a volume that was solved whole."""
    scan, threads = prepared.scan, prepared.options.threads
    if content.result is not None:
        rays = Rays.of_solve(scan, content.result, threads)
    else:
        rays = Rays.of_image(scan, content.image, prepared.upright, threads)
    _write(path, title, content, rays, None)


def keep_rays(path: Path, prepared: Prepared, content: ResultFile) -> None:
    """Those of one slab, for `write_page_of_slabs`. FDK makes too little of it to project."""
    scan, result = prepared.scan, content.result
    rays = Rays.of_solve(scan, result, prepared.options.threads) if result else Rays.of(scan)
    planes = np.stack([plane for plane in rays if plane is not None])
    save_output(path, ResultFile(planes), overwrite=True)


def write_page_of_slabs(
    path: Path, title: str, kept_rays: Path, volume: ResultFile, blends: Streams
) -> None:
    with naming(kept_rays), parsing("NumPy"):
        rays = Rays(*np.load(kept_rays))
    _write(path, title, volume, rays, blends)


def _write(path: Path, title: str, content: ResultFile, rays: Rays, blends: Streams | None) -> None:
    assert content.grid is not None and content.geometry is not None
    cuts = cuts_of(blends.upright.read if blends else content.image, content.grid)
    page = Page(cuts, content.geometry, rays, content.result, content.findings)
    sheet = replace(page, title=title, length_unit=content.length_unit).draw()
    with atomic_output(path, overwrite=True) as file:
        sheet.save(file, "PNG", compress_level=1)
