"""What all geometries share."""

from abc import ABC, abstractmethod
from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._angles import covered_arc
from .._checks import FloatArray, frozen_copy
from ._vectors import detector_normals, unit


class Geometry(ABC):
    """What all geometries share. They are immutable, and equal if their values are.

    A subclass is a frozen dataclass in which every array has one entry per view.
    """

    angles_deg: FloatArray
    bins: int

    @property
    @abstractmethod
    def _poses(self) -> FloatArray:
        """[view, vector, xy(z)]: source (or direction), detector centre, bin step (, row step)."""

    @property
    @abstractmethod
    def _parallel(self) -> bool: ...

    @property
    def ndim(self) -> int:
        """The number of axes of the grids that this geometry scans."""
        return len(self.shape)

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

    def to_astra(self) -> dict[str, Any]:
        """The same rays as one of ASTRA's vector geometries; see `dtvct.from_astra`."""
        from ._astra import to_astra

        return to_astra(self)

    @property
    def _axis_names(self) -> tuple[str, ...]:
        return ("view", "bin") if self.ndim == 2 else ("view", "row", "bin")

    @property
    def _bin_size_at_axis(self) -> float:
        """The distance between neighbouring rays at the rotation axis, in the median view."""
        return self._pitches_at_axis[0]

    @property
    def _pitches_at_axis(self) -> tuple[float, ...]:
        """The same from bin to bin and, in 3D, from row to row."""
        steps = self._detector_at_axis[:, 1:]
        rays = unit(self._poses[:, :1])
        across = steps - np.sum(steps * rays, axis=-1, keepdims=True) * rays
        return tuple(np.median(np.linalg.norm(across, axis=-1), axis=0).tolist())

    @property
    def _detector_at_axis(self) -> FloatArray:
        """[view, vector, axis]: the detector's centre and steps, moved along the rays to 0."""
        poses = self._poses
        first, centres, normals = poses[:, 0], poses[:, 1], detector_normals(poses)
        starts, rays = (centres, first) if self._parallel else (first, centres - first)
        shares = (-np.sum(starts * normals, axis=1) / np.sum(rays * normals, axis=1))[:, None]
        steps = poses[:, 2:] if self._parallel else poses[:, 2:] * shares[:, None]
        return np.concatenate([(starts + shares * rays)[:, None], steps], axis=1)

    @property
    def _steep(self) -> bool:
        """Whether the beam runs more along z than across it, as it may in laminography."""
        return self.ndim == 3 and bool(np.mean(unit(self._poses[:, 0])[:, 2] ** 2) > 0.5)

    @property
    def _grid_turn_deg(self) -> float:
        """The turn about z that lays a grid's axis along the beam; a steep beam has z already."""
        # A half circle sees every edge, and turning back would only blur the image.
        return 0.0 if self._steep or self.arc_deg >= 175 else self.arc_centre_deg

    @property
    def _fixed_detector(self) -> bool:
        """Whether a source moves over a detector that stays, as in tomosynthesis."""
        moves = np.ptp(self._poses, axis=0).any(axis=1)
        return bool(not self._parallel and moves[0] and not moves[1:].any())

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
