"""Takes scans to their outputs, through one pool of workers. A bad scan stops no other."""

import os
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, overload

from .._formats._log import Log
from .._formats._summary import Summary
from .._solve import kind_of, pass_on, routed_warnings
from .._support._files import PathLike
from .._support._progress import Shares, progress_bar
from .._support._workers import Workers, stop_if_asked
from ._cluster import cluster
from ._job import Job
from ._memory import allowance
from ._naming import outputs_of, reports_of
from ._options import OptionError, Options

# What a task gave, and the warnings that it could not give where it ran.
_Answer: TypeAlias = tuple[dict[Any, Any], list[Warning]]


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
    known = [option.name for option in fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"{unknown[0]} is not one of the options: {', '.join(known)}")
    scans = [scan] if isinstance(scan, str | os.PathLike) else list(scan)
    batch = Batch([Path(one) for one in scans], os.fspath(out), Options(**options))
    batch.run(Listener(pass_on), executor, progress=progress)
    if errors := [summary.error for summary in batch.summaries if summary.error]:
        for error in errors[1:]:
            errors[0].add_note(f"another scan failed too: {error}")
        raise errors[0]
    return batch.summaries[0] if isinstance(scan, str | os.PathLike) else batch.summaries


class Listener(NamedTuple):
    """Who is told what happens. The first two get a prefix that names one of several scans."""

    warned: Callable[[str, Warning], None]
    ended: Callable[[str, Summary], None] = lambda *_: None
    announce: Callable[[str], None] = lambda _: None


@dataclass
class _Claim:
    """A job whose folder this run has acquired, and how far its tasks have come."""

    job: Job
    shares: Shares
    images_left: int
    answers: dict[Any, Any] = field(default_factory=dict)


class Batch:
    """The jobs of one command. However `run` ends, `summaries` say how far each has come."""

    def __init__(self, scans: list[Path], out: str, options: Options) -> None:
        scans = list(dict.fromkeys(scans))
        self.summaries = list(map(Summary, scans, outputs_of(scans, out, options.format)))
        self._reports = reports_of(scans, options.report)
        self._options, self._fingerprint = options, options.fingerprint()
        self._log = Log(options.log, [*scans, *(s.output for s in self.summaries), *self._reports])
        self._claims: dict[int, _Claim] = {}  # by the place of their summaries
        self._lock = threading.Lock()

    def run(
        self, listener: Listener, executor: Executor | None = None, *, progress: bool = False
    ) -> None:
        options, self._listener = self._options, listener
        if executor is not None and options.scheduler is not None:
            raise OptionError("scheduler", "give it or executor, not both")
        with cluster(options.scheduler) as (of_dask, size):
            self._run_on(executor or of_dask, size, progress=progress)

    def _run_on(self, executor: Executor | None, size: int, *, progress: bool) -> None:
        listener, away = self._listener, executor is not None
        # Workers elsewhere have a working folder of their own.
        options = self._options.with_absolute_paths() if away else self._options
        if len(self.summaries) > 1:
            listener.announce(f"Reconstructing {len(self.summaries)} scans")
        jobs = {}
        for at, summary in enumerate(self.summaries):
            with self._failing_alone(at):
                scan = summary.scan.absolute() if away else summary.scan
                own = replace(options, report=self._reports[at])
                jobs[at] = Job.open(scan, summary.output, own, executor)
        if not jobs:
            return
        if len(self.summaries) == 1:
            listener.announce(f"Reconstructing {jobs[0].describe()} of {self.summaries[0].scan}")
        total = sum(job.images for job in jobs.values())
        memory = max(job.memory for job in jobs.values())
        shown = progress and (total > 1 or options.method != "fbp")
        try:
            with progress_bar(str(options.method).upper() if shown else None) as report:
                workers = Workers.for_tasks(
                    total, options.threads, executor, memory, size, allowance(options)
                )
                self._shares = Shares(report, total, "images")
                with workers.run(self._tasks(jobs, workers)) as finished:
                    for key, future in finished:
                        self._take(*key, future)
        finally:
            for claim in self._claims.values():
                claim.job.folder.release()
            self._log.end_unfinished(self.summaries)

    def _tasks(
        self, jobs: dict[int, Job], workers: Workers
    ) -> Iterator[tuple[tuple[int, int, int], Callable[[], _Answer]]]:
        """Each under its key: the job's place, its own among the job's, and its count of images."""
        watched = len(self.summaries) == 1 and workers.are_local
        for at in list(jobs):
            job, summary, tasks = jobs.pop(at), self.summaries[at], []
            with self._failing_alone(at):
                self._log.start(summary)
                job = job.with_key(self._fingerprint, workers.threads)
                job.folder.acquire()
                report = self._log.following(summary, self._shares.of(at, job.images))
                self._claims[at] = _Claim(job, Shares(report, job.images, "images"), job.images)
                found = job.destination.claim(job.key, job.slabs.limit if job.slabs else None)
                if found is None:
                    tasks = list(job.tasks(workers, self._listener.announce if watched else None))
                else:
                    self._end(at, status="kept", findings=found)
            if not tasks:
                self._leave(at, job)
            for number, (images, task) in enumerate(tasks):
                key = at, number, images
                if summary.status != "unfinished":
                    self._take(*key, None)
                elif workers.are_local:
                    reporting = partial(task, report=self._claims[at].shares.of(number, images))
                    yield key, partial(_perform, reporting, partial(self._warn, at))
                else:
                    yield key, partial(job.folder.as_task_of, job.key, partial(_perform, task))

    def _take(self, at: int, number: int, images: int, task: Future[_Answer] | None) -> None:
        """A task has ended, or is dropped since its job has failed."""
        claim = self._claims[at]
        claim.images_left -= images
        if task is not None and self.summaries[at].status == "unfinished":
            with self._failing_alone(at):
                answer, notes = task.result()
                for note in notes:
                    pass_on("", note)
                claim.answers |= answer
                claim.shares.finish(number, images)
                if claim.images_left == 0:
                    self._end(at, status="written", **claim.job.finish(claim.answers))
        if claim.images_left == 0:
            self._leave(at, claim.job)

    def _leave(self, at: int, job: Job) -> None:
        self._shares.finish(at, job.images)
        if at in self._claims:
            job.folder.release()
            del self._claims[at]

    def _end(self, at: int, **facts: Any) -> None:
        vars(self.summaries[at]).update(facts)
        self._log.end(self.summaries[at])
        self._listener.ended(self._name(at), self.summaries[at])

    def _warn(self, at: int, warning: Warning) -> None:
        """Only the first of its kind is passed on, since a stack may give one for each row."""
        given = self.summaries[at].warnings
        with self._lock:
            if kind_of(warning) not in map(kind_of, given):
                given.append(str(warning))
                self._listener.warned(self._name(at), warning)

    def _name(self, at: int) -> str:
        return f"{self.summaries[at].scan}: " if len(self.summaries) > 1 else ""

    @contextmanager
    def _failing_alone(self, at: int) -> Iterator[None]:
        """The errors and warnings inside are those of one job."""
        try:
            with routed_warnings(partial(self._warn, at)):
                yield
        except Exception as error:
            stop_if_asked()  # a library may have turned the interrupt into an error
            traceback.clear_frames(error.__traceback__)  # they hold the job's arrays
            self._end(at, status="failed", error=error)


def _perform(
    task: Callable[[], dict[Any, Any]], warn: Callable[[Warning], None] | None = None
) -> _Answer:
    notes: list[Warning] = []
    with routed_warnings(warn or notes.append):
        return task(), notes
