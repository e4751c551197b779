"""Fits what is bound to a source to what the graph expects there."""

from collections.abc import Collection, Mapping, Sequence

from ..base.errors import FlowemgError, listed, suggest, warn
from ..base.units import RATE_TOLERANCE, hertz, unit_factor
from ..engine.dag import Dag
from ..engine.node import Source
from ..engine.streams import Spec, Stream, numbered
from .devices import Device

USUAL_SPEC = Spec.of(2048, 8)
"""What stands in for a source of which nothing is known yet."""


def source_specs(
    graph: Dag,
    rate: float | str | None = None,
    channels: int | Sequence[str] | None = None,
    given: Mapping[str, Spec] | None = None,
    assume: Spec | None = None,
) -> dict[str, Spec]:
    """A spec for each source of a run: what is given, else the model's, else the node's own."""
    given, sources, specs = given or {}, graph.sources, {}
    for name in given:
        if name not in graph.nodes:
            with graph.error_context():
                raise FlowemgError(f'there is no source "{name}". {suggest(name, sources)}')
    for name, source in sources.items():
        with graph.error_context(name):
            spec = given.get(name) or graph.trained_on.get(name) or source.declared() or assume
            if name not in given and (rate is not None or channels is not None):
                spec = _overridden(spec, rate, channels)
                rate = channels = None
            if spec is None:
                raise FlowemgError("its rate and channels are not known. Give both.")
            specs[name] = spec
    return specs


def _overridden(
    spec: Spec | None, rate: float | str | None, channels: int | Sequence[str] | None
) -> Spec | None:
    if spec is None and (rate is None or channels is None):
        return None
    spec = spec or Spec(None)
    if rate is not None:
        spec = spec.replace(rate=hertz(rate))
    if channels is not None:
        spec = spec.replace(channels=Spec.of(None, channels).channels)
    return spec


def pick_stream(
    streams: Mapping[str, Stream] | Mapping[str, Spec],
    source: Source,
    targets: Collection[str] = (),
) -> str:
    """Which stream a source takes: the one it names, else "emg" or the only one."""
    wanted = source.stream or source.name
    # A recording names its streams after the nodes, whatever a device itself called them.
    recorded = isinstance(source, Device) and isinstance(streams.get(source.name), Stream)
    for name in (source.name if recorded else wanted, source.name):
        if name in streams:
            return name
    forms = {name: (s if isinstance(s, Spec) else s.spec).form for name, s in streams.items()}
    signals = [name for name, form in forms.items() if form != "labels" and name not in targets]
    declared = source.declared()
    if declared and declared.form == "labels":
        signals = [name for name, form in forms.items() if form == "labels"]
    signals = [name for name in signals if name in ("emg", "label")] or signals
    if len(signals) == 1 and (not source.stream or isinstance(source, Device)):
        if forms[signals[0]] == "labels" and not isinstance(source, Device):
            warn(f'There are no markers "{wanted}", so "{signals[0]}" is taken for them.')
        return signals[0]
    raise FlowemgError(
        f'there is no stream "{wanted}" for the source "{source.name}", only {listed(streams)}. '
        f"Pick one with --set {source.name}.stream=NAME."
    )


def conversion(given: Spec, expected: Spec) -> tuple[list[int] | None, float]:
    """The columns to take (None: all, as they are) and the factor that make `given` `expected`."""
    factor = unit_factor(given.unit, expected.unit)
    have, want = given.channels, expected.channels
    if given.form == expected.form == "labels":
        return None, 1.0
    columns = _columns_by_name(have, want)
    both_named = have != want and numbered(len(want)) not in (have, want)
    fix = ""
    if given.form != expected.form:
        fix = "Bind another stream."
    elif abs((given.rate or 0) - (expected.rate or 0)) > RATE_TOLERANCE * (expected.rate or 0):
        fix = "Check the rate, or train at this one."
    elif columns is None and (len(have) != len(want) or (both_named and set(have) & set(want))):
        fix = "Choose the same channels, or train on these."
    elif factor is None:
        fix = "Check the unit, or train in this one."
    if fix or factor is None:
        raise FlowemgError(
            f"the source does not match the training data.\n"
            f"  trained on: {expected} ({listed(want)})\n"
            f"  given:      {given} ({listed(have)})\n{fix}"
        )
    if columns is None and (both_named or (have != want and set(have) == set(want))):
        warn(f"The channels {listed(have, 4)} are taken, in order, for {listed(want, 4)}.")
    unused = [name for name in have if name not in want]
    if columns is not None and unused:
        warn(f"Left out, as the training data has no such channel: {listed(unused)}.")
    return columns, factor


def _columns_by_name(have: Sequence[str], want: Sequence[str]) -> list[int] | None:
    """Where the wanted channels are, if they have names of their own and are all there."""
    is_named = want != numbered(len(want)) and len(set(want)) == len(want)
    if want == have or not is_named or not set(want) <= set(have):
        return None
    return [have.index(name) for name in want]
