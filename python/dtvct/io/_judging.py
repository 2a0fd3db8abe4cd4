"""What samples of a scan show, where its file does not say: what its values are, and any shade."""

import math

import numpy as np

from .._support._checks import Indices
from ._frames import Frames, Pixels
from ._source import Source

_ROWS_SAMPLED = 16
_VIEWS_SAMPLED = 16
# A row is cut into bands. Air must fill the outermost few to be seen as level.
_BANDS = 32
_EDGE_BANDS = 3
# Line integrals stay far below this, unless they are scaled or come from a phantom in pixels.
_FEWEST_COUNTS = 100
_SURELY_COUNTS = 5000
# Counts less a dark level do not fall this far below 0.
_DEEPLY_NEGATIVE = -1024
_HALF_RANGE = 2**15
# Shares of the lit level: shade is darker than the first, and its edge reaches to the second.
_SHADE, _EDGE = 0.05, 0.5
_LIT_PERCENTILE = 99
_LEAST_SHADE = 0.01  # as a share of the pixels; fewer are faults of the detector
_UNLESS = 'if they are line integrals, give values = "line_integrals"'


def judged(source: Source, rows: slice | None = None, views: Indices | None = None) -> Source:
    """The source as it must be read, or an error that names the key that settles the doubt.

    The sample spans all rows, so that each slice of a stack gets the same verdict.
    """
    if source.flats is None and source.values_known:
        return source
    if "wrapped" not in source.verdicts:
        views = np.arange(source.geometry.views) if views is None else views
        rows, wrapped = rows or slice(0, source.rows, 1), False
        if source.flats is None:
            check_line_integrals(sample_of(source.projections, views, rows))
        else:
            line = source.projections.picture(views[0], slice(rows.start, rows.start + 1))
            wrapped = line.dtype.name == "int16" and _is_wrapped(source, views, rows)
        source.verdicts["wrapped"] = wrapped
    return source.converted(unsigned=source.verdicts["wrapped"])


def shade_level(source: Source, rows: slice) -> float | None:
    """What the flats, less the darks, stay under in the shade of a collimator, if they show one.

    Shade ends in an edge. A beam that only fades, as behind a bow-tie filter, still measures.
    """
    if isinstance(source.flats, Frames) and "shade" not in source.verdicts:
        with np.errstate(all="ignore"):
            beam = np.nan_to_num(np.subtract(*_first_levels(source, rows)))
            lit = float(np.percentile(beam, _LIT_PERCENTILE))
        shade, dim = (float(np.mean(beam < share * lit)) for share in (_SHADE, _EDGE))
        found = lit > 0 and shade > max(dim - shade, _LEAST_SHADE)
        source.verdicts["shade"] = _SHADE * lit if found else None
    return source.verdicts.get("shade")


