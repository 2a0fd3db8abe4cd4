"""One scan file to one output. Its tasks read their own data, and write to an unfinished folder."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from .._formats import _result_format
from .._formats._result_format import ResultFile, stacked_findings
from .._formats._streams import Stream
from .._formats._summary import Summary as Summary  # pickles look for it here
from .._formats._unfinished import Unfinished
from .._geometry import bin_size_at_axis
from .._grid import Grid, resample
from .._reconstruct import joined, scan_of_row
from .._result import Interrupted, Result
from .._scan import Scan
from .._solve import Checkpoint, Watchers, bundles, pass_on, routed_warnings, solve_bytes, together
from .._support._checks import FloatArray
from .._support._digest import digest
from .._support._files import naming
from .._support._progress import Report, Shares, report_nothing
from .._support._workers import Workers
from ..io._selection import raw_sample, read_scan, selected_geometry
from ..io._source import Source
from ..io.images._image_notes import JOB, SLICE_SPACING, TOP_SLICE_Z
from ..io.images._images import save_output
from ._destination import Destination
from ._grids import choose_grids
from ._memory import allowance, limit_for, too_little
from ._options import OptionError, Options
from ._prepared import Prepared, describe_scan, in_words, prepare, with_knowledge
from ._reading import lay_out_slice, locate_axis, open_scan, slices_in
from ._reporting import keep_rays, write_page, write_page_of_slabs
from ._slabs import Slabs, blended, plan_volume
from ._spread import with_estimate, write_spread

_SLICE_OF = "slice_of"
# These settings are what was found in one slice; the others hold for its stack.
_OF_ONE_SLICE = (_SLICE_OF, "disc")


@dataclass(frozen=True, eq=False)
class Job:
    """It pickles, so any worker that sees the files can run its tasks."""

    scan: Path
    options: Options
    source: Source
    destination: Destination
    rows: range  # of a stack, or the numbers of a volume's slabs; none for what is solved whole
    memory: float  # of one solve, in bytes
    slabs: Slabs | None = None
    key: str = ""  # the fingerprint of its data and options, once its turn has come

    @classmethod
    def open(
        cls, scan: Path, output: Path, options: Options, executor: Executor | None = None
    ) -> "Job":
        """Check the output and read the header, so that faults show before any solve."""
        for path in filter(None, (output, options.report)):
            if path.exists() and scan.exists() and path.samefile(scan):
                raise ValueError(f"{path}: is the scan itself; choose another output")
        destination = Destination(
            output,
            overwrite=options.overwrite,
            resume=options.resume,
            report=options.report,
            spread=options.estimate_error,
        )
        if destination.spread == scan.resolve():
            raise ValueError(f"{scan}: the spread would replace this scan; choose another output")
        source = open_scan(scan, options)
        with naming(scan):
            rows = slices_in(source, options)
            memory, slabs = _need(source, options, scan, destination, executor)
        if slabs is not None:
            if options.estimate_error:
                raise OptionError(
                    "estimate_error",
                    "needs the volume in one piece, not in slabs; give more --memory, or try --bin",
                )
            if output.suffix.lower() == ".png":
                raise ValueError(f"{output}: a PNG cannot be written in slabs; write a .tif")
            return cls(scan, options, source, destination, range(len(slabs.cut)), memory, slabs)
        if len(rows) > 1 and output.suffix.lower() == ".png":
            raise ValueError(f"{output}: a PNG holds one slice; use --rows, or write a .tif")
        return cls(scan, options, source, destination, rows if len(rows) > 1 else range(0), memory)

    @property
    def folder(self) -> Unfinished:
        return self.destination.folder

    @property
    def images(self) -> int:
        """How many slices, slabs or volumes it solves."""
        return max(len(self.rows), 1)

    def describe(self) -> str:
        """What it makes, as far as the header tells."""
        if self.source.geometry.ndim == 3:
            return f"{len(self.rows)} slabs of the volume" if len(self.rows) > 1 else "the volume"
        return f"{len(self.rows)} slices" if self.rows else "one slice"

    def with_key(self, of_options: str, threads: int) -> "Job":
        """The job as it is run.

        The key rests on a sample of a large scan. Checkpoints and slices check their data in full.
        """
        source, views, rows = self.source, self.options.views, self.options.rows
        with naming(self.scan):
            geometry = selected_geometry(source, views, rows)
            placing = geometry.poses, geometry.parallel, source.projections.shape, source.grid
            # The letter keeps readers of TIFF from taking it for a number.
            key = "j" + digest(of_options, *placing, *raw_sample(source, views, rows))[:32]
        return replace(self, options=replace(self.options, threads=threads), key=key)

    def tasks(
        self, workers: Workers, announce: Callable[[str], None] | None
    ) -> Iterator[tuple[int, Callable[..., dict[Any, Any]]]]:
        """How many images each task makes, and the task.

        That of a whole image gives fields for the `Summary`; others give the keys of their rows.
        """
        if not self.rows:
            yield 1, partial(self._solve_whole, announce)
            return
        if self.slabs is not None:
            yield from ((1, partial(self._solve_slab, self.slabs, at)) for at in self.rows)
            return
        with naming(self.scan):
            source, center = locate_axis(self.source, self.options)
        centred = replace(self, source=source)
        for rows in bundles(self.rows, workers, self.memory):
            yield len(rows), partial(Job._solve_rows, centred, center, rows)

    def finish(self, answers: dict[Any, Any]) -> dict[str, Any]:
        """Publish the output, given what all tasks gave. It gives fields for the `Summary`."""
        facts = answers
        if self.rows:
            facts = self._join([self._checked_slice(row, answers[row]) for row in self.rows])
            for row in self.rows:  # where locks fail, another run may have been at work meanwhile
                self._checked_slice(row, answers[row])
        self.destination.publish(self.key)
        return facts

    def _join(self, paths: list[Path]) -> dict[str, Any]:
        """Write the output from its finished slices or slabs, without holding them together."""
        if self.slabs is not None:
            volume, blends = blended(self.slabs, paths)
            if self.options.report is not None:
                page, rays = self.folder.page, self.folder.rays
                write_page_of_slabs(page, self.scan.name, rays, volume, blends)
            return self._write(volume, in_words(volume.findings), blends)

        def stream(like: NDArray[Any], *, as_solved: bool) -> Stream:
            read = partial(_result_format.read_image, as_solved=as_solved)
            return Stream((len(paths), *like.shape), like.dtype, lambda at: read(paths[at]))

        content, as_solved = _result_format.read(paths[0]), None
        if content.result is not None:
            result = joined(map(Result.load, paths))
            content = replace(content, result=result, settings=result.settings)
            as_solved = stream(result.image, as_solved=True)
        by_row: list[Any] = [_result_format.read_findings(path) for path in paths]
        shared = {
            name: value for name, value in content.settings.items() if name not in _OF_ONE_SLICE
        }
        streams = _result_format.Streams(stream(content.image, as_solved=False), as_solved)
        found = {"axis": str(shared["axis"])} if "axis" in shared else {}
        if raised := [x for row in by_row if (x := row.get("raised_upper"))]:
            found |= in_words({"raised_upper": max(raised)})
        return self._write(
            replace(content, settings=shared, findings=stacked_findings(by_row)), found, streams
        )

    def _solve_whole(
        self, announce: Callable[[str], None] | None, report: Report = report_nothing
    ) -> dict[str, Any]:
        """A slice or a volume. With `announce`, somebody watches, and Ctrl-C leaves a preview."""
        if self.folder.finished.exists() and not self._owes_report():
            return {}
        prepared = prepare(self.scan, self.source, self.options, announce or (lambda _: None))
        checkpoint = Checkpoint(self.folder.checkpoint(0), self.options.checkpoint_every)
        try:
            content = prepared.reconstruct(
                Watchers(None, report, self._early_look(announce)), checkpoint
            )
        except Interrupted as interruption:
            if announce:
                result, preview = interruption.result, self.folder.preview
                with suppress(OSError):  # the stop matters more than the preview
                    save_output(preview, prepared.output(result), overwrite=True)
                    announce(f"The image after {result.iterations} iterations is in {preview}")
            raise
        content = with_estimate(self.folder.spread_of(0), prepared, content)
        if self._owes_report():
            write_page(self.folder.page, self.scan.name, prepared, content)
        return self._write(content, in_words(prepared.findings))

    def _early_look(self, announce: Callable[[str], None] | None) -> Callable[..., None] | None:
        """Writes the first, coarse image of a volume where its user can open it."""
        if announce is None or self.source.geometry.ndim == 2:
            return None

        def show(image: FloatArray, grid: Grid) -> None:
            upright, path = replace(grid, rotation_deg=0.0), self.folder.preview
            image, unit = resample(image, grid, upright), self.source.length_unit
            size = " x ".join(map(str, grid.shape))
            with suppress(OSError):  # the solve matters more
                save_output(path, ResultFile(image, upright, length_unit=unit), overwrite=True)
                announce(f"A first look, of {size} voxels, is in {path}")

        return show

    def _solve_rows(
        self, center: float | None, rows: range, report: Report = report_nothing
    ) -> dict[int, str]:
        shares, keys = Shares(report, len(rows), "slices"), dict[int, str]()

        def solve(row: int) -> None:
            one = scan_of_row(scan, row - rows.start) if len(rows) > 1 else scan
            keys[row] = self._solve_row(one, center, row, len(rows), shares.of(row))
            shares.finish(row)

        with routed_warnings(partial(pass_on, f"in rows {rows.start}:{rows.stop}, ")):
            with naming(self.scan):
                some = slice(rows.start, rows.stop)
                scan = read_scan(self.source, self.options.views, some, may_be_dead=True)
            together([partial(solve, row) for row in rows])
        return keys

    def _solve_row(
        self, scan: Scan, center: float | None, row: int, neighbours: int, report: Report
    ) -> str:
        """Unless it is finished, it goes through the steps of a lone slice."""
        if scan.weights is not None and (scan.weights == 1).all():
            scan = replace(scan, weights=None)  # they came with a neighbour's dead rays
        if self._is_finished(row, key := digest(self.key, scan.sinogram, scan.weights)):
            return key
        with naming(self.scan):
            scan, grids = lay_out_slice(scan, self.options)
        prepared = with_knowledge(self.scan, self.source, self.options, scan, center, grids, row)
        # A support cuts each slice's grid down in its own way, and a stack has one grid.
        self._solve_part(prepared, grids[1], row, key, report, neighbours)
        return key

    def _solve_slab(self, slabs: Slabs, at: int, report: Report = report_nothing) -> dict[int, str]:
        with routed_warnings(partial(pass_on, f"in slab {at}, ")):
            with naming(self.scan):
                guide = slabs.guide(self.folder.guide, self.options)
                prepared = slabs.prepared(at, self.options, guide)
            data = prepared.scan.sinogram, prepared.scan.weights
            key = digest(self.key, *data, prepared.turned)
            if self.folder.older_guide.exists():
                self._drop_outdated(at, key)
            if not self._is_finished(at, key):
                self._solve_part(prepared, slabs.as_solved(slabs.cut[at].kept), at, key, report)
        return {at: key}

    def _drop_outdated(self, at: int, key: str) -> None:
        """Of version 2, only a finished slab whose rays are prepared as today's can be kept."""
        for path in filter(Path.exists, (self.folder.slice(at), self.folder.checkpoint(at))):
            settings = _result_format.read_settings(path)
            if "algorithm" not in settings and settings.get(_SLICE_OF) != key:
                path.unlink()

    def _owes_report(self, row: int | None = None) -> bool:
        """Whether the solve of the whole, or of this slice or slab, has yet to leave its share."""
        if self.options.report is None or (self.rows and row != self.rows[len(self.rows) // 2]):
            return False
        return not (self.folder.rays if self.slabs else self.folder.page).exists()

    def _is_finished(self, row: int, key: str) -> bool:
        if not self.folder.slice(row).exists():
            return False
        self._checked_slice(row, key)
        return not self._owes_report(row)

    def _checked_slice(self, row: int, key: str) -> Path:
        if _result_format.read_settings(path := self.folder.slice(row)).get(_SLICE_OF) != key:
            raise ValueError(f"{path}: this checkpoint is from other data or settings")
        return path

    def _solve_part(
        self,
        prepared: Prepared,
        grid: Grid,
        row: int,
        key: str,
        report: Report,
        neighbours: int = 1,
    ) -> None:
        """A slice or a slab, whose solve is kept on `grid`."""
        every = self.options.checkpoint_every
        checkpoint = Checkpoint(self.folder.checkpoint(row), every, neighbours)
        content = prepared.reconstruct(Watchers(report=report), checkpoint)
        content = with_estimate(self.folder.spread_of(row), prepared, content)
        if self._owes_report(row) and self.slabs:
            keep_rays(self.folder.rays, prepared, content)
        elif self._owes_report(row):
            write_page(self.folder.page, f"{self.scan.name}, row {row}", prepared, content)
        if (result := content.result) is not None:
            image = resample(result.image, result.grid, grid)
            result = replace(result, image=image, grid=grid, objective=None, _state=None)
            content = replace(content, result=result)
        content = replace(content, settings={**content.settings, _SLICE_OF: key})
        _result_format.write(self.folder.slice(row), content, overwrite=True)
        checkpoint.path.unlink(missing_ok=True)

    def _write(
        self,
        content: ResultFile,
        words: dict[str, str],
        streams: _result_format.Streams | None = None,
    ) -> dict[str, Any]:
        settings = {**content.settings, JOB: self.key}
        if self.source.geometry.ndim == 2 and self.source.rows > 1:
            # Detector pixels are taken to be square, and z is 0 at the middle row.
            pitch, rows = (
                bin_size_at_axis(self.source.geometry),
                slices_in(self.source, self.options),
            )
            settings[SLICE_SPACING] = pitch * rows.step
            settings[TOP_SLICE_Z] = pitch * ((self.source.rows - 1) / 2 - rows.start)
        content = replace(content, settings=settings)
        if self.options.estimate_error:
            parts = [self.folder.spread_of(row) for row in self.rows or [0]]
            write_spread(self.folder.spread, parts, content)
        save_output(self.folder.finished, content, streams, overwrite=True)
        assert content.geometry is not None
        facts: dict[str, Any] = {
            "shape": (streams.upright if streams else content.image).shape,
            "description": describe_scan(content.geometry, words),
            "findings": dict(content.findings),
            "is_volume": content.geometry.ndim == 3,
        }
        if (end := content.result) is not None:
            facts.update(bounds=end.constraint, converged=end.converged, iterations=end.iterations)
        return facts


def _need(
    source: Source,
    options: Options,
    scan: Path,
    destination: Destination,
    executor: Executor | None,
) -> tuple[float, Slabs | None]:
    """The bytes of one solve, and the slabs of a volume that is too large."""
    if source.geometry.ndim == 3:
        return plan_volume(scan, source, options, destination.earlier_cut(), executor)
    geometry = selected_geometry(source, options.views, options.rows, options.bin)
    _, turned = choose_grids(geometry, source.grid, options)
    # As much again for the rows that were read, the projector and the output.
    need = 2 * solve_bytes(turned, geometry, options.dtype.itemsize)
    if need > allowance(options):
        raise too_little(
            options, f"a slice {turned.shape}", need, f"give {limit_for(need)}, or try --bin"
        )
    return need, None
