"""What was chosen for one slice or volume, as a table of short sentences."""

import numpy as np

from ..._constraints import given_bounds
from ..._formats._result_format import Findings, SolveRecord
from ..._geometry import Geometry
from ..._grid import Grid
from ._rays import Rays

_SENTENCES = {
    "Axis": {"axis_bin": "at bin {:.2f}"},
    "Aligned": {
        "shift_across": "shifts of {} pixels across the axis",
        "shift_along": "{} along it",
        "roll_deg": "a roll of {} degrees",
    },
    "Penalty": {
        "penalty": "{:.3g}",
        "penalty_x": "x={:.3g}",
        "penalty_y": "y={:.3g}",
        "penalty_z": "z={:.3g}",
    },
    "Assumed": {
        "directional": "edges along the axes ({:.0%})",
        "edges": "flat regions ({:.0%})",
        "one_material": "one material ({:.0%})",
        "outline": "a round outline ({:.0%})",
    },
    "Drawing": {
        "prior_image": "counts {:.0%}",
        "prior_image_shift_x": "x{:+.3g}",
        "prior_image_shift_y": "y{:+.3g}",
        "prior_image_shift_z": "z{:+.3g}",
        "prior_image_turn_deg": "turned {:.2f} degrees",
        "prior_image_scale": "times {:.3g}",
    },
    "Values": {
        "attenuation": "one material of attenuation {:.4g}",
        "upper": "at most {:.4g}",
        "raised_upper": "upper bound raised to {:.4g}",
    },
    "Region": {
        "widened": "widened ({})",
        "disc_radius": "a disc of radius {:.4g}",
        "slabs": "slabs: {}",
    },
    "Left out": {
        "dropped_rays": "rays: {}",
        "bad_views": "views: {}",
        "bad_columns": "columns: {}",
        "bad_pixels": "pixels: {}",
    },
    "Doubted": {"starved_rays": "rays behind metal: {}"},
    "Corrected": {
        "rings": "rings of {:.2g}",
        "air_level": "an air level of {:.2g}",
        "air_drift": "a drift of {:.2g}",
        "hardening": "beam hardening of {:.2g}",
    },
}


def choices(
    geometry: Geometry, grid: Grid, solve: SolveRecord | None, findings: Findings, unit: str | None
) -> dict[str, str]:
    beam = "parallel" if geometry.parallel else "fan" if geometry.ndim == 2 else "cone"
    sizes = grid.spacing if len(set(grid.spacing)) > 1 else grid.spacing[:1]
    table = {
        "Scan": f"{geometry.views} views over {geometry.arc_deg:.4g} degrees, {beam} beam",
        "Image": f"{' x '.join(map(str, grid.shape))} {'pixels' if grid.ndim == 2 else 'voxels'} "
        f"of {' x '.join(f'{size:.4g}' for size in sizes)} {unit or ''}".strip(),
        "Method": "filtered backprojection",
    }
    table["Image"] = table["Image"].removesuffix(" of 1 pixel")
    if solve is not None:
        assert not isinstance(solve.constraint, tuple)
        bounds = ", ".join(f"{n}={x:.4g}" for n, x in given_bounds(solve.constraint).items())
        chosen = "chosen from the data" if "prior" in findings else "given"
        table["Method"] = f"{type(solve.constraint).__name__}, {chosen}: {bounds}"
        ending = "converged" if solve.converged else "stopped"
        table["Solve"] = f"{ending} after {solve.iterations} iterations"
    for topic, forms in _SENTENCES.items():
        if parts := [form.format(findings[n]) for n, form in forms.items() if findings.get(n)]:
            table[topic] = ", ".join(parts)
    if findings.get("prior_image") == 0:
        table["Drawing"] = "not used: the data speak against it"
    return table


def quality(rays: Rays, findings: Findings) -> dict[str, str]:
    """The misfit is that of the rays on the page, in the unit of their noise and of their key."""
    table = {}
    if rays.residual is not None and not np.isnan(rays.residual).all():
        misfit = np.sqrt(np.nanmean(np.square(rays.residual, dtype=np.float64)))
        noise = f", noise {findings['noise']:.2g}" if "noise" in findings else ""
        table["Fit"] = f"misfit {misfit:.2g}{noise}, in line integrals"
    if "estimated_error" in findings:
        table["Error"] = f"estimated at {findings['estimated_error']:.2g} of the image (nRMSE)"
    return table
