"""Simulated scans of the random objects, with the flaws of measured ones."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_fill_holes, gaussian_filter, gaussian_filter1d, maximum_filter

import dtvct
from dtvct._choose._guide import Guide
from dtvct._choose._penalties import PenaltyRule, weigh_rays
from dtvct._choose._pilot import Pilot
from dtvct._grid import resample, zoom
from dtvct._objective import Objective
from dtvct._solve import Level, Scales
from dtvct._support._checks import FloatArray
from dtvct._tuning import FIRST_ITERATIONS

from .outlines import PIXEL, SQUARE, Dice, Image, Y

GRIDS = [dtvct.Grid((side, side), 2 / side) for side in (48, 80, 128, 256)]
_ROUNDS = (2, 4), (2, 4), (2, 3), (1, 2)  # The fewest and the most on each of them.


@dataclass(frozen=True)
class Scanner:
    level: int  # Of the finest of `GRIDS` that it resolves.
    geometry: dtvct.Geometry
    field: float  # The radius that all views cover.
    # On finer pixels and bins than the pilot's, so that its model never fits exactly.
    projector: dtvct.Projector

    @classmethod
    def random(cls, dice: Dice, level: int) -> "Scanner":
        arc = dice.scale(26, 64) if dice.chance(0.55) else dice.between(20, 170)
        steps = np.clip(
            arc / dice.scale(1.1, 2.4) / 1.8 ** (2 - level), 20, max(12 + 32 * level, 30)
        )
        angles = dtvct.arc(arc, arc / (10 + dice.index(10) if dice.chance(0.07) else int(steps)))
        field = dice.between(0.4, 0.8) if dice.chance(0.12) else 1.1
        side, distance = GRIDS[level].shape[0], dice.chance(0.25) * dice.scale(3.5, 12)
        bins = 2 * round(side * field / 2)

        def beam(bins: int) -> dtvct.Geometry:
            if distance:
                return dtvct.FanBeam(angles, bins, 4 * field / bins, distance, 2 * distance)
            return dtvct.ParallelBeam(angles, bins, 2 * field / bins)

        field, fine = bins / side, dtvct.Grid((3 * side // 2,) * 2, 4 / (3 * side))
        return cls(level, beam(bins), field, dtvct.Projector(beam(2 * bins), fine, threads=1))


@dataclass
class Case:
    """A scan on its way through the pilot's rounds."""

    pilot: Pilot
    rounds: list[tuple[Level, FloatArray]]  # Those still to come, each with its true image.
    field: float

    @classmethod
    def of(cls, dice: Dice, image: Image, one_material: bool, scanner: Scanner) -> "Case":
        image, support = _mounted(dice, image, may_be_a_plate=scanner.field < 1)
        geometry, grid = scanner.geometry, GRIDS[scanner.level]
        lines = scanner.projector.forward(zoom(image, SQUARE, scanner.projector.grid))
        gain = 1 / max(float(lines.max()), 1e-6)
        lines = gain * (lines[:, ::2] + lines[:, 1::2]) / 2
        if dice.chance(0.7 if one_material else 0.3):
            lines = _hardened(dice, lines)
        sinogram, noise = _measured(dice, lines)
        shadow = max(np.count_nonzero(lines > 0.03) / len(lines) * grid.spacing[0], 0.3)
        data = Objective(sinogram, None, geometry, grid, grid)
        scales = Scales.of(data, shadow if scanner.field > 1 else 1.7)
        data = replace(data, weights=weigh_rays(sinogram, scales))
        if support is not None:
            data = replace(data, support=zoom(support, SQUARE, grid) > 0.3)
        rounds = []
        for own, (fewest, most) in zip(GRIDS[: scanner.level + 1], _ROUNDS, strict=False):
            step = Level.of(data, own.spacing[0]), zoom(image, SQUARE, own, gain)
            rounds += [step] * (fewest + dice.index(most - fewest + 1))
        rule = PenaltyRule(scales, noise * dice.scale(0.7, 1.4))
        is_told = one_material and dice.chance(0.3)
        known = Guide(rule, one_material=is_told, may_harden=dice.chance(0.9))
        pilot = Pilot.begin(rounds[0][0], known, FIRST_ITERATIONS, threads=1)
        return cls(pilot, rounds, scanner.field)


