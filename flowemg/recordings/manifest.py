"""What a recording's folder holds: recording.json, and the columns of its tables."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from ..base.errors import FlowemgError
from ..base.limits import MAX_RATE
from ..engine.streams import Spec

FORMAT = 1
_MAX_BYTES = 50_000_000
MANIFEST, EVENTS, OUTPUTS = "recording.json", "events.parquet", "outputs"
EVENT_COLUMNS = pa.schema(
    {
        "cycle": pa.int64(),
        "source": pa.string(),
        "kind": pa.string(),
        "time": pa.float64(),
        "rows": pa.int64(),
        "note": pa.string(),
        "value": pa.float64(),
    }
)


def is_recording(path: Path) -> bool:
    """Whether this is a folder that a run was recorded to."""
    return os.path.isfile(path / MANIFEST)  # noqa: PTH113 (is_file raises where access is denied)


@dataclass(frozen=True)
class Entry:
    """A stream, and its file within the folder."""

    file: str
    spec: Spec

    @property
    def columns(self) -> Any:
        time = pa.field("time", pa.float64(), False, {"unit": "s"})
        if self.spec.classes is not None:
            return pa.schema([time, pa.field("label", pa.string())])
        unit = {"unit": self.spec.unit} if self.spec.unit else None
        names = _distinct(self.spec.channels, "time")
        return pa.schema([time, *(pa.field(name, pa.float64(), False, unit) for name in names)])


def entries(specs: Mapping[str, Spec], prefix: str = "") -> dict[str, Entry]:
    stems = _distinct((re.sub(r"[^\w.-]", "_", name) for name in specs), Path(EVENTS).stem)
    return {
        name: Entry(f"{prefix}{stem}.parquet", spec)
        for (name, spec), stem in zip(specs.items(), stems, strict=True)
    }


def _distinct(names: Iterable[str], reserved: str) -> list[str]:
    """Numbers repeats, also those that differ only in case, which some disks and tools ignore."""
    taken = {reserved: reserved}
    for name in names:
        free = name
        number = 1
        while free.casefold() in taken:
            number += 1
            free = f"{name}_{number}"
        taken[free.casefold()] = free
    return list(taken.values())[1:]


@dataclass(frozen=True)
class Manifest:
    started: str
    """The date and time of day, in ISO 8601."""
    clock: float
    """What the clock of live runs read at that moment."""
    sources: dict[str, Entry]
    outputs: dict[str, Entry]
    notes: Sequence[str] = ()
    """What was left out."""

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=1, default=float) + "\n"

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            if (folder / MANIFEST).stat().st_size > _MAX_BYTES:
                raise ValueError(f"it is over {_MAX_BYTES:,} bytes long")
            table = json.loads((folder / MANIFEST).read_bytes())
            if table["format"] > FORMAT:
                raise FlowemgError(
                    f"this recording has format {table['format']}, and this flowemg reads up to "
                    f"{FORMAT}. Upgrade flowemg."
                )
            sources, outputs = (
                {name: _entry(**entry) for name, entry in table[key].items()}
                for key in ("sources", "outputs")
            )
            notes = [str(note) for note in table["notes"]]
            return cls(str(table["started"]), float(table["clock"]), sources, outputs, notes)
        except FlowemgError:
            raise
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            RecursionError,
            OverflowError,
        ) as error:
            raise FlowemgError(
                f"its {MANIFEST} is damaged ({error}). Copy the recording again."
            ) from None


def _entry(file: str, spec: Mapping[str, Any]) -> Entry:
    if not re.fullmatch(rf"({OUTPUTS}/)?[\w.-]+\.parquet", file):
        raise ValueError(f"{file} is no file of a recording")
    rate, unit, classes = spec["rate"], spec["unit"], spec["classes"]
    if rate is not None and not 0 < rate <= MAX_RATE:
        raise ValueError(f"{rate} is no rate")
    if not isinstance(spec["channels"], list) or not isinstance(classes, list | None):
        raise TypeError("channels and classes must be lists")
    return Entry(
        file,
        Spec(
            rate,
            tuple(map(str, spec["channels"])),
            None if unit is None else str(unit),
            None if classes is None else tuple(map(str, classes)),
            delays=tuple((str(cause), float(delay)) for cause, delay in spec["delays"]),
            name=str(spec["name"]),
        ),
    )
