"""One scan file to one output. Its tasks read their own data, and write to an unfinished folder."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._formats import _result_format
from .._formats._result_format import PART_OF, ResultFile
from .._grid import Grid, resample
from .._reconstruct import Options, Plan, Prepared
from .._result import Interrupted
from .._solve import Checkpoint, Watchers, bundles, together
from .._support._checks import FloatArray
from .._support._digest import digest
from .._support._files import naming
from .._support._notes import noting, warn
from .._support._progress import Report, Shares
from .._support._words import sides
from .._support._workers import Workers
from ..io.images._images import save_output
from ._destination import JOB_LETTER, Destination
from ._memory import Room, check_fits, release_memory
from ._opening import Opened
from ._output import rays_of, stacked, write_output
from ._slabs import Slabs, blended, plan_volume

# It takes the threads that it may use, and a report of its progress.
Task = Callable[[int, Report], Any]
Announce = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Job:
    """It pickles, so any worker that sees the files can run its tasks. Each step gives another."""

    opened: Opened
    destination: Destination
    plan: Plan  # Until it is `planned`, only an outline.
    key: str = ""  # The fingerprint of its data and options.
    memory: float = 0  # Of one solve, in bytes.
    slabs: Slabs | None = None

    @classmethod
    def open(cls, scan: Path, output: Path, options: Options, *_: object) -> "Job":
        """Check the output and read the header, so that faults show before any solve."""
        destination, opened = Destination(output, options), Opened.of(scan, options)
        job = cls(opened, destination, opened.outline)
        return job if options.align else job._checked()

    def with_key(self, of_options: str, threads: int, _: Report) -> "Job":
        key = JOB_LETTER + digest(of_options, self.opened.fingerprint(threads))[:32]
        return replace(self, key=key)

    def planned(self, room: Room, threads: int, _: Report) -> "Job":
        """With all that its parts share."""
        plan, slabs = self.opened.planned(threads, self.destination.folder.repaired), None
        with naming(self.opened.path):
            if plan.slices:
                memory, plan = check_fits(plan, room), plan.settled(threads)
            else:
                memory, slabs = plan_volume(plan, room, self.destination.earlier_cut(), threads)
            job = replace(self, plan=plan, memory=memory, slabs=slabs)._checked()  # noqa: SLF001
            return replace(job, slabs=slabs and slabs.guided(threads))

    @property
    def parts(self) -> range:
        """The rows of a stack, or the numbers of a volume's slabs; none if it is solved whole."""
        if self.slabs is not None:
            return range(len(self.slabs.cut))
        return self.plan.slices if len(self.plan.slices) > 1 else range(0)

    @property
    def images(self) -> int:
        """How many slices, slabs or volumes it solves."""
        return max(len(self.parts), 1)

    def tasks(self, workers: Workers, announce: Announce | None) -> Iterator[tuple[int, Task]]:
        """How many images each task makes, and the task.

        That of a whole image gives fields for the `Summary`; others give their parts' records.
        """
        if not self.parts:
            yield 1, partial(self._solve_whole, announce)
        elif self.slabs is not None:
            yield from ((1, partial(self._solve_slab, self.slabs, at)) for at in self.parts)
        else:
            for rows in bundles(self.parts, workers, self.memory):
                yield len(rows), partial(self._solve_rows, rows)

    def finish(self, answers: dict[Any, Any]) -> dict[str, Any]:
        """Publish the output, given what all tasks gave. It gives fields for the `Summary`."""
        if self.parts:
            answers = self._join([answers[at] for at in self.parts])
        self.destination.publish(self.key)
        return answers

    def _checked(self) -> "Job":
        if self.parts and self.destination.path.suffix.lower() == ".png":
            cause = (
                "cannot be written in slabs;" if self.slabs else "holds one slice; use --rows, or"
            )
            raise ValueError(f"{self.destination.path}: a PNG {cause} write a .tif")
        return self

    @property
    def _part_key(self) -> str:
        return self.key if self.slabs is None else f"{self.key} {self.slabs.limit}"

    def _join(self, records: list[ResultFile]) -> dict[str, Any]:
        """Write the output from its finished slices or slabs, without holding them together."""
        folder = self.destination.folder

        def read(at: int, *, as_solved: bool) -> Any:
            path = folder.slice(self.parts[at])
            return _result_format.read_image(path, as_solved=as_solved, of_job=self._part_key)

        whole = (
            blended(self.slabs, records, read) if self.slabs else stacked(self.plan, records, read)
        )
        rays = np.load(folder.rays) if folder.rays.exists() else None
        return self._write(whole, rays)

    def _write(self, content: ResultFile, rays: Any) -> dict[str, Any]:
        self.destination.folder.check_owner(self.key)
        title = self.opened.path.name
        return write_output(self.destination, self.key, title, self.plan, content, rays)

    def _solve_whole(self, announce: Announce | None, threads: int, report: Report) -> Any:
        """A slice or a volume. With `announce`, somebody watches, and Ctrl-C leaves a preview."""
        folder, options = self.destination.folder, self.plan.options
        with naming(self.opened.path):
            prepared = self.plan.prepare(threads)
        if not self.plan.slices:
            release_memory(options)

        def preview(content: ResultFile, words: str) -> None:
            with suppress(OSError):  # The solve, or its stop, matters more.
                if announce:
                    save_output(folder.preview, content, overwrite=True)
                    announce(f"{words} is in {folder.preview}")

        def early_look(image: FloatArray, grid: Grid) -> None:
            upright, unit = replace(grid, rotation_deg=0.0), self.plan.source.length_unit
            image = resample(image, grid, upright, threads=threads)
            preview(
                ResultFile(image, upright, length_unit=unit),
                f"A first look, of {sides(grid.shape)} voxels,",
            )

        watchers = Watchers(None, report, early_look if announce and not self.plan.slices else None)
        checkpoint = Checkpoint(folder.checkpoint(0), options.checkpoint_every)
        try:
            content = prepared.reconstruct(threads, watchers, checkpoint)
        except Interrupted as interruption:
            if announce:
                result = interruption.result
                preview(prepared.output(result), f"The image after {result.iterations} iterations")
            raise
        return self._write(content, rays_of(prepared, content, threads))

    def _solve_rows(self, rows: range, threads: int, report: Report) -> dict[int, ResultFile]:
        shares = Shares(report, len(rows), "slices")

        def solve(row: int, plan: Plan) -> ResultFile:
            record = self._solve_part(row, plan.prepare, threads, shares.of(row), len(rows))
            shares.finish(row)
            return record

        with noting(partial(warn, prefix=f"in rows {rows.start}:{rows.stop}, ")):
            with naming(self.opened.path):
                plans = self.plan.of_rows(rows)
            records = together([partial(solve, *pair) for pair in zip(rows, plans, strict=True)])
        return dict(zip(rows, records, strict=True))

    def _solve_slab(
        self, slabs: Slabs, at: int, threads: int, report: Report
    ) -> dict[int, ResultFile]:
        with noting(partial(warn, prefix=f"in slab {at}, ")):
            return {at: self._solve_part(at, partial(slabs.prepare, at), threads, report)}

    def _solve_part(
        self,
        at: int,
        prepare: Callable[[int], Prepared],
        threads: int,
        report: Report,
        neighbours: int = 1,
    ) -> ResultFile:
        """A slice or a slab, unless it is finished. It gives its record, which has no images."""
        folder, every = self.destination.folder, self.plan.options.checkpoint_every
        if (path := folder.slice(at)).exists():
            content = _result_format.read(path)
            with naming(path):
                _result_format.check_job(content.settings, self._part_key)
        else:
            with naming(self.opened.path):
                prepared = prepare(threads)
            if self.slabs is not None:
                release_memory(self.plan.options)
            checkpoint = Checkpoint(folder.checkpoint(at), every, neighbours)
            content = prepared.reconstruct(threads, Watchers(report=report), checkpoint)
            if at == self.parts[len(self.parts) // 2]:
                rays = rays_of(prepared, content, threads, is_slab=self.slabs is not None)
                if rays is not None:
                    save_output(folder.rays, ResultFile(rays), overwrite=True)
            result = content.result and replace(content.result, objective=None, _state=None)
            settings = {**content.settings, PART_OF: self._part_key}
            content = replace(content, geometry=None, settings=settings, result=result)
            _result_format.write(path, content, overwrite=True)
            checkpoint.path.unlink(missing_ok=True)
        nothing = content.image[:0].copy()
        result = content.result and replace(content.result, image=nothing, geometry=None)
        settings = {name: value for name, value in content.settings.items() if name != PART_OF}
        content = replace(content, image=nothing, findings=dict(content.findings))
        return replace(content, settings=settings, result=result)