def _mounted(dice: Dice, image: Image, may_be_a_plate: bool) -> tuple[Image, Image | None]:
    """Turned and moved, or a plate that leaves the field; and perhaps a known support."""
    is_plate, size = may_be_a_plate and dice.chance(0.4), dice.between(0.8, 1)
    turn = dice.between(0, 360) if dice.chance(0.8) else 90 * dice.index(4)
    centre = [dice.between(size - 1, 1 - size) / 2 for _ in range(2)]
    grid = dtvct.Grid(SQUARE.shape, PIXEL * (1.3 if is_plate else size), centre, turn)
    image = np.asarray(resample(image[:: 1 - 2 * dice.index(2)], grid, SQUARE))
    if not is_plate:
        if not dice.chance(0.12):
            return image, None
        outline = binary_fill_holes(image > 0.02 * image.mean()).astype(np.float32)
        return image, maximum_filter(outline, int(dice.scale(1, 20)))
    plate = (abs(Y) < dice.scale(0.08, 0.5)).astype(np.float32)
    matrix = dice.scale(0.03, 1) * float(image.mean())
    return (image + matrix) * plate, plate if dice.chance(0.6) else None


def _hardened(dice: Dice, lines: FloatArray) -> FloatArray:
    """With the mean of these line integrals, which reach to 1."""
    bent = lines * (1 - dice.between(0, 0.33) * np.maximum(lines, 0) ** dice.between(0.6, 1.4))
    return np.asarray(bent * lines.sum() / max(bent.sum(), 1e-6))


def _measured(dice: Dice, lines: FloatArray) -> tuple[FloatArray, float]:
    """What a detector makes of line integrals of at most 1, and the deviation of its noise."""
    views, bins = lines.shape
    typical = float(np.sqrt(np.sum(lines**3) / max(lines.sum(), 1e-6))) or 1.0

    def flaw(probability: float, least: float, most: float, shape: tuple[int, int]) -> FloatArray:
        size = dice.chance(probability) * dice.scale(least, most)
        return size * dice.rng.standard_normal(shape, np.float32)

    fringes = lines - gaussian_filter1d(lines, bins / 150)  # Refraction draws them at edges.
    values = lines + abs(flaw(0.15, 0.1, 1, (1, 1))) * fringes
    shifts = flaw(0.15, 3e-4, 3e-3, (views, 1)) + flaw(0.2, 5e-4, 4e-3, (1, 1))
    values += bins * shifts * np.gradient(values, axis=1)
    values *= 1 + flaw(0.3, 1e-3, 1e-2, (views, 1))
    values += abs(flaw(0.35, 3e-3, 7e-2, (1, 1))) * gaussian_filter1d(
        values, bins / dice.scale(4, 20)
    )
    blur = dice.scale(1, 8), dice.scale(0.01, 0.06) * bins
    blotches = gaussian_filter(flaw(0.45, 1e-3, 1.5e-2, lines.shape), blur)
    values += blotches * 2 * np.sqrt(np.pi * np.prod(blur)) * np.sqrt(typical * lines)
    noise = typical * dice.scale(3e-4, 8e-2 if dice.chance(0.25) else 1.5e-2)
    values += noise * dice.rng.standard_normal(lines.shape) * np.exp((lines - typical) / 2)
    values += typical * (flaw(0.3, 3e-4, 1e-2, (1, bins)) + flaw(0.2, 5e-4, 4e-3, (1, 1)))
    return values.astype(np.float32), noise
