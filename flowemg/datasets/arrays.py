"""Trials from a caller's arrays, for `Dataset.from_arrays`."""

from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FlowemgError, error_context
from ..engine.streams import NO_LABEL, Array, Spec, Stream
from .trial import LABEL, SIGNAL, Trial, as_text, as_texts, constant_label, leading


def trials_of(
    signals: Sequence[ArrayLike | Mapping[str, Stream]],
    labels: Sequence[Any] | None,
    targets: Mapping[str, Sequence[ArrayLike | Stream]],
    fields: Mapping[str, Sequence[object]],
    *,
    rate: float | None,
    channels: Sequence[str] | None,
    unit: str | None,
) -> list[Trial]:
    is_list = isinstance(signals, Sized) and not isinstance(signals, str | Mapping)
    is_one_trial = getattr(signals, "ndim", None) == 2
    if not is_list or is_one_trial or not len(signals):
        raise FlowemgError("signals must be a list with a (time, channel) array per trial.")
    if SIGNAL in targets:
        raise FlowemgError(f'"{SIGNAL}" is the name of the signal. Give the target another.')
    lists: list[tuple[str, object]] = [*targets.items(), *fields.items()]
    if labels is not None:
        lists.insert(0, ("labels", labels))
    for name, items in lists:
        if isinstance(items, str) or not isinstance(items, Sized) or len(items) != len(signals):
            raise FlowemgError(
                f"{name} must be a list with an item for each of the {len(signals)} trials."
            )
    # Lists, since a pandas column would be indexed by its own row names.
    columns = {name: as_texts(items) for name, items in fields.items()}
    values = {name: list(items) for name, items in targets.items()}
    classes = [] if labels is None else list(labels)

    def trial(index: int, signal: ArrayLike | Mapping[str, Stream]) -> Trial:
        origin = f"trial {index}"
        own = {name: texts[index] for name, texts in columns.items()}
        with error_context(origin):
            if isinstance(signal, Mapping):
                streams = dict(signal)
            else:
                streams = {SIGNAL: _signal(signal, rate, channels, unit)}
            lead = leading(streams)
            for name in targets:
                with error_context(name):
                    streams[name] = _target(name, values[name][index], lead)
            if classes and np.ndim(classes[index]):
                streams[LABEL] = _label_changes(classes[index], lead)
            elif classes:
                own[LABEL] = _label(classes[index])
            if LABEL in own and LABEL not in streams:
                streams[LABEL] = constant_label(own[LABEL], lead)
        return Trial(own, lambda: streams, origin)

    return [trial(index, signal) for index, signal in enumerate(signals)]


def _label(value: object) -> str:
    """None, NaN and the missing value of pandas are no class."""
    missing = not isinstance(value, str) and str(value) in ("None", "nan", "<NA>")
    return NO_LABEL if missing else as_text(value)


def _label_changes(labels: ArrayLike, signal: Stream) -> Stream:
    values = np.ravel(labels)
    times = signal.read().times
    if len(values) != len(times):
        raise FlowemgError(
            f"there are {len(values)} labels for {len(times)} samples. Give one, or one for each."
        )
    texts = np.array([_label(value) for value in values], object)
    previous = np.append(np.array([None]), texts[:-1])
    changes = np.flatnonzero(texts != previous)
    return Stream.of(Spec(None, classes=(), name=LABEL), texts[changes], times[changes])


def _columns(data: ArrayLike) -> Array:
    try:
        rows = np.asarray(data, np.float64)
    except (TypeError, ValueError) as error:
        raise FlowemgError(f"this is not an array of numbers ({error}).") from None
    if rows.ndim not in (1, 2):
        raise FlowemgError(f"the array must have the shape (time, channel), not {rows.shape}.")
    return rows if rows.ndim == 2 else rows[:, None]


def _signal(
    data: ArrayLike, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> Stream:
    if rate is None:
        raise FlowemgError("an array does not state its rate. Pass rate, in Hz.")
    rows = _columns(data)
    if channels is None and 0 < len(rows) < rows.shape[1]:
        raise FlowemgError(
            f"the shape {rows.shape} has more channels than samples. Transpose it to "
            "(time, channel), or name the channels if that is right."
        )
    spec = Spec.of(rate, rows.shape[1] if channels is None else channels, unit)
    return Stream.of(spec.replace(name=SIGNAL), rows)


def _target(name: str, data: ArrayLike | Stream, signal: Stream) -> Stream:
    if isinstance(data, Stream):
        return data
    rows = _columns(data)
    times = signal.read().times
    if len(rows) != len(times):
        raise FlowemgError(
            f"there are {len(rows)} rows for {len(times)} samples. Give a row for each, "
            "or a Stream at its own rate."
        )
    axes = [name] if rows.shape[1] == 1 else [f"{name}{n + 1}" for n in range(rows.shape[1])]
    return Stream.of(Spec(signal.spec.rate, tuple(axes), name=name), rows, times)
