"""How large things may be. Each limit is far above real use, so that only a slip or a damaged
file meets one, and is refused before it takes the machine's memory. See docs/limits.md."""

from .errors import FlowemgError

MAX_CHANNELS = 4096
MAX_COLUMNS = 1_000_000
MAX_RATE = 1_000_000
MAX_SAMPLES = 10_000_000
MAX_VALUES = 2**25
MAX_OVERLAP = 50_000
MAX_NODES = 500
MAX_TEXT_BYTES = 10_000_000
MAX_MODEL_BYTES = 2**30


def at_most(limit: int, found: float, what: str, fix: str) -> None:
    """Refuse `found` of `what`, such as "channels", if that is past the limit."""
    if found > limit:
        raise FlowemgError(f"{round(found):,} {what} is past the limit of {limit:,}. {fix}")
