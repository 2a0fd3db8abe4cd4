"""The steps that prepare a scan for a solve that chooses its own objective, in their order."""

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
    findings: dict[str, Setting] = {}
    if not is_repaired:
        scan, findings = repair_rays(scan, bad_rays=bad_rays, rings=rings, threads=threads)
    scan, starved = weigh_down_starved(scan) if bad_rays else (scan, {})
    scan, air = (scan, {}) if "air" in without else level_air(scan, refuses_negative=True)
    return scan, findings | starved | air | {"noise": noise_level(scan)}
