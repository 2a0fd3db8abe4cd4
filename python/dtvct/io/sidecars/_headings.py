"""What the heading of a column says: whether it holds angles, and in which unit."""

import math
import re

_RADIAN = 180 / math.pi
_MICRO = "(?:micro ?|[uµ\u03bc])"
_DEGREES_PER_UNIT = {
    "deg(?:ree)?s?": 1.0,
    "(?:m|milli ?)deg(?:ree)?s?": 1e-3,
    _MICRO + "deg(?:ree)?s?": 1e-6,
    "rad(?:ian)?s?": _RADIAN,
    "(?:m|milli ?)rad(?:ian)?s?": _RADIAN / 1e3,
    _MICRO + "rad(?:ian)?s?": _RADIAN / 1e6,
    "arc ?min(?:ute)?s?": 1 / 60,
    "arc ?sec(?:ond)?s?": 1 / 3600,
    "gons?|gradians?": 0.9,
    "turns|revs?|revolutions": 360.0,
}
# The longest spelling at each place wins, so that "milli rad" is not also "rad".
_UNIT = re.compile(r"\b(?:{})\b".format("|".join(f"({unit})" for unit in _DEGREES_PER_UNIT)))
_UNKNOWN_UNIT = re.compile(
    r"(?:[(\[]|\bin )\s*((?:motor |encoder )?(?:steps|counts|pulses|ticks)|[cdknp]rad|pi|π)\b"
    r"|angle\W*(grad)\b",
    re.IGNORECASE,
)
_ANGLE = re.compile(r"(?<!tri)(?<!rect)angle|theta|θ")
_LIKE_AN_ANGLE = re.compile(r"\b(rot|rotation|tilts?|omega|phi|alpha|winkel)\b")
_COUNTER = re.compile(r"views?|proj(ection)?s?|frames?|index|idx|number")
_OTHER_QUANTITY = re.compile(
    r"\b(index|idx|id|no|nr|num|number|count|counter|step|increment|delta|error|err|std|offset"
    r"|speed|velocity|rate|time|timestamp|exposure|dose|current|temp|temperature|celsius)\b"
    r"|\bdeg(rees?)? ?[cfk]\b|\b(deg|rad) (per )?(s|sec|min)\b"
)


def names_angles(name: str) -> bool:
    """Whether a column of this name may hold the angles."""
    return mentions_angles(name) and not names_another_quantity(name)


def mentions_angles(line: str) -> bool:
    words = _words(line)
    return any(pattern.search(words) for pattern in (_ANGLE, _LIKE_AN_ANGLE, _UNIT))


def names_only_angles(name: str) -> bool:
    """Whether the name is "angle" or "theta", with at most a unit."""
    return bool(re.fullmatch(r" *(angles?|theta|θ)( in)? *", _UNIT.sub("", _words(name))))


def names_another_quantity(name: str) -> bool:
    return bool(_OTHER_QUANTITY.search(_words(name)))


def names_views(name: str) -> bool:
    return bool(_COUNTER.fullmatch(re.sub(r" (index|idx|id|no|nr|number)$", "", _words(name))))


def states_the_unit(line: str) -> bool:
    """Whether a line above the heading is a remark like "angles in radians"."""
    words = _words(line)
    about_angles = _ANGLE.search(words) or re.search(r"\b(units?|in)\b", words)
    return bool(about_angles and _UNIT.search(words) and not re.search(r"\d", line))


def degrees_per_unit(heading: str) -> float | None:
    """None if the heading names no unit."""
    if unknown := _UNKNOWN_UNIT.search(heading):
        raise ValueError(f"the unit {unknown[1] or unknown[2]!r} is unknown; give deg or rad")
    sizes = list(_DEGREES_PER_UNIT.values())
    words = re.sub(r"\bdeg(rees?)? ?[cfk]\b", "", _words(heading))
    named = {sizes[(unit.lastindex or 1) - 1]: unit[0] for unit in _UNIT.finditer(words)}
    if len(named) > 1:
        raise ValueError(f"its heading names both {' and '.join(list(named.values())[:2])}")
    return next(iter(named), None)


def _words(name: str) -> str:
    """In lower case, parted by spaces, however the words were joined."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:1000]).lower()
    spaced = re.sub(r"m[°º]", " mdeg ", spaced.replace("℃", " celsius "))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[°º]", " deg ", spaced)))
