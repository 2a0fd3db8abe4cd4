"""Rays behind metal, where only scatter arrives. They read too little, and would carve cracks."""

import numpy as np

from .._formats._result_format import Found
from .._scan import Scan, with_arrays
from ._lines import fade

# Line integrals, set on simulated scans of 2e4 photons with a closed shutter, with blades that pass
# 0.1 to 20%, and with metal pins behind which 3 to 300 scattered photons arrive.
STARVED_FLOOR = (3.0, 4.0)  # What the scatter reads.
STARVED_BELOW = (0.8, 1.8)  # So far below that, a ray regains its weight.
STARVED_NOISE = (0.025, 0.045)  # From one dark ray to the next.
STARVED_SPREAD = (0.11, 0.15)  # Between the dark rays' quartiles, over their median.
STARVED_SHARE = (0.3, 0.5)  # Of the rays through the object.

_DARKEST = 15.0  # no detector counts enough to read more, so such data are no logarithms of counts


def weigh_down_starved(scan: Scan) -> tuple[Scan, Found]:
    """The scan with less or no weight on the rays near a floor of scatter, and how many they are.

    Such a floor shows as a minority of very dark rays, which read alike however much metal they
    cross, and are as noisy as few photons are.
    """
    values = scan.sinogram
    live = True if scan.weights is None else scan.weights > 0
    tops = values.max(axis=tuple(range(1, values.ndim)), where=live, initial=0)
    top = float(np.sort(tops)[int(0.9 * len(tops))])
    if not STARVED_FLOOR[0] < top < _DARKEST:
        return scan, {}
    dark = live & (values > 0.6 * top)
    pairs = dark[..., 1:] & dark[..., :-1]
    if not pairs.any():
        return scan, {}
    low, floor, high = map(float, np.quantile(values[dark], (0.25, 0.5, 0.75)))
    noise = np.median(np.abs(values[..., 1:][pairs] - values[..., :-1][pairs]))
    share = np.count_nonzero(dark) / np.count_nonzero(live & (values > 0.02 * top))
    sure = float(
        fade(floor, *STARVED_FLOOR)
        * fade(noise, *STARVED_NOISE)
        * (1 - fade((high - low) / floor, *STARVED_SPREAD))
        * (1 - fade(share, *STARVED_SHARE))
    )
    if not sure:
        return scan, {}
    kept = 1 - sure * (1 - fade(floor - values, *STARVED_BELOW))
    weights = kept if scan.weights is None else kept * scan.weights
    starved = int(np.count_nonzero(live & (kept < 1)))
    return with_arrays(scan, values, weights.astype(values.dtype)), {"starved_rays": starved}
