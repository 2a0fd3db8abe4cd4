"""Units of length, however a file spells them."""

import re
import unicodedata

_METRES = {"pm": 1e-12, "Å": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_METRES["inch"] = 0.0254
_PREFIXES = {"pico": "p", "nano": "n", "micro": "u", "μ": "u", "milli": "m", "centi": "c"}
_NAMES = {
    **dict.fromkeys(("å", "a", "angstrom", "angstroem", "ångström", "ångstrom"), "Å"),
    **dict.fromkeys(("in", "inche"), "inch"),
    "un": "um",  # a micron, once its prefix is shortened
}


def symbol_of(unit: str) -> str:
    """Such as "um" for "Microns" or "µm". A unit that is not known stays as it is."""
    name = re.sub(r"[\s_.\[\]()-]", "", unicodedata.normalize("NFKC", unit)).lower()
    name = re.sub("met(er|re)$", "m", name.removesuffix("s"))
    for prefix, letter in _PREFIXES.items():
        name = name.replace(prefix, letter)
    name = _NAMES.get(name, name)
    return name if name in _METRES else unit


def metres_in(unit: str | None) -> float | None:
    return _METRES.get(symbol_of(unit or ""))
