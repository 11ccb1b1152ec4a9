"""A group that is at least half full as a matrix, so that delivering its spikes is a product.

Fast products are in float32, which holds whole numbers up to 2**24. So each integer word is cut
into a low byte and the rest, whose sums both stay under that in whatever order they are added.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32

from vessel.synapses.base import Group

_LOW_BITS = 8
_MOST_FAN_IN = 2 ** (24 - _LOW_BITS)


def product(spikes: Float32[Array, " rows"], matrix: Any) -> Float32[Array, " columns"]:
    """`spikes @ matrix` in full float32, where a GPU would otherwise keep 11 bits."""
    return jnp.matmul(spikes, matrix, precision=jax.lax.Precision.HIGHEST)


class Matrix(eqx.Module):
    """A group's weights, and the pieces of their digits, with a column for each target."""

    weights: Float32[Array, "rows targets"]
    pieces: Float32[Array, "rows words*2*targets"]

    def add_to(
        self, sums: tuple[Int32[Array, " targets"], ...], spikes: Float32[Array, " rows"]
    ) -> tuple[Int32[Array, " targets"], ...]:
        """The sums with exactly the digits of the rows that have a spike added."""
        summed = product((spikes > 0).astype(jnp.float32), self.pieces).astype(jnp.int32)
        return tuple(
            word + (high << _LOW_BITS) + low
            for word, (high, low) in zip(sums, summed.reshape(len(sums), 2, -1), strict=True)
        )


def suits_matrix(group: Group) -> bool:
    """Whether a group is static, and has synapses on at least half of its rows and neurons."""
    return (
        group.fan_out is None
        and group.plasticity is None
        and group.fan_in <= _MOST_FAN_IN
        and 2 * len(group) >= (len(group.rows.offsets) - 1) * group.n_post
    )


@eqx.filter_jit
def matrix_of(group: Group, digits: tuple[Int32[Any, "*synapses"], ...], targets: int) -> Matrix:
    """The matrix of a group that suits one. Repeated pairs add up."""
    shape = (len(group.rows.offsets) - 1, targets)
    entries = (group.rows.row_of_each(), group.rows.target)

    def spread(values: Any) -> Any:
        return jnp.zeros(shape, values.dtype).at[entries].add(values)

    pieces = [
        piece.astype(jnp.float32)
        for word in map(spread, digits)
        for piece in (word >> _LOW_BITS, word & (2**_LOW_BITS - 1))
    ]
    return Matrix(spread(jnp.asarray(group.weight, jnp.float32)), jnp.concatenate(pieces, axis=1))
