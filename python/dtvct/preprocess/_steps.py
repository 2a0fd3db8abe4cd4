"""Preparing a scan for a solve that chooses its own objective."""

from functools import partial

from .._formats._result_format import Setting
from .._scan import Scan
from ._air import level_air
from ._noise import noise_level
from ._rays import repair_rays
from ._starved import weigh_down_starved


def prepare(scan: Scan, without: frozenset[str]) -> tuple[Scan, dict[str, Setting]]:
    """The scan after each step that `without` does not name, and what the steps found.

    The steps are "bad-rays", "rings" and "air". The findings always hold the "noise" that is left.
    Adding their "air_level" to the sinogram undoes the one correction that is an assumption.
    """
    bad_rays, rings = "bad-rays" not in without, "rings" not in without
    steps = (
        (partial(repair_rays, bad_rays=bad_rays, rings=rings), bad_rays or rings),
        (weigh_down_starved, bad_rays),
        (level_air, "air" not in without),
    )
    findings: dict[str, Setting] = {}
    for step, wanted in steps:
        if wanted:
            scan, found = step(scan)
            findings |= found
    return scan, findings | {"noise": noise_level(scan)}
