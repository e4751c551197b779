"""Where and how torch trains the built-in networks. Only training imports this."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from flowemg import FlowemgError


@contextmanager
def on_one_thread() -> Iterator[None]:
    """Threads only slow such small problems, and their number would change the result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.no_grad():
            yield
    finally:
        torch.set_num_threads(threads)


def usable(device: str) -> torch.device:
    try:
        torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except (AssertionError, ImportError, RuntimeError, TypeError):
        raise FlowemgError(
            f'torch cannot compute in float64 on device = "{device}" here. Set it to "cpu".'
        ) from None
    return torch.device(device)