def sample_of(frames: Frames, chosen: Indices, rows: slice) -> Pixels:
    most = _VIEWS_SAMPLED * (4 if frames.shape[1] == 1 else 1)
    chosen = chosen[np.linspace(0, len(chosen) - 1, min(most, len(chosen))).astype(np.intp)]
    stride = math.ceil(frames.shape[1] / _ROWS_SAMPLED)
    try:
        values = frames.read(chosen, slice(stride // 2, frames.shape[1], stride))
    except ValueError:
        # Rows that were not asked for may be lost.
        values = frames.read(chosen, slice(rows.start, rows.stop, rows.step * stride))
    with np.errstate(all="ignore"):
        return values.astype(np.float64)


def _first_levels(source: Source, rows: slice) -> list[Pixels]:
    """Samples of the first flat and the first dark."""
    return [
        sample_of(one, np.arange(1), rows) if isinstance(one, Frames) else np.array(one or 0)
        for one in (source.flats, source.darks)
    ]


def _is_wrapped(source: Source, views: Indices, rows: slice) -> bool:
    """Whether int16 counts are unsigned ones, of which those past 32767 read as negative."""
    counts = sample_of(source.projections, views, rows)
    flats, darks = _first_levels(source, rows)
    # One value alone, or a few pixels, is a detector's mark for bad ones.
    deep = [one[one < _DEEPLY_NEGATIVE] for one in (counts, flats)]
    many = deep[0].size > counts.size / 1000 and np.ptp(deep[0]) > 0
    if not (many or deep[1].size > flats.size / 20 or np.median(flats) < 0):
        return False
    if np.median(darks) < _DEEPLY_NEGATIVE:
        return False  # all are shifted alike, and subtracting the darks undoes that
    as_signed, as_unsigned = (
        np.count_nonzero(abs(np.diff(one)) > _HALF_RANGE)
        for one in (counts, counts % (2 * _HALF_RANGE))
    )
    if as_signed > as_unsigned or (np.median(flats) < 0 and np.median(darks) > 0):
        return True
    if flats.ndim == 0 and flats >= _HALF_RANGE:
        misses = [
            abs(np.percentile(one, 99) / flats - 1)
            for one in (counts % (2 * _HALF_RANGE), counts + _HALF_RANGE)
        ]
        if misses[0] < min(misses[1], 0.1):
            return True
    raise ValueError(
        'the int16 counts are negative in part or whole: give values = "unsigned_counts" in a '
        "geometry file if they wrapped past 32767, or value_offset = 32768 if they were shifted"
    )


def check_line_integrals(sample: Pixels) -> None:
    """Refuse values [view, row, bin] that are transmissions, counts or negated line integrals."""
    lines = [row[:, (abs(row) < np.finfo(np.float32).max).all(0)] for row in sample.swapaxes(0, 1)]
    if not (rows := [_Row(line) for line in lines if line.shape[1] >= 4 * _EDGE_BANDS]):
        return
    if any(row.rises_from_zero() for row in rows):
        return
    low, middle, high = np.percentile(np.hstack([row.values for row in rows]), [1, 50, 99])
    if high < -low / 2:
        # An object that stands on level air only has the wrong zero, which preparation can mend.
        on_air = any(_Row(-row.values).has_level_air(6, 0.01) for row in rows)
        if not on_air and (middle < -0.1 or any(row.dips(6) for row in rows)):
            raise ValueError(
                f"the values are negative, down to {low:.3g}, as from a logarithm without its "
                'minus: give value_scale = -1, or values = "line_integrals" to keep their sign'
            )
        return
    for row in rows:
        if row.is_transmission():
            raise ValueError(
                "the values look like transmissions, near 1 in air and lower in the object: "
                f"give open_beam = 1; {_UNLESS}"
            )
        if row.is_intensity():
            raise ValueError(
                f"the values look like counts, about {row.top:.4g} in the open beam: give flats or "
                f"open_beam (for logarithms of counts, value_scale = -1 and value_offset = "
                f"{row.top:.4g}); {_UNLESS}"
            )


class _Row:
    """The shape of one detector row, in most of its views."""

    def __init__(self, values: Pixels, most_bands: int = _BANDS) -> None:
        self.values = values
        parts = np.array_split(values, min(most_bands, values.shape[1]), axis=1)
        self.bands = bands = np.stack([part.mean(axis=1) for part in parts], axis=1)
        # The median size of a second difference of white noise is 1.65 standard deviations.
        self.noise = float(np.median(abs(np.diff(values, 2)))) / 1.65
        self.band_noise = self.noise / math.sqrt(parts[-1].shape[1])
        ends = bands[:, [0, -1]]
        self.top, self.low_end = np.median(ends.max(axis=1)), np.median(ends.min(axis=1))
        # How far the row falls below its higher end, and climbs above it.
        self.depth = np.median(ends.max(axis=1) - bands.min(axis=1))
        self.rise = np.median(bands.max(axis=1) - ends.max(axis=1))
        self.inner_depth = np.median(ends.min(axis=1) - bands.min(axis=1))
        self.height = np.median(bands.max(axis=1) - ends.min(axis=1))

    def rises_from_zero(self) -> bool:
        """Whether an end is in air, as line integrals show it."""
        rises = self.height > 6 * self.band_noise + 2 * self.inner_depth
        # Transmissions come near 0 too, where a thick object covers one end, but never reach it.
        opaque = self.values.min() > 0 and self.is_transmission()
        return bool(rises and abs(self.low_end) < 0.05 * self.height and not opaque)

    def dips(self, deviations: float) -> bool:
        return bool(self.depth > deviations * self.band_noise + 2 * self.rise)

    def is_transmission(self) -> bool:
        miss = abs(self.top - 1)
        if miss < 0.25 and self.has_level_air(6, 0.1 if miss < 0.1 else 0.05):
            return True
        # An object that nearly fills the detector leaves air only in narrower bands.
        if miss < 0.05 and _Row(self.values, 4 * _BANDS).has_level_air(50, 0.02):
            return True
        # The object may cover an end, or both in most views. Air then shows in the brightest.
        edges = self._higher_edges()
        edges = edges[np.argsort(edges.mean(axis=1))[-math.ceil(len(edges) / 4) :]]
        air = np.median(edges)
        ceiling = np.percentile(self.bands, 99) < air + 0.05 * self.depth + 3 * self.band_noise
        deep = air - np.median(self.bands.min(axis=1)) > 10 * self.band_noise + 0.02
        return bool(abs(air - 1) < 0.02 and ceiling and deep) and self._level(edges, 0.002)

    def is_intensity(self) -> bool:
        if self.top > _FEWEST_COUNTS and self.values.min() >= 0:
            # The noise of counts is about their root; a phantom in pixels has none.
            noisy = self.noise > 0.5 * math.sqrt(np.median(self.values))
            if self.top > _SURELY_COUNTS or (
                noisy and (self.dips(6) or not (self.values % 1).any())
            ):
                return True
        return self.top > 0 and self.has_level_air(15, 0.01)

    def has_level_air(self, deviations: float, share: float) -> bool:
        """Whether the row dips from ends that are level, to this share of the dip.

        A hollow object that is wider than the detector dips too, but from ends that slope.
        """
        if not self.dips(deviations) or self.inner_depth < 0.7 * self.depth:
            return False
        mean = self.bands.mean(axis=0)
        capped = mean.max() - mean[[0, -1]].max() <= self._slack(2 * share, len(self.bands))
        return bool(capped) and self._level(self._higher_edges(), share)

    def _higher_edges(self) -> Pixels:
        left, right = self.bands[:, :_EDGE_BANDS], self.bands[:, : -_EDGE_BANDS - 1 : -1]
        return np.where(left.sum(axis=1)[:, None] > right.sum(axis=1)[:, None], left, right)

    def _level(self, edges: Pixels, share: float) -> bool:
        """Whether these edges are flat, and alike from view to view."""
        steady = np.ptp(np.percentile(edges[:, 0], [25, 75])) <= self._slack(4 * share, 1)
        return bool(steady and np.ptp(np.median(edges, axis=0)) <= self._slack(share, len(edges)))

    def _slack(self, share: float, views: int) -> float:
        return float(share * self.depth + 4 * self.band_noise / math.sqrt(views))
