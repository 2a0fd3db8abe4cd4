"""Scan geometries. Each reduces to one pose per view, which is all that the core knows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import cosdg, sindg

from ._angles import arc, checked_angles, covered_arc
from ._checks import (
    FloatArray,
    check_finite,
    check_shape,
    clean_array,
    count,
    finite,
    frozen_copy,
    instance,
    positive,
)
from ._grid import Grid

__all__ = [
    "FanBeam",
    "Geometry",
    "ParallelBeam",
    "PoseGeometry",
    "arc",
    "default_grid",
    "poses_in_grid",
]


class Geometry(ABC):
    """What all geometries share. They are immutable, and equal if their values are.

    A subclass is a frozen dataclass in which every array has one entry per view.
    """

    angles_deg: FloatArray
    bins: int

    @property
    @abstractmethod
    def _poses(self) -> FloatArray:
        """[view, vector, xy]: the source (or ray direction), detector centre and bin step."""

    @property
    @abstractmethod
    def _parallel(self) -> bool: ...

    @property
    def ndim(self) -> int:
        """The number of axes of the grids that this geometry scans."""
        return 2

    @property
    def views(self) -> int:
        return len(self.angles_deg)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a sinogram."""
        return (self.views, self.bins)

    @property
    def arc_deg(self) -> float:
        """The length of the shortest arc that holds every view; 360 for a full circle."""
        return covered_arc(self.angles_deg)[0]

    @property
    def arc_centre_deg(self) -> float:
        """The angle in the middle of the arc; 0 for a full circle."""
        return covered_arc(self.angles_deg)[1]

    def select(self, indices: ArrayLike | slice) -> Self:
        """The geometry of some of the views, picked by indices, a slice or a mask."""
        try:
            chosen = np.atleast_1d(np.arange(self.views)[indices])  # type: ignore[index]
        except IndexError as error:
            raise IndexError(f"indices do not fit {self.views} views: {error}") from None
        if chosen.ndim != 1 or chosen.size == 0:
            raise ValueError("indices must be a flat selection of at least one view")
        selection = object.__new__(type(self))
        selection.__setstate__(
            {
                name: value[chosen] if isinstance(value, np.ndarray) else value
                for name, value in self.__getstate__().items()
            }
        )
        return selection

    @property
    def _axis_names(self) -> tuple[str, ...]:
        return ("view", "bin")

    @property
    def _bin_size_at_axis(self) -> float:
        """The distance between neighbouring rays at the rotation axis, in the median view."""
        first, centres, steps = self._poses.transpose(1, 0, 2)
        if self._parallel:
            return float(np.median(np.abs(cross(steps, first))))
        magnification = cross(steps, centres - first) / cross(steps, -first)
        towards_axis = first / np.linalg.norm(first, axis=1, keepdims=True)
        return float(np.median(np.abs(cross(steps, towards_axis) / magnification)))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = frozen_copy(value) if isinstance(value, np.ndarray) else value

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
        return tuple(
            (value + 0.0).tobytes() if isinstance(value, np.ndarray) else value
            for value in self.__getstate__().values()
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        angles = self.angles_deg
        parts = [f"{self.views} views from {angles[0]:g} to {angles[-1]:g} degrees"]
        parts += [
            f"{name}={value!r}"
            for name, value in self.__getstate__().items()
            if not isinstance(value, np.ndarray)
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class FanBeam(Geometry):
    """A point source and a flat line of bins that turn together about the origin.

    Args:
        angles_deg: The angle of each view. At 0 the source is below the origin; it moves
            counter-clockwise.
        bins: The number of detector bins.
        bin_size: The distance between bins, on the detector.
        source_to_origin: The distance from the source to the rotation axis.
        source_to_detector: The distance from the source to the detector.
        detector_offset: The detector's shift towards its higher bins, as a length.
    """

    angles_deg: FloatArray
    bins: int
    bin_size: float
    source_to_origin: float
    source_to_detector: float
    detector_offset: float

    def __init__(
        self,
        angles_deg: ArrayLike,
        bins: int,
        bin_size: float,
        source_to_origin: float,
        source_to_detector: float,
        detector_offset: float = 0.0,
    ) -> None:
        vars(self).update(
            angles_deg=checked_angles(angles_deg),
            bins=count("bins", bins),
            bin_size=positive("bin_size", bin_size),
            source_to_origin=positive("source_to_origin", source_to_origin),
            source_to_detector=positive("source_to_detector", source_to_detector),
            detector_offset=finite("detector_offset", detector_offset),
        )
        if self.source_to_detector < self.source_to_origin:
            raise ValueError(
                f"source_to_detector ({self.source_to_detector:g}) must be at least "
                f"source_to_origin ({self.source_to_origin:g}): both are measured from the source"
            )

    @staticmethod
    def from_poses(
        sources: ArrayLike, detector_centres: ArrayLike, bin_steps: ArrayLike, bins: int
    ) -> "PoseGeometry":
        """A fan beam along any path. Each array is [view, xy], or one (x, y) for all views."""
        return PoseGeometry(sources, detector_centres, bin_steps, bins, parallel=False)

    @property
    def _parallel(self) -> bool:
        return False

    @property
    def _poses(self) -> FloatArray:
        along, across = _view_axes(self.angles_deg)
        origin_to_detector = self.source_to_detector - self.source_to_origin
        centres = origin_to_detector * along + self.detector_offset * across
        return np.stack([-self.source_to_origin * along, centres, self.bin_size * across], axis=1)

    @property
    def _bin_size_at_axis(self) -> float:
        return self.bin_size * (self.source_to_origin / self.source_to_detector)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam(Geometry):
    """Parallel rays that turn about the origin.

    Args:
        angles_deg: The angle of each view. At 0 the rays run up; they turn counter-clockwise.
        bins: The number of detector bins.
        bin_size: The distance between bins.
        detector_offset: The detector's shift towards its higher bins, as a length.
    """

    angles_deg: FloatArray
    bins: int
    bin_size: float
    detector_offset: float

    def __init__(
        self, angles_deg: ArrayLike, bins: int, bin_size: float = 1.0, detector_offset: float = 0.0
    ) -> None:
        vars(self).update(
            angles_deg=checked_angles(angles_deg),
            bins=count("bins", bins),
            bin_size=positive("bin_size", bin_size),
            detector_offset=finite("detector_offset", detector_offset),
        )

    @staticmethod
    def from_poses(
        directions: ArrayLike, detector_centres: ArrayLike, bin_steps: ArrayLike, bins: int
    ) -> "PoseGeometry":
        """Parallel rays in any directions. Each array is [view, xy], or one (x, y) for all."""
        return PoseGeometry(directions, detector_centres, bin_steps, bins, parallel=True)

    @property
    def _parallel(self) -> bool:
        return True

    @property
    def _poses(self) -> FloatArray:
        along, across = _view_axes(self.angles_deg)
        return np.stack([along, self.detector_offset * across, self.bin_size * across], axis=1)

    @property
    def _bin_size_at_axis(self) -> float:
        return self.bin_size


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PoseGeometry(Geometry):
    """One pose per view, as made by `FanBeam.from_poses` and `ParallelBeam.from_poses`.

    A view's angle is that of its ray through the origin.
    """

    angles_deg: FloatArray
    poses: FloatArray
    bins: int
    parallel: bool

    def __init__(
        self,
        sources_or_directions: ArrayLike,
        detector_centres: ArrayLike,
        bin_steps: ArrayLike,
        bins: int,
        parallel: bool,
    ) -> None:
        name = "directions" if parallel else "sources"
        first, centres, steps = _per_view(
            {
                name: sources_or_directions,
                "detector_centres": detector_centres,
                "bin_steps": bin_steps,
            }
        )
        _refuse_views(~first.any(axis=1), f"{name} is (0, 0)")
        _refuse_views(~steps.any(axis=1), "bin_steps is (0, 0)")
        rays = first if parallel else centres - first
        lengths = np.linalg.norm(rays, axis=1) * np.linalg.norm(steps, axis=1)
        edge_on = np.abs(cross(steps, rays)) <= 1e-12 * lengths
        _refuse_views(edge_on, f"{name}, detector_centres and bin_steps put the detector edge-on")
        if parallel:
            first = first / np.linalg.norm(first, axis=1, keepdims=True)
        angles = np.unwrap(direction_deg(first if parallel else -first), period=360)
        self.__setstate__(
            {
                "angles_deg": np.round(angles, 10) + 0.0,
                "poses": np.stack([first, centres, steps], axis=1),
                "bins": count("bins", bins),
                "parallel": parallel,
            }
        )

    @property
    def _parallel(self) -> bool:
        return self.parallel

    @property
    def _poses(self) -> FloatArray:
        return self.poses


def poses_in_grid(geometry: Geometry, grid: Grid) -> np.ndarray[Any, np.dtype[np.float64]]:
    """The poses [view, vector, array axis] in the array coordinates that the core works in."""
    instance("geometry", geometry, Geometry)
    instance("grid", grid, Grid)
    if grid.ndim != geometry.ndim:
        raise ValueError(f"grid is {grid.ndim}D but geometry is {geometry.ndim}D")
    world = geometry._poses
    poses = grid._vectors_to_array(world)
    poses[:, 1] = grid._to_array(world[:, 1])
    if not geometry._parallel:
        poses[:, 0] = sources = grid._to_array(world[:, 0])
        extent = " x ".join(f"{length:g}" for length in np.multiply(grid.shape, grid.spacing))
        _refuse_views(
            np.all((sources > 0) & (sources < grid.shape), axis=1),
            f"grid measures {extent}, too much for source_to_origin: the source is inside the grid",
        )
    return np.ascontiguousarray(poses, np.float64)


def default_grid(
    geometry: Geometry,
    size: int | None = None,
    pixel_size: float | None = None,
    turned: bool = False,
) -> Grid:
    """A square grid about the rotation axis, upright or `turned` to the middle of the arc.

    Unless given, the pixel is a bin as seen at the axis, and the grid is as wide as the detector
    is there, from the axis to its farther end; but it stops short of the source.
    """
    instance("geometry", geometry, Geometry)
    bin_size = geometry._bin_size_at_axis
    pixel = bin_size if pixel_size is None else positive("pixel_size", pixel_size)
    if size is None:
        first, centres, steps = geometry._poses.transpose(1, 0, 2)
        offset_in_bins = np.median(np.abs(cross(centres, first) / cross(steps, first)))
        # Whole bins on each side, so that a small offset leaves the size equal to the bin count.
        width = (geometry.bins + 2 * int(offset_in_bins + 1e-9)) * bin_size
        size = int(np.ceil(width / pixel * (1 - 1e-9)))
        if not geometry._parallel:
            size = min(size, max(int(np.sqrt(2) * np.linalg.norm(first, axis=1).min() / pixel), 1))
    rotation_deg = geometry.arc_centre_deg if turned else 0.0
    return Grid((count("size", size),) * 2, pixel, rotation_deg=rotation_deg)


def cross(first: FloatArray, second: FloatArray) -> FloatArray:
    """The z component of the cross product of vectors [..., xy]."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def direction_deg(rays: FloatArray) -> FloatArray:
    """The view angle at which the middle ray runs along each of `rays` [..., xy]."""
    return np.asarray(np.degrees(np.arctan2(-rays[..., 0], rays[..., 1])))


def _view_axes(angles_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Unit vectors along each view's middle ray and its detector; exact at right angles."""
    cos, sin = cosdg(angles_deg), sindg(angles_deg)
    return np.stack([-sin, cos], axis=1), np.stack([cos, sin], axis=1)


def _per_view(given: dict[str, ArrayLike]) -> list[FloatArray]:
    """Named vectors as [view, xy] arrays of one length."""
    arrays = {name: clean_array(name, value, np.float64) for name, value in given.items()}
    views = next((len(array) for array in arrays.values() if array.ndim == 2), 1)
    for name, array in arrays.items():
        if array.shape != (2,):
            check_shape(name, array, (views, 2), ("view", "xy"))
        if array.size == 0:
            raise ValueError(f"{name} must hold at least one view")
        check_finite(name, array)
    return [np.broadcast_to(array, (views, 2)) for array in arrays.values()]


def _refuse_views(faulty: Any, problem: str) -> None:
    if faulty.any():
        raise ValueError(f"{problem} in view {np.argmax(faulty)}")
