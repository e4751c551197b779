"""Judges each channel of the signal: before the holds, and again in each of them."""

from ..base.errors import FlowemgError, listed, warn
from ..engine.streams import Chunk, Spec
from ..runtime.signal_health import assess

ADVICE = {
    "flat": "no signal; check its contact and its lead",
    "clipped": "lower the gain, or reseat the electrode",
    "mains hum": "check its contact and the reference, and move away from power cables",
    "noisy": "relax, and press the electrode on clean skin",
}


class SignalCheck:
    def __init__(self, name: str, spec: Spec, has_notch: bool) -> None:
        self.words: dict[str, str] = {}
        """Each channel's quality at rest, as last judged."""
        self._name, self._spec = name, spec
        # At rest there is little else, so even a slight hum stands out.
        self._harmless = {"mains hum": "the graph has a notch filter for it"} if has_notch else {}

    def _judge(self, rows: Chunk) -> dict[str, str]:
        """Nothing, if a gap has left less than half a second."""
        rate = self._spec.regular_rate
        if len(rows) < max(rate / 2, 2):
            return {}
        return dict(zip(self._spec.channels, assess(rows.data, rate), strict=True))

    def look(self, rows: Chunk) -> None:
        self.words = self._judge(rows) or self.words

    @property
    def needs_mending(self) -> bool:
        return any(word in ADVICE and word not in self._harmless for word in self.words.values())

    @property
    def faults(self) -> list[str]:
        return [
            f"{listed(channels)}: {fault} ({advice})."
            for fault, advice in (ADVICE | self._harmless).items()
            if (channels := [name for name, word in self.words.items() if word == fault])
        ]

    @property
    def summary(self) -> str:
        good = list(self.words.values()).count("good")
        return f"{good} of {len(self.words)} channels are good." if self.words else ""

    def conclude(self) -> None:
        """Note the faults that are left, and stop if there is no signal at all."""
        if set(self.words.values()) == {"flat"}:
            raise FlowemgError(
                f'every channel of "{self._name}" is flat. Check that the electrodes are on the '
                "skin and plugged in."
            )
        for fault in self.faults:
            warn(f"Signal check, {fault}")

    def died(self, rows: Chunk) -> list[str]:
        """The channels that are flat in these rows, and were not before the holds."""
        flat = (name for name, word in self._judge(rows).items() if word == "flat")
        return [name for name in flat if self.words.get(name) != "flat"]
