"""EDF, EDF+ and BDF files: a table for each rate, and annotations and triggers as events."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError
from ...base.files import decode
from ...engine.streams import NO_LABEL, Array, Chunk
from ..table import BLOCK_VALUES, Column, Contents, Hints, Table, block_rows
from .edf_header import BDF_MARK, NO_SIGNALS, Header, Signal, bad_edf, read_header
from .events import Annotation, as_events

_TIMING = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*)?)?")
_MAX_BYTES = 32 * BLOCK_VALUES


def is_edf(start: bytes) -> bool:
    return start.startswith(BDF_MARK) or bool(re.match(rb"0 {7}[^\r\n]{160}\d\d\D\d\d\D", start))


def open_edf(path: Path, hints: Hints) -> Contents:
    header = read_header(path)
    groups: dict[tuple[str, int], list[Signal]] = {}
    onsets, annotations = _annotations(header)
    events = {"events": as_events(annotations)} if annotations else {}
    for signal in header.signals:
        if header.width == 3 and signal.name == "Status" and not signal.stream:
            events["status"] = _triggers(header, signal, onsets)
        elif not signal.is_annotations:
            groups.setdefault((signal.stream, signal.count), []).append(signal)
    if not groups:
        raise FlowemgError(NO_SIGNALS)
    ordered = sorted(groups.values(), key=lambda group: not any(map(_is_emg, group)))
    return Contents([_table(header, group, onsets) for group in ordered], events)


def _is_emg(signal: Signal) -> bool:
    return "emg" in (signal.stream or signal.name).lower()


def _table(header: Header, signals: Sequence[Signal], onsets: Array) -> Table:
    count = signals[0].count
    length = signals[0].length or header.records * count
    rate = float(f"{count / header.duration:.15g}")  # without the division's rounding error
    drift = onsets - onsets[0] - np.arange(len(onsets)) * header.duration
    if (np.diff(drift) < -max(1 / rate, 1e-3)).any():
        raise bad_edf("its records overlap in time")
    is_steady = bool(abs(drift).max() < max(0.5 / rate, 1e-3))
    columns = [Column(signal.name, signal.unit) for signal in signals]

    def numbers(picked: Sequence[int]) -> Iterator[Array]:
        # The column of times comes after the signals. It is read as the last, then overwritten.
        chosen = [signals[min(i, len(signals) - 1)] for i in picked]
        gain, offset, missing = np.array([(s.gain, s.offset, s.missing) for s in chosen]).T
        row = 0
        for digital in _digital(header, chosen):
            digital = digital[: length - row]
            block = np.add(digital, offset, order="C")
            block *= gain
            block[digital == missing] = np.nan
            if len(signals) in picked:
                record, within = np.divmod(np.arange(row, row + len(block)), count)
                block[:, picked.index(len(signals))] = onsets[record] + within / rate
            row += len(block)
            yield block

    return Table(
        # The pauses of a discontinuous file show in a column of times.
        columns if is_steady else [*columns, Column("time", "s")],
        numbers,
        lambda column: (block[:, 0] for block in numbers([column])),
        rate=rate,
        name=signals[0].stream or f"{rate:g}Hz",
        start=float(onsets[0]),
        plain=is_steady,
    )


def _digital(header: Header, signals: Sequence[Signal]) -> Iterator[Array]:
    """Blocks of (row, signal), read and not mapped: mapped pages would stay resident."""
    count = signals[0].count
    width = header.width
    rows = block_rows(len(signals))
    with header.path.open("rb") as file:

        def take(position: int, size: int) -> Array:
            file.seek(position)
            raw = file.read(size)
            if len(raw) < size:
                raise bad_edf("it has shrunk since it was opened")
            return np.frombuffer(raw, np.uint8)

        step = max(1, min(rows // count, _MAX_BYTES // header.record_size))
        for record in range(0, header.records, step):
            start = header.position(record)
            many = min(step, header.records - record)
            if step > 1:
                raw = take(start, many * header.record_size).reshape(many, -1)
                yield _integers((raw[:, s.place :][:, : count * width] for s in signals), width)
                continue
            for row in range(0, count, rows):
                size = min(rows, count - row) * width
                yield _integers((take(start + s.place + row * width, size) for s in signals), width)


def _integers(columns: Iterable[Array], width: int) -> Array:
    raw = np.stack(list(columns))
    if width == 2:
        return raw.reshape(len(raw), -1).view("<i2").T
    # Three bytes go to the top of an int32, so that shifting them down extends the sign.
    wide = np.zeros((raw.size // 3, 4), np.uint8)
    wide[:, 1:] = raw.reshape(-1, 3)
    return np.asarray(wide.view("<i4") >> 8).reshape(len(raw), -1).T


def _annotations(header: Header) -> tuple[Array, list[Annotation]]:
    """When each record starts, and the annotations."""
    onsets = np.arange(header.records) * header.duration
    found = list[Annotation]()
    with header.path.open("rb", buffering=0) as file:
        for number, signal in enumerate(s for s in header.signals if s.is_annotations):
            for record in range(header.records):
                file.seek(header.position(record) + signal.place)
                lists = file.read(signal.count * header.width).rstrip(b"\0").split(b"\0")
                for index, entry in enumerate(filter(None, lists)):
                    timing, *texts = entry.split(b"\x14")
                    match = _TIMING.fullmatch(timing)
                    if not (texts and match):
                        raise bad_edf(f"the annotations of record {record + 1:,} are unreadable")
                    onset, duration = float(match[1]), float(match[2] or 0)
                    # In EDF+, a record's very first annotation has no text and gives its start.
                    if number == 0 and index == 0 and not texts[0]:
                        onsets[record] = onset
                    found += [(onset, duration, decode(text)) for text in texts if text]
    return onsets, found


def _triggers(header: Header, status: Signal, onsets: Array) -> Chunk:
    """The changes in BioSemi's trigger inputs. The top 8 bits are the amplifier's own state."""
    rows = []
    codes = []
    row = 0
    last = 0
    for block in _digital(header, [status]):
        values = block[:, 0] & 0xFFFF
        changes = np.flatnonzero(np.diff(values, prepend=last))
        rows.append(row + changes)
        codes += [str(code) if code else NO_LABEL for code in values[changes]]
        row += len(values)
        last = values[-1]
    record, within = np.divmod(np.concatenate(rows), status.count)
    return Chunk(np.array(codes, object), onsets[record] + within * header.duration / status.count)
