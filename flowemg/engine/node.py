"""The node contract."""

from __future__ import annotations

import copy
import functools
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Literal,
    Self,
    dataclass_transform,
    get_type_hints,
)

from ..base.errors import FlowemgError, error_context, suggest
from ..base.files import only_keys
from ..base.limits import MAX_SAMPLES
from ..base.params import Duration, Range, checked, describe
from ..base.units import seconds
from .flow import Connectable, Flow
from .streams import Array, Chunk, Spec, Stream


@dataclass_transform(eq_default=False, field_specifiers=(field,))
class _Parameters:
    """Makes each subclass a dataclass of its annotated attributes."""

    def __init_subclass__(cls) -> None:
        dataclass(eq=False, repr=False)(cls)


class Node(_Parameters, Connectable):
    """One step of a graph. Annotated attributes are its parameters.

    A node keeps three things apart. Its parameters are what people set. `learned` is what training
    found. All else is run state, and only a run's own copy of the node has any: a run calls `setup`
    once, `reset` at the start and after every gap, and `process` for each chunk.

    The docstring is the node's reference, and each line of it that starts with `>>> ` is a small
    graph that the conformance checks train and run.
    """

    name: str = field(default="", kw_only=True)
    """What the graph calls the node; by default its kind."""

    kind: ClassVar[str] = ""
    """Its name in graph files: the class name in snake_case, unless the class sets another."""
    takes: ClassVar[tuple[str, ...]] = ("numbers",)
    """The forms that the leading input may have: "numbers", "windows", "labels"."""
    prefers: ClassVar[str] = ""
    """A named output to read, where the node above has it, in place of its main one."""
    target_params: ClassVar[tuple[str, ...]] = ()
    """The parameters that name what `fit` learns to predict."""
    leads_by_times: ClassVar[bool] = False
    """Whether it uses only the times of its leading input, so that no value of that reaches on."""
    passes_conformance: ClassVar[bool] = False
    """Whether tests show that it never writes into a chunk, and gives rows that fit its spec. If
    not, it is handed copies, and its rows are checked in every cycle."""

    if TYPE_CHECKING:
        process: ClassVar[Callable[..., Chunk | None]]
    else:

        def process(self, chunk):
            """The output rows that these input rows complete, or None. Never given no rows.

            The parameters are the node's ports; those with a default are optional. The first
            leads. Each other has been joined to it: row for row its latest value, and that
            value's own time, or a blank and -inf while there is none. Where one loses its value,
            the node is reset first, so that happens between chunks only.
            """
            return chunk

    if TYPE_CHECKING:
        setup: ClassVar[Callable[..., Spec]]
    else:

        def setup(self, spec, *others):
            """Check the inputs' specs, prepare whatever stays fixed, and give the output's spec."""
            return spec

    def reset(self) -> None:
        """Forget all rows seen so far."""

    def named_outputs(self) -> Mapping[str, Spec]:
        """Further outputs, asked for after `setup`.

        Each is a method of that name that returns the data for the rows that `process` just gave.
        It is called only if something reads it.
        """
        return {}

    def fit(self, training: Any) -> Mapping[str, Array]:
        """Learn from a `TrainingSet`. Called after `setup`; what it returns becomes `learned`."""
        raise NotImplementedError

    def update(self, training: Any) -> Mapping[str, Array] | None:
        """Like `fit`, but building on `learned` with a little new data. None if it cannot."""
        return None

    def continues(self, old: Node) -> bool:
        """Whether what `old` has learned holds for this node too, so that it can start from it."""
        return self.kind == old.kind and self.params() == old.params()

    def adapted(self) -> Mapping[str, Array] | None:
        """For a node that learns while it runs, a copy of `learned` as it stands now.

        Its `reset` must go back to `learned`, unless `keeps_adapted` is set.
        """
        return None

    @property
    def trainable(self) -> bool:
        return type(self).fit is not Node.fit

    @property
    def decides(self) -> bool:
        """Whether its output, and all that is made of it, has a safe value without being asked."""
        return any(getattr(self, param) for param in self.target_params)

    @property
    def patience(self) -> float:
        """Seconds, on the leading input's clock, that a row waits for the other inputs."""
        return 0.1

    def complete_until(self, time: float) -> float:
        """Up to when the output is complete, once the input is up to `time`. Joins wait for it."""
        return time

    def samples(self, param: str, spec: Spec, least: int = 1) -> int:
        """A duration parameter as a whole count of the rows of `spec`; `check` shows the result."""
        value, rate = getattr(self, param), spec.regular_rate
        count = int(seconds(value, rate) * rate + 0.5 + 1e-9)
        if not least <= count <= MAX_SAMPLES:
            bound = min(max(count, least), MAX_SAMPLES)
            raise self.error(
                f'{param} = {value} is {count:,} samples of "{spec.name}" ({rate:g} Hz), but must '
                f"be from {least} to {MAX_SAMPLES:,}.",
                param,
                f"{1000 * bound / rate:g}ms",
            )
        noun = "sample" if count == 1 else "samples"
        self.notes[param] = f"{count} {noun} ({1000 * count / rate:g} ms)"
        return count

    def error(self, problem: str, param: str, better: object) -> FlowemgError:
        """The error for a parameter that does not suit the input, with a value that would."""
        return FlowemgError(
            f"{problem} Change it in the graph, or pass --set {self.name}.{param}={better}."
        )

    def __new__(cls, *args: Any, **params: Any) -> Self:
        only_keys(params, [*cls.parameters(), "name"], f"{cls.kind} parameter")
        return super().__new__(cls)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" not in vars(cls):
            cls.kind = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        for claim in ("passes_conformance", "leads_by_times"):  # a subclass may break either
            setattr(cls, claim, vars(cls).get(claim, False))

    def __post_init__(self) -> None:
        self.learned: Mapping[str, Array] = {}
        """What `fit` returned; empty until then."""
        self.notes: dict[str, str] = {}
        """What `setup` worked out, for `check` to show."""
        self.keeps_adapted = False
        """Set by the executor, in which what a node has adapted outlasts a gap."""
        self.folder = Path()
        """What paths among the parameters are relative to."""
        for param, hint in self.parameters().items():
            value = getattr(self, param)
            if not (param in self.target_params and isinstance(value, Connectable)):
                with error_context(param):
                    setattr(self, param, checked(value, hint))

    @classmethod
    @functools.cache
    def parameters(cls) -> Mapping[str, Any]:
        """Each parameter's annotation. The name is not one of them."""
        hints = get_type_hints(cls, include_extras=True)
        in_order = sorted(fields(cls), key=lambda param: bool(param.kw_only))
        return {param.name: hints[param.name] for param in in_order if param.name != "name"}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        values = {
            f.name: f.default if f.default_factory is MISSING else f.default_factory()
            for f in fields(cls)
        }
        return {
            k: list(v) if type(v) is tuple else v for k, v in values.items() if v is not MISSING
        }

    @classmethod
    def reference_tables(cls) -> Mapping[str, Mapping[str, str]]:
        """Further tables for the node's reference, by title, such as the values of a parameter."""
        return {}

    @classmethod
    def build(cls, params: Mapping[str, Any]) -> Self:
        """The node for parameters that someone typed."""
        only_keys(params, cls.parameters(), f"{cls.kind} parameter")
        for param, hint in cls.parameters().items():
            if param not in params and param not in cls.defaults():
                raise FlowemgError(f'{cls.kind} needs "{param}". Add it: {describe(hint)}.')
        return cls(**params)

    def params(self) -> dict[str, Any]:
        """The parameters that differ from their defaults, without the name."""
        defaults = self.defaults()
        return {
            param: getattr(self, param)
            for param in self.parameters()
            if getattr(self, param) != defaults.get(param, MISSING)
        }

    def copy(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes, notes={})
        return twin

    def as_flow(self) -> Flow:
        return Flow(self)

    def __repr__(self) -> str:
        params = self.params() | ({"name": self.name} if self.name else {})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in params.items())})"


