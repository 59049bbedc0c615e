"""The units that a column may be in, and whether its numbers bear one out."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping

from hil.errors import suggest

Units = Mapping[str, float]
_DEG = math.pi / 180
FIELD: Units = {"T": 1.0, "mT": 1e-3, "uT": 1e-6, "nT": 1e-9, "G": 1e-4, "mG": 1e-7}
RATE: Units = {
    "rad/s": 1.0,
    "deg/s": _DEG,
    "deg/h": _DEG / 3600,
    "rpm": math.pi / 30,
    "mrad/s": 1e-3,
    "mdeg/s": _DEG / 1e3,
}
ACCELERATION: Units = {"m/s2": 1.0, "g": 9.80665, "mg": 9.80665e-3}
_SPELLINGS = (
    ("μ|micro", "u"), ("milli", "m"), ("nano", "n"), ("teslas?", "t"), ("gauss|gs$", "g"),
    ("°|degrees?", "deg"), ("dps", "deg/s"), ("radians?", "rad"), ("_|per", "/"), ("sec(ond)?", "s"),
    ("h(ou)?r", "h"), (r"\^|\s", ""),
)  # fmt: skip


def named(text: str, units: Units) -> str:
    """The unit's usual spelling. Raises ValueError."""
    word = unicodedata.normalize("NFKC", text).casefold()
    for pattern, plain in _SPELLINGS:
        word = re.sub(pattern, plain, word)
    for name in units:
        if name.lower() == word:
            return name
    raise ValueError(f"{text!r} is not a unit of this; {suggest('?', units)}")


def check_headings(unit: str, units: Units, headings: Iterable[str]) -> None:
    """Raises ValueError if the unit that a heading gives is another."""
    for heading in headings:
        try:
            said = named(heading, units)
        except ValueError:
            continue
        if said != unit:
            raise ValueError(f"the header says {said}, not {unit}; mend whichever is wrong")


def contradiction(unit: str, units: Units, ratio: float, evidence: str) -> str:
    """A message for numbers that are `ratio` times what `unit` should give."""
    best = min(units, key=lambda name: abs(math.log(max(ratio, 1e-30) * units[name] / units[unit])))
    fits = 0.25 < ratio * units[best] / units[unit] < 4 and best != unit
    return f"the magnitudes contradict the unit {unit}: {evidence}" + (f"; {best} would fit" if fits else "")
