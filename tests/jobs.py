"""A look at what a job has planned."""

from pathlib import Path

from dtvct._pipeline._job import Job
from dtvct._pipeline._memory import Room
from dtvct._reconstruct import Options


def planned(scan="scan.h5", **options):
    job = Job.open(Path(scan), Path(scan).with_name("planned.npy"), checked := Options(**options))
    return job.planned(Room.of(checked), 1, None)
