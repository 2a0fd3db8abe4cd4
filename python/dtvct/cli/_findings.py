"""Findings in words: all of them for `dtvct info`, and a few for the line after a solve."""

from .._formats._result_format import Findings, Setting

# What changes how a user reads the image. The numbers that steer the solver stay in the file.
_CORRECTED = {
    "rings": "rings",
    "air_level": "the air level",
    "air_drift": "the air level",
    "hardening": "beam hardening",
}
_MOVES = {
    "shift_across": "shifts of {} pixels across the axis",
    "shift_along": "{} along it",
    "roll_deg": "a roll of {} degrees",
}
_DROPPED = ("bad_columns", "bad_pixels", "bad_views")  # all of them among the dropped rays


def describe_findings(findings: Findings) -> list[str]:
    """A few words for each kind of thing that was done, in any row."""
    done = {name: value for name, value in findings.items() if any(_entries(value))}
    phrases = []
    if moves := [words.format(_span(done[name])) for name, words in _MOVES.items() if name in done]:
        phrases.append(f"aligned ({', '.join(moves)})")
    dropped = [_counted(done[name], name) for name in _DROPPED if name in done]
    if not dropped and "dropped_rays" in done:
        dropped = [_counted(done["dropped_rays"], "bad_rays")]
    if dropped:
        phrases.append(f"left out {', '.join(dropped)}")
    if corrected := dict.fromkeys(words for name, words in _CORRECTED.items() if name in done):
        phrases.append(f"corrected {', '.join(corrected)}")
    if "starved_rays" in done:
        phrases.append("gave less weight to rays behind metal")
    if "widened" in done:
        phrases.append(f"widened ({_span(done['widened'])})")
    if "disc_radius" in done and "disc_x" not in done:  # which `--support disc` gives, and tells
        phrases.append("round outline")
    if "attenuation" in done:
        phrases.append(f"one material of attenuation {_span(done['attenuation'])}")
    elif "upper" in done:
        phrases.append(f"upper bound {_span(done['upper'])}")
    if "prior_image" in findings:
        phrases.append(_prior_image(findings))
    if "slabs" in done:
        phrases.append(f"in {_counted(done['slabs'], 'slabs')}")
    if "estimated_error" in done:
        phrases.append(f"estimated error (nRMSE) {_span(done['estimated_error'], 2)}")
    return phrases


def _prior_image(findings: Findings) -> str:
    if not any(shares := _entries(findings["prior_image"])):
        return "prior image not used"
    found = {name.removeprefix("prior_image_"): _span(x, 3) for name, x in findings.items()}
    shift = ", ".join(found[f"shift_{axis}"] for axis in "xyz" if f"shift_{axis}" in found)
    words = f"moved by ({shift}), turned by {found['turn_deg']} degrees, times {found['scale']}"
    weakened = f"; weakened to {found['prior_image']}" * any(share != 1 for share in shares)
    return f"prior image ({words}{weakened})"


def describe_value(value: Setting | tuple[Setting | None, ...]) -> str:
    if isinstance(value, tuple) and (rows := len(_entries(value))) < len(value):
        return f"{_span(value)}, in {rows} of {len(value)} rows"
    return _span(value)


def _counted(value: Setting | tuple[Setting | None, ...], name: str) -> str:
    things = name.replace("_", " ")
    if isinstance(value, tuple):
        return things
    return f"{value} {things.removesuffix('s') if value == 1 else things}"


def _entries(value: Setting | tuple[Setting | None, ...]) -> list[Setting]:
    return [x for x in value if x is not None] if isinstance(value, tuple) else [value]


def _span(value: Setting | tuple[Setting | None, ...], digits: int = 5) -> str:
    entries = _entries(value)
    if numbers := sorted(x for x in entries if not isinstance(x, str)):
        ends = (
            f"{x:.{digits}g}" if isinstance(x, float) else str(x) for x in (numbers[0], numbers[-1])
        )
        return " to ".join(dict.fromkeys(ends))
    texts = list(dict.fromkeys(map(str, entries)))
    return " or ".join(texts) if len(texts) <= 2 else f"{texts[0]} and {len(texts) - 1} others"
