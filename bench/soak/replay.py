"""A day of signal through `flowemg.Run`, against scipy and numpy."""

import time

import numpy as np
import pyarrow.parquet as pq
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import flowemg
from flowemg import Chunk, Graph, Spec, Stream
from flowemg.nodes import Bandpass, Features, Input, Window

from .usage import Usage

RATE, CHANNELS, LENGTH, HOP = 2000, 8, 500, 100
PIECE = 10 * RATE
"""Rows that are generated at a time."""
PIECES_AN_HOUR = 3600 * RATE // PIECE
LARGEST_ERROR = 1e-9


def piece(number):
    """Noise on an offset, with an artefact 10,000 times as large: a running sum would keep it."""
    rows = np.random.default_rng(number).random((PIECE, CHANNELS)) + 2
    rows[1000:1200] *= 1e4
    return Chunk(rows, (number * PIECE + np.arange(PIECE)) / RATE)


def expected(number):
    """The windows that end within a piece. The filter has forgotten all but the piece before."""
    pieces = [piece(n) for n in range(max(number - 1, 0), number + 1)]
    rows = np.concatenate([p.data for p in pieces])
    sections = signal.butter(4, [20, 450], "band", fs=RATE, output="sos")
    settled = signal.sosfilt_zi(sections)[..., None] * rows[0]
    filtered, _ = signal.sosfilt(sections, rows, axis=0, zi=settled)
    windows = sliding_window_view(filtered, LENGTH, axis=0)[::HOP][-PIECE // HOP :]
    mav, rms = np.abs(windows).mean(2), np.sqrt((windows**2).mean(2))
    wl = np.abs(np.diff(windows)).sum(2)
    ends = (number + 1) * PIECE - 1 - HOP * np.arange(len(windows))[::-1]
    return np.column_stack([ends / RATE, mav, rms, wl])


def errors(path, numbers):
    """The largest error of a time, in seconds, and the largest relative error of a feature."""
    wanted = np.concatenate([expected(number) for number in numbers])
    span = [("time", ">", wanted[0, 0] - 1 / RATE), ("time", "<", wanted[-1, 0] + 1 / RATE)]
    got = pq.read_table(path, filters=span).to_pandas().to_numpy()
    if got.shape != wanted.shape:
        return np.inf, np.inf
    return np.abs(got - wanted)[:, 0].max(), np.abs(got[:, 1:] / wanted[:, 1:] - 1).max()


def replay(folder, hours):
    count, usage = round(hours * PIECES_AN_HOUR), Usage("run")

    def pieces():
        for number in range(count):
            usage.sample()
            yield piece(number)

    windows = Input() >> Bandpass("20 Hz", "450 Hz") >> Window(LENGTH, hop=HOP)
    graph, out = Graph(windows >> Features(["mav", "rms", "wl"])), folder / "features.parquet"
    run = flowemg.Run(graph, Stream(Spec.of(RATE, CHANNELS), pieces), fast=True, out=out)
    began = time.perf_counter()
    run.wait()
    took, totals, sent = time.perf_counter() - began, run.totals(), count * PIECE
    measured = f"{sent:,} sent, {totals['samples']:,} taken, in {took:.0f} s"
    yield "samples", measured, "the same", totals["samples"] == sent and not totals["lost"]
    written, due = pq.read_metadata(out).num_rows, (sent - LENGTH) // HOP + 1
    yield "rows of features", f"{written:,} written", f"{due:,}", written == due
    hour = min(PIECES_AN_HOUR, count // 2)
    first, last = errors(out, range(hour)), errors(out, range(count - hour, count))
    for what, early, late in zip(("a time, s", "a feature, relative"), first, last, strict=True):
        yield (
            f"largest error of {what}",
            f"first hour {early:.2g}, last hour {late:.2g}",
            f"at most twice the first, and {LARGEST_ERROR:g}",
            late <= 2 * early and max(early, late) <= LARGEST_ERROR,
        )
    yield from usage.rows()
