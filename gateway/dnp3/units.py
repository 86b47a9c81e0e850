"""Units of measurement, in symbols or in words: "kW", "Kilowatts", "0.1 %", "Percent per second"."""

import re
import unicodedata
from typing import NamedTuple


class Measure(NamedTuple):
    base: str
    """As our signals write it. Empty for a plain number."""
    factor: float
    """How many of the base it is."""


_BASES = {
    "": ("", "enum", "enumeration", "varies", "none", "count", "unitless", "boolean", "bool"),
    "W": ("w", "watt"),
    "var": ("var", "voltampreactive", "voltampsreactive", "voltamperereactive", "voltamperesreactive"),
    "VA": ("va", "voltamp", "voltampere"),
    "Wh": ("wh", "whr", "watthour", "watthr"),
    "varh": ("varh", "varhr", "varhour"),
    "VAh": ("vah", "vahour", "voltamphour", "voltamperehour"),
    "Ah": ("ah", "amphour", "amphr", "amperehour"),
    "V": ("v", "volt", "vac", "vdc"),
    "A": ("a", "amp", "ampere"),
    "Hz": ("hz", "hertz"),
    "%": ("%", "percent", "percentage", "pct"),
    "s": ("s", "sec", "second"),
    "degC": ("degc", "c", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius"),
    "deg": ("deg", "degree"),
    "ohm": ("ohm", "\u03c9"),
}
_MEASURES = {word: Measure(base, 1.0) for base, words in _BASES.items() for word in words}
_MEASURES |= dict.fromkeys(("ms", "msec"), Measure("s", 0.001))
_MEASURES |= dict.fromkeys(("min", "minute"), Measure("s", 60.0))
_MEASURES |= dict.fromkeys(("h", "hr", "hour"), Measure("s", 3600.0))
_MEASURES |= dict.fromkeys(("pu", "perunit"), Measure("%", 100.0))
_PREFIXES = {"kilo": 1e3, "mega": 1e6, "milli": 1e-3, "k": 1e3}
_MEGA_OR_MILLI = {"W": 1e6, "var": 1e6, "VA": 1e6, "Wh": 1e6, "varh": 1e6, "VAh": 1e6}
"""What an M means, whatever its case: no site counts milliwatts or megavolts."""
_COUNTED = re.compile(r"(?:x ?)?([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(\D.*)")


def measure_of(text: str) -> Measure | None:
    """None for a unit that is not known."""
    text = unicodedata.normalize("NFKC", text).lower().strip()
    count = 1.0
    if found := _COUNTED.fullmatch(text):
        count, text = float(found[1]), found[2]
    over, *under = (_simple(part) for part in re.split(r"/|(?<=\S) per (?!cent|unit)", text, maxsplit=1))
    if over is None or not count:
        return None
    if not under:
        return Measure(over.base, count * over.factor)
    return under[0] and Measure(f"{over.base}/{under[0].base}", count * over.factor / under[0].factor)


def _simple(text: str) -> Measure | None:
    if text.strip() == "\u00b0":
        return _MEASURES["deg"]
    word = re.sub(r"[^\w%]|_", "", text)
    for spelling in (word, word.removesuffix("s")):
        if spelling in _MEASURES:
            return _MEASURES[spelling]
        for prefix in (*_PREFIXES, "m"):
            if spelling.startswith(prefix) and (plain := _MEASURES.get(spelling.removeprefix(prefix))) and plain.base:
                factor = _PREFIXES.get(prefix) or _MEGA_OR_MILLI.get(plain.base, 1e-3)
                return Measure(plain.base, factor * plain.factor)
    return None
