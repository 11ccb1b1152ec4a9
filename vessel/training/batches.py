"""A data set in batches of one shape, so that a training step is compiled once."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, UInt32

from vessel.errors import InputError
from vessel.exact.random import RandomStream


class Batch(NamedTuple):
    """Examples, each with a seed. Where `real` is false, one is repeated to fill the batch."""

    examples: Any
    seeds: UInt32[ArrayLike, " batch"]
    real: Bool[ArrayLike, " batch"]


def _is_plain_list(node: Any) -> bool:
    return isinstance(node, list) and not any(hasattr(item, "shape") for item in node[:1])


class Examples:
    """An array, or a tuple or dictionary of them, with an example in each row."""

    def __init__(self, data: Any, name: str) -> None:
        self.arrays = jax.tree.map(np.asarray, data, is_leaf=_is_plain_list)
        leaves = jax.tree.leaves(self.arrays)
        if not leaves or any(not leaf.ndim or leaf.dtype.kind not in "biuf" for leaf in leaves):
            raise InputError(
                f"{name} must be an array of numbers, or a tuple or dictionary of them"
            )
        lengths = sorted({len(leaf) for leaf in leaves})
        if len(lengths) > 1 or not lengths[0]:
            raise InputError(
                f"the arrays of {name} need the same number of rows, one for each example, "
                f"but have {' and '.join(map(str, lengths))}"
            )
        self.count = lengths[0]

    def _rows(self, chosen: np.ndarray) -> Any:
        return jax.tree.map(lambda array: array[chosen], self.arrays)

    def batches(self, size: int, stream: RandomStream) -> Iterator[Batch]:
        """Every example once, in an order and with seeds that depend on `stream` alone."""
        words, size = stream.words(range(self.count)), min(size, self.count)
        order = np.argsort(words, kind="stable")
        for start in range(0, self.count, size):
            taken = order[start : start + size]
            chosen, real = np.resize(taken, size), np.arange(size) < len(taken)
            yield Batch(self._rows(chosen), words[chosen].astype(np.uint32), real)
