"""The synapses that one pass of a loop handles, side by side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from vessel.exact.table import is_table

Sums = tuple[Int32[Array, " targets"], ...]


def at(array: Any, index: Any) -> Any:
    """The entries at an index that is known to be in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def rotated(place: Any, turn: Any, length: int) -> Any:
    """A place counted from `turn`, if any, in a ring."""
    if turn is None:
        return place
    further = place + turn
    return jnp.where(further < length, further, further - length)


class Lanes(NamedTuple):
    """Some synapses, or with None all. Those that are not `real` are padding, and leave no trace.

    With a `member`, every array has a first axis for a batch, of length 1 if the batch shares it.
    """

    real: Bool[Array, " lanes"]
    synapses: Int32[Array, " lanes"] | None = None
    member: Int32[Array, ""] | None = None

    def _index(self, array: Any, *rest: Any) -> tuple[Any, ...]:
        if self.member is None:
            return rest
        return (self.member if len(array) > 1 else 0, *rest)

    def read(self, tree: Any) -> Any:
        """The lanes' values of each array. Tables, and values that all share, stay as they are."""

        def whole(array: Any) -> Any:
            return array if self.member is None else at(array, self._index(array))

        def values(array: Any) -> Any:
            if is_table(array):
                return jax.tree.map(whole, array)
            if self.synapses is None or array.ndim == (self.member is not None):
                return whole(array)
            return at(array, self._index(array, self.synapses))

        return jax.tree.map(values, tree, is_leaf=is_table)

    def write(self, tree: Any, values: Any) -> Any:
        """The arrays with new values for the real lanes."""

        def store(array: Any, new: Any) -> Any:
            if self.synapses is None:
                return jnp.where(self.real, new, array)
            index = self._index(array, jnp.where(self.real, self.synapses, array.shape[-1]))
            return array.at[index].set(new, mode="drop", wrap_negative_indices=False)

        return jax.tree.map(store, tree, values)

    def add(self, sums: Sums, target: Int32[Array, " lanes"], digits: tuple[Any, ...]) -> Sums:
        """The sums with each real lane's digits added at its target."""
        if self.member is None and self.synapses is not None:
            # All padding has one target, and an accelerator's additions to one address queue up.
            target = jnp.where(self.real, target, len(sums[0]))
            return tuple(
                word.at[target].add(digit, mode="drop", wrap_negative_indices=False)
                for word, digit in zip(sums, digits, strict=True)
            )
        return tuple(
            word.at[self._index(word, target)].add(
                jnp.where(self.real, digit, 0),
                mode="promise_in_bounds",
                wrap_negative_indices=False,
            )
            for word, digit in zip(sums, digits, strict=True)
        )

    def through(self, synapses: Int32[Array, "..."]) -> "Lanes":
        """The synapses that these lanes' entries of a list name."""
        return self._replace(synapses=self.read(synapses))


Visit = Callable[[Lanes, Any, Any], Any]
"""`visit(lanes, constants, carry)` returns the next carry, and reaches arrays only by `lanes`."""
