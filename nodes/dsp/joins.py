"""Nodes with several inputs. The engine has matched their rows by time already."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from flowemg import NO_LABEL, Array, Chunk, Duration, FlowemgError, Node, Spec, seconds

from ..checks import require_port


class Concatenate(Node):
    """Puts the channels of several inputs of one rate side by side.

    Rows are matched by time, and begin once every input has a value. A channel name that occurs
    more than once gets its input's name in front.

    >>> [(emg := Input()) >> Rectify(), emg >> Lowpass("100 Hz")] >> Concatenate()
    """

    def setup(self, *specs: Spec) -> Spec:
        lead = specs[0]
        joined = _side_by_side(self.kind, specs)
        for spec in specs[1:]:
            if not math.isclose(spec.rate or 0, lead.rate or 0):
                raise FlowemgError(
                    f'mismatched rates: "{lead.name}" gives {lead}, but "{spec.name}" gives '
                    f"{spec}. Give their windows the same hop, or use align."
                )
        return joined

    def process(self, *chunks: Chunk) -> Chunk:
        joined = Chunk(np.concatenate([chunk.data for chunk in chunks], axis=1), chunks[0].times)
        if all(chunk.times.item(0) > -math.inf for chunk in chunks):
            return joined  # a value is only ever lost at a gap, and no chunk spans one
        return joined[np.all([chunk.times > -math.inf for chunk in chunks], axis=0)]


class Align(Node):
    """Puts streams of different rates side by side, at the rate of the first.

    Each row of the first takes the others' latest values as of its time. It waits for them for at
    most `wait`, so a late or dead device holds nothing up for longer. The named output `present`
    has a column for each other input: 1 where it had a value, and 0 where `missing` stands in.

    >>> [Input(), Input(name="force")] >> Align()
    """

    wait: Duration = "100 ms"
    """How long a row waits, but no less than an input's `max_gap`. What comes later is counted."""
    missing: float = 0.0
    """The value of an input before its first row, and once its next row is overdue."""

    @property
    def patience(self) -> float:
        return self._wait

    def setup(self, *specs: Spec) -> Spec:
        self._wait = seconds(self.wait, specs[0].rate)
        self._present = specs[0].numbers(spec.name for spec in specs[1:])
        return _side_by_side(self.kind, specs)

    def named_outputs(self) -> Mapping[str, Spec]:
        return {"present": self._present}

    def process(self, chunk: Chunk, other: Chunk, *more: Chunk) -> Chunk:
        self._others = (other, *more)
        values = [
            np.where(c.times[:, None] > -math.inf, c.data, self.missing) for c in self._others
        ]
        return Chunk(np.concatenate([chunk.data, *values], axis=1), chunk.times)

    def present(self) -> Array:
        return np.column_stack([chunk.times > -math.inf for chunk in self._others]).astype(float)


class Labels(Node):
    """Turns markers into a label for each row of a signal, to train on or to write beside it.

    >>> [Input(), Input(name="cycles", markers=True)] >> Labels({"start": "go"}, hold="500 ms")
    """

    classes: Mapping[str, str] | None = None
    """The class that each marker starts; any other marker ends it. By default, its own text."""
    hold: Duration | None = None
    """How long a class lasts; by default until the next marker."""
    otherwise: str = NO_LABEL
    """The class of all other rows. By default they have none, and are not trained on or scored."""

    takes = ("numbers", "windows", "labels")
    leads_by_times = True

    def setup(self, spec: Spec, markers: Spec) -> Spec:
        require_port("markers", markers, "labels", "Set markers = true on that source.")
        self._hold = math.inf if self.hold is None else seconds(self.hold, spec.rate)
        known = [*self.classes.values(), self.otherwise] if self.classes else []
        return spec.labels(dict.fromkeys(filter(None, known)))

    def process(self, chunk: Chunk, markers: Chunk) -> Chunk:
        labels = np.full(len(chunk), self.otherwise, object)
        lasting = chunk.times - markers.times < self._hold - 1e-9
        for marker in set(markers.data[lasting]):
            label = marker if self.classes is None else self.classes.get(marker)
            labels[lasting & (markers.data == marker)] = label or self.otherwise
        return Chunk(labels, chunk.times)


def _side_by_side(kind: str, specs: Sequence[Spec]) -> Spec:
    for spec in specs:
        if spec.form != "numbers":
            fix = "Put a features node after it." if spec.window else "For markers, use labels."
            raise FlowemgError(f'{kind} takes numbers, but "{spec.name}" gives {spec.form}. {fix}')
    return specs[0].replace(
        channels=_unique_names(specs),
        unit=specs[0].unit if all(spec.unit == specs[0].unit for spec in specs) else None,
        delays=max(specs, key=lambda spec: spec.delay).delays,
    )


def _unique_names(specs: Sequence[Spec]) -> tuple[str, ...]:
    uses = Counter(name for spec in specs for name in spec.channels)
    names: dict[str, None] = {}
    for spec in specs:
        for channel in spec.channels:
            name = stem = f"{spec.name}.{channel}" if uses[channel] > 1 else channel
            number = 1
            while name in names:  # the same input was given twice
                number += 1
                name = f"{stem}.{number}"
            names[name] = None
    return tuple(names)
