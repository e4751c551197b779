"""What a process holds, over time."""

import numpy as np
import psutil

ALLOWED_GROWTH = {"memory, MB": 10, "threads": 0, "file handles": 0}


class Usage:
    def __init__(self, name, pid=None):
        self._name, self._process, self._samples = name, psutil.Process(pid), []

    def sample(self):
        process = self._process
        handles = process.num_handles() if psutil.WINDOWS else process.num_fds()
        # Linux drops idle pages of libraries, which would hide growth: leave them out.
        memory = process.memory_info()
        own = memory.rss - getattr(memory, "shared", 0)
        self._samples.append((own / 1e6, process.num_threads(), handles))

    def rows(self):
        """The median of each quarter of the run. Buffers fill in the first, so it is not judged."""
        parts = np.array_split(np.array(self._samples), 4)
        medians = np.array([np.percentile(part, 50, axis=0, method="lower") for part in parts])
        for (what, allowed), quarters in zip(ALLOWED_GROWTH.items(), medians.T, strict=True):
            yield (
                f"{self._name}: {what}",
                ", ".join(f"{value:.0f}" for value in quarters),
                f"up by at most {allowed}" if allowed else "no more",
                quarters[-1] - quarters[1] <= allowed,
            )
