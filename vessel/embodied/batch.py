"""Many pytrees as one batch for `vmap`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np


class Axes(NamedTuple):
    """The structure of a batch and the axis of each leaf, in a form that `jit` can key on."""

    structure: Any
    leaves: tuple[int | None, ...]

    @property
    def tree(self) -> Any:
        """What `vmap` takes as `in_axes`."""
        return self.structure.unflatten(self.leaves)


def alike(trees: Sequence[Any]) -> list[list[int]]:
    """The positions of the trees, grouped so that those of a group can be stacked."""
    groups = defaultdict(list)
    for at, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        groups[structure, tuple(map(np.shape, leaves))].append(at)
    return list(groups.values())


def stack(trees: Sequence[Any]) -> tuple[Any, Axes]:
    """The trees along a new axis. A leaf that all share, as the wiring often is, is kept once."""
    leaves, axes = [], []
    for column in zip(*map(jax.tree.leaves, trees), strict=True):
        shared = all(leaf is column[0] or np.array_equal(leaf, column[0]) for leaf in column)
        leaves.append(column[0] if shared else np.stack(column))
        axes.append(None if shared else 0)
    structure: Any = jax.tree.structure(trees[0])
    return jax.device_put(structure.unflatten(leaves)), Axes(structure, tuple(axes))
