"""`dtvct demo`."""

import time
import warnings
from pathlib import Path
from typing import Annotated

import dtvct

from .. import metrics, phantoms, plots
from .._reconstruct import Options
from ..plots._style import save_figure
from ._flags import figure_option, figure_output, option, takes_options
from ._terminal import say

_ARC_DEG = 20
_WINDOW = (0.15, 0.25)  # the paper's, in 1/cm
_ITERATIONS = 5000  # DTV stops well before; ITV, which this arc defeats, may not


@takes_options(["precision", "threads", "overwrite"])
def demo(
    options: Options,
    out: Annotated[Path | None, figure_option("dtvct-demo")] = None,
    iterations: Annotated[int, option("N", "The most for ITV and for DTV.", min=1)] = _ITERATIONS,
) -> None:
    """Compare FBP, ITV and DTV on a simulated 20-degree scan of a breast."""
    threads, overwrite = options.threads, options.overwrite
    out = figure_output(out, "dtvct-demo", overwrite=overwrite)

    truth = phantoms.breast().astype(options.dtype)
    geometry, grid = phantoms.breast_setup(_ARC_DEG)
    scan = dtvct.Scan(dtvct.Projector(geometry, grid, threads=threads).forward(truth), geometry)
    say(f"Breast phantom, {geometry.views} noise-free views over {_ARC_DEG} degrees.")
    say("As in the paper, ITV and DTV take their bounds from the phantom.")
    say(f"{'method':<6} {'nRMSE':>9} {'PCC':>7} {'nMI':>7} {'seconds':>8}  iterations")
    # The table says so when a solve runs out of iterations.
    warnings.simplefilter("ignore", dtvct.ConvergenceWarning)

    images = {"Phantom": truth}
    constraints: dict[str, dtvct.DTV | dtvct.ITV | None]
    constraints = {"FBP": None, "ITV": dtvct.ITV.of(truth), "DTV": dtvct.DTV.of(truth)}
    for name, constraint in constraints.items():
        start = time.perf_counter()
        if constraint is None:
            image, ending = dtvct.fbp(scan, grid, threads=threads), ""
        else:
            result = dtvct.reconstruct(
                scan,
                grid,
                constraint=constraint,
                max_iterations=iterations,
                threads=threads,
                progress=name,
            )
            image, state = result.image, "converged" if result.converged else "still changing"
            ending = f"  {result.iterations}, {state}"
        seconds = time.perf_counter() - start
        nrmse, pcc, nmi = (m(image, truth) for m in (metrics.nrmse, metrics.pcc, metrics.nmi))
        say(f"{name:<6} {nrmse:9.2e} {pcc:7.4f} {nmi:7.4f} {seconds:8.1f}{ending}")
        images[f"{name} from {_ARC_DEG}°, nRMSE {nrmse:.2g}"] = image

    # FBP of so few views lies far below the window, where it would be all black.
    dark = [title for title, image in images.items() if image.max() < _WINDOW[0]]
    figure = plots.panels(
        images, window=_WINDOW, own_window=dark, columns=2, label="attenuation (1/cm)"
    )
    save_figure(figure, out, overwrite=overwrite)
    say(f"Wrote {out}")
