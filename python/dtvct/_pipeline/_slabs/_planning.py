"""Whether a volume is solved whole, solved in slabs, or refused."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from ..._support._dask import task_memory
from ..._support._resources import free_memory
from ...io._source import Source
from .._memory import PROCESS_BYTES, allowance, limit_for, too_little
from .._options import Options
from .._reading import locate_volume_axis
from .._volumes import lay_out_volume
from ._cutting import Volume, can_be_cut
from ._slabs import Slabs
from ._survey import Survey

# A solve that widens its grid may need this many times what the header tells.
_MOST_WIDENING = 8
# Unless a limit is stated, slabs leave some of the free memory to others.
_SHARE_OF_FREE = 0.75
_MOST_BINNING = 16


def plan_volume(
    path: Path,
    source: Source,
    options: Options,
    earlier_cut: float | None,
    executor: Executor | None,
) -> tuple[float, Slabs | None]:
    """The bytes of one solve, and the slabs if there are any. Earlier work keeps its cut."""
    volume = _volume(source, options)
    room = for_a_slab = allowance(options)
    of_a_task = None
    if options.memory is None:
        of_a_task = task_memory(executor)
        room = free_memory() if of_a_task is None else of_a_task
        for_a_slab = _SHARE_OF_FREE * room
    if earlier_cut is not None:
        room = for_a_slab = earlier_cut - PROCESS_BYTES
    may_widen = options.chooses_bounds and not (options.support or "widening" in options.without)
    need, slabs = volume.need, None
    if need * (_MOST_WIDENING if may_widen else 1) > room:
        need, slabs = _plan(
            path, volume, room, for_a_slab, of_a_task, must_cut=earlier_cut is not None
        )
    if need > allowance(options):
        advice = f"give {limit_for(need)}, or start afresh with --overwrite and no --resume"
        raise too_little(options, "the unfinished work", need, advice)
    return need, slabs


def _plan(
    path: Path,
    volume: Volume,
    room: float,
    for_a_slab: float,
    of_a_task: float | None,
    *,
    must_cut: bool,
) -> tuple[float, Slabs | None]:
    options, is_too_large = volume.options, volume.need > room
    if is_too_large and (_obstacle(volume) or volume.cut(for_a_slab) is None):
        raise _refusal(volume, room, for_a_slab, of_a_task)  # before any ray is read
    source, center = locate_volume_axis(volume.source, options)
    volume = _volume(source, options)
    turned, survey = volume.box, None
    if options.method != "fbp":
        survey = Survey.of(path, volume)
        volume = replace(volume, box=survey.box)
    if not (is_too_large or must_cut) and volume.need <= room:
        return max(volume.need, replace(volume, box=turned).need), None
    if _obstacle(volume) or (cut := volume.cut(int(for_a_slab))) is None:
        raise _refusal(volume, room, for_a_slab, of_a_task)
    slabs = Slabs(volume, turned, center, survey, int(for_a_slab) + PROCESS_BYTES, cut)
    return max(slab.need for slab in cut), slabs


def _volume(source: Source, options: Options) -> Volume:
    rows, upright, turned, _ = lay_out_volume(source, options)
    return Volume(source, options, rows, upright, upright if options.method == "fbp" else turned)


def _obstacle(volume: Volume) -> str | None:
    """Why it cannot be made in slabs of any thickness."""
    options = volume.options
    if not can_be_cut(volume.geometry):
        return "only level beams and tomosynthesis can be cut into slabs"
    if options.bounds is not None or options.bounds_from is not None:
        return "given bounds cannot be shared out among slabs, as --penalties can"
    if isinstance(options.support, Path):
        return "a support from a file cannot be cut into slabs"
    if options.prior_image is not None:
        return "a prior image cannot be cut into slabs"
    return None


def _refusal(
    volume: Volume, room: float, for_a_slab: float, of_a_task: float | None
) -> MemoryError:
    options, obstacle = volume.options, _obstacle(volume)
    least = volume.need if obstacle else min(volume.least_need(), volume.need)
    cause = obstacle or "even the thinnest slab is too large with its overlap"
    cures = [limit_for(least)]
    if options.memory is None:
        cures[0] += " on a larger machine" if of_a_task is None else " on workers that have as much"
    for binning in range(options.bin + 1, min(_MOST_BINNING, volume.geometry.bins) + 1):
        binned = _volume(volume.source, replace(options, bin=binning))
        if binned.need <= room or (not obstacle and binned.cut(for_a_slab)):
            cures.insert(0, f"--bin {binning}")
            break
    advice = f"{cause}. It would fit with {' or '.join(cures)}; --region and --pixel-size help too"
    return too_little(options, f"a volume {volume.upright.shape}", volume.need, advice, of_a_task)
