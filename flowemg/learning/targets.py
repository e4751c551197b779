"""Which target each output is scored against."""

from ..base.errors import FlowemgError, listed, warn
from ..engine.dag import node_of
from ..engine.streams import Spec
from .leaks import refuse_leaks
from .trial_streams import TrialStreams


def scored_targets(streams: TrialStreams) -> dict[str, str]:
    """Plan a model for testing, and give the target of each output that has one."""
    graph = streams.graph
    streams.add_all(graph.needed(graph.outputs, training=True))
    found, misfits = {}, list[str]()
    for output in graph.outputs:
        if target := _target_of(streams, output, misfits):
            found[output] = target
    if not found:
        with graph.error_context():
            raise FlowemgError(
                " ".join(misfits)
                or f"none of its outputs ({listed(graph.outputs)}) predicts a target, so there is "
                "nothing to score. End the graph in a model, such as lda or ridge."
            )
    for misfit in misfits:
        warn(misfit)
    refuse_leaks(streams, found)
    return found


def _target_of(streams: TrialStreams, output: str, misfits: list[str]) -> str | None:
    """That of the nearest node above it that learned its like. If none fits, why is noted."""
    plan, graph = streams.plan, streams.graph
    with graph.error_context():
        spec = plan.spec(output)
    reasons = []
    for name in map(node_of, plan.leading(output)):
        for target in graph.targets[name]:
            reference = streams.target(name, target)
            wanted = plan.specs[reference]
            if wanted.form != spec.form:
                continue
            if target.is_node and _is_own_estimate(streams, output, reference):
                reasons.append(f'"{output}" is not scored against "{reference}", its own estimate.')
                continue
            estimate = _as_estimated(plan.specs[name], plan.specs[plan.inputs[name][0]], wanted)
            if estimate and _may_be_alike(spec, estimate):
                if (spec.channels, spec.unit) != (estimate.channels, estimate.unit):
                    warn(f'"{output}" ({_axes(spec)}) is scored as if it were {_axes(wanted)}.')
                return reference
            reasons.append(
                f'"{output}" ({_axes(spec)}) is not scored, as the target "{target.name}" has '
                f"other axes or another unit ({_axes(wanted)}). Score the model's own output, or "
                "convert the target in a branch and let the model learn that."
            )
    misfits += reasons[:1]
    return None


def _as_estimated(own: Spec, given: Spec, target: Spec) -> Spec | None:
    """A model's own spec, if that can stand for its target.

    A user's model may give the axes names of its own, and pass on the unit of what it was `given`.
    """
    stated = own.replace(unit=None) if own.unit == given.unit else own
    return own if own.form == target.form and _may_be_alike(stated, target) else None


def _may_be_alike(one: Spec, other: Spec) -> bool:
    """Whether nothing that they state differs: a unit, the count of axes, or an axis's place."""
    is_renamed = not set(one.channels) & set(other.channels)
    has_same_axes = one.channels == other.channels or (
        is_renamed and len(one.channels) == len(other.channels)
    )
    return has_same_axes and (one.unit == other.unit or not one.unit or not other.unit)


def _axes(spec: Spec) -> str:
    return f"{listed(spec.channels)} in {spec.unit}" if spec.unit else listed(spec.channels)


def _is_own_estimate(streams: TrialStreams, output: str, target: str) -> bool:
    """Whether a model that the output is made from also makes the target."""
    graph, specs = streams.graph, streams.plan.specs
    for name in set(graph.needed([output])) & set(graph.needed([target])):
        for its_target in graph.targets[name]:
            wanted, own = specs[streams.target(name, its_target)], specs[name]
            if own.form == wanted.form == specs[target].form and _may_be_alike(own, wanted):
                return True
    return False
