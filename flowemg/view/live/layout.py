"""What the live view shows of a run, and what the engine tells its server."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...base.errors import FlowemgError
from ...engine.dag import node_of
from ...engine.streams import Chunk, Spec, Stream
from ...latency.cycle import budget_of, pacer
from ...runtime.run import Run
from ...runtime.runner import Runner

ROLES = {"labels": ("decision", "truth"), "numbers": ("estimate", "reference")}
"""What the page calls the first output of each form, and what that output should be."""


@dataclass(frozen=True)
class Layout:
    name: str
    inputs: Mapping[str, Sequence[str]]
    specs: Mapping[str, Spec]
    """By node, and by the key of each reference."""
    source: str
    """The source behind the first output."""
    roles: Mapping[str, str]
    """For each of ROLES that this run has, its key in `specs`."""
    pacer: str
    """The stream whose rows count as cycles."""
    decider: str | None
    """The last node on the way to the decision that has probabilities."""
    classes: Sequence[str]
    hop: float
    budget: float


@dataclass(frozen=True)
class Update:
    rows: Mapping[str, Chunk]
    """New rows by node. Windows have become the samples that they added."""
    cycles: Sequence[float]
    """Seconds: the hop, plus the time from due to delivered."""
    costs: Mapping[str, float]
    confidences: Sequence[float]
    sources: Mapping[str, Mapping[str, Any]]
    fail_safes: Sequence[Mapping[str, Any]]
    """For each safe value: whose it is, why it is given now if it is, and how often it was."""


def lay_out(run: Run) -> tuple[Layout, dict[str, Stream | str]]:
    """The layout, and where each reference comes from: a node, or a stream outside the graph."""
    plan = run.runner.plan
    graph = run.runner.graph
    specs = {name: plan.specs[name] for name in (*plan.nodes, *graph.outputs)}
    roles: dict[str, str] = {}
    references: dict[str, Stream | str] = {}
    for output in graph.outputs:
        if specs[output].form not in ROLES or output in graph.sources:
            continue
        role, truth = ROLES[specs[output].form]
        if role in roles:
            continue
        roles[role] = output
        if reference := _reference(run, output):
            spec = specs[reference] if isinstance(reference, str) else reference.spec
            if (spec.form, len(spec.channels)) == (specs[output].form, len(specs[output].channels)):
                key = f".{truth}"  # no node can have this name
                roles[truth] = key
                specs[key] = spec
                references[key] = reference
    deciders = map(node_of, plan.leading(roles["decision"])) if "decision" in roles else ()
    decider = next((name for name in deciders if f"{name}.probabilities" in plan.specs), None)
    layout = Layout(
        name=graph.name,
        inputs={name: list(map(node_of, read)) for name, read in plan.inputs.items()},
        specs=specs,
        source=plan.leading(graph.outputs[0])[-1],
        roles=roles,
        pacer=pacer(plan),
        decider=decider,
        classes=plan.specs[f"{decider}.probabilities"].channels if decider else (),
        hop=plan.hop,
        budget=budget_of(plan),
    )
    return layout, references


def _reference(run: Run, output: str) -> Stream | str | None:
    """The target of the last model on the way to an output, if this run has it."""
    plan = run.runner.plan
    graph = run.runner.graph
    behind = map(node_of, plan.leading(output))
    learned = [target for name in behind for target in graph.targets[name]]
    if not learned:
        return None
    target, is_node = learned[0]
    if not is_node:
        return run.played_beside(target)
    if target in plan.nodes:
        return target
    # A branch that only training needs, such as force in % MVC, is computed beside the run.
    branch = graph.with_outputs([target]).without_sinks().without_safety()
    (name, source), *others = branch.sources.items()
    if others:
        return None
    stream = run.played_beside(source.stream or name)
    if not stream:
        return None
    try:
        runner = Runner(branch, {name: stream.spec})
    except FlowemgError:  # it is not the stream that the branch was trained on
        return None
    rows = (runner.feed({name: [chunk]})[target] for chunk in stream.chunks())
    return Stream(runner.outputs[target], lambda: rows)
