"""The derivative of delivering spikes, which the integer sums lack."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float32

from vessel.device.matrix import product
from vessel.device.prepared import Layout
from vessel.device.transmission import Arrivals, by_row, spread
from vessel.synapses.worst_case import Group


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _zeros(size: int, as_matrix: bool, wiring: tuple, weight: Any, arrivals: Arrivals) -> Any:
    # `vmap` batches this and its derivative separately, and both must come out batched alike.
    # XLA drops the unused sums.
    unused = jnp.sum(weight) + jnp.sum(arrivals).astype(jnp.float32)
    return jnp.where(False, unused, jnp.zeros(size, jnp.float32))


@partial(_zeros.defjvp, symbolic_zeros=True)
def _product_rule(size: int, as_matrix: bool, values: tuple, tangents: tuple) -> tuple[Any, Any]:
    ((group, row_of_each), weight, arrivals), (_, weight_change, spike_change) = values, tangents

    # Otherwise the backward pass would keep a number for each synapse from every step.
    @partial(jax.checkpoint, prevent_cse=False)
    def delivered(weight: Any, arrivals: Arrivals) -> Any:
        spikes = by_row(arrivals, group.rows)
        if as_matrix:
            return product(spikes, weight)
        row = group.rows.row_of_each() if row_of_each is None else row_of_each
        return spread(group, weight, spikes[row], size)

    result = change = _zeros(size, as_matrix, *values)
    if not isinstance(weight_change, SymbolicZero):
        change = delivered(weight_change, arrivals)
    if not isinstance(spike_change, SymbolicZero):
        change += delivered(weight, spike_change)
    return result, change


def derivative(
    group: Group, layout: Layout, weight: Any, arrivals: Arrivals, size: int
) -> Float32[Array, " targets"]:
    """Zeros that have the derivative of delivering `weight`, which is the group's unless ablated.

    It covers every synapse, so the weights out of a silent neuron pass a gradient back to it.
    """
    matrix = layout.matrix if weight is group.weight else None
    weight = weight if matrix is None else matrix.weights
    return _zeros(size, matrix is not None, (group, layout.row_of_each), weight, arrivals)
