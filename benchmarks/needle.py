"""The needle before and after alignment: `python -m benchmarks.needle OUT.png`.

It needs `needle/HAADF.mrc` in the folder that DTVCT_DATA names.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import dtvct

ROW = 130


def main(out: Path) -> None:
    raw = dtvct.load(Path(os.environ["DTVCT_DATA"]) / "needle/HAADF.mrc")
    figure = Figure(figsize=(6.4, 2.3), layout="constrained")
    panels = iter(figure.subplots(1, 4))
    for name, scan in (("As recorded", raw), ("Aligned", dtvct.preprocess.align(raw))):
        scan = dtvct.preprocess.bin_detector(scan, 2)
        weights = None if scan.weights is None else scan.weights[:, ROW]
        row = replace(scan, sinogram=scan.sinogram[:, ROW], weights=weights)
        result = dtvct.reconstruct(row)
        for title, image in (
            (f"{name}: one row's views", row.sinogram),
            (f"Its section, misfit {result.findings['misfit']:.0%}", result.upright()),
        ):
            axes = next(panels)
            axes.imshow(image, cmap="gray", vmin=0, extent=(0, 1, 0, 1))
            axes.set_title(title, fontsize=8)
            axes.set_axis_off()
    figure.savefig(out, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
