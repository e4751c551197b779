"""BP (back-propagation) networks: trained in torch, run from their arrays without it."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np

from flowemg import Array, Chunk, FlowemgError, Node, Range, Spec, kernel, needs_extra

from ..checks import Epochs, Seed, require_port
from ..stored import stored, stored_names
from .base import Classifier, Penalty, Regressor, choices, note_choice
from .examples import Examples, standardising

MAX_LAYERS, MAX_PARAMETERS = 16, 2_000_000
EPOCHS = {"lm": 50, "lbfgs": 200, "gd": 2000}
NO_PICKS = np.empty(0, np.intp)
SHARPNESS = 50
"""How closely a classifier's probabilities follow its outputs down to 0."""


class Networks(Node):
    """What the two nodes share. `learned["weights"]` is (group, network, parameter)."""

    hidden: Sequence[Annotated[int, Range(1, 1024)]] = (12,)
    """The tanh units in each hidden layer."""
    trainer: Literal["lm", "gd", "lbfgs"] = "lm"
    """Levenberg-Marquardt, gradient descent, or L-BFGS, which is the fastest with many inputs."""
    learning_rate: Annotated[float, Range(1e-9)] = 0.05
    """The step of gradient descent; the other trainers find their own."""
    goal: Annotated[float, Range(0)] = 0.0
    """Training stops at this mean squared error on the standardised targets."""
    epochs: Epochs | None = None
    """The most training steps; by default 50 for lm, 2000 for gd and 200 for lbfgs."""
    penalty: Penalty | Sequence[Penalty] = 1.0
    """On squared weights, as scikit-learn's `alpha`. From a list, the best on held-out data."""
    networks: Annotated[int, Range(1, 100)] = 1
    """How many are averaged, each from its own random start."""
    drift: Annotated[float, Range(0, 1)] = 0.0
    """For electrodes that shift: the SD of a random gain on each channel of each training row."""
    seed: Seed = 0
    """Decides the random starts and gains."""
    device: str = "cpu"
    """Where torch trains, such as "cuda". A trained model always runs on the CPU."""

    def prepare(self, spec: Spec) -> None:
        # Columns are named FEATURE_CHANNEL, and those of one channel drift together.
        channels = [name.split("_", 1)[-1] for name in spec.channels]
        self._channels = np.unique(channels, return_inverse=True)[1]
        self._groups: dict[str, int] = {}
        note_choice(self, "penalty")
        size = _parameters([len(channels), *self.hidden])
        if len(self.hidden) > MAX_LAYERS or size > MAX_PARAMETERS:
            problem = f"a network may have {MAX_LAYERS} hidden layers and {MAX_PARAMETERS:,} "
            problem += f"parameters in them, but this one has {len(self.hidden):,} and {size:,}."
            raise self.error(problem, "hidden", 12)

    def load(self, inputs: int, outputs: int) -> None:
        sizes = [inputs, *self.hidden, outputs]
        self._sizes = np.array(sizes, np.int64)
        groups = 1 + len(self._groups)
        self._weights = stored(self, "weights", groups, self.networks, _parameters(sizes))

    def outputs(self, rows: Array, picks: Array = NO_PICKS) -> Array:
        """(row, output), from the group of networks that each row picks, or else the first."""
        return _run(rows, self._sizes, self._weights, picks)

    def train(
        self, examples: Examples, targets: Array, groups: Sequence[Array]
    ) -> dict[str, Array]:
        """Networks for each group, which is a mask of the rows that they learn from."""
        rows = examples.rows
        sizes = np.array([rows.shape[1], *self.hidden, targets.shape[1]], np.int64)
        _, spread, _ = standardising(targets)

        def loss(penalty: float, fit: Array, check: Array) -> float:
            total = 0.0
            # With groups of its own, the first is only a fallback and has no say.
            for group in groups[1:] or groups:
                own, held = fit[group[fit]], check[group[check]]
                if len(own) and len(held):
                    weights = self._fitted(rows[own], targets[own], sizes, penalty)
                    errors = _run(rows[held], sizes, weights[None], NO_PICKS) - targets[held]
                    total += np.sum((errors / np.where(spread, spread, 1)) ** 2)
            return total / len(check)

        penalty = examples.training.search(choices(self, "penalty"), loss)
        weights = [self._fitted(rows[group], targets[group], sizes, penalty) for group in groups]
        return {"weights": np.array(weights), "penalty": np.array(float(penalty))}

    def _fitted(self, rows: Array, targets: Array, sizes: Array, penalty: float) -> Array:
        """(network, parameter), with the standardising of both ends folded into the layers."""
        with needs_extra("torch", "Training a BP network"):
            import torch
        from . import bp_training
        from .torch_device import on_one_thread, usable

        device = usable(self.device)
        mean, _, gain = standardising(rows)
        offset, spread, shrink = standardising(targets)
        wanted = torch.as_tensor((targets - offset) * shrink, device=device)
        generator = torch.Generator().manual_seed(self.seed)
        random = np.random.default_rng(self.seed)
        epochs = self.epochs or EPOCHS[self.trainer]
        vectors = []
        for _ in range(self.networks):
            network = bp_training.Perceptron(sizes.tolist(), generator).to(device)
            drift = random.lognormal(0, self.drift, (len(rows), self._channels.max() + 1))
            inputs = torch.as_tensor((rows * drift[:, self._channels] - mean) * gain, device=device)
            problem = bp_training.Problem(network, inputs, wanted, penalty, self.goal)
            with on_one_thread():
                if self.trainer == "lm":
                    bp_training.levenberg_marquardt(problem, epochs)
                elif self.trainer == "gd":
                    bp_training.gradient_descent(problem, epochs, self.learning_rate)
                else:
                    bp_training.lbfgs(problem, epochs)
            vector = network.vector.detach().cpu()
            # Views of the vector, so what is done to them in place is done to it.
            layers = [(w.numpy(), b.numpy()) for w, b in network.layers(vector)]
            weights, biases = layers[0]
            weights *= gain
            biases -= weights @ mean
            weights, biases = layers[-1]
            weights *= spread[:, None]
            biases[:] = biases * spread + offset
            vectors.append(vector.numpy())
        return np.array(vectors)


