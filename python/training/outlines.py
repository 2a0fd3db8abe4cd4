"""Random masks and fields on a square that reaches from -1 to 1."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from dtvct import Grid
from dtvct._grid import resample, zoom

Mask = NDArray[np.bool_]
Image = NDArray[np.float32]

SIDE = 384
PIXEL = 2 / SIDE
SQUARE = Grid((SIDE, SIDE), PIXEL)
Y, X = (np.indices(SQUARE.shape, np.float32) + 0.5) * PIXEL - 1
FORMS = ("disc", "ellipse", "box", "polygon", "blob")


class Dice:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Each factor of two is as likely as another."""
        return float(low * (high / low) ** self.rng.random())

    def angle(self) -> float:
        return self.between(0, 2 * np.pi)

    def index(self, count: int) -> int:
        return int(self.rng.integers(count))

    def weighted(self, odds: Mapping[str, float]) -> str:
        shares = np.array(list(odds.values()))
        return list(odds)[self.rng.choice(len(odds), p=shares / shares.sum())]


def enlarged(image: NDArray[np.generic]) -> Image:
    """A coarse picture of the square, interpolated onto its pixels."""
    return np.asarray(zoom(image.astype(np.float32), Grid(image.shape, 2 / len(image)), SQUARE))


def noise_field(dice: Dice, grain: float, stretch: float = 1.0) -> Image:
    """Smooth noise of unit variance, with features of about this radius."""
    pixel = max(grain / 2.5, PIXEL)
    side = int(2.9 / pixel) + 4
    coarse = ndimage.gaussian_filter(dice.rng.standard_normal((side,) * 2, "f4"), grain / pixel)
    grid = Grid(coarse.shape, (pixel * stretch, pixel), rotation_deg=dice.between(0, 180))
    field = resample(coarse, grid, SQUARE)
    return np.asarray((field - field.mean()) / field.std())


def depth_in(mask: Mask) -> Image:
    """About how far each pixel lies from the mask's outside."""
    coarse = mask.reshape(SIDE // 3, 3, -1, 3).mean((1, 3), np.float32)
    depth = ndimage.distance_transform_edt(np.pad(coarse > 0.5, 1))[1:-1, 1:-1] + coarse - 1
    return np.asarray(enlarged(ndimage.gaussian_filter(depth, 0.8)) * (3 * PIXEL) * mask)


def turned(angle: float, x: Image = X, y: Image = Y) -> tuple[Image, Image]:
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    return x * cos + y * sin, y * cos - x * sin


def window(x: float, y: float, radius: float) -> tuple[slice, ...]:
    """The pixels near a point."""
    ends = np.clip((np.array([[y], [x]]) + 1 + [-radius, radius]) / PIXEL + [0, 2], 0, SIDE)
    return tuple(slice(int(start), int(stop)) for start, stop in ends)


def shape(
    dice: Dice, form: str, x: float, y: float, radius: float, aspect: float, angle: float
) -> Mask:
    """One of `FORMS` within a circle, and `aspect` times as long as it is wide."""
    near, mask = window(x, y, radius), np.zeros(SQUARE.shape, bool)
    u, v = turned(angle, (X[near] - x) / radius, (Y[near] - y) / radius)
    if form == "box":
        half_length = aspect / float(np.hypot(1, aspect))
        fillet = dice.chance(0.4) * dice.between(0.1, 1) * half_length / aspect
        beyond = abs(u) - half_length + fillet, abs(v) - half_length / aspect + fillet
        mask[near] = np.hypot(*np.maximum(beyond, 0)) <= fillet
        return mask
    if form != "disc":
        v = v * aspect
    inside = u * u + v * v < 1
    if form == "polygon":
        corners = 3 + dice.index(6)
        turns = np.arange(corners) + dice.chance(0.7) * dice.rng.uniform(-0.3, 0.3, corners)
        turns *= 2 * np.pi / corners
        for turn, gap in zip(turns, np.diff(turns, append=turns[0] + 2 * np.pi), strict=True):
            inside &= turned(turn + gap / 2, u, v)[0] < np.cos(gap / 2)
    if form == "blob":
        orders, turns = np.arange(2, 14)[:, None], np.linspace(-np.pi, np.pi, 256)
        waves = np.cos(orders * turns + dice.rng.uniform(0, 2 * np.pi, orders.shape))
        sizes = dice.rng.standard_normal(orders.shape) / orders ** dice.between(1, 2.2)
        rim = np.exp(dice.between(0.1, 0.55) * np.sum(sizes * waves, axis=0))
        inside &= np.hypot(u, v) < np.interp(np.arctan2(v, u), turns, rim / rim.max())
    mask[near] = inside
    return mask


def outline(dice: Dice) -> Mask:
    """That of a whole sample. Many are turned or drilled, and so round."""
    form = dice.weighted(
        {"disc": 60, "ellipse": 7, "box": 20, "polygon": 6, "blob": 19, "part": 11}
    )
    if form != "part":
        aspect = dice.scale(1, 5 if form == "box" and dice.chance(0.4) else 1.6)
        return shape(dice, form, 0, 0, 0.96, aspect, 0)
    # A core with fins, flanges and bosses, of which some are cut away instead.
    mask = shape(dice, FORMS[dice.index(5)], 0, 0, dice.between(0.3, 0.8), dice.scale(1, 2), 0)
    is_square, slenderness = dice.chance(0.5), dice.scale(2, 25)
    for _ in range(2 + dice.index(9)):
        radius, turn = dice.between(0.15, 0.6), dice.angle()
        x, y = (dice.between(0.5, 1) * (0.96 - radius) * f(turn) for f in (np.cos, np.sin))
        form = "box" if dice.chance(0.7) else FORMS[dice.index(5)]
        angle = dice.index(2) * np.pi / 2 if is_square else turn
        piece = shape(dice, form, x, y, radius, dice.scale(1, slenderness), angle)
        mask = mask & ~piece if dice.chance(0.2) else mask | piece
    return mask
