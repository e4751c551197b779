"""How large things may be. Each limit is far above real use, so that only a slip or a damaged
file meets one, and is refused before it takes the machine's memory."""

MOST_CHANNELS = 4096
MOST_COLUMNS = 1_000_000
MOST_RATE = 1_000_000
MOST_SAMPLES = 10_000_000
MOST_VALUES = 100_000_000
MOST_NODES = 500
MOST_TEXT_BYTES = 1_000_000
MOST_MODEL_BYTES = 1_000_000_000
