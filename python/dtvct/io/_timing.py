"""The open beam of each view, where it drifts between flats or the exposures differ."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import FloatArray, Indices
from ._frames import Pixels

Numbers: TypeAlias = FloatArray | float

_SAME_EXPOSURE = 1e-4  # as a share; files hold exposures in single precision


@dataclass(frozen=True, eq=False)
class Timing:
    """When, for how long and to how strong a beam each frame was exposed. Any units will do.

    Flats of one time are averaged. A single number stands for all frames.
    """

    view_times: Numbers = 0.0
    flat_times: Numbers = 0.0
    view_exposures: Numbers = 1.0
    flat_exposures: Numbers = 1.0
    dark_exposures: Numbers = 1.0
    view_fluxes: Numbers = 1.0
    flat_fluxes: Numbers = 1.0

    @property
    def matters(self) -> bool:
        doses = np.append(
            self.view_exposures * self.view_fluxes, self.flat_exposures * self.flat_fluxes
        )
        steady = np.ptp(doses) <= _SAME_EXPOSURE * doses.max()
        return bool(not steady or np.ptp(self.flat_times) or np.ptp(self.dark_exposures))

    def of_views(self, views: Indices) -> "Timing":
        return replace(
            self,
            view_times=_each(self.view_times, views),
            view_exposures=_each(self.view_exposures, views),
            view_fluxes=_each(self.view_fluxes, views),
        )

    def for_one_level(self) -> "Timing":
        """For an open beam that is one number, which is that of the median exposure."""
        exposure, flux = (float(np.median(one)) for one in (self.view_exposures, self.view_fluxes))
        return replace(self, flat_times=0.0, flat_exposures=exposure, flat_fluxes=flux)


def exposures_or_none(stated: ArrayLike) -> FloatArray | None:
    """Writers leave 0 or NaN where they do not know an exposure."""
    exposures = np.asarray(stated, np.float64)
    return exposures if (np.isfinite(exposures) & (exposures > 0)).all() else None


def run_times(frames: Indices, views: Indices, times: FloatArray) -> FloatArray:
    """For each of `frames`, the mean time of those that no view parts from it."""
    runs = np.unique(np.searchsorted(views, frames), return_inverse=True)[1]
    return np.asarray(np.bincount(runs, times[frames]) / np.bincount(runs))[runs]


class OpenBeam:
    """The flats, less the dark level and for a unit of exposure, at each time that has some."""

    def __init__(self, timing: Timing, flats: Pixels | float, darks: Pixels | float = 0.0) -> None:
        self._timing = timing
        flats, darks = (np.atleast_3d(levels) for levels in (flats, darks))
        every = np.arange(len(flats))
        exposures = _each(timing.flat_exposures, every)
        self._times, groups = np.unique(_each(timing.flat_times, every), return_inverse=True)
        dark_exposures = _each(timing.dark_exposures, np.arange(len(darks)))
        self._dark_exposures = np.unique(dark_exposures)
        with np.errstate(all="ignore"):
            self._darks = np.array(
                [darks[dark_exposures == one].mean(0, np.float64) for one in self._dark_exposures]
            )
            beams = np.array(
                [
                    sum(flats[at] - self._darks[self._dark_for(exposures[at])] for at in members)
                    / np.dot(exposures[members], _each(timing.flat_fluxes, members))
                    for members in (every[groups == group] for group in range(len(self._times)))
                ]
            )
            self._beams = np.where(beams > 0, beams, np.nan)

    def transmissions(self, counts: Pixels, views: Indices) -> FloatArray:
        """Before the first flats and after the last, the beam is taken to be steady."""
        times = _each(self._timing.view_times, views)
        exposures = _each(self._timing.view_exposures, views)
        doses = exposures * _each(self._timing.view_fluxes, views)
        places = np.interp(times, self._times, np.arange(len(self._times)))
        values: FloatArray = counts.astype(
            np.float64 if counts.dtype.name == "float64" else np.float32
        )
        batch = max(2**16 // values[0].size, 1)
        for some in (slice(start, start + batch) for start in range(0, len(views), batch)):
            earlier, later = (
                self._beams[to(places[some]).astype(int)] for to in (np.floor, np.ceil)
            )
            with np.errstate(all="ignore"):
                beam = earlier + (places[some, None, None] % 1) * (later - earlier)
                values[some] -= self._darks[self._dark_for(exposures[some])]
                values[some] /= beam * doses[some, None, None]
        return values

    def _dark_for(self, exposures: ArrayLike) -> Any:
        """The darks of the nearest exposure."""
        return np.abs(np.subtract.outer(exposures, self._dark_exposures)).argmin(axis=-1)


def _each(numbers: ArrayLike, frames: Indices) -> FloatArray:
    numbers = np.asarray(numbers, np.float64)
    return numbers[frames] if numbers.ndim else np.full(len(frames), numbers)
