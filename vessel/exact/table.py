"""An array that all neurons share, as opposed to one with a value for each."""

import equinox as eqx
from jax import lax
from jaxtyping import Array, ArrayLike, Int, Shaped


class Table(eqx.Module):
    """A flat, non-empty array of 32-bit values that a model can look values up in."""

    values: Shaped[ArrayLike, " entries"]

    def at(self, index: Int[Array, ""]) -> Shaped[Array, ""]:
        """One entry. An index outside the table gives the nearest entry."""
        return lax.dynamic_index_in_dim(
            self.values, index, keepdims=False, allow_negative_indices=False
        )


def is_table(node: object) -> bool:
    """Whether a pytree node is a `Table`."""
    return isinstance(node, Table)
