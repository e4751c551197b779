"""The way in which every node reads what it has learned.

A model file may hold anything, and kernels check no bounds, so `setup` takes each array from here.
It may be the very array in `learned`, which all runs share, so a node copies it before changing it.
"""

import numpy as np

from flowemg import Array, FlowemgError, Node


def stored(node: Node, key: str, *shape: int | None) -> Array:
    """Learned numbers of this shape, in which None stands for any length."""
    numbers = np.asarray(_shaped(node, key, "f", shape), np.float64, order="C")
    require_valid(not np.isnan(numbers).any(), key)
    return numbers


def stored_indices(node: Node, key: str, bound: int, *shape: int | None) -> Array:
    """The same, for indices into something of the length `bound`."""
    indices = np.asarray(_shaped(node, key, "i", shape), np.int64, order="C")
    require_valid(((indices >= 0) & (indices < bound)).all(), key)
    return indices


def stored_names(node: Node, key: str) -> tuple[str, ...]:
    """Learned names, such as classes; none before training."""
    if not node.learned:
        return ()
    names = tuple(_shaped(node, key, "U", (None,)).tolist())
    require_valid(len(names) > 0 and len(set(names)) == len(names), key)
    return names


def stored_text(node: Node, key: str) -> str:
    return str(_shaped(node, key, "U", ()))


def require_valid(condition: object, key: str) -> None:
    if not condition:
        raise FlowemgError(
            f'the model is damaged (what was learned as "{key}" does not fit the rest). '
            "Copy its file again, or train it anew."
        )


def _shaped(node: Node, key: str, kind: str, shape: tuple[int | None, ...]) -> Array:
    array = np.asarray(node.learned.get(key))  # a missing key gives dtype object, which is refused
    require_valid(array.dtype.kind == kind and array.ndim == len(shape), key)
    for wanted, found in zip(shape, array.shape, strict=True):
        require_valid(wanted is None or wanted == found, key)
    return array
