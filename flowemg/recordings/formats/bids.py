"""BIDS: what the _emg.json, _channels.tsv and _events.tsv beside a data file add to it."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...base.errors import FlowemgError, listed, warn
from ...base.files import read_text
from ...base.units import RATE_TOLERANCE, unit_factor
from ..table import Contents, Hints, Table
from .edf import open_edf
from .events import as_events

Row = Mapping[str, str]


def open_with_sidecars(path: Path, hints: Hints) -> Contents:
    """An EDF or BDF file, and its sidecars if it is named as BIDS names it."""
    contents = open_edf(path, hints)
    if not path.stem.endswith("_emg"):
        return contents
    channels = {row["name"]: row for row in _rows(_sidecar(path, "channels.tsv"), "name")}
    tables = [_described(path, table, channels) for table in contents.tables]
    tables.sort(key=lambda table: not _muscles(table, channels))
    _check_rate(path, tables)
    events = dict(contents.events)
    if rows := _rows(_sidecar(path, "events.tsv"), "onset"):
        events = {"annotations" if n == "events" else n: chunk for n, chunk in events.items()}
        events = {"events": as_events(_event(r, tables[0].start) for r in rows)} | events
    return Contents(tables, events)


def _sidecar(path: Path, ending: str) -> Path | None:
    """The nearest file whose entities the data file has too: BIDS's inheritance principle."""
    entities = set(path.stem.split("_"))
    for folder in path.absolute().parents:
        found = [
            other
            for other in folder.glob(f"*{ending}")
            if set(other.name.removesuffix(ending).split("_")) <= entities | {""}
        ]
        if found:
            return max(found, key=lambda other: len(other.name))
        if not (folder.name == "emg" or folder.name.startswith(("sub-", "ses-"))):
            break
    return None


def _rows(path: Path | None, key: str) -> list[Row]:
    """The rows that have a `key`, without their empty cells."""
    if path is None:
        return []
    reader = csv.DictReader(io.StringIO(read_text(path), newline=""), delimiter="\t")
    if key not in (reader.fieldnames or [key]):
        raise FlowemgError(f'{path.name} has no column "{key}". Separate its columns with tabs.')
    rows = [
        {name: cell.strip() for name, cell in row.items() if name and cell not in (None, "", "n/a")}
        for row in reader
    ]
    if lacking := sum(key not in row for row in rows):
        warn(f"{path}: {lacking:,} rows have no {key}, and are left out.")
    return [row for row in rows if key in row]


def _event(row: Row, start: float) -> tuple[float, float, str]:
    try:
        onset, duration = float(row["onset"]), float(row.get("duration", 0))
    except ValueError:
        raise FlowemgError(
            f'its events.tsv has a bad time at the onset "{row["onset"]}". Give seconds, as 1.5.'
        ) from None
    return start + onset, duration, row.get("trial_type") or row.get("value") or "event"


def _muscles(table: Table, channels: Mapping[str, Row]) -> list[str]:
    names = (column.name for column in table.columns)
    return [name for name in names if channels.get(name, {}).get("type", "").upper() == "EMG"]


def _described(path: Path, table: Table, channels: Mapping[str, Row]) -> Table:
    columns = []
    disputed = {}
    notes = list(table.notes)
    for column in table.columns:
        unit = channels.get(column.name, {}).get("units")
        if unit_factor(column.unit, unit) != 1:
            disputed[f"{column.unit} where channels.tsv says {unit}"] = column.name
        columns.append(replace(column, unit=column.unit or unit))
    if disputed:
        warn(f"{path} states {listed(disputed)}. The file's own unit is used.")
    if bad := [c.name for c in columns if channels.get(c.name, {}).get("status") == "bad"]:
        warn(f"{path}: channels.tsv marks {listed(bad)} as bad. --channels can leave them out.")
    muscles = _muscles(table, channels)
    if 0 < len(muscles) < len(columns):
        notes.append(f'To take only those of type EMG: --channels "{",".join(muscles)}".')
    return replace(table, columns=columns, notes=notes)


def _check_rate(path: Path, tables: list[Table]) -> None:
    sidecar = _sidecar(path, "emg.json")
    if not sidecar:
        return
    try:
        stated = float(json.loads(read_text(sidecar))["SamplingFrequency"])
    except (ValueError, KeyError, TypeError):
        warn(f"{sidecar} gives no readable SamplingFrequency, so the rate is not checked.")
        return
    if all(abs(stated - (table.rate or 0)) > RATE_TOLERANCE * stated for table in tables):
        warn(f"{sidecar} states {stated:g} Hz, but the file's own {tables[0].rate:g} Hz is used.")
