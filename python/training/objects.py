"""Random objects: an outline, filled with patterns of other materials, or a real slice.

An object that the pilot gets wrong is a gap in this file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, spatial

from dtvct import Grid
from dtvct._grid import resample

from .outlines import (
    FORMS,
    PIXEL,
    SIDE,
    SQUARE,
    Dice,
    Image,
    Mask,
    X,
    Y,
    depth_in,
    enlarged,
    noise_field,
    outline,
    shape,
    turned,
    window,
)

Textures = list[list[Image]]


def load_textures(folder: Path) -> Textures:
    """Real slices, by their source, with the brightest twentieth above 1."""
    sources = [np.load(path)["slices"].astype(np.float32) for path in sorted(folder.glob("*.npz"))]
    if not sources:
        raise FileNotFoundError(f"{folder} holds no .npz file of slices to train on")
    return [[x / max(float(np.quantile(x, 0.95)), 1) for x in source] for source in sources]


@dataclass
class Body:
    """A region that patterns are painted on."""

    dice: Dice
    textures: Textures
    image: Image
    depth: Image  # Below its surface.
    inner: Mask  # The part that patterns may change.
    radius: float
    material: Callable[[], float]  # Draws an attenuation to paint with.

    def spot(self) -> tuple[float, float]:
        places = np.flatnonzero(self.inner[::4, ::4])
        row, column = divmod(places[self.dice.index(len(places))], SIDE // 4)
        return float(X[0, 4 * column]), float(Y[4 * row, 0])

    def paint(self, where: Mask) -> None:
        self.image[where & self.inner] = self.material()


def inclusions(body: Body) -> None:
    """Holes, grains, rods or tubes that do not touch."""
    dice = body.dice
    largest, variety = dice.scale(0.05, 0.5) * body.radius, dice.between(0.1, 1.1)
    forms = FORMS if dice.chance(0.25) else ["disc" if dice.chance(0.3) else FORMS[dice.index(5)]]
    gap, aspect, is_aligned = dice.scale(0.003, 0.08), dice.scale(1.2, 4), dice.chance(0.2)
    bore = dice.between(0.4, 0.9) * dice.chance(0.12)
    x, y = X[::4, ::4], Y[::4, ::4]
    room = (body.depth - body.depth[body.inner].min())[::4, ::4] * body.inner[::4, ::4]
    radii = largest * np.minimum(dice.rng.uniform(variety, 1.1, int(dice.scale(2, 200))), 1)
    for radius in np.sort(radii)[::-1].tolist():
        if len(free := np.flatnonzero(room > 0.85 * radius + gap)):
            at = free[dice.index(len(free))]
            centre = x.flat[at] + dice.between(0, 0.01), y.flat[at] + dice.between(0, 0.01)
            form, angle = forms[dice.index(len(forms))], (not is_aligned) * dice.angle()
            mask = shape(dice, form, *centre, radius, dice.scale(1, aspect), angle)
            if bore:
                mask &= ~shape(dice, "disc", *centre, bore * radius, 1, 0)
            body.paint(mask)
            reach = radius * (1 if form == "disc" else 0.75)
            room = np.minimum(room, np.hypot(x - centre[0], y - centre[1]) - reach)


def phases(body: Body) -> None:
    """Pores, dendrites or veins: level sets of a random field."""
    dice = body.dice
    grain = dice.scale(0.015, 0.16)
    field = noise_field(dice, grain, dice.scale(1, 6) if dice.chance(0.3) else 1)
    if dice.chance(0.4):
        field += dice.between(0.1, 0.5) * noise_field(dice, grain / 3)
    if dice.chance(0.25):
        body.paint((abs(field) < dice.between(0.1, 0.5)) ^ dice.chance(0.5))
    else:
        body.paint(field > dice.between(-0.4, 1.6))


def cells(body: Body) -> None:
    """Chambers or crystals, with walls between them."""
    dice = body.dice
    count = int(dice.scale(5, 150 if dice.chance(0.3) else 40) / body.radius**2)
    seeds = dice.rng.uniform(-1, 1, (min(count, 400), 2))
    points = np.stack([X[1::3, 1::3], Y[1::3, 1::3]], axis=-1)
    if dice.chance(0.5):
        bends = [noise_field(dice, 0.12)[1::3, 1::3] for _ in range(2)]
        points += dice.between(0.01, 0.07) * np.stack(bends, axis=-1)
    squash = [1, dice.scale(1, 2.5) if dice.chance(0.3) else 1]
    distances, nearest = spatial.KDTree(seeds).query(points * squash / squash[1], 2)
    from_wall = distances[..., 1] - distances[..., 0]
    if dice.chance(0.6):  # The distance to the bisector gives walls of one thickness.
        apart = np.linalg.norm(np.subtract(*np.moveaxis(seeds[nearest], 2, 0)), axis=-1)
        from_wall *= distances.sum(axis=-1) / apart
    wall = dice.scale(0.025, 0.16) * body.radius**0.5
    chambers = body.inner & (enlarged(from_wall) > wall)
    labels = nearest[..., 0].repeat(3, 0).repeat(3, 1)
    if dice.chance(0.3):
        chambers &= (dice.rng.random(len(seeds)) < dice.between(0.4, 0.9))[labels]
    if dice.chance(0.6):
        blurred = ndimage.gaussian_filter(chambers.astype(np.float32), dice.scale(1.5, 7))
        chambers &= blurred > dice.between(0.5, 0.8)
    if dice.chance(0.2):
        body.paint(~chambers)
    else:
        values = np.array([body.material() for _ in seeds], np.float32)
        body.image[chambers] = values[labels[chambers]]


def layers(body: Body) -> None:
    """Coatings, growth rings or plies."""
    dice = body.dice
    height = body.depth if dice.chance(0.5) else turned(dice.chance(0.5) * dice.angle())[1]
    if dice.chance(0.2):
        height = np.hypot(X - dice.between(-1, 1), Y - dice.between(-1, 1))
    if dice.chance(0.3):
        height = height + dice.scale(0.005, 0.05) * noise_field(dice, 0.2)
    if dice.chance(0.25):
        body.paint(height / dice.scale(0.04, 0.3) % 1 < dice.between(0.15, 0.7))
        return
    low, high = float(height[body.inner].min()), float(height[body.inner].max())
    for _ in range(int(dice.scale(1, 6))):
        body.paint(abs(height - dice.between(low, high)) < dice.scale(0.006, 0.2) * body.radius)


def lattice(body: Body) -> None:
    """Struts, channels or pins at regular places."""
    dice = body.dice
    pitch, size = dice.scale(0.07, 0.4), dice.between(0.12, 0.45)
    u, v = (x / pitch + dice.between(0, 1) for x in turned(dice.chance(0.4) * dice.angle()))
    u = u + dice.chance(0.4) * np.floor(v) / 2
    u, v = abs(u % 1 - 0.5), abs(v % 1 - 0.5)
    power = (2, 4, 30)[dice.index(3)]  # From round to square.
    distance = np.linalg.norm([u, v * (dice.scale(1, 2.5) if dice.chance(0.5) else 1)], power, 0)
    body.paint((distance < size) ^ dice.chance(0.25))


def lines(body: Body) -> None:
    """Cracks, slots, wires or ribs."""
    dice = body.dice
    waves = dice.scale(0.005, 0.06) * noise_field(dice, 0.1) if dice.chance(0.5) else 0 * X
    for _ in range(int(dice.scale(1, 12))):
        (x, y), length = body.spot(), dice.scale(0.08, 0.9) * body.radius
        near, mask = window(x, y, length), np.zeros_like(body.inner)
        u, v = turned(dice.angle(), X[near] - x, Y[near] - y)
        mask[near] = (abs(u) < length) & (abs(v + waves[near]) < dice.scale(0.004, 0.035))
        body.paint(mask)


def organs(body: Body) -> None:
    """Large regions that may overlap, some with a skin."""
    dice = body.dice
    for _ in range(1 + dice.index(7)):
        form, radius = FORMS[dice.index(5)], dice.scale(0.1, 0.8) * body.radius
        mask = shape(dice, form, *body.spot(), radius, dice.scale(1, 2.5), dice.angle())
        body.paint(mask)
        if dice.chance(0.25):
            body.paint(mask & (depth_in(mask) < dice.scale(0.012, 0.06)))


def texture(body: Body) -> None:
    share = body.dice.between(0.2, 1) if body.dice.chance(0.5) else 1
    real = _real_slice(body.dice, body.textures, body.dice.between(2.4, 4.5))
    body.image[body.inner] += share * (real - body.image)[body.inner]


def mottle(body: Body) -> None:
    field = noise_field(body.dice, body.dice.scale(0.01, 0.25))
    body.image *= np.exp(body.dice.scale(0.05, 0.5) * field * body.inner)


PATTERNS = {
    pattern.__name__: pattern
    for pattern in (inclusions, phases, cells, layers, lattice, lines, organs, texture, mottle)
}
_TWO_VALUED = {"inclusions": 38, "phases": 14, "cells": 24, "layers": 4, "lattice": 9, "lines": 8}
_MANY_VALUED = _TWO_VALUED | {"cells": 10, "layers": 12, "organs": 22, "texture": 18, "mottle": 10}


def random_object(dice: Dice, textures: Textures) -> tuple[Image, bool]:
    """An image whose largest value is 1, and whether it is of one material."""
    while True:
        one_material = dice.chance(0.45)
        image = _solid(dice, textures, one_material)
        if not one_material:
            image = _with_gradations(dice, image)
        blur = dice.scale(0.6, 2 if one_material else 9) * dice.chance(0.5)
        image = ndimage.gaussian_filter(image * (X * X + Y * Y < 0.97), blur)
        if np.mean(image > 0.05 * image.max()) > 0.03:
            return image / image.max(), one_material


def _solid(dice: Dice, textures: Textures, one_material: bool) -> Image:
    if not one_material and dice.chance(0.14):
        return _real_slice(dice, textures, dice.between(1.7, 2.2))
    if dice.chance(0.88):
        image = _filled(dice, textures, outline(dice), 1.0, one_material)
    else:  # Several things side by side.
        image = np.zeros(SQUARE.shape, np.float32)
        for _ in range(3 + dice.index(10)):
            radius, turn = dice.between(0.1, 0.5), dice.angle()
            x, y = ((0.96 - radius) * dice.between(0.4, 1) * f(turn) for f in (np.cos, np.sin))
            form = "disc" if dice.chance(0.4) else FORMS[dice.index(5)]
            mask = shape(dice, form, x, y, radius, dice.scale(1, 2.5), dice.angle())
            if not image[mask].any():
                value = 1 if one_material else dice.scale(0.3, 1.5)
                image += value * _filled(dice, textures, mask, radius, one_material)
    if dice.chance(0.15):  # In a tube, perhaps with a liquid.
        shrunk = resample(image, Grid(SQUARE.shape, PIXEL * dice.between(0.6, 0.95)), SQUARE)
        radii = np.hypot(X - dice.between(-0.03, 0.03), Y - dice.between(-0.03, 0.03))
        liquid = (not one_material and dice.chance(0.4)) * dice.scale(0.05, 0.7)
        wall = 1 if one_material else dice.scale(0.15, 3)
        tube = np.where(radii > 0.95 - dice.scale(0.015, 0.2), wall, liquid) * (radii < 0.95)
        image = np.maximum(shrunk, tube).astype(np.float32)
    return image


def _filled(dice: Dice, textures: Textures, mask: Mask, radius: float, one_material: bool) -> Image:
    is_hollow = dice.chance(0.2)
    matrix = 1.0 if not is_hollow else 0.0 if one_material else dice.scale(0.05, 0.5)
    image, depth = mask * np.float32(matrix * dice.chance(0.6 if is_hollow else 1)), depth_in(mask)
    inner = mask & (depth >= dice.chance(0.65) * dice.scale(0.015, 0.2) * radius)

    def material(kind: int | None = None) -> float:
        if one_material:
            return float(is_hollow)
        if is_hollow:
            return dice.scale(0.4, 1.5)
        choices = 0, dice.between(0, 0.9), dice.between(0.75, 1.25), dice.scale(1.2, 4.5)
        return choices[dice.index(4) if kind is None else kind]

    most = (2.2 if one_material else 3.6) if radius == 1 else 2
    for _ in range(int(dice.between(0.9 if radius == 1 else 0, most))):
        if inner[::4, ::4].any():
            # Of any values; all darker or all brighter, as pores and grains are; or of one.
            draws = material, partial(material, 3 if dice.chance(0.3) else 1), material().__float__
            draw = draws[dice.rng.choice(3, p=(0.2, 0.25, 0.55))]
            pattern = PATTERNS[dice.weighted(_TWO_VALUED if one_material else _MANY_VALUED)]
            pattern(Body(dice, textures, image, depth, inner, radius, draw))
    if dice.chance(0.75 if is_hollow else 0.12):
        skin = 1 if one_material else dice.scale(0.4, 2)
        image[mask & (depth < dice.scale(0.015, 0.25))] = skin
    return image


def _with_gradations(dice: Dice, image: Image) -> Image:
    """Dense inserts, grain, slow drifts of the density, and the halo of scatter."""
    if dice.chance(0.28) and len(places := np.flatnonzero(image > 0.1)):
        radius, density = dice.scale(0.012, 0.25), dice.scale(2, 25)
        form, aspect = FORMS[dice.chance(0.6) * dice.index(5)], dice.scale(1, 3)
        for at in dice.rng.choice(places, int(dice.scale(1, 1 + 0.015 / radius**2))):
            size = radius * dice.between(0.6, 1)
            insert = shape(dice, form, X.flat[at], Y.flat[at], size, aspect, dice.angle())
            image[insert] = density * dice.between(0.7, 1)
    for grain in ((0.005, 0.03), (0.05, 0.5)):
        if dice.chance(0.35):
            image = image * np.exp(dice.scale(0.02, 0.2) * noise_field(dice, dice.scale(*grain)))
    if dice.chance(0.25):
        halo = enlarged(ndimage.gaussian_filter(image[::4, ::4], dice.scale(2, 14)))
        image = np.maximum(image + dice.between(-0.3, 0.25) * halo, 0)
    return image


def _real_slice(dice: Dice, textures: Textures, extent: float) -> Image:
    source = textures[dice.index(len(textures))]
    picture = source[dice.index(len(source))]
    pixel = extent / max(picture.shape)
    spacing = pixel, pixel * dice.between(0.85, 1.15)
    grid = Grid(picture.shape, spacing, rotation_deg=dice.between(0, 360))
    return np.asarray(resample(picture, grid, SQUARE) ** dice.scale(0.7, 1.5), np.float32)