class Source(Node):
    """A slot where samples enter. A dataset, `--source` or `push` can take its place."""

    stream: str | None = field(default=None, kw_only=True)
    """Which stream to take where there are several; by default the one named like the node."""
    max_gap: Duration = field(default="25 ms", kw_only=True)
    """A shorter loss is filled with the last sample and counted; any other is a gap."""
    dead_channel: Literal["safe", "continue", "stop"] = field(default="safe", kw_only=True)
    """While a channel is flat or clipped: give safe values, go on deciding, or end the run."""
    may_be_dead: Sequence[str] = field(default=(), kw_only=True)
    """Channels in which that is normal. A model also excuses those that were dead in training."""

    argument: ClassVar[str] = "stream"
    """The parameter that `--source KIND:VALUE` sets."""

    def declared(self) -> Spec | None:
        """What the source will give, if that is known without opening anything."""
        return None

    def open(self, expected: Spec | None = None) -> Mapping[str, Stream]:
        """The source's own streams, by name. `expected` is what a model was trained on there."""
        raise FlowemgError(
            f"nothing is bound to it. Pass --source {self.name}=FILE, or --source simulator: "
            "to try the graph."
        )


class Sink(Node):
    """Sends its input out of the graph. It works in a `Run`, whenever its input is computed."""

    queue: Annotated[int, Range(1)] = field(default=256, kw_only=True)
    """Cycles that may wait for it. Past that a live run drops the oldest, and counts its rows."""

    takes = ("numbers", "labels")
    fails_safe: ClassVar[bool | None] = None
    """Whether it is sent a safe value. By default it is, if its input has one."""

    def check_safe(self, value: Array) -> None:
        """Called after `setup` with its safe value as one row, to refuse what it cannot send."""

    def open(self) -> None:
        """Called after `setup`, before the first cycle."""

    def send(self, chunk: Chunk) -> None:
        """Called on the sink's own thread, so it may take its time. The chunk is its own."""
        raise NotImplementedError

    def close(self, failed: bool) -> None:
        """Called after the last `send`; `failed` if the run ended in an error."""


