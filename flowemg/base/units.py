"""Durations, frequencies and signal units, as people type them."""

import math
import re

from .errors import FlowemgError

# Possessive quantifiers (++, *+), so that a long run of digits cannot make it backtrack.
RATE_TOLERANCE = 0.01
"""Rates measured from timestamps differ from nominal ones by less; 2000 and 2048 Hz by more."""

_QUANTITY = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?)\s*+([^\d\s.,]*+)")
_PER_SECOND = {"us": 1e6, "ms": 1e3, "s": 1, "sec": 1, "min": 1 / 60, "h": 1 / 3600}
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}
_VOLTS |= {"volt": 1.0, "millivolt": 1e-3, "microvolt": 1e-6}


def _plain(text: str) -> str:
    return text.lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")


def _split(value: object) -> tuple[float, str | None]:
    match = _QUANTITY.fullmatch(_plain(str(value)).strip())
    if not match or not math.isfinite(float(match[1])):
        return math.nan, None
    return float(match[1]), match[2]


def hertz(value: str | float) -> float:
    """A frequency such as "50 Hz", "2 kHz" or 50, in Hz."""
    number, unit = _split(value)
    if unit not in _HERTZ or not 1e-9 < number < 1e15:
        raise FlowemgError(f'"{value}" is not a frequency above 0. Write it like "50 Hz".')
    return number * _HERTZ[unit]


def seconds(value: str | int, rate: float | None = None) -> float:
    """A duration such as "250 ms" in seconds. Given a rate, a bare integer counts samples."""
    number, unit = _split(value)
    if 0 <= number < 1e12:
        if unit in _PER_SECOND:
            return number / _PER_SECOND[unit]
        if unit == "" and rate and str(value).strip().isdecimal():
            return number / rate
    count = ", or as a whole number of samples" if rate else ""
    raise FlowemgError(f'"{value}" is not a duration. Write it like "250 ms" or "2 s"{count}.')


def unit_factor(given: str | None, wanted: str | None) -> float | None:
    """What turns values in `given` into `wanted`: 1 if either is unstated, None if nothing does."""
    if not given or not wanted or _plain(given) == _plain(wanted):
        return 1.0
    have, want = (_VOLTS.get(_plain(unit).removesuffix("s")) for unit in (given, wanted))
    return have / want if have and want else None