class BpRegressor(Networks, Regressor):
    """A BP network of tanh units that predicts numbers, on any number of axes.

    It standardises its inputs and targets itself. Training needs torch; running does not.

    With `by`, each class has networks of its own, and the label at the port `choice` picks them.
    Any other label, a rejection or none at all picks networks that were trained on all classes.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> BpRegressor(epochs=10)
    >>> [(e := Input() >> Window(200) >> Features(["mav"])), e >> Lda()] >> BpRegressor(by="label")
    """

    by: str | None = field(default=None, kw_only=True)
    """The true labels, if each class is to have its own networks: a target, or a node."""

    target_params = ("target", "by")

    def setup(self, spec: Spec, choice: Spec | None = None) -> Spec:
        self.prepare(spec)
        if choice is None and self.by:
            raise FlowemgError(
                "with by, a label must pick the network. Connect a classifier to the port "
                '"choice", or remove by.'
            )
        if choice is not None:
            require_port("choice", choice, "labels", "Connect a classifier to it.")
        if choice is not None and not self.by:
            raise self.error('the port "choice" needs the true labels to train on.', "by", "label")
        if self.by:  # group 0 is the one trained on all classes
            self._groups = {name: n for n, name in enumerate(stored_names(self, "classes"), 1)}
        if self._groups and choice and choice.classes and not self._groups.keys() & choice.classes:
            raise FlowemgError(
                f'"{choice.name}" gives none of the classes in by ({", ".join(self._groups)}). '
                "Train both on the same labels."
            )
        return super().setup(spec)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        everything = np.ones(len(examples.rows), bool)
        if not self.by:
            return self.train(examples, examples.targets, [everything])
        form = examples.training.target_specs[1].form
        if form != "labels":
            raise self.error(f"by must name labels, not {form}.", "by", "label")
        labels = examples.training.target(1)
        classes = sorted(set(labels))
        groups = [everything, *(labels == name for name in classes)]
        return {"classes": np.array(classes), **self.train(examples, examples.targets, groups)}

    def predict(self, rows: Array) -> Array:
        return self.outputs(rows)

    def process(self, chunk: Chunk, choice: Chunk | None = None) -> Chunk:
        if choice is None:
            return Chunk(self.predict(chunk.data), chunk.times)
        picks = np.array([self._groups.get(label, 0) for label in choice.data.tolist()], np.intp)
        return Chunk(self.outputs(chunk.data, picks), chunk.times)


class BpClassifier(Networks, Classifier):
    """A BP network of tanh units with an output for each class; the highest wins.

    Each output is fitted by least squares to 1 for its class and 0 for the others, and so
    estimates the class's probability. It standardises its inputs itself. Training needs torch;
    running does not.

    >>> Input() >> Window("250 ms", hop="50 ms") >> Features(["mav"]) >> BpClassifier(epochs=10)
    """

    def setup(self, spec: Spec) -> Spec:
        self.prepare(spec)
        return super().setup(spec)

    def learn(self, examples: Examples) -> Mapping[str, Array]:
        wanted = np.eye(len(examples.classes))[examples.targets]
        return self.train(examples, wanted, [np.ones(len(wanted), bool)])

    def score(self, rows: Array) -> Array:
        scores = self.outputs(rows)
        _log_softplus(scores)
        return scores


def _parameters(sizes: Sequence[int]) -> int:
    return sum((inputs + 1) * units for inputs, units in pairwise(sizes))


def _run(rows: Array, sizes: Array, weights: Array, picks: Array) -> Array:
    result = np.empty((len(rows), sizes[-1]))
    _forward(rows, sizes, weights, picks, result)
    return result


@kernel(reorder=True)
def _forward(rows: Array, sizes: Array, weights: Array, picks: Array, result: Array) -> None:
    values = np.empty((len(sizes), sizes.max()))
    last = len(sizes) - 1
    count = weights.shape[1]
    for row in range(rows.shape[0]):
        for column in range(sizes[0]):
            # tanh would make a valid-looking output of an infinity.
            values[0, column] = rows[row, column] if np.isfinite(rows[row, column]) else np.nan
        result[row] = 0.0
        for network in range(count):
            vector = weights[picks[row] if len(picks) else 0, network]
            for layer in range(last):
                inputs, units = sizes[layer], sizes[layer + 1]
                for unit in range(units):
                    own = vector[unit * inputs :]
                    total = vector[units * inputs + unit]
                    for column in range(inputs):
                        total += own[column] * values[layer, column]
                    values[layer + 1, unit] = total if layer + 1 == last else np.tanh(total)
                vector = vector[units * (inputs + 1) :]
            for unit in range(sizes[last]):
                result[row, unit] += values[last, unit] / count


@kernel()
def _log_softplus(outputs: Array) -> None:
    """Outputs can stray below 0. This makes them positive, keeps their order, and takes logs."""
    for row in range(outputs.shape[0]):
        for column in range(outputs.shape[1]):
            value = SHARPNESS * outputs[row, column]
            if value > -30:  # below that, the result is the value itself
                value = np.log(max(value, 0.0) + np.log1p(np.exp(-abs(value))))
            outputs[row, column] = value