def order_inputs(node: Node, inputs: Sequence[str] | Mapping[str, str]) -> tuple[str, ...]:
    """The inputs in the order of the node's ports, checked against them."""
    if isinstance(node, Source):
        if inputs:
            raise FlowemgError(
                f"{node.kind} is a source and reads no other node. Remove its input."
            )
        return ()
    parameters = inspect.signature(node.process).parameters.values()
    ports = [port for port in parameters if port.kind is not port.VAR_POSITIONAL]
    names = [port.name for port in ports]
    takes_more = len(ports) < len(parameters)
    if isinstance(inputs, Mapping):
        for port in inputs:
            if port not in names:
                fix = "Give its inputs as a list." if takes_more else suggest(port, names)
                raise FlowemgError(f'{node.kind} has no port "{port}". {fix}')
        for port in names[: len(inputs)]:
            if port not in inputs:
                raise FlowemgError(
                    f'nothing is connected to the port "{port}". Add it to the input.'
                )
        inputs = [inputs[port] for port in names[: len(inputs)]]
    if not inputs:
        raise FlowemgError('it has no input. Put a source before it, such as kind = "input".')
    required = [port for port in ports if port.default is port.empty]
    if len(inputs) < len(required) or (len(inputs) > len(ports) and not takes_more):
        fix = "Join them with concatenate first." if len(names) == 1 else "List them in its input."
        wanted = "one input" if len(names) == 1 else f"the inputs {', '.join(names)}"
        raise FlowemgError(f"{node.kind} takes {wanted}, but was given {len(inputs)}. {fix}")
    return tuple(inputs)
