"""One slice or volume that is ready to solve, and its upright output."""

from dataclasses import dataclass, replace

import numpy as np

from .._choose import Guide, Request
from .._core import __version__
from .._fbp import fbp
from .._formats._result_format import ResultFile
from .._grid import Grid
from .._result import Result
from .._scan import scan_of
from .._solve import Checkpoint, Watchers
from .._support._checks import Mask
from ._one import solve, warn_if_unfinished
from ._options import Options


@dataclass(frozen=True, eq=False)
class Prepared:
    options: Options
    request: Request  # Of FBP, only the scan and the findings count.
    upright: Grid
    outline: Mask | None = None  # A support, on the upright grid.
    guide: Guide | None = None  # If this is a slab.

    def solve(
        self, threads: int, watchers: Watchers | None = None, checkpoint: Checkpoint | None = None
    ) -> Result:
        result = solve(self.request, threads, watchers, checkpoint, self.guide)
        return replace(result, _upright=replace(self.upright, rotation_deg=0.0))

    def reconstruct(
        self, threads: int, watchers: Watchers, checkpoint: Checkpoint | None = None
    ) -> ResultFile:
        if self.options.method != "fbp":
            return self.output(
                warn_if_unfinished(self.solve(threads, watchers, checkpoint)), threads
            )
        # A search for the axis that has failed has said so, and is not made again.
        scan, findings = scan_of(self.request.data), self.request.findings
        image = fbp(scan, self.upright, threads=threads, **self.options.keywords())
        settings = {"method": "fbp", "dtype": image.dtype.name, "dtvct_version": __version__}
        content = ResultFile(image, self.upright, scan.geometry, settings, findings=findings)
        return self._labelled(content)

    def output(self, result: Result, threads: int = 1) -> ResultFile:
        """The upright image of a solve, with all that made it."""
        content = ResultFile.of(result, self.upright, threads)
        if self.outline is not None:  # Interpolation smears the rim outwards.
            content = replace(content, image=content.image * self.outline)
        if "raised_upper" in self.request.findings:
            content = replace(content, image=np.clip(content.image, None, self.options.upper))
        return self._labelled(content)

    def _labelled(self, content: ResultFile) -> ResultFile:
        settings = {**self.options.record(), **content.settings}
        return replace(content, settings=settings, length_unit=self.request.scan.length_unit)
