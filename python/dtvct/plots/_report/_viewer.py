"""The page as one HTML file, which holds its data and its script and loads nothing."""

import base64
import html
import json
import zlib
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from ..._grid import to_world, unit_axes
from ..._support._checks import FloatArray
from ..._support._viewing import grey_window
from . import _edges
from ._directions import TOLERANCE_DEG, Views, measured_part
from ._page import Page

_MOST_BYTES = 11_000_000  # Of all layers. As text they take a third more, so just under 15 MB.
_IMAGE_SHARE = 2 / 3
_GREYS, _IMAGE_GREYS = 256, 4096  # In a layer's window, if there is room.


def as_html(page: Page) -> bytes:
    layers = {"image": _packed(page.image, _IMAGE_SHARE * _MOST_BYTES, _IMAGE_GREYS)}
    others = {"drawing": page.drawing, "spread": page.spread}
    if page.blind is not None:
        others["measured"] = measured_part(page.image, page.grid, page.blind)
    waiting = [(name, values) for name, values in others.items() if values is not None]
    for done, (name, values) in enumerate(waiting):
        left = _MOST_BYTES - sum(len(layer["packed"]) for layer in layers.values()) * 3 / 4
        layers[name] = _packed(values, left / (len(waiting) - done))

    data = {
        "shape": page.grid.shape,
        "spacing": page.grid.spacing,
        "corner": to_world(page.grid, np.zeros(3)),
        "axes": unit_axes(page.grid),
        "unit": page.unit,
        "cuts": page.cuts,
        "layers": layers,
        "views": page.geometry and Views.of(page.geometry)._asdict(),
        "edges": {
            "blur": _edges.BLUR,
            "reach": _edges.REACH,
            "stretch": _edges.STRETCH if np.any(page.blind) else 0,
            "faint": _edges.FAINT,
            "toleranceDeg": TOLERANCE_DEG,
        },
    }
    table = page.table() | {"Values": f"kept to within {layers['image']['step'] / 2:.1g} here"}
    folder = files(__package__)
    text = Template((folder / "viewer.html").read_text("utf-8")).substitute(
        title=html.escape(page.title),
        table="\n".join(
            f"<tr><th>{html.escape(topic)}</th><td>{html.escape(words)}</td></tr>"
            for topic, words in table.items()
        ),
        # Nothing in the data may end their element.
        data=json.dumps(data, default=np.ndarray.tolist).replace("<", "\\u003c"),
        script=(folder / "viewer.js").read_text("utf-8"),
    )
    return text.encode(errors="backslashreplace")


def _packed(values: FloatArray, most_bytes: float, greys: int = _GREYS) -> dict[str, Any]:
    """Values as `low` plus whole `step`s, which grow until the layer fits.

    The differences of neighbours, plus 128, are deflated: all their low bytes, then the high ones.
    """
    low, window = float(values.min()), grey_window(values)
    step = max((float(values.max()) - low) / 65535, (window[1] - window[0]) / greys)
    while True:
        levels = np.stack([np.rint((plane - low) / step).astype("<u2") for plane in values])
        changes = np.diff(levels.ravel(), prepend=np.uint16(0)) + np.uint16(128)
        deflater = zlib.compressobj(strategy=zlib.Z_RLE)
        packed = deflater.compress(changes.view(np.uint8).reshape(-1, 2).T.tobytes())
        packed += deflater.flush()
        if len(packed) <= most_bytes:
            text = base64.b64encode(packed).decode()
            return {"low": low, "step": step, "window": window, "packed": text}
        # Twice the step saves a bit on each voxel that differs from its neighbour.
        step *= 1.1 * 2 ** (8 * (len(packed) - most_bytes) / np.count_nonzero(changes != 128))
