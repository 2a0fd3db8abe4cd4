"""The steps that prepare a scan for a solve that chooses its own objective, in their order."""

from functools import partial

from .._formats._result_format import Setting
from .._scan import Scan
from ._air import level_air
from ._noise import noise_level
from ._rays import repair_rays
from ._starved import weigh_down_starved


def prepare(
    scan: Scan, without: frozenset[str], *, is_repaired: bool = False, threads: int = 1
) -> tuple[Scan, dict[str, Setting]]:
    """A slice or a volume after each step that `without` does not name, and what they found.

    The steps are "bad-rays", "rings" and "air". The findings always hold the "noise" that is left.
    Binning and aligning spread the faults of single pixels, so whoever does either repairs first.
    """
    bad_rays, rings = "bad-rays" not in without, "rings" not in without
    steps = (
        (partial(repair_rays, bad_rays=bad_rays, rings=rings, threads=threads), not is_repaired),
        (weigh_down_starved, bad_rays),
        (partial(level_air, refuses_negative=True), "air" not in without),
    )
    findings: dict[str, Setting] = {}
    for step, is_wanted in steps:
        if is_wanted:
            scan, found = step(scan)
            findings |= found
    return scan, findings | {"noise": noise_level(scan)}
