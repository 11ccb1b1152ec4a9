"""Delivering the spikes of static groups into integer sums."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float32, Int32, UInt32

from vessel.device.events import for_each_synapse, gather, passes_for
from vessel.device.prepared import Layout
from vessel.exact.packing import pack, unpack
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.rows import Rows
from vessel.synapses.worst_case import Group

Sums = tuple[Int32[Array, " targets"], ...]
# Packed words, or floats that carry a gradient where there is a surrogate.
Arrivals = UInt32[Array, "delays words"] | Float32[Array, "delays neurons"]


def arrivals_of(history: Any, rows: Rows, clock: UInt32[Array, "2"]) -> Arrivals:
    """The spikes that arrive in the step `clock`, for each of the group's delays."""
    slots = (clock[0] - jnp.asarray(rows.delays).astype(jnp.uint32)) & jnp.uint32(len(history) - 1)
    return jnp.asarray(history).at[slots.astype(jnp.int32)].get(mode="promise_in_bounds")


def packed(arrivals: Arrivals) -> UInt32[Array, "delays words"]:
    """Arrivals as words."""
    return arrivals if arrivals.dtype == jnp.uint32 else jax.vmap(pack)(arrivals > 0)


def by_row(arrivals: Arrivals, rows: Rows) -> Float32[Array, " rows"]:
    """1 for each row that a spike arrives on, and 0 for the others."""
    if arrivals.dtype == jnp.uint32:
        arrivals = unpack(arrivals, (len(rows.offsets) - 1) // len(rows.delays)).astype(jnp.float32)
    return arrivals.T.reshape(-1)


def add(sums: Sums, target: Any, digits: tuple, real: Bool[Array, " lanes"]) -> Sums:
    """The sums with each real lane's digits added at its target."""
    return tuple(
        word.at[target].add(
            jnp.where(real, digit, 0), mode="promise_in_bounds", wrap_negative_indices=False
        )
        for word, digit in zip(sums, digits, strict=True)
    )


def spread(group: Group, weight: Any, spikes: Any, size: int) -> Any:
    """Each target's sum of weight times spike, given the spike on each synapse or membership."""
    if isinstance(group, HyperedgeGroup):
        heard = jax.ops.segment_sum(spikes, group.rows.target, len(group.weight))
        amounts = (weight * heard)[group.fan_out.row_of_each()]
        return jax.ops.segment_sum(amounts, group.fan_out.target, size)
    return jax.ops.segment_sum(weight * spikes, group.rows.target, size)


def transmit(
    group: Group, layout: Layout, arrivals: Arrivals, ablated: Any, dt: float, sums: Sums
) -> Sums:
    """The sums with a static group's arriving spikes added."""
    rows, digits = group.rows, layout.digits
    assert digits is not None
    if layout.matrix is not None and ablated is None:
        return layout.matrix.add_to(sums, by_row(arrivals, rows))
    if layout.is_dense:
        spikes = (by_row(arrivals, rows) > 0)[layout.row_of_each].astype(jnp.int32)
        kept = digits if ablated is None else tuple(jnp.where(ablated, 0, d) for d in digits)
        return tuple(s + spread(group, d, spikes, len(s)) for s, d in zip(sums, kept, strict=True))

    def visit(sums: Sums, synapses: Any, real: Any) -> Sums:
        real = real if ablated is None else real & ~gather(ablated, synapses)
        return add(
            sums, gather(rows.target, synapses), tuple(gather(d, synapses) for d in digits), real
        )

    passes = passes_for(len(rows.offsets) - 1, len(rows), dt)
    return for_each_synapse(packed(arrivals), jnp.asarray(rows.offsets), passes, visit, sums)
