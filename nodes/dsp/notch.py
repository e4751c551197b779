"""The mains notch."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Frequency, Range, Spec, TrainingSet

from ..stored import stored
from .filters import EMG_TOP, Filter
from .mains import find_mains

UNCHANGED = np.array([[1.0, 0.0, 0.0, 1.0, 0.0, 0.0]])
"""The section that passes everything."""


class Notch(Filter):
    """Takes out mains hum: one frequency and, if asked, its harmonics.

    With `frequency = "auto"`, training chooses 50 Hz, 60 Hz or no notch, by the narrow lines at
    those frequencies or their harmonics on any channel.

    >>> Input() >> Notch("50 Hz")
    >>> Input() >> Notch("60 Hz", q=20, harmonics=3)
    >>> Input() >> Notch("auto", harmonics=5)
    """

    frequency: Frequency | Literal["auto"]
    """The fundamental, or "auto" to learn it from the training data."""
    q: Annotated[float, Range(1, 1000)] = 30
    """Each notch's frequency over its width at −3 dB."""
    harmonics: Annotated[int, Range(1, 100)] = 1
    """How many multiples to notch; 1 is the fundamental alone. Only those below half the rate."""

    @property
    def trainable(self) -> bool:
        return self.frequency == "auto"

    def fit(self, training: TrainingSet) -> Mapping[str, Array]:
        recordings = [trial.data for trial in training.trials]
        return {"frequency": np.array(find_mains(recordings, training.specs[0].regular_rate))}

    def setup(self, spec: Spec) -> Spec:
        from scipy.signal import iirnotch

        rate = spec.regular_rate
        if not self.trainable:
            mains = self.frequency_of("frequency", spec, 0.25)
        elif self.learned:
            mains = stored(self, "frequency").item()
            self.notes["frequency"] = f"{mains:g} Hz, learned" if mains else "no hum was found"
        else:
            mains = 0.0
            self.notes["frequency"] = "training will choose 50 Hz, 60 Hz or none"
        lines = [k * mains for k in range(1, self.harmonics + 1) if 0 < k * mains < rate / 2]
        if mains and len(lines) < self.harmonics:
            self.notes["harmonics"] = (
                f"{len(lines)} of {self.harmonics}; from {(len(lines) + 1) * mains:g} Hz up they "
                "are not below half the rate, and are left out"
            )
        sections = np.array([np.concatenate(iirnotch(line, self.q, rate)) for line in lines])
        top = min(EMG_TOP, rate / 2)
        return self.install(sections if lines else UNCHANGED, spec, top / 25, top)
