"""Findings and bounds in words. docs/reference.md says what each one is."""

from typing import Any

from .._constraints import Constraint
from ._result_format import Findings

# Under each topic, the words for each finding. `{s}` is the s of a plural.
_WORDS = {
    "Axis": {"axis_bin": "at bin {}"},
    "Aligned": {
        "shift_across": "by shifts of {} pixels across the axis",
        "shift_along": "{} along it",
        "roll_deg": "a roll of {} degrees",
    },
    "Left out": {
        "dropped_rays": "{} bad ray{s}",
        "bad_views": "{} bad view{s}",
        "bad_columns": "{} bad column{s}",
        "bad_pixels": "{} bad pixel{s}",
    },
    "Trusted less": {"starved_rays": "{} ray{s} behind metal"},
    "Corrected": {
        "rings": "rings of {}",
        "air_level": "an air level of {}",
        "air_drift": "a drift in it of {}",
        "air_unevenness": "a beam uneven by {}",
        "hardening": "beam hardening of {}",
    },
    "Widened": {"widened": "({})"},
    "Support": {"disc_radius": "a disc of radius {}"},
    "Prior": {"prior": "{}"},
    "Drawing": {
        "prior_image": "counts {}",
        "prior_image_shift_x": "moved by {} in x",
        "prior_image_shift_y": "{} in y",
        "prior_image_shift_z": "{} in z",
        "prior_image_turn_deg": "turned by {} degrees",
        "prior_image_scale": "its values times {}",
    },
    "Material": {"attenuation": "of attenuation {}"},
    "Upper bound": {"raised_upper": "raised to {} for the solve"},
    "Solved": {"slabs": "in {} slab{s}"},
    "Estimated error": {"estimated_error": "{} (nRMSE)"},
}
# The significant digits of those that do not have three.
_DIGITS = {"axis_bin": 5, "attenuation": 5, "disc_radius": 4, "estimated_error": 2}


def describe_findings(findings: Findings) -> dict[str, str]:
    """By topic, a few words on all that changes how a user reads the image, in any of its rows."""
    table = {}
    for topic, words in _WORDS.items():
        found = {
            name: _span(findings[name], _DIGITS.get(name, 3))
            for name in words
            if any(_entries(findings.get(name)))
        }
        parts = [words[name].format(x, s="s" * (x != "1")) for name, x in found.items()]
        if parts:
            table[topic] = ", ".join(parts)
    if "prior_image" in findings and not any(_entries(findings["prior_image"])):
        table["Drawing"] = "not used, as the data speak against it"
    return table


def describe_value(value: Any, digits: int = 5) -> str:
    """One finding. That of a stack is summed up."""
    if isinstance(value, tuple) and (rows := len(_entries(value))) < len(value):
        return f"{_span(value, digits)}, in {rows} of {len(value)} rows"
    return _span(value, digits)


def _entries(value: Any) -> list[Any]:
    return [x for x in (value if isinstance(value, tuple) else [value]) if x is not None]


def _span(value: Any, digits: int) -> str:
    entries = _entries(value)
    if numbers := sorted(x for x in entries if not isinstance(x, str)):
        ends = numbers[0], numbers[-1]
        texts = [f"{x:.{digits}g}" if isinstance(x, float) else str(x) for x in ends]
        return " to ".join(dict.fromkeys(texts))
    texts = list(dict.fromkeys(entries))
    return " or ".join(texts) if len(texts) <= 2 else f"{texts[0]} and {len(texts) - 1} others"


def describe_bounds(bounds: Constraint | tuple[Constraint, ...]) -> str:
    rows = bounds if isinstance(bounds, tuple) else (bounds,)
    if len(set(rows)) == 1:
        return repr(rows[0])
    return f"{rows[0]} in the first row and {rows[-1]} in the last"
