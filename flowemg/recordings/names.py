"""Units, labels and the names of streams, as files spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

from ..engine.streams import NO_LABEL

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNIT = re.compile(
    r"[munµμ]?[vs]|(milli|micro|nano)?(volt|sec|second)s?|[mu]sec|k?n|n\W?m|k?g|k?pa|[mc]?m|deg|°"
    r"|rad|%|%\s?mvc|k?hz|counts?|adc|lsb|a\.?u\.?|-|(m|deg|°|rad)/s(\^?2|²)?",
    re.IGNORECASE,
)


def time_unit(word: str | None) -> str | None:
    """The key of SECONDS that `word` spells, if any."""
    match = re.fullmatch(r"(milli|micro|nano|[munµμ]|)(s|secs?|seconds?)", (word or "").lower())
    if not match:
        return None
    prefix = "u" if match[1] in ("micro", "µ", "μ") else match[1][:1]
    return prefix + "s"


def label_text(cell: object) -> str:
    """The class that a cell names. 3.0 is "3"."""
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
    if cell is None or text.lower() == "nan":
        return NO_LABEL
    if re.fullmatch(r"-?\d+[.,]\d*(e[+-]?\d\d?)?", text, re.IGNORECASE):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return unicodedata.normalize("NFC", text)


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with repeats numbered."""
    repeats = Counter[str]()
    taken = dict[str, None]()
    for name in names:
        free = name
        while free in taken:
            repeats[name] += 1
            free = f"{name}_{repeats[name] + 1}"
        taken[free] = None
    return tuple(taken)
