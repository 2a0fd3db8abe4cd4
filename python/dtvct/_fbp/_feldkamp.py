"""What turns filtered backprojection into FDK (Feldkamp, Davis and Kress, JOSA A 1, 612, 1984).

Each detector row is treated as a fan in a tilted plane. It takes the weights of the scan's plan,
the 2D scan that is seen along the orbit's axis, times the cosine of each ray's slope.
"""

import numpy as np
from numpy.typing import DTypeLike

from .._geometry import Geometry, PoseGeometry, PoseGeometry3D, is_steep
from .._geometry._vectors import detector_normals, refuse_views, unit
from .._geometry._warping import between_panels, mapped_planes
from .._support._checks import FloatArray

# Rows count as aligned if they stray by less than this many pixels over the detector.
_ALIGNED_PIXELS = 0.05
# An orbit is about z if the beam's direction varies this little along z, against across it.
_LEVEL_ORBIT = 0.2


class Panel:
    """A 3D scan as seen by a detector whose rows run along the source's motion.

    Attributes:
        geometry: The scan with that detector, which is the real one unless that is rolled.
        plan: The 2D scan, whose bins are those of `geometry`.
    """

    def __init__(self, measured: Geometry) -> None:
        self._frame = _orbit_frame(measured)
        self._measured = measured
        self.geometry = _aligned(measured, self._frame[2])
        self._poses = self.geometry.poses
        self.plan = self._plan()

    def levelled(self, projections: FloatArray, views: slice) -> FloatArray:
        """The measured `projections` of `views` on this detector, times their rays' cosines."""
        if self.geometry is not self._measured:
            poses = zip(projections, self._measured.poses[views], self._poses[views], strict=True)
            projections = np.stack([self._resampled(*view) for view in poses])
        return np.asarray(projections * self._cosines(views, projections.dtype))

    def _plan(self) -> PoseGeometry:
        parallel = self.geometry.parallel
        first, centres, bin_steps, row_steps = (self._poses @ self._frame.T).transpose(1, 0, 2)
        # The row on which the origin's shadow falls stands for all.
        across = np.cross(first, bin_steps)
        rows = -np.sum(centres * across, axis=1) / np.sum(row_steps * across, axis=1)
        centres = centres + rows[:, None] * row_steps
        bins = self.geometry.bins
        return PoseGeometry.of((first[:, :2], centres[:, :2], bin_steps[:, :2]), bins, parallel)

    def _cosines(self, views: slice, dtype: DTypeLike) -> FloatArray:
        """[view, row, bin]: each ray's length in the plan over its length in space."""
        first, centres, bin_steps, row_steps = self._poses[views].transpose(1, 0, 2)
        if self.geometry.parallel:
            level = np.linalg.norm(first @ self._frame[:2].T, axis=1)
            return np.asarray(level[:, None, None], dtype)
        rows, bins = (np.arange(n) - (n - 1) / 2 for n in self.geometry.shape[1:])
        flat = self.plan.poses[views, :, None]
        in_plan = flat[:, 1] - flat[:, 0] + bins[:, None] * flat[:, 2]
        level = (centres - first)[:, None] + bins[:, None] * bin_steps[:, None]
        # The square of the length in space is a parabola in the row.
        down = row_steps[:, None]
        terms = (level * level, 2 * level * down, down * down)
        a, b, c = ((x.sum(-1) / np.sum(in_plan**2, -1)).astype(dtype)[:, None] for x in terms)
        row = rows.astype(dtype)[:, None]
        return np.asarray(1 / np.sqrt(a + row * (b + row * c)))

    def _resampled(
        self, projection: FloatArray, measured: FloatArray, pose: FloatArray
    ) -> FloatArray:
        shape = self.geometry.shape[1:]
        # Repeating the border keeps a long object from ending in an edge that the filter would see.
        reach = np.abs(between_panels(measured, pose, shape, shape)[:, :2]) @ np.subtract(shape, 1)
        border = np.ceil(np.maximum(reach + 1 - projection.shape, 0) / 2).astype(int)
        padded = np.pad(projection, border[:, None], "edge")
        return mapped_planes(padded, between_panels(measured, pose, padded.shape, shape), shape)


def _orbit_frame(geometry: Geometry) -> FloatArray:
    """Three unit vectors at right angles. The last is the axis that the beam turns about."""
    beams = unit(geometry.poses[:, 0])
    spread, changes = np.ptp(beams, axis=0), beams - beams.mean(axis=0)
    if spread[2] <= _LEVEL_ORBIT * spread[:2].max() and not is_steep(geometry):
        return np.eye(3)
    # One or two directions lie on many circles, of which the great circle is taken.
    fitted = changes if np.linalg.matrix_rank(changes, tol=1e-9) >= 2 else beams
    return np.asarray(np.linalg.eigh(fitted.T @ fitted)[1].T[::-1])


def _aligned(geometry: Geometry, axis: FloatArray) -> Geometry:
    """`geometry` with each detector turned in its plane so that its rows follow the motion."""
    poses, (rows, bins) = geometry.poses, geometry.shape[1:]
    first, normals = poses[:, 0], detector_normals(poses)
    motions = np.cross(axis, unit(first))
    refuse_views(
        np.linalg.norm(motions, axis=1) < 1e-9,
        "filtered backprojection needs a beam that turns, but it runs along the orbit's axis",
    )
    along = unit(np.cross(normals, np.cross(motions, first)))
    across = np.cross(normals, along)
    # [view, new step, old step]: the new steps in old bins and rows, each one pixel long.
    turns = unit(np.stack([along, across], axis=1) @ np.linalg.pinv(poses[:, 2:]))
    if np.abs(turns[:, 0, 1]).max() * bins < _ALIGNED_PIXELS * np.abs(turns[:, 0, 0]).min():
        return geometry
    reach = np.abs(turns * (bins, rows)).max(axis=(0, 2))
    bins, rows = (max(round(float(length)), 1) for length in reach)
    turned = np.concatenate([poses[:, :2], turns @ poses[:, 2:]], axis=1)
    return PoseGeometry3D(turned, bins, geometry.parallel, rows=rows)
