"""Runs and trains a torch module on arrays. Only the torch node imports this."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from flowemg import Array, FlowemgError, Spec


class Network:
    """Takes over `module`, gives it any learned `state`, and tries it on a row of `spec`."""

    def __init__(self, module: nn.Module, spec: Spec, seed: int, state: Mapping[str, Array]):
        self._module = module.cpu().eval()
        self._seed = seed
        tensors = (*module.parameters(), *module.buffers())
        self._dtype = next((t.dtype for t in tensors if t.is_floating_point()), torch.float32)
        with self._seeded(), torch.no_grad():  # a lazy layer draws its weights at its first call
            self.width = self._forward(np.zeros(spec.blank(1).shape)).shape[1]
        if state:
            module.load_state_dict({k: torch.tensor(v) for k, v in state.items()}, strict=False)

    def apply(self, rows: Array) -> Array:
        # One by one, since torch rounds differently for each size of batch.
        outputs = np.full((len(rows), self.width), np.nan)
        with torch.no_grad():
            for row in range(len(rows)):
                if np.isfinite(rows[row]).all():  # a module might make something of it
                    outputs[row] = self._forward(rows[row : row + 1]).double().numpy()
        return outputs

    def train(
        self, rows: Array, targets: Array, epochs: int, batch: int, rate: float
    ) -> dict[str, Array]:
        """The state after training on class indices, or on (row, axis) numbers."""
        if epochs:
            self._descend(rows, targets, epochs, batch, rate)
        return {
            key: (value.double() if value.is_floating_point() else value).numpy()
            for key, value in self._module.state_dict().items()
            if isinstance(value, Tensor)
        }

    def _descend(self, rows: Array, targets: Array, epochs: int, batch: int, rate: float) -> None:
        weights = [weight for weight in self._module.parameters() if weight.requires_grad]
        if not weights:
            raise FlowemgError("the module has no weights to train. Give it some, or set epochs=0.")
        optimiser = torch.optim.Adam(weights, rate)
        classifies = targets.ndim == 1
        wanted = torch.tensor(targets, dtype=torch.int64 if classifies else self._dtype)
        loss_of = nn.functional.cross_entropy if classifies else nn.functional.mse_loss
        self._module.train()
        max_loss: float | None = None
        with self._seeded(), torch.enable_grad():
            for _ in range(epochs):
                # Even batches, since a last one of a single row would break batch normalisation.
                for part in torch.randperm(len(rows)).tensor_split(max(len(rows) // batch, 1)):
                    loss = loss_of(self._forward(rows[part.numpy()]), wanted[part])
                    if max_loss is None:
                        max_loss = 1e6 * max(loss.item(), 1)
                    if not loss.item() < max_loss:  # or NaN
                        raise FlowemgError(
                            "training diverged. Lower learning_rate, or put standardize before it."
                        )
                    optimiser.zero_grad()
                    torch.autograd.backward(loss)
                    optimiser.step()
        self._module.eval()

    def _forward(self, rows: Array) -> Tensor:
        inputs = torch.tensor(np.ascontiguousarray(rows.swapaxes(1, -1)), dtype=self._dtype)
        try:
            outputs = self._module(inputs)
        except (RuntimeError, ValueError, TypeError, IndexError, AssertionError) as error:
            layout = "(batch, channel, sample)" if rows.ndim == 3 else "(batch, channel)"
            raise FlowemgError(
                f"the module failed on {layout} = {tuple(inputs.shape)}: "
                f"{' '.join(str(error).split()).rstrip('.')}. Fit its layers to that shape."
            ) from error
        if not isinstance(outputs, Tensor):
            raise FlowemgError(
                f"the module returns a {type(outputs).__name__}. Wrap it in one that returns a "
                "single tensor."
            )
        if len(rows) > 1 and outputs.shape[:1] != (len(rows),):
            raise FlowemgError(
                f"the module turns a batch of {len(rows)} into the shape {tuple(outputs.shape)}. "
                "Keep the batch as the first axis."
            )
        return outputs.reshape(len(rows), -1)

    @contextmanager
    def _seeded(self) -> Iterator[None]:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._seed)
            yield
