"""Writes streams as continuous EDF+ or BDF+, record by record: edfio needs them all in memory."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ..base.errors import FlowemgError, listed, warn
from ..base.files import replacing
from ..engine.streams import Array, Chunk, Stream
from .formats.edf_header import BDF_MARK, FILE_FIELDS, RANGE_FIELDS, SIGNAL_FIELDS
from .table import BLOCK_VALUES, block_rows

_MAX_FILLED = 1_000_000_000
"""The values in one gap. More would rather be a wrong time, and fill the disk."""


@dataclass(frozen=True)
class _Survey:
    """What a first pass finds in a stream: its rows, gaps included, and each channel's range."""

    rows: int
    low: Array
    high: Array
    is_whole: Array


def write_edf(path: Path, signals: Mapping[str, Stream], events: Mapping[str, Chunk]) -> None:
    """Write streams with steady rates, whose times start at 0 or later."""
    kind, width = ("BDF", 3) if path.suffix.lower() == ".bdf" else ("EDF", 2)
    top = 256**width // 2 - 1
    surveys = {name: _survey(path, name, stream) for name, stream in signals.items()}
    rates = np.array([stream.spec.regular_rate for stream in signals.values()])
    lengths = np.array([survey.rows for survey in surveys.values()])
    widths = np.array([len(stream.spec.channels) for stream in signals.values()])
    duration, counts = _record_shape(path, rates, lengths, widths)
    records = int(np.ceil(lengths / counts).max())
    entries = []
    blocks = []
    step = max(1, BLOCK_VALUES // int(counts @ widths))
    for (name, stream), count in zip(signals.items(), counts, strict=True):
        own = _entries(path, name, stream, surveys[name], top, count, records)
        if padding := records * count - surveys[name].rows:
            warn(
                f'{path}: {kind} holds only whole records, so "{name}" ends in {padding:,} zeros. '
                "flowemg leaves them out again; other programs show them."
            )
        entries += own
        blocks.append(_encoded(stream, own, count, step, records, width))
    notes = _annotation_records(path, events, records, duration)
    size = math.ceil(max(map(len, notes)) / width)
    entries.append(_entry(f"{kind} Annotations", "", "", "-1", "1", -top - 1, top, size))
    general = ["X X X X", "Startdate X X X X", "01.01.85", "00.00.00", 256 * (len(entries) + 1)]
    general += [f"{kind}+C", records, duration, len(entries)]
    header = _fields(path, FILE_FIELDS, [dict(zip(FILE_FIELDS, general, strict=True))])
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(BDF_MARK if width == 3 else b"0".ljust(8))
        file.write(header + _fields(path, SIGNAL_FIELDS, entries))
        for index, parts in enumerate(zip(*blocks, strict=True)):
            texts = np.array(notes[index * step : (index + 1) * step], f"S{size * width}")
            file.write(np.hstack([*parts, texts.view(np.uint8).reshape(len(texts), -1)]).tobytes())


def _steady(stream: Stream, drifts: list[float] | None = None) -> Iterator[Array]:
    """The rows from time 0 on, with NaN where some are missing. Notes how far times move."""
    rate = stream.spec.regular_rate
    max_rows = block_rows(len(stream.spec.channels))
    last = -1 / rate
    rows = 0
    for chunk in filter(len, stream.chunks()):
        steps = np.diff(chunk.times, prepend=last)
        if steps.max() * rate * len(stream.spec.channels) > _MAX_FILLED:
            raise FlowemgError(
                f'"{stream.spec.name}" pauses for {steps.max():g} s, which is too long to fill in '
                "EDF or BDF. Write Parquet or CSV."
            )
        missing = np.rint(steps * rate).astype(int) - 1
        last = chunk.times[-1]
        rows += len(chunk) + missing.clip(0).sum()
        if drifts is not None:
            drifts.append(abs(last - (rows - 1) / rate))
        start = 0
        for row in np.flatnonzero(missing > 0):
            yield chunk.data[start:row]
            for done in range(0, missing[row], max_rows):
                yield stream.spec.blank(min(max_rows, missing[row] - done))
            start = int(row)
        yield chunk.data[start:]


def _survey(path: Path, name: str, stream: Stream) -> _Survey:
    rows = 0
    missing = 0
    drifts = [0.0]
    low, high = np.zeros((2, len(stream.spec.channels))) + np.nan
    is_whole = np.ones(len(low), bool)
    for block in filter(len, _steady(stream, drifts)):
        known = np.isfinite(block)
        values = np.where(known, block, np.nan)
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
        is_whole &= ((values == np.rint(values)) | ~known).all(axis=0)
        rows += len(block)
        missing += int(np.count_nonzero(~known))
    if missing:
        warn(
            f'{path} cannot hold gaps or NaN, so {missing:,} missing values of "{name}" are stored '
            "as the physical minimum. flowemg reads them as missing; other programs do not."
        )
    if max(drifts) > 1 / stream.spec.regular_rate:
        warn(
            f'{path} holds a steady rate, so samples of "{name}" move by {max(drifts):.3g} s '
            "against the events. Parquet and CSV keep their times."
        )
    return _Survey(rows, np.nan_to_num(low), np.nan_to_num(high), is_whole)


def _record_shape(path: Path, rates: Array, lengths: Array, widths: Array) -> tuple[str, Array]:
    """A duration that gives true rates; then one that needs no padding; then one near 1 s."""
    longest = min(60.0, 3e6 / (rates @ widths))  # EDFlib refuses records of over 10 MB
    spans = np.arange(1, max(2, int(longest * rates.min()) + 1)) / rates.min()
    spans = np.where(spans < 10, spans.round(6), spans.round(5))  # the header has 8 characters
    counts = np.rint(spans[:, None] * rates).astype(int)
    errors = abs(counts / spans[:, None] / rates - 1).max(axis=1)
    records = np.ceil(lengths / counts).max(axis=1, keepdims=True)
    fits = (records * counts == lengths).all(axis=1) & ((spans >= 0.01) | (records[:, 0] < 1e5))
    best = np.lexsort((abs(np.log(spans)), ~fits, np.maximum(errors, 1e-9)))[0]
    if errors[best] > 1e-9:
        stored = listed(f"{rate:.10g}" for rate in counts[best] / spans[best])
        warn(f"{path} cannot hold {listed(f'{r:.10g}' for r in rates)} Hz, and states {stored} Hz.")
    return np.format_float_positional(spans[best], trim="-"), counts[best]


def _entry(label: str, transducer: str, unit: str, *rest: object) -> dict[str, object]:
    """`rest` is the physical range, the digital range and the samples per record."""
    values = label, transducer, unit, *rest[:4], "", rest[4], ""
    return dict(zip(SIGNAL_FIELDS, values, strict=True))


def _entries(
    path: Path, name: str, stream: Stream, survey: _Survey, top: int, count: int, records: int
) -> list[dict[str, object]]:
    given = stream.spec.unit or ""
    unit = _ascii(given.replace("µ", "u").replace("μ", "u").replace("°", "deg"))[:8]
    if unit != given:
        warn(f'{path}: units are up to 8 plain characters there, so "{given}" becomes "{unit}".')
    entries = []
    renamed = {}
    steps = []
    for index, channel in enumerate(stream.spec.channels):
        low, high = float(survey.low[index]), float(survey.high[index])
        # The lowest code is kept free, to stand for a missing value.
        if survey.is_whole[index] and high - low < 2 * top and max(-low, high) < 9e6:
            span = int(high - low) + 1
            scale = str(int(low) - 1), str(int(high)), -(span // 2) - 1, span - span // 2 - 1
        else:
            margin = max((high - low) / top, 1e-6)
            ends = _short(path, low - margin, ROUND_FLOOR), _short(path, high, ROUND_CEILING)
            scale = *ends, -top - 1, top
            steps.append((float(ends[1]) - float(ends[0])) / (2 * top + 1))
        label = _ascii(channel)[:16].strip()
        own = f"flowemg {records} {survey.rows} {quote(name, ' ')[:32]}/"
        if label != channel:
            renamed[channel] = label
            full = quote(channel, " ():/")
            if len(own + full) <= SIGNAL_FIELDS["transducer"]:
                own += full
        entries.append(_entry(label, own, unit, *scale, count))
    if renamed:
        warn(
            f"{path}: labels are up to 16 plain characters there, so {listed(renamed)} become "
            f"{listed(renamed.values())}. flowemg restores those that fit the transducer field."
        )
    if steps:
        finer = "Parquet keeps them exact"
        if top < 1 << 16:
            finer += ", and BDF is 256 times finer"
        error = f"{max(steps) / 2:.2g} {unit}".strip()
        warn(f'{path}: the values of "{name}" are rounded by up to {error}. {finer}.')
    return entries


def _ascii(text: str) -> str:
    return "".join(letter if " " <= letter <= "~" else "_" for letter in text)


def _short(path: Path, value: float, rounding: str) -> str:
    """A number in 8 characters."""
    if abs(value) < 1e8:
        for digits in range(6, -1, -1):
            text = f"{Decimal(value).quantize(Decimal(10) ** -digits, rounding):f}"
            if len(text) <= 8:
                return text
    raise FlowemgError(f"{path} cannot hold values as large as {value:g}. Write Parquet or CSV.")


def _fields(path: Path, sizes: Mapping[str, int], entries: Sequence[Mapping[str, object]]) -> bytes:
    texts = [(name, str(entry[name])) for name in sizes for entry in entries]
    for name, text in texts:
        if len(text) > sizes[name]:
            raise FlowemgError(f"{path} cannot hold a {name} of {text}. Write Parquet or CSV.")
    return "".join(text.ljust(sizes[name]) for name, text in texts).encode("ascii")


def _encoded(
    stream: Stream,
    entries: Sequence[Mapping[str, object]],
    count: int,
    step: int,
    records: int,
    width: int,
) -> Iterator[Array]:
    """The stream's bytes for `step` records at a time, as (record, byte)."""
    low, high, min_code, max_code = (
        np.array([float(str(entry[field])) for entry in entries]) for field in RANGE_FIELDS
    )
    source = _steady(stream)
    rest = stream.spec.blank()
    for record in range(0, records, step):
        many = min(step, records - record)
        values = np.zeros((many * count, len(entries)))
        filled = 0
        while filled < len(values):
            if not len(rest):
                more = next(source, None)
                if more is None:
                    break
                rest = more
            taken, rest = np.split(rest, [len(values) - filled])
            values[filled : filled + len(taken)] = taken
            filled += len(taken)
        codes = np.rint((values - low) * ((max_code - min_code) / (high - low)) + min_code)
        codes = np.where(np.isfinite(values), codes.clip(min_code + 1, max_code), min_code)
        ordered = np.ascontiguousarray(codes.reshape(many, count, -1).swapaxes(1, 2), "<i4")
        # The first bytes of a little-endian integer are the same number at a smaller width.
        yield ordered.view(np.uint8).reshape(-1, 4)[:, :width].reshape(many, -1)


def _annotation_records(
    path: Path, events: Mapping[str, Chunk], records: int, duration: str
) -> list[bytes]:
    """Each record's start and its share of the events. A row with no label ends the one before."""
    if len(events) > 1:
        warn(f"{path} has one list of annotations, so {listed(events)} are merged into it.")
    found = []
    for chunk in events.values():
        for row, (time, text) in enumerate(zip(chunk.times, chunk.data, strict=True), 1):
            ends = row < len(chunk) and not chunk.data[row]
            length = f"\x15{chunk.times[row] - time:.9f}" if ends else ""
            plain = text.translate(dict.fromkeys((0, 0x14, 0x15), " "))  # EDF's own separators
            if text:
                found.append((time, f"{time:+.9f}{length}\x14{plain}\x14\0"))
    texts = [text for _, text in sorted(found, key=lambda entry: entry[0])]
    share = math.ceil(len(texts) / records)
    span = Decimal(duration)
    return [
        f"+{span * n:f}\x14\x14\0{''.join(texts[n * share : (n + 1) * share])}".encode()
        for n in range(records)
    ]
