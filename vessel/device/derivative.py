"""The derivative of delivering spikes, which the integer sums lack."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float32

from vessel.device.transmission import Arrivals, by_row, spread
from vessel.synapses.worst_case import Group


def derivative(
    group: Group, weight: Any, arrivals: Arrivals, size: int
) -> Float32[Array, " targets"]:
    """Zeros that have the derivative of the group's delivery."""

    @jax.custom_jvp
    def zeros(group: Group, weight: Any, arrivals: Arrivals) -> Any:
        return jnp.zeros(size, jnp.float32)

    def linear(values: tuple, tangents: tuple) -> tuple[Any, Any]:
        (group, weight, arrivals), (_, weight_change, spike_change) = values, tangents
        result = change = zeros(*values)
        row = group.rows.row_of_each()
        if not isinstance(weight_change, SymbolicZero):
            change = spread(group, weight_change, by_row(arrivals, group.rows)[row], size)
        if not isinstance(spike_change, SymbolicZero):
            change += spread(group, weight, by_row(spike_change, group.rows)[row], size)
        return result, change

    zeros.defjvp(linear, symbolic_zeros=True)
    return zeros(group, weight, arrivals)
