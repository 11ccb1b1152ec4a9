"""The warnings of `fit`, for a training that runs and cannot learn."""

from collections.abc import Collection

import jax
import numpy as np
from jaxtyping import Float, PyTree

from vessel.errors import InputError, warn
from vessel.training.loss_statistics import EQUAL_SCORES
from vessel.training.selection import delays_of, group_of
from vessel.training.train_step import Means

_SATURATED = 0.9
# A weight that has shrunk to this share of its start has met the limit on its sign.
_SHRUNK, _MANY_SHRUNK = 1e-3, 0.25


def _name(path: tuple) -> str:
    if (group := delays_of(path)) is not None:
        return f"synapses.{group}.delay"
    group = group_of(path)
    return f"model{jax.tree_util.keystr(path)}" if group is None else f"synapses.{group}.weight"


class Diagnosis:
    """Checks the parameters at the start and after each epoch. Each warning is given once."""

    def __init__(self, parameters: PyTree, free: Collection[str], epochs: int) -> None:
        self._epochs = epochs
        leaves = jax.tree.leaves_with_path(parameters)
        self._names = [_name(path) for path, _ in leaves]
        self._signed = [None if (g := group_of(path)) in free else g for path, _ in leaves]
        self._start = [np.asarray(leaf) for _, leaf in leaves]
        self._warned: set[str] = set()

    def _warn(self, place: str, message: str) -> None:
        if place not in self._warned:
            self._warned.add(place)
            warn(f"{place} {message}")

    def check_start(self, empty: Collection[str]) -> None:
        """Refuse a training of nothing, and warn of `empty` groups and of weights held at zero."""
        remedy = (
            "check its connection rule. Synapses.from_matrix makes no synapse for a zero, so use "
            "AllToAll() for weights that start at zero"
        )
        nothing = {f"synapses.{name}.weight" for name in empty}
        parts = zip(self._names, self._start, strict=True)
        if all(name in nothing or not start.size for name, start in parts):
            cause = f"synapses.{min(empty)} is empty; {remedy}" if empty else "its arrays are empty"
            raise InputError(f"the model has nothing to train: {cause}")
        for name in empty:
            self._warn(f"synapses.{name}", f"is empty; {remedy}")
        self._warned |= nothing
        for name, group, start in zip(self._names, self._signed, self._start, strict=True):
            if group is not None and (zeros := np.count_nonzero(start == 0)):
                message = (
                    f"cannot move where it is zero ({zeros:,} of {start.size:,} values), because "
                    f"fit keeps each weight's sign; add {group!r} to free_signs, or start from "
                    "weights that are not zero"
                )
                if zeros == start.size:
                    self._warn(name, message)
                else:
                    warn(f"{name} {message}")

    def check_epoch(
        self,
        number: int,
        means: Means,
        with_gradient: Float[np.ndarray, " leaves"],
        parameters: PyTree,
    ) -> None:
        """Warn of what an epoch showed. `with_gradient` is each array's share of the batches."""
        statistics = dict(means.statistics)
        # An output that is silent at first may yet begin to fire.
        if (equal := statistics.pop(EQUAL_SCORES, 0)) > (0.05 if number == self._epochs else 0.75):
            self._warn(
                "cross_entropy",
                f"got the same score for every class in {equal:.0%} of the examples of epoch "
                f"{number}. The maximum of a voltage that never rises above its start is constant "
                "and has no gradient, so use the mean over time; if the scores are spike counts, "
                "use larger weights, or the voltages if the layer cannot fire, as the last one of "
                "sequential cannot",
            )
        for name, share in statistics.items():
            if share == 0:
                self._warn(
                    name,
                    f"never fired in epoch {number}; check that it gets input, and use larger "
                    "weights onto it or a lower threshold",
                )
            elif share >= _SATURATED:
                self._warn(
                    name,
                    f"fired nearly as often as it can in epoch {number}, so its spikes say little "
                    "about its input; use smaller weights onto it, or a smaller learning rate",
                )
        if means.loss == 0:  # A loss that is met, such as a hinge, rightly has no gradient.
            return
        now = map(np.asarray, jax.tree.leaves(parameters))
        each = zip(self._names, self._signed, self._start, now, with_gradient, strict=True)
        for name, group, start, value, share in each:
            if not start.size:
                continue
            if share < 0.5:
                self._warn(
                    name,
                    f"got no gradient in {1 - share:.0%} of the batches of epoch {number}. Either "
                    "the loss does not depend on it (it must unroll the network that it is "
                    "given), or no spike or surrogate gradient reaches it, or the loss takes the "
                    "maximum of voltages that never rise above their start; use the mean voltage, "
                    "a smaller learning rate or larger weights",
                )
            elif np.array_equal(start, value):
                self._warn(
                    name,
                    f"has a gradient, but has not changed by the end of epoch {number}; use a "
                    "larger learning rate, or leave it out of trainable",
                )
            elif group and (held := np.mean(abs(value) < _SHRUNK * abs(start))) > _MANY_SHRUNK:
                self._warn(
                    name,
                    f"is held at zero in {held:.0%} of its values after epoch {number}, because "
                    f"fit keeps each weight's sign; add {group!r} to free_signs if they may change",
                )
