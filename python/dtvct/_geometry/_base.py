"""What all geometries share."""

from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support._checks import FloatArray, Indices, frozen_copy
from ._angles import KnownDegrees, covered_arc
from ._astra import to_astra


class Geometry:
    """What all geometries share. They are immutable, and equal if their values are.

    Attributes:
        poses: [view, vector, xy(z)], read-only. The vectors are the source, the detector's centre,
            the step from bin to bin and, in 3D, the step from row to row.
        parallel: Whether the rays of a view are parallel. The first vector is then their direction.
    """

    angles_deg: FloatArray
    bins: int
    parallel: bool

    if TYPE_CHECKING:  # At run time a property would hide the field of a posed geometry.

        @property
        def poses(self) -> FloatArray: ...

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
        return (
            (self.views, self.rows, self.bins) if hasattr(self, "rows") else (self.views, self.bins)
        )

    @property
    def arc_deg(self) -> float:
        """The length of the shortest arc that holds every view; 360 for a full circle."""
        return self._arc[0]

    @property
    def arc_centre_deg(self) -> float:
        """The angle in the middle of the arc; 0 for a full circle."""
        return self._arc[1]

    @cached_property
    def _arc(self) -> tuple[float, float]:
        return covered_arc(self.angles_deg)

    def select(self, indices: ArrayLike | slice) -> Self:
        """The geometry of some of the views, picked by indices, a slice or a mask."""
        try:
            chosen = np.atleast_1d(np.arange(self.views)[indices])  # type: ignore[index]
        except IndexError as error:
            raise IndexError(f"indices do not fit {self.views} views: {error}") from None
        if chosen.ndim != 1 or chosen.size == 0:
            raise ValueError("indices must be a flat selection of at least one view")
        return self._with_views(chosen)

    def _with_views(self, chosen: Indices) -> Self:
        return replace(self, angles_deg=self.angles_deg[chosen].view(KnownDegrees))  # type: ignore[type-var]

    def to_astra(self) -> dict[str, Any]:
        """The same rays as one of ASTRA's vector geometries; see `dtvct.from_astra`."""
        return to_astra(self.poses, self.parallel, self.shape[1:])

    def __getstate__(self) -> dict[str, Any]:
        return fields_of(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable.
        for name, value in state.items():
            vars(self)[name] = frozen_copy(value) if isinstance(value, np.ndarray) else value

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        # Adding zero turns -0.0 into 0.0, so that equal numbers have equal bytes.
        return tuple(
            (value + 0.0).tobytes() if isinstance(value, np.ndarray) else value
            for value in fields_of(self).values()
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
            for name, value in fields_of(self).items()
            if not isinstance(value, np.ndarray)
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


def fields_of(geometry: Geometry) -> dict[str, Any]:
    """The values that define a geometry, by name. Every subclass is a frozen dataclass."""
    return {field.name: getattr(geometry, field.name) for field in fields(geometry)}  # type: ignore[arg-type]
