"""A beam that is uneven across the detector, where no flat field has taken that out."""

import itertools

import numpy as np
from numpy.polynomial.polynomial import polygrid2d, polyvander2d

from .._support._checks import FloatArray
from ._lines import fade, median_of
from ._shadow import sides_of

_NEGLIGIBLE = (0.03, 0.05)  # Of the contrast: the range over which the correction fades in.
_SMOOTH_WITHIN = 0.02  # Of the unevenness.
_QUADRATIC = np.add.outer(range(3), range(3)).ravel() < 3


def beam_at(terms: FloatArray, places: list[FloatArray]) -> FloatArray:
    """The line integrals of `uneven_beam` at `places` along each axis of the detector."""
    down, across = [np.zeros(1), *places][-2:]
    return np.reshape(polygrid2d(down, across, terms), [len(x) for x in places])


def uneven_beam(values: FloatArray, places: list[FloatArray]) -> FloatArray:
    """The terms of a quadratic that opposite sides of all views follow; 0 if there is none.

    A beam fades outwards and stays, whereas an object that covers the sides thins out and turns.
    """
    parts = np.stack([part.mean(axis=0) for part in np.array_split(values, min(4, len(values)))])
    mean, noise = parts.mean(axis=0), float(median_of(np.abs(np.diff(parts, 2)).ravel())) / 1.65
    down, across = np.meshgrid(*[np.zeros(1), *places][-2:], indexing="ij")
    basis = polyvander2d(down, across, (2, 2)).reshape(*mean.shape, 9) * _QUADRATIC
    choices = [(0,)] if mean.ndim == 1 else [(0, 1), (1,), (0,)]
    for axes, width in itertools.product(choices, (1 / 16, 1 / 40)):
        air = sides = np.zeros(mean.shape, bool)
        for axis in axes:
            for strip in sides_of(sides[None], width)[2 * axis : 2 * axis + 2]:
                strip[...] = True
        for _ in range(4):
            terms = np.linalg.lstsq(basis[air], mean[air], rcond=None)[0]
            if (concave := np.isin(range(9), (2, 6)) & (terms < 0)).any():
                terms = np.linalg.lstsq(basis[air] * ~concave, mean[air], rcond=None)[0]
            size = float(np.ptp(beam := basis @ terms))
            if size < _NEGLIGIBLE[0] / 3 * np.ptp(mean):
                return np.zeros((3, 3))
            tolerance = max(3 * noise, _SMOOTH_WITHIN * size)
            air = sides | (mean - beam < tolerance)
        rest = (parts - beam)[:, air]
        misfit = float(np.std(rest - rest.mean(axis=1, keepdims=True))) + 1e-30
        share = fade(size / (np.max(mean - beam) + 1e-30), *_NEGLIGIBLE) * fade(size / misfit, 5, 8)
        # Two even sides at different levels have no slope to match.
        slopes, seen = (
            np.concatenate(
                [np.diff(np.where(air, x, np.nan), axis=k).ravel() for k in range(x.ndim)]
            )
            for x in (beam, mean)
        )
        if misfit < tolerance / 2 and np.nansum(slopes * seen) > np.nansum(slopes**2) / 2:
            terms[0] -= beam.min()
            return np.asarray(share * terms.reshape(3, 3))
    return np.zeros((3, 3))
