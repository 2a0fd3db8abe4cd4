"""The steps that prepare a scan for a solve that chooses its own objective, in their order."""

from .._formats._result_format import Setting
from .._scan import Scan
from ._air import level_air
from ._alignment import aligned
from ._binning import bin_detector
from ._misalignment import is_misaligned
from ._noise import noise_level
from ._rays import repair_rays
from ._starved import weigh_down_starved


def prepare(
    scan: Scan,
    without: frozenset[str],
    *,
    align: bool | None = False,
    holds_axis: bool = False,
    binning: int = 1,
    threads: int = 1,
) -> tuple[Scan, dict[str, Setting]]:
    """The scan after each step that `without` does not name, and what the steps found.

    The steps that can be named are "bad-rays", "rings" and "air". With `align=None` the views are
    aligned if the data prove the need. The findings always hold the "noise" that is left.
    """
    findings: dict[str, Setting] = {}

    def noted(scan: Scan, found: dict[str, Setting]) -> Scan:
        findings.update(found)
        return scan

    # The faults of single pixels come first: moving or averaging rays would spread them.
    bad_rays, rings = "bad-rays" not in without, "rings" not in without
    scan = noted(*repair_rays(scan, bad_rays=bad_rays, rings=rings, threads=threads))
    if bad_rays:
        scan = noted(*weigh_down_starved(scan))
    if "air" not in without:
        scan = noted(*level_air(scan))
    if align or (align is None and is_misaligned(scan)):
        scan = noted(*aligned(scan, threads, holds_axis=holds_axis, asked=bool(align)))
    if binning > 1:
        scan = bin_detector(scan, binning)
    return scan, findings | {"noise": noise_level(scan)}
