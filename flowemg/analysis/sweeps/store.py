"""A sweep's rows, kept in a Parquet file that is always whole."""

import hashlib
import json
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ...base.errors import FlowemgError
from ...base.files import replacing
from ...datasets.dataset import Dataset, Split
from ...graph import Graph
from .work import Row
from .workers import node_files

KEY = b"flowemg.sweep"


def identity(graph: Graph, dataset: Dataset, split: Split) -> dict[str, str]:
    """Digests of all that scores depend on. Data counts by its content, wherever it lies."""
    data = hashlib.sha256(repr(dataset.targets).encode())
    for trial in dataset.trials:
        data.update(repr(sorted(trial.fields.items())).encode())
        for name, stream in trial.streams().items():
            data.update(repr((name, stream.spec)).encode())
            for chunk in stream.chunks():
                rows = chunk.data.astype(str) if chunk.data.dtype == object else chunk.data
                data.update(np.asarray(rows).tobytes() + chunk.times.tobytes())
    nodes = [(repr(node), graph.inputs[name]) for name, node in graph.nodes.items()]
    code = [file.read_bytes() for file in node_files()]
    return {
        "graph": hashlib.sha256(repr((nodes, graph.outputs)).encode()).hexdigest(),
        "--nodes file": hashlib.sha256(repr(sorted(code)).encode()).hexdigest(),
        "dataset": data.hexdigest(),
        "split": repr(split),
        "version of flowemg": version("flowemg"),
    }


class ResultStore:
    def __init__(self, path: Path, identity: dict[str, str]) -> None:
        self._path = path
        self._identity = identity
        self._due = 0.0
        self.rows: list[Row] = self._read() if path.exists() else []

    def _read(self) -> list[Row]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        fix = "Write to another file, or delete this one."
        try:
            with pq.ParquetFile(self._path) as file:
                table = file.read()
            found = json.loads((table.schema.metadata or {})[KEY])
        except (OSError, KeyError, ValueError, pa.ArrowException):
            raise FlowemgError(f"{self._path}: it exists, and holds no sweep. {fix}") from None
        if other := [what for what, digest in self._identity.items() if found.get(what) != digest]:
            raise FlowemgError(
                f"{self._path}: it holds a sweep with another {' and '.join(other)}. {fix}"
            )
        return list(table.to_pylist())

    def save_if_due(self) -> None:
        """The file is written whole, so this spends at most a tenth of the time on it."""
        began = time.monotonic()
        if began >= self._due:
            self.save()
            self._due = began + 10 * (time.monotonic() - began)

    def save(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        if self.rows:
            names = dict.fromkeys(name for row in self.rows for name in row)
            columns = {name: [row.get(name) for row in self.rows] for name in names}
            with replacing(self._path) as scratch:
                pq.write_table(
                    pa.table(columns, metadata={KEY: json.dumps(self._identity)}), scratch
                )
