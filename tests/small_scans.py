"""Problems that solve in milliseconds."""

import numpy as np

import dtvct


def small_scan(shape=(12, 17), arc_deg=60, noise=0.0, unit=1.0):
    """A scan of overlapping blocks, its grid, and the true image. `unit` scales all lengths."""
    rows, columns = shape
    truth = np.zeros(shape)
    truth[rows // 6 : rows - rows // 6, columns // 6 : columns - columns // 6] = 0.2 / unit
    truth[rows // 3 : rows // 2 + 1, columns // 2 : 3 * columns // 4] += 0.1 / unit
    grid = dtvct.Grid(shape, 0.3 * unit)
    angles = dtvct.arc(arc_deg, step=arc_deg / 16)
    geometry = dtvct.FanBeam(angles, 48, 0.31 * unit, 20 * unit, 40 * unit, 0.04 * unit)
    sinogram = dtvct.Projector(geometry, grid).forward(truth)
    sinogram += noise * np.random.default_rng(0).standard_normal(sinogram.shape)
    return dtvct.Scan(sinogram, geometry), grid, truth


def small_stack(rows):
    """Slices of that scan in float32, each with its own noise and contrast."""
    scan, grid, _ = small_scan()
    random = np.random.default_rng(2)
    sinogram = scan.sinogram[:, None] * random.uniform(0.8, 1.2, (rows, 1))
    sinogram += 0.01 * random.standard_normal(sinogram.shape)
    return dtvct.Scan(sinogram.astype(np.float32), scan.geometry, grid=grid)
