"""A calibration's folder: a recording for each hold, and the dataset file that names them."""

import itertools
import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FlowemgError
from ..base.files import os_errors, replacing
from ..datasets.dataset import LABEL
from ..engine.streams import Chunk, Spec
from ..graph import Graph
from ..nodes import Input
from ..recordings.recorder import Recorder
from ..recordings.recording import read
from .protocol import CueProtocol, Hold
from .rig import Rig

FORMAT = 1
PEAK_SECONDS = 0.5
"""A maximal effort counts as its best mean over this long, so that a jerk does not."""


class Store:
    """Lies beside the model. A hold is in it whole or not at all, whenever the process dies."""

    def __init__(self, model: Path, protocol: CueProtocol, rig: Rig) -> None:
        self.folder = model.with_name(f"{model.stem}-calibration")
        self.dataset = self.folder / "dataset.toml"
        self.graph = self.folder / "graph.toml"
        self._protocol = protocol
        self._rig = rig
        self._terms = self.folder / "protocol.json"
        self.wanted = len(protocol.holds)
        self._specs: dict[str, Spec] = {}
        sources = {name: [source.kind, source.params()] for name, source in rig.sources.items()}
        self._asked = {"format": FORMAT, **asdict(protocol), "sources": sources}
        self._agree(self._asked)

    def _agree(self, terms: Mapping[str, Any]) -> None:
        """Refuse a folder that holds anything but this very calibration."""
        fix = "Give -o another name, or move that folder away."
        with os_errors(self.folder, "read"):
            if not self.folder.exists() or not any(self.folder.glob("[!.]*")):
                return
            try:
                before = dict(json.loads(self._terms.read_text("utf-8")))
            except (FileNotFoundError, ValueError, TypeError):
                raise FlowemgError(f"{self.folder}: this is no calibration. {fix}") from None
        if not any(self.folder.glob("*/*")):  # nothing was recorded, so nothing can be mixed
            return
        # Through JSON and back, so that a tuple equals the list that it was saved as.
        for key, value in json.loads(json.dumps(terms, default=str)).items():
            if before.get(key) != value:
                was, asked = (json.dumps(v, ensure_ascii=False) for v in (before.get(key), value))
                raise FlowemgError(
                    f"{self.folder}: this holds a calibration with {key} {was}, not {asked}. "
                    f"Repeat its command to resume it. To start anew: {fix[0].lower()}{fix[1:]}"
                )

    def begin(self, specs: Mapping[str, Spec]) -> None:
        """Make the folder, or check that it was recorded from sources like these."""
        terms = self._asked | {"signals": {n: [str(s), *s.channels] for n, s in specs.items()}}
        self._agree(terms)
        self._specs = {**specs, LABEL: Spec(None, classes=self._protocol.classes, name=LABEL)}
        with os_errors(self.folder, "write"):
            self.folder.mkdir(exist_ok=True)
        _write(self._terms, json.dumps(terms, indent=2, default=str))
        targets = ", ".join(f"{json.dumps(t)} = {json.dumps(t)}" for t in self._rig.targets)
        lines = ['files = "holds/{repetition}-{place}"', f'labels = "{LABEL}"']
        if targets:
            lines.append(f"targets = {{ {targets} }}")
        _write(self.dataset, "\n".join([*lines, "", "[split]", 'leave_out = "repetition"', ""]))

    @property
    def kept(self) -> int:
        return sum(1 for hold in self._protocol.holds if self.has(hold))

    def has(self, hold: Hold) -> bool:
        return (self.folder / hold.name).is_dir()

    def keep(self, hold: Hold, rows: Mapping[str, Chunk]) -> None:
        """Record each source's rows, and the labels."""
        bare = Graph({name: (Input(markers=not s.channels), []) for name, s in self._specs.items()})
        final = self.folder / hold.name
        with os_errors(final, "write"):
            final.parent.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".", dir=self.folder) as scratch:
                with Recorder(Path(scratch, "hold"), bare, self._specs, {}) as recorder:
                    recorder.write([({name: [chunk] for name, chunk in rows.items()}, {})])
                Path(scratch, "hold").rename(final)

    def discard(self, hold: Hold) -> None:
        """Move a hold out of the dataset. It is never deleted."""
        stem = self.folder / "discarded" / hold.name.replace("/", "-")
        places = (Path(f"{stem}-take{number}") for number in itertools.count(1))
        with os_errors(stem.parent, "write"):
            stem.parent.mkdir(exist_ok=True)
            (self.folder / hold.name).rename(next(p for p in places if not p.exists()))

    def mvc(self) -> float | None:
        """The mean of the maximal efforts, once all are there."""
        efforts = [hold for hold in self._protocol.holds if hold.maximal]
        if not efforts or not all(map(self.has, efforts)):
            return None
        peaks = []
        for hold in efforts:
            force = read(self.folder / hold.name).streams[str(self._rig.force)]
            sizes = np.linalg.norm(force.read().data, axis=1)
            width = max(round(PEAK_SECONDS * (force.spec.rate or 0)), 1)
            peaks.append(np.convolve(np.nan_to_num(sizes), np.ones(width) / width).max())
        return float(np.mean(peaks))


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8")
