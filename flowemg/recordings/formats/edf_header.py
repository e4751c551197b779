"""The header of EDF and BDF files (Kemp et al. 1992; Kemp and Olivan 2003; BioSemi).

edfio maps or loads a whole file, so the few fixed fields are handled here, to keep memory flat.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from ...base.errors import FlowemgError, warn
from ...base.files import decode

BDF_MARK = b"\xffBIOSEMI"
NO_SIGNALS = "it holds events but no signals. Give the file that they belong to."
FILE_FIELDS = {
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "kind": 44,
    "record count": 8,
    "record duration": 8,
    "signal count": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "samples per record": 8,
    "reserved": 32,
}
RANGE_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_OWN = re.compile(r"flowemg (\d+) (\d+) ([^/]*)/(.*)")
"""What `convert` keeps in the transducer field: records, true samples, stream and full name."""


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str | None
    count: int
    """Samples in each record."""
    place: int
    """Where in a record they start, in bytes."""
    gain: float
    offset: float
    stream: str = ""
    length: int | None = None
    """The samples before the padding, if known."""
    missing: float = math.nan
    """The digital value that stands for no sample."""

    @property
    def is_annotations(self) -> bool:
        return self.name.lower() in ("edf annotations", "bdf annotations")


@dataclass(frozen=True)
class Header:
    path: Path
    width: int
    """Bytes in a sample."""
    signals: list[Signal]
    records: int
    duration: float
    record_size: int

    def position(self, record: int) -> int:
        return 256 * (len(self.signals) + 1) + record * self.record_size


def bad_edf(problem: str) -> FlowemgError:
    return FlowemgError(f"this EDF or BDF file is damaged: {problem}. Copy or export it again.")


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        width = 3 if file.read(8) == BDF_MARK else 2
        (fields,) = _entries(file.read(248), FILE_FIELDS, 1)
        count = int(_number(fields, "signal count"))
        if count < 1:
            raise bad_edf("its header lists no signals")
        entries = list(_entries(file.read(256 * count), SIGNAL_FIELDS, count))
    if _number(fields, "header size") != 256 * (count + 1):
        raise bad_edf(f"a header of {fields['header size']} bytes does not fit {count} signals")
    stated = int(_number(fields, "record count"))
    signals = []
    size = 0
    for entry in entries:
        signals.append(_signal(path, entry, size, width, stated))
        size += signals[-1].count * width
    records = _records(path, stated, size, path.stat().st_size - 256 * (count + 1), width)
    if all(signal.is_annotations for signal in signals):
        raise FlowemgError(NO_SIGNALS)
    duration = _number(fields, "record duration")
    if not 1e-8 < duration < 1e8:
        raise bad_edf(f"its header gives records of {duration:g} s")
    return Header(path, width, signals, records, duration, size)


def _entries(raw: bytes, fields: Mapping[str, int], count: int) -> Iterator[dict[str, str]]:
    """Each field is given for every entry before the next field starts."""
    if len(raw) < count * sum(fields.values()):
        raise bad_edf("it is cut off inside its header")
    for index in range(count):
        entry = {}
        place = 0
        for name, size in fields.items():
            entry[name] = decode(raw[place + index * size :][:size].replace(b"\0", b" ")).strip()
            place += count * size
        yield entry


def _number(fields: Mapping[str, str], name: str) -> float:
    try:
        number = float(fields[name].replace(",", "."))
        if math.isfinite(number):
            return number
    except ValueError:
        pass
    raise bad_edf(f"its header gives {fields[name]!r} as a {name}")


def _signal(path: Path, entry: Mapping[str, str], place: int, width: int, records: int) -> Signal:
    name, unit = entry["label"], entry["unit"] or None
    count = int(_number(entry, "samples per record"))
    if count < 1:
        raise bad_edf(f'its header gives "{name}" {count} samples per record')
    plain = Signal(name, None, count, place, 1, 0)
    if plain.is_annotations:
        return plain
    low, high, min_code, max_code = (_number(entry, field) for field in RANGE_FIELDS)
    if low == high or min_code == max_code:
        warn(f'{path}: "{name}" has an empty range in the header, so it is read as raw counts.')
        return plain
    if max_code - min_code > 256**width:
        raise bad_edf(f'the digital range of "{name}" does not fit in {8 * width} bits')
    gain = (high - low) / (max_code - min_code)
    offset = high / gain - max_code
    own = _OWN.fullmatch(entry["transducer"])
    if not own:
        return Signal(name, unit, count, place, gain, offset)
    # Another count of records means that the file was cut or extended since it was written.
    length = int(own[2]) if int(own[1]) == records else None
    name = unquote(own[4]) or name
    return Signal(name, unit, count, place, gain, offset, unquote(own[3]), length, min_code)


def _records(path: Path, stated: int, size: int, held: int, width: int) -> int:
    """How many records to read, where `held` bytes follow the header."""
    whole, rest = divmod(held, size)
    if not whole:
        raise bad_edf("it is cut off before the end of its first record")
    # The size of EDF samples under a BDF header, or the other way round.
    other_width = 2 if width == 3 else 3
    fits_other_width = held * width == stated * size * other_width
    if stated > 0 and (fits_other_width or (whole > stated and rest)):
        raise bad_edf(f"its header describes {stated * size:,} bytes of samples, not {held:,}")
    if whole != stated or rest:
        said = f"states {stated:,} records" if stated > 0 else "states no record count"
        state = "is cut off" if rest or whole < stated else "was not closed properly"
        warn(f"{path} {state}: its header {said}, and the {whole:,} whole ones in it are read.")
    return whole
