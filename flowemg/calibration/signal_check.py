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
        self.qualities: dict[str, str] = {}
        """Each channel's quality at rest, as last judged."""
        self._name = name
        self._spec = spec
        # At rest there is little else, so even a slight hum stands out.
        self._harmless = {"mains hum": "the graph has a notch filter for it"} if has_notch else {}

    def _judge(self, rows: Chunk) -> dict[str, str]:
        """Nothing, if a gap has left less than half a second."""
        rate = self._spec.regular_rate
        if len(rows) < max(rate / 2, 2):
            return {}
        return dict(zip(self._spec.channels, assess(rows.data, rate), strict=True))

    def look(self, rows: Chunk) -> None:
        self.qualities = self._judge(rows) or self.qualities

    @property
    def needs_repair(self) -> bool:
        return any(q in ADVICE and q not in self._harmless for q in self.qualities.values())

    @property
    def faults(self) -> list[str]:
        lines = []
        for fault, advice in (ADVICE | self._harmless).items():
            if channels := [name for name, quality in self.qualities.items() if quality == fault]:
                lines.append(f"{listed(channels)}: {fault} ({advice}).")
        return lines

    @property
    def summary(self) -> str:
        good = list(self.qualities.values()).count("good")
        return f"{good} of {len(self.qualities)} channels are good." if self.qualities else ""

    def conclude(self) -> None:
        """Note the faults that are left, and stop if there is no signal at all."""
        if set(self.qualities.values()) == {"flat"}:
            raise FlowemgError(
                f'every channel of "{self._name}" is flat. Check that the electrodes are on the '
                "skin and plugged in."
            )
        for fault in self.faults:
            warn(f"Signal check, {fault}")

    def died(self, rows: Chunk) -> list[str]:
        """The channels that are flat in these rows, and were not before the holds."""
        flat = (name for name, quality in self._judge(rows).items() if quality == "flat")
        return [name for name in flat if self.qualities.get(name) != "flat"]
