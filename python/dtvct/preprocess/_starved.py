"""Rays behind metal, where only scatter arrives. They read too little, and would carve cracks."""

import numpy as np

from .._formats._result_format import Setting
from .._scan import Scan, with_arrays
from .._tuning import STARVED_BELOW, STARVED_FLOOR, STARVED_NOISE, STARVED_SHARE, STARVED_SPREAD
from ._filters import fade

_DARKEST = 15.0  # no detector counts enough to read more, so such data are no logarithms of counts


def weigh_down_starved(scan: Scan) -> tuple[Scan, dict[str, Setting]]:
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
