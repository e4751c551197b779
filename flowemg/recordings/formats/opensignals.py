"""OpenSignals text files (BITalino, biosignalsplux): a JSON header, then devices side by side."""

import json
from pathlib import Path
from typing import Any

from ...base.errors import FlowemgError
from ..table import Column, Contents, Hints
from .vendor_tables import emg_hint, left_out, part, with_counter
from .vendor_text import Export, has_line, separator_of, stated_rate

_UNNAMED = ("", "RAW", "CUSTOM")


def is_opensignals(start: bytes) -> bool:
    return has_line(start, r"#\s*OpenSignals Text File")


def open_opensignals(path: Path, hints: Hints) -> Contents:
    export = Export.of(path)
    top = export.find(r"#\s*\{", "description of its devices")
    line = export.lines[top]
    if line.startswith('"'):  # a spreadsheet has saved it as one quoted cell
        line = line.replace('""', '"')
    try:
        described, _ = json.JSONDecoder().raw_decode(line, line.index("{"))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        headings, signals = _columns(devices)
        (rate,) = {stated_rate(str(device["sampling rate"])) for device in devices}
        bits = devices[0].get("resolution", [])
        # A BITalino lists the bits of every column, its counter's first.
        modulus = 2 ** int(bits[0] if len(bits) == len(devices[0]["column"]) else 16)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError):
        raise FlowemgError(
            f"line {top + 1} does not give its devices' columns and one rate, so it is cut short "
            "or altered. Export it again."
        ) from None
    skip = export.first_row(top + 1)
    table = export.table(separator_of(export.lines[skip]), skip, len(headings))
    others = [h for i, h in enumerate(headings) if i not in signals and h != "nSeq"]
    notes = left_out("digital", others) + emg_hint([c.name for c in signals.values()])
    if not devices[0].get("convertedValues"):
        notes.append("The values are the converter's counts, with rest at the middle of its range.")
    return Contents([with_counter(part(table, signals, rate, notes=notes), table, 0, modulus)])


def _columns(devices: list[dict[str, Any]]) -> tuple[list[str], dict[int, Column]]:
    """All headings, and the signals among them: each device's last columns, one for each label."""
    headings: list[str] = []
    signals = {}
    for order, device in enumerate(devices, 1):
        labels = device.get("label") or device["column"][-len(device["sensor"]) :]
        sensors = device.get("sensor") or [""] * len(labels)
        headings += device["column"]
        for position, (label, sensor) in enumerate(zip(labels, sensors, strict=True), -len(labels)):
            kind = "" if sensor.split("/")[0] in _UNNAMED or sensor in label else f" {sensor}"
            owner = f"device {order}: " if len(devices) > 1 else ""
            signals[len(headings) + position] = Column(owner + label + kind)
    return headings, signals
