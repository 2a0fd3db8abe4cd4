"""A scan's files, opened and checked against the options."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from .._constraints import DTV
from .._reconstruct import Options, Plan, Prepared
from .._reconstruct._layout import lay_out
from .._reconstruct._plan import couple
from .._support._checks import OptionError
from .._support._digest import digest, digest_of_file
from .._support._files import guarding, naming
from .._support._notes import noting, warn, with_notes
from .._support._resources import thread_count
from ..io._locating import sampled_rows
from ..io._scans import open_source
from ..io._selection import chosen_views, read_band
from ..io._source import Source
from ..io.readers._tilt_series import ALIGN_ADVICE
from ._memory import check_fits

# A few rows of files that are larger than this are told by their rays, not by all those bytes.
_LARGE_BYTES, _FEW_RAYS = 1 << 30, 1 << 24


@dataclass(frozen=True, eq=False)
class Opened:
    """Only its header has been read. The views are selected, so that no other has a say."""

    path: Path
    source: Source
    advice: list[Warning]  # To align it, which is given unless that is done.
    outline: Plan  # As far as the header tells.

    @classmethod
    def of(cls, path: Path, options: Options) -> "Opened":
        advice: list[Warning] = []
        with noting(lambda note: advice.append(note) if ALIGN_ADVICE in str(note) else warn(note)):
            whole = open_source(path, options.skip_views)
        given, is_volume = options.bounds, whole.geometry.ndim == 3
        is_volume |= options.coupled and whole.rows > 1
        if isinstance(given, DTV) and (given.z is None) == is_volume:
            form = "X,Y,Z: this scan gives a volume" if is_volume else "X,Y: this scan gives slices"
            raise OptionError("bounds", f"expected {form}")
        with naming(path):
            if options.bin > whole.geometry.bins:
                raise ValueError(
                    f"--bin is {options.bin}, but there are {whole.geometry.bins} bins"
                )
            source = whole.with_views(chosen_views(whole.geometry.angles_deg, options.views))
            solved = couple(source) if options.coupled else source
            # Aligning may turn the bins into rows.
            layout = lay_out(solved, replace(options, rows=None) if options.align else options)
        return cls(path, source, advice, Plan(options, {}, solved, layout))

    def planned(self, threads: int, scratch: Path | None = None) -> Plan:
        with naming(self.path):
            options = self.outline.options
            plan = Plan.of(self.source, options, threads, scratch=scratch)
        for note in self.advice if plan.source.contrast is None else ():
            warn(note)
        return plan

    def fingerprint(self, threads: int) -> str:
        """It differs if any byte differs that has a say in the image."""
        source, rows = self.source, self.outline.layout.rows
        files = [file for file in source.files if file.is_file()]
        rays = math.prod(source.projections.shape) // source.rows * len(range(source.rows)[rows])
        with naming(self.path):
            if rays < _FEW_RAYS and sum(file.stat().st_size for file in files) > _LARGE_BYTES:
                bands = rows, sampled_rows(slice(0, source.rows))
                scans = [with_notes(read_band, source, band)[0] for band in bands]
                known = source.length_unit, source.axis_known, source.grid, source.geometry.poses
                return digest(*known, *(x for scan in scans for x in (scan.sinogram, scan.weights)))
            with ThreadPoolExecutor(threads) as pool:
                return digest(*pool.map(digest_of_file, files), source.geometry.angles_deg)


def prepare_middle(
    path: Path, options: Options, announce: Callable[[str], None], outputs: Iterable[Path] = ()
) -> Prepared:
    """A file's slice or volume; of a stack, the middle row. `outputs` must spare its files."""
    opened, threads = Opened.of(path, options), thread_count(options.threads)
    for output in outputs:
        guarding(opened.source.files)(output)
    plan = opened.planned(threads)
    with naming(path):
        if len(rows := plan.slices) > 1:
            announce(f"Taking the middle one of {len(rows)} rows; --rows chooses another.")
            (plan,) = plan.settled(threads).of_rows(rows[len(rows) // 2 :][:1])
        check_fits(plan)
        return plan.prepare(threads)
