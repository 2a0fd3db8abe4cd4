"""The one list of the steps that prepare a scan, in their order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._formats._result_format import Found
from .._scan import Scan
from ._air import level_air
from ._binning import bin_detector
from ._corrections import (
    correct_beam_hardening,
    subtract_air,
    weigh_by_transmission,
    weigh_down_starved,
)
from ._noise import noise_level
from ._rays import repair_rays

Step: TypeAlias = Callable[[Scan], Scan | tuple[Scan, Found]]


def steps_for(
    without: frozenset[str] | None,
    threads: int = 1,
    *,
    subtracts_air: bool = False,
    weighs_by_counts: bool = False,
    beam_hardening: Sequence[float] | None = None,
    binning: int = 1,
) -> dict[str, Step | None]:
    """None for each that is left out. A `without` of None leaves out all that is done unasked.

    The repair comes first, as binning would spread the faults of single pixels. The noise comes
    last, as rings and binning would each put it out by a factor of two.
    """

    def unasked(part: str = "") -> bool:
        return without is not None and part not in without

    repair = partial(repair_rays, bad_rays=unasked("bad-rays"), rings=unasked("rings"))
    steps: tuple[tuple[str, Step, object], ...] = (
        ("repair", partial(repair, threads=threads), unasked()),
        ("subtract_air", subtract_air, subtracts_air),
        ("counts", weigh_by_transmission, weighs_by_counts),
        ("hardening", lambda x: correct_beam_hardening(x, beam_hardening or ()), beam_hardening),
        ("bin", partial(bin_detector, factor=binning, threads=threads), binning > 1),
        ("weights", _note_own_weights, unasked()),
        ("starved", weigh_down_starved, unasked("bad-rays")),
        ("air", partial(level_air, refuses_negative=True, threads=threads), unasked("air")),
        ("noise", lambda x: (x, {"noise": noise_level(x)}), unasked()),
    )
    return {name: step if is_wanted else None for name, step, is_wanted in steps}


def prepare(scan: Scan, steps: Mapping[str, Step | None]) -> tuple[Scan, Found]:
    findings = Found()
    for step in filter(None, steps.values()):
        done = step(scan)
        scan, found = (done, {}) if isinstance(done, Scan) else done
        findings |= found
    return scan, findings


def repair_alone(scan: Scan, without: frozenset[str], threads: int) -> tuple[Scan, Found]:
    """For those who move its views, which would spread faults as binning does."""
    return prepare(scan, {"repair": steps_for(without, threads)["repair"]})


def added_up(bands: Iterable[Found]) -> Found:
    """What the repair of a whole has found, from that of each band of its rows."""
    whole: dict[str, Any] = {}
    for name, value in (entry for findings in bands for entry in findings.items()):
        adds_up, earlier = isinstance(value, int) and name != "bad_views", whole.get(name, 0)
        whole[name] = earlier + value if adds_up else max(earlier, value)
    return whole


def _note_own_weights(scan: Scan) -> tuple[Scan, Found]:
    """Weights that do more than leave out rays take the place of those that a solve would give."""
    weights = scan.weights
    is_graded = weights is not None and not np.isin(weights, (0, weights.max())).all()
    return scan, {"own_weights": 1} if is_graded else {}
