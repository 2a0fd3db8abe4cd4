"""Takes scans to their outputs, through one pool of workers. A bad scan stops no other."""

import os
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, overload

from .._formats._summary import Log, Summary
from .._reconstruct import OPTIONS, Options
from .._reconstruct._layout import bytes_needed
from .._support._checks import OptionError
from .._support._dask import cluster
from .._support._files import PathLike, guarding
from .._support._interrupts import stop_if_asked
from .._support._notes import ignore, noting, once_each, warn, with_notes
from .._support._processes import Processes
from .._support._progress import Report, Shares, progress_bar
from .._support._resources import readable_size, thread_count
from .._support._words import sides
from .._support._workers import Workers
from ._destination import outputs_of, reports_of
from ._job import Job, Task
from ._memory import PROCESS_BYTES, Room, allowance

# How many jobs are under way together. Each holds a lock, and so an open file.
_JOBS_AT_A_TIME = 200
# Pixels times views, from which a solve takes longer than processes take to start.
_WORTH_PROCESSES, _FBP_SHARE = 5e8, 0.05


@overload
def reconstruct_file(scan: PathLike, out: PathLike, **options: Any) -> Summary: ...
@overload
def reconstruct_file(scan: Iterable[PathLike], out: PathLike, **options: Any) -> list[Summary]: ...
def reconstruct_file(
    scan: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Summary | list[Summary]:
    """Do what `dtvct reconstruct` does, to the same bits: from a scan file to an upright image.

    Args:
        scan: A scan file, or several.
        out: The image to write: .npy, .tif, .mrc, .nrrd, .h5 or .png. For several scans, a folder.
        executor: Runs slices, slabs or scans instead of this machine's cores. Its workers must see
            the files under the same names.
        progress: Show a bar on a terminal.
        options: The command's flags, with Python's values: `views=(0, 90)`, `rows=(10, 20)`,
            `bin=4`, `subtract_air=True`, `region=((-5, 5), None)`, `bounds=(x, y)` or a `DTV` or
            `ITV`, `precision="double"`, `memory="64G"`, `resume=True`, and so on.

    Returns:
        What `--json` prints, as attributes: `scan`, `output`, `status`, `shape`, `bounds`,
        `converged`, `iterations`, `findings` and `warnings`. For several scans, a list of these.

    Raises:
        ValueError, OSError, MemoryError: That of the first scan that failed, once the others are
            written. After this or Ctrl-C, the same call with `resume=True` goes on.
    """
    if unknown := [name for name in options if name not in OPTIONS]:
        raise TypeError(f"{unknown[0]} is not one of the options: {', '.join(OPTIONS)}")
    scans = [scan] if isinstance(scan, str | os.PathLike) else list(scan)
    batch = Batch([Path(one) for one in scans], os.fspath(out), Options(**options))
    batch.run(Listener(warn), executor, progress=progress)
    if errors := [summary.error for summary in batch.summaries if summary.error]:
        for error in errors[1:]:
            errors[0].add_note(f"another scan failed too: {error}")
        raise errors[0]
    return batch.summaries[0] if isinstance(scan, str | os.PathLike) else batch.summaries


class Listener(NamedTuple):
    """Who is told what happens. The first two get a prefix that names one of several scans."""

    warned: Callable[[Warning, str], None]
    ended: Callable[[Summary, str], None] = ignore
    announce: Callable[[str], None] = ignore


class Batch:
    """The jobs of one command. However `run` ends, `summaries` say how far each has come.

    Jobs are known by the place of their summaries. Those that have failed drop out of each step.
    """

    def __init__(self, scans: list[Path], out: str, options: Options) -> None:
        scans = list(dict.fromkeys(scans))
        self.summaries = list(map(Summary, scans, outputs_of(scans, out, options.format)))
        self._reports = reports_of(scans, options.report)
        self._options, self._fingerprint = options, options.fingerprint()
        self._warn = [once_each(partial(self._tell, at)) for at in range(len(scans))]
        self._log, self._processes, self._is_large = Log(), Processes(), False
        self._progress: dict[int, Shares] = {}

    def run(
        self, listener: Listener, executor: Executor | None = None, *, progress: bool = False
    ) -> None:
        options, self._listener = self._options, listener
        if executor is not None and options.scheduler is not None:
            raise OptionError("scheduler", "give it or executor, not both")
        with cluster(options.scheduler) as (of_dask, self._cluster_size), ExitStack() as stack:
            self._executor = executor or of_dask
            stack.callback(self._processes.keep, 0)
            stack.callback(lambda: self._log.close(self.summaries))
            jobs = self._open()
            total = sum(job.images for job in jobs.values())
            shown = progress and jobs and (total > 1 or options.method != "fbp")
            report = stack.enter_context(
                progress_bar(str(options.method).upper() if shown else None)
            )
            self._shares, waiting = Shares(report, total, "images"), list(jobs)
            for start in range(0, len(waiting), _JOBS_AT_A_TIME):
                self._run_jobs({at: jobs.pop(at) for at in waiting[start:][:_JOBS_AT_A_TIME]})

    def _open(self) -> dict[int, Job]:
        """Check all headers and outputs, and begin the log."""
        options, summaries, is_away = self._options, self.summaries, self._executor is not None
        if len(summaries) > 1:
            self._listener.announce(f"Reconstructing {len(summaries)} scans")

        def opening(at: int) -> Task:
            scan, own = summaries[at].scan, replace(options, report=self._reports[at])
            if is_away:  # Workers elsewhere have a working folder of their own.
                scan, own = scan.absolute(), own.with_absolute_paths()
            return partial(Job.open, scan, summaries[at].output, own)

        jobs = self._step({at: opening(at) for at in range(len(summaries))})
        inputs = [file for job in jobs.values() for file in job.opened.source.files]
        check = guarding([*inputs, *(summary.scan for summary in summaries)])
        for at, job in jobs.items():
            with self._failing_alone(at):
                for path in job.destination.files:
                    check(path)
        if (log := options.log) is not None:
            others = [path for job in jobs.values() for path in job.destination.files]
            others += [path for name, path in options.files.items() if name != "log"]
            if os.path.realpath(log) in map(os.path.realpath, others):
                raise ValueError(f"{log}: is an input or an output too; choose another name")
            check(log)
            # Of a scan that did not open, the files are not known.
            self._log = Log(log, only_a_log=len(jobs) < len(summaries))
        for summary in summaries:
            if summary.error is not None:
                self._log.end(summary)
        if len(summaries) == 1 and self._unfinished(jobs):
            count = len(jobs[0].plan.slices)
            what = f"{count} slices" if count > 1 else "one slice" if count else "the volume"
            self._listener.announce(f"Reconstructing {what} of {summaries[0].scan}")
        return self._unfinished(jobs)

    def _run_jobs(self, jobs: dict[int, Job]) -> None:
        outlines, owning = jobs, {at: ExitStack() for at in jobs}
        with ExitStack() as stack:
            for at in jobs:
                stack.enter_context(owning[at])
                owning[at].callback(self._shares.finish, at, jobs[at].images)
                self._log.start(self.summaries[at])
            self._hire_for(jobs)  # Their processes start meanwhile.
            jobs = self._step(
                {at: partial(x.with_key, self._fingerprint) for at, x in jobs.items()}
            )
            for at, job in jobs.items():
                with self._failing_alone(at):
                    owning[at].enter_context(job.destination.folder.owned())
                    if (found := job.destination.claim(job.key)) is not None:
                        self._end(at, status="kept", findings=found)
            jobs = self._plan(self._unfinished(jobs))
            for at, job in jobs.items():
                report = self._shares.of(at, outlines[at].images)
                report = self._log.following(self.summaries[at], report)
                self._progress[at] = Shares(report, job.images, "images")
            for at in self._solve(jobs):
                owning[at].close()

    def _plan(self, jobs: dict[int, Job]) -> dict[int, Job]:
        if not jobs:
            return {}
        room = Room.of(self._options, self._executor)
        needs = [bytes_needed(x.plan.source, x.plan.layout, self._options) for x in jobs.values()]
        tasks: dict[int, Task] = {at: partial(job.planned, room) for at, job in jobs.items()}
        jobs = self._step(tasks, min(max(needs), room.whole), jobs)
        for at, job in jobs.items():
            with self._failing_alone(at):
                job.destination.record(job.key, job.slabs.limit if job.slabs else None)
            if len(self.summaries) == 1 and not job.plan.slices:
                size = sides(job.plan.layout.upright.shape)
                cut = f" in {job.images} slabs" * bool(job.slabs)
                need = f"needs up to {readable_size(job.memory)} of memory{cut}"
                self._listener.announce(f"A volume of {size} voxels, which {need}")
        return self._unfinished(jobs)

    def _solve(self, jobs: dict[int, Job]) -> Iterator[int]:
        """Each job, once its output is published."""
        workers, apart = self._hire_for(jobs)
        is_watched = len(self.summaries) == 1 and workers.are_local and not apart
        left = {at: job.images for at, job in jobs.items()}
        answers: dict[int, dict[Any, Any]] = {at: {} for at in jobs}

        def tasks() -> Iterator[tuple[tuple[int, int, int], Task, Report]]:
            for at, job in jobs.items():
                each = job.tasks(workers, self._listener.announce if is_watched else None)
                for number, (images, task) in enumerate(each):
                    yield (at, number, images), task, self._progress[at].of(number, images)

        for (at, number, images), answer in self._answers(workers, apart, tasks(), jobs):
            answers[at] |= answer
            left[at] -= images
            self._progress[at].finish(number, images)
            if not left[at]:
                with self._failing_alone(at):
                    self._end(at, status="written", **jobs[at].finish(answers.pop(at)))
                yield at

    def _step(
        self, tasks: dict[int, Task], memory: float = 0, owners: dict[int, Job] | None = None
    ) -> dict[int, Job]:
        """What one task for each job makes of it. Only the jobs of `owners` go to an executor."""
        workers, apart = self._hire(len(tasks), memory, self._executor if owners else None)
        keyed = (((at,), task, ignore) for at, task in tasks.items())
        return dict(
            sorted((at, job) for (at,), job in self._answers(workers, apart, keyed, owners))
        )

    def _hire_for(self, jobs: dict[int, Job]) -> tuple[Workers, bool]:
        """Those who solve these jobs' images."""
        images, work = sum(job.images for job in jobs.values()), 0.0
        for plan in (job.plan for job in jobs.values()):
            work += max(len(plan.slices), 1) * plan.layout.grid.size * plan.source.geometry.views
        work *= _FBP_SHARE if self._options.method == "fbp" else 1
        cores = thread_count(self._options.threads)
        self._is_large = work > _WORTH_PROCESSES and min(images, cores) > 1
        memory = max((job.memory for job in jobs.values()), default=0)
        return self._hire(images, memory, self._executor)

    def _hire(self, tasks: int, memory: float, executor: Executor | None) -> tuple[Workers, bool]:
        """And whether they are processes: for speed, or lest a scan that crashes stop others."""
        options, is_batch = self._options, len(self.summaries) > 1
        hire = partial(Workers.for_tasks, tasks, options.threads, executor)
        workers = hire(memory, self._cluster_size, allowance(options))
        # A user's function may not survive the journey.
        may_leave = executor is None and not callable(options.prior) and Processes.can_start()
        if not (may_leave and tasks and (is_batch or self._is_large)):
            return workers, False
        own = hire(memory + PROCESS_BYTES, 0, allowance(options))
        left = own.memory - own.count * PROCESS_BYTES
        if is_batch:  # A header is read apart even if the limit leaves no room for that.
            fits = not memory or left >= own.count * memory
        else:
            fits = own.count == workers.count and left > own.count * memory
        # Idle ones stay for the next step, unless their memory counts against a limit.
        self._processes.keep(own.count * fits, or_more=fits and options.memory is None)
        return (replace(own, memory=left), True) if fits else (workers, False)

    def _answers(
        self,
        workers: Workers,
        apart: bool,
        tasks: Iterable[tuple[Any, Task, Report]],
        owners: dict[int, Job] | None,
    ) -> Iterator[tuple[Any, Any]]:
        """The key and the answer of each task that succeeds. A key begins with the job's place."""

        def calls() -> Iterator[tuple[Any, Callable[[], tuple[Any, list[Warning]]]]]:
            for key, task, report in tasks:
                call = partial(task, workers.threads)
                if self.summaries[key[0]].status != "unfinished":
                    continue
                if workers.are_local:
                    local = partial(self._processes.call, call) if apart else call
                    yield key, partial(_telling, self._warn[key[0]], local, report)
                elif owners is not None:
                    job, away = owners[key[0]], partial(with_notes, call, ignore)
                    yield key, partial(job.destination.folder.as_task_of, job.key, away)

        with workers.run(calls()) as finished:
            for key, future in finished:
                if self.summaries[key[0]].status == "unfinished":
                    answers = []
                    with self._failing_alone(key[0]):
                        answer, notes = future.result()
                        answers.append((key, answer))
                        for note in notes:
                            warn(note)
                    yield from answers

    def _unfinished(self, jobs: dict[int, Job]) -> dict[int, Job]:
        return {at: job for at, job in jobs.items() if self.summaries[at].status == "unfinished"}

    def _end(self, at: int, **facts: Any) -> None:
        vars(self.summaries[at]).update(facts)
        self._log.end(self.summaries[at])
        self._listener.ended(self.summaries[at], self._name(at))

    def _tell(self, at: int, warning: Warning) -> None:
        self.summaries[at].warnings.append(str(warning))
        self._listener.warned(warning, self._name(at))

    def _name(self, at: int) -> str:
        return f"{self.summaries[at].scan}: " if len(self.summaries) > 1 else ""

    @contextmanager
    def _failing_alone(self, at: int) -> Iterator[None]:
        """The errors and warnings inside are those of one job."""
        try:
            with noting(self._warn[at]):
                yield
        except Exception as error:
            stop_if_asked()  # a library may have turned the interrupt into an error
            traceback.clear_frames(error.__traceback__)  # they hold the job's arrays
            if isinstance(error, ChildProcessError):
                error = ChildProcessError(f"{self.summaries[at].scan}: {error}")
            self._end(at, status="failed", error=error)


def _telling(
    receive: Callable[[Warning], None], call: Callable[[Report], Any], report: Report
) -> tuple[Any, list[Warning]]:
    """The warnings of a local task are given as they come, so none is left over."""
    with noting(receive):
        return call(report), []
