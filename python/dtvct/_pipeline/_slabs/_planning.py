"""Whether a volume is solved whole, solved in slabs, or refused."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..._reconstruct import Plan
from ..._reconstruct._layout import lay_out
from ..._support._notes import ignore, noting
from .._memory import PROCESS_BYTES, Room, allowance, limit_for, release_memory
from ._cutting import Volume, can_be_cut
from ._slabs import Slabs
from ._survey import Survey, survey_of

# A solve that widens its grid may need this many times what the header tells.
_MOST_WIDENING = 8
_MOST_BINNING = 16


def plan_volume(
    plan: Plan, room: Room, earlier_cut: float | None, threads: int
) -> tuple[float, Slabs | None]:
    """The bytes of one solve, and the slabs if there are any. Earlier work keeps its cut."""
    release_memory(plan.options)
    if earlier_cut is not None:
        room = room._replace(whole=earlier_cut - PROCESS_BYTES, slab=earlier_cut - PROCESS_BYTES)
    need, volume, survey = _surveyed(plan, room, threads)
    slabs = None
    if need > room.whole:
        if _obstacle(volume) or (cut := volume.cut(int(room.slab))) is None:
            raise _refusal(need, volume, room, threads)
        slabs = Slabs(volume, survey, int(room.slab) + PROCESS_BYTES, cut)
        need = max(slab.need for slab in cut)
    if need > allowance(plan.options):
        advice = f"give {limit_for(need)}, or start afresh with --overwrite and no --resume"
        raise room.refusal("the unfinished work", need, advice)
    return need, slabs


def _surveyed(plan: Plan, room: Room, threads: int) -> tuple[float, Volume, Survey | None]:
    """The bytes of a solve of the whole. No ray is read if that fits however it is widened."""
    options = plan.options
    volume = Volume(plan, plan.layout.upright if options.method == "fbp" else plan.layout.grid)
    may_widen = plan.is_automatic and not (options.support or "widening" in options.without)
    is_tight = volume.need * (_MOST_WIDENING if may_widen else 1) > room.whole
    if not (plan.is_automatic and is_tight and (may_widen or not _obstacle(volume))):
        return volume.need, volume, None
    survey = survey_of(volume, threads)
    surveyed = replace(volume, box=survey.box)
    return max(volume.need, surveyed.need * may_widen), surveyed, survey


def _obstacle(volume: Volume) -> str | None:
    """Why it cannot be made in slabs of any thickness."""
    options = volume.plan.options
    if not can_be_cut(volume.geometry):
        return "only level beams and tomosynthesis can be cut into slabs"
    if options.bounds is not None or options.bounds_from is not None:
        return "given bounds cannot be shared out among slabs, as --penalties can"
    if isinstance(options.support, Path):
        return "a support from a file cannot be cut into slabs"
    if options.prior_image is not None:
        return "a prior image cannot be cut into slabs"
    return None


def _refusal(need: float, volume: Volume, room: Room, threads: int) -> MemoryError:
    """Each cure that it names has been through the same plan."""
    plan, obstacle, options = volume.plan, _obstacle(volume), volume.plan.options
    cause = obstacle or "even the thinnest slab is too large with its overlap"
    cures = [limit_for(need if obstacle else min(volume.least_need(), need))]
    if options.memory is None:
        cures[0] += " on a machine that has as much"
    # Images that were given on the output's pixels would no longer fit them.
    is_tied = options.files.keys() & {"support", "bounds_from", "prior_image"}
    for binning in range(options.bin + 1, min(_MOST_BINNING, volume.geometry.bins) + 1):
        binned = replace(options, bin=binning)
        with suppress(ValueError), noting(ignore):
            trial = replace(plan, options=binned, layout=lay_out(plan.source, binned))
            if not is_tied and _fits(trial, room, threads):
                cures.insert(0, f"--bin {binning}")
                break
    advice = f"{cause}. It would fit with {' or '.join(cures)}; --region and --pixel-size help too"
    return room.refusal(f"a volume {volume.upright.shape}", need, advice)


def _fits(plan: Plan, room: Room, threads: int) -> bool:
    def does(need: float, volume: Volume, *_: object) -> bool:
        return need <= room.whole or not (_obstacle(volume) or volume.cut(int(room.slab)) is None)

    by_header = Volume(plan, plan.layout.grid)
    return does(by_header.need, by_header) and does(*_surveyed(plan, room, threads))
