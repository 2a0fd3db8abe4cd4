"""Preparing a scan for a solve that chooses its own objective."""

from .._formats._result_format import Setting
from .._scan import Scan
from ._air import level_air
from ._noise import noise_level
from ._rays import repair_rays


def prepare(scan: Scan, without: frozenset[str]) -> tuple[Scan, dict[str, Setting]]:
    """The scan after each step that `without` does not name, and what the steps found.

    The steps are "bad-rays", "rings" and "air". The findings always hold the "noise" that is left.
    Adding their "air_level" to the sinogram undoes the one correction that is an assumption.
    """
    scan, findings = repair_rays(
        scan, bad_rays="bad-rays" not in without, rings="rings" not in without
    )
    if "air" not in without:
        scan, found = level_air(scan)
        findings |= found
    return scan, findings | {"noise": noise_level(scan)}
