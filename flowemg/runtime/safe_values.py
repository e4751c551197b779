"""Which outputs and sinks have a safe value, and what it is."""

import math
from typing import Any

import numpy as np

from ..base.errors import FlowemgError, error_context, suggest
from ..engine.dag import SafeValue, node_of
from ..engine.node import Sink
from ..engine.plan import Plan
from ..engine.streams import REJECTED, Array, Spec, is_rest


def safe_rows(plan: Plan) -> dict[str, Array]:
    """For each output and sink that has a safe value, that value as one row."""
    graph = plan.graph
    if graph.grace == math.inf:
        return {}
    rows = {}
    for name in [*graph.outputs, *graph.sinks]:
        value = _setting(plan, name)
        if value is not False:
            spec, node = plan.specs[stream_of(plan, name)], plan.nodes.get(name)
            with graph.error_context(name), error_context("its safe value"):
                rows[name] = _row(value, spec)
                if isinstance(node, Sink) and not spec.provisional:
                    node.check_safe(rows[name])
    return rows


def _setting(plan: Plan, name: str) -> SafeValue:
    """A value; or True for the usual one, or False for none."""
    listed, stream, node = plan.graph.safe, stream_of(plan, name), plan.nodes.get(name)
    insists = node.fails_safe if isinstance(node, Sink) else None
    if name in listed:
        return listed[name]
    if insists is False:
        return False
    if stream in listed:
        return listed[stream]
    return bool(insists) or _is_decision(plan, stream)


def shown(row: Array) -> str:
    """A safe value, for people."""
    values = row.ravel().tolist()
    if isinstance(values[0], str):
        return values[0]
    if len(set(values)) == 1:
        return f"{values[0]:g}"
    return ", ".join(f"{value:g}" for value in values)


def stream_of(plan: Plan, name: str) -> str:
    """An output itself, or what a sink reads."""
    return plan.inputs[name][0] if isinstance(plan.nodes.get(name), Sink) else name


def _is_decision(plan: Plan, reference: str) -> bool:
    def classifies(name: str) -> bool:
        given = [plan.specs[other].form for other in plan.inputs[name]]
        spec = plan.specs[name]
        return bool(spec.classes and spec.rate and given and "labels" not in given)

    names = map(node_of, plan.leading(reference))
    decided = any(plan.nodes[name].decides or classifies(name) for name in names)
    return decided and not plan.specs[reference].window


def _row(value: Any, spec: Spec) -> Array:
    if spec.window:
        raise FlowemgError("windows can have none. Leave it out of [graph] safe.")
    if spec.classes is not None:
        label = next(filter(is_rest, spec.classes), REJECTED) if value is True else str(value)
        if spec.classes and label not in (*spec.classes, REJECTED):
            raise FlowemgError(f'there is no class "{label}". {suggest(label, spec.classes)}')
        return np.array([label], object)
    if value is True:
        value = 0
    numbers = value if isinstance(value, list) else [value]
    fits = spec.provisional or len(numbers) in (1, len(spec.channels))
    if isinstance(value, str) or not numbers or not fits:
        raise FlowemgError(f"{value!r} does not fit {spec}. Give a number, or one for each.")
    return np.resize(np.array(numbers, np.float64), (1, len(spec.channels)))
