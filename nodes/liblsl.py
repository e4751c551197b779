"""What the LSL source and sink share: the library, and its clock."""

import functools
from typing import Any

from flowemg import FlowemgError, now


def load_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError, AttributeError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise FlowemgError(
            f"liblsl, the library of LSL, will not load ({reason}). Run pip install -U pylsl. "
            "If its wheel has no liblsl for this system, run conda install -c conda-forge liblsl, "
            "or get it from https://github.com/sccn/liblsl/releases and set PYLSL_LIB to its path."
        ) from None
    return pylsl


@functools.cache
def lsl_clock_lead() -> float:
    """LSL's `local_clock` less `now`. Both are steady, but on some systems they start apart."""
    local_clock = load_pylsl().local_clock
    readings = [(now(), float(local_clock()), now()) for _ in range(20)]
    # The tightest pair of brackets is the reading that the scheduler disturbed least.
    before, theirs, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return 0.0 if before <= theirs <= after else theirs - (before + after) / 2
