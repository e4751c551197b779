"""A program that prints a C3D file: a line of JSON, then its analog samples as doubles.

ezc3d crashes on many damaged files, and loops or takes all memory on others. So it runs in a
process of its own, which imports nothing of flowemg in order to start quickly.
"""

import json
import sys
from contextlib import suppress
from pathlib import Path

import ezc3d
import numpy as np


def _limit(size: int) -> None:
    """Several times the memory and the seconds that a valid file of this size takes."""
    if sys.platform != "win32":
        import resource

        limits = {
            resource.RLIMIT_DATA: 500_000_000 + 200 * size,
            resource.RLIMIT_CPU: 5 + size // 250_000,
            resource.RLIMIT_CORE: 0,
        }
        for kind, limit in limits.items():
            with suppress(ValueError, OSError):  # a lower limit stays
                resource.setrlimit(kind, (limit, limit))


def main(path: str) -> None:
    _limit(Path(path).stat().st_size)
    file = ezc3d.c3d(path)
    samples = np.ascontiguousarray(file["data"]["analogs"][0].T, np.float64)
    facts = {
        "shape": samples.shape,
        "rate": file["header"]["analogs"]["frame_rate"],
        "first_frame": file["header"]["points"]["first_frame"],
        "frame_rate": file["header"]["points"]["frame_rate"],
    }
    for group in ("ANALOG", "EVENT"):
        entries = file["parameters"].get(group, {}).items()
        facts[group] = {key: entry["value"] for key, entry in entries if "value" in entry}
    sys.stdout.buffer.write(json.dumps(facts, default=np.ndarray.tolist).encode() + b"\n")
    sys.stdout.buffer.write(samples.tobytes())


if __name__ == "__main__":
    main(sys.argv[1])
