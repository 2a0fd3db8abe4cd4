"""`--memory`: what a limit on the whole process leaves for its solves."""

import ctypes
import gc
import math
import platform
from concurrent.futures import Executor
from typing import NamedTuple

from .._core import return_freed_memory
from .._projector import forget_projectors
from .._reconstruct import Options, Plan
from .._reconstruct._layout import bytes_needed
from .._support._dask import task_memory
from .._support._resources import free_memory, readable_size

# The interpreter and the libraries. It is not measured, since a cut must be the same everywhere.
PROCESS_BYTES = 100 << 20
# Unless a limit is stated, slabs leave some of the free memory to others.
_SHARE_OF_FREE = 0.75
_M_MMAP_THRESHOLD = -3


class Room(NamedTuple):
    """The bytes for a solve of the whole and for one of a slab, and in words where they end."""

    whole: float
    slab: float
    limit: str

    @classmethod
    def of(cls, options: Options, executor: Executor | None = None) -> "Room":
        if options.memory is not None:
            words = f"--memory is {readable_size(options.memory)}"
            return cls(allowance(options), allowance(options), words)
        if (size := task_memory(executor)) is not None:
            words = f"the workers have only {readable_size(size)} for each of their threads"
        else:
            words = f"only {readable_size(size := free_memory())} is free"
        return cls(size, _SHARE_OF_FREE * size, words)

    def refusal(self, what: str, need: float, advice: str) -> MemoryError:
        size = readable_size(need + PROCESS_BYTES)
        return MemoryError(f"{what} needs {size} of memory, but {self.limit}; {advice}")


def allowance(options: Options) -> float:
    """The bytes for all solves together; infinite unless a limit is stated."""
    return math.inf if options.memory is None else options.memory - PROCESS_BYTES


def limit_for(need: float) -> str:
    """The least flag that allows `need` bytes."""
    return f"--memory {math.ceil((need + PROCESS_BYTES) / (1 << 20))}M"


def check_fits(plan: Plan, room: Room | None = None) -> float:
    """The bytes of a slice, or of a volume that is not to be cut."""
    need, room = bytes_needed(plan.source, plan.layout, plan.options), room or Room.of(plan.options)
    if need > room.whole:
        cure = "" if plan.options.memory is None else f"give {limit_for(need)}, or "
        what = f"{'a slice' if plan.slices else 'a volume'} {plan.layout.upright.shape}"
        raise room.refusal(what, need, f"{cure}try --bin, --region or --pixel-size")
    return need


def release_memory(options: Options) -> None:
    """Give back what the last step has left. The next has other sizes, and could not use it."""
    forget_projectors()
    gc.collect()
    return_freed_memory()
    if options.memory is not None and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 256 << 10)  # Threads' heaps would keep arrays.
