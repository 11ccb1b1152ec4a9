"""Delivering the spikes of static groups into integer sums, and the derivative of that."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float32, Int32, Shaped, UInt32

from vessel.device.delivery.events import add_digits, for_each_synapse
from vessel.device.delivery.lanes import Lanes, Sums
from vessel.device.delivery.product import Product, Spikes
from vessel.device.prepared import Layout
from vessel.exact.packing import pack, unpack
from vessel.synapses.base import Group
from vessel.synapses.rows import Rows

# Packed words, Booleans, or floats that carry a gradient where there is a surrogate.
Arrivals = UInt32[Array, "delays words"] | Shaped[Array, "delays neurons"]


def arrivals_of(history: Any, rows: Rows, clock: UInt32[Array, "2"]) -> Arrivals:
    """The spikes that arrive in the step `clock`, for each of the group's delays."""
    slots = (clock[0] - jnp.asarray(rows.delays).astype(jnp.uint32)) & jnp.uint32(len(history) - 1)
    return jnp.asarray(history).at[slots.astype(jnp.int32)].get(mode="promise_in_bounds")


def packed(arrivals: Arrivals) -> UInt32[Array, "delays words"]:
    """Arrivals as words."""
    return arrivals if arrivals.dtype == jnp.uint32 else jax.vmap(pack)(arrivals > 0)


def spikes_by_row(arrivals: Arrivals, rows: Rows) -> Spikes:
    """For each row, the spike that arrives on it. Arrivals that are by row already stay so."""
    if arrivals.ndim == 1:
        return arrivals
    if arrivals.dtype == jnp.uint32:
        arrivals = unpack(arrivals, (len(rows.offsets) - 1) // len(rows.delays))
    return arrivals.T.reshape(-1)


def by_row(arrivals: Arrivals, rows: Rows) -> Float32[Array, " rows"]:
    """The same as floats."""
    return spikes_by_row(arrivals, rows).astype(jnp.float32)


def _add_unless_ablated(lanes: Lanes, constants: tuple, sums: Sums) -> Sums:
    target, digits, ablated = lanes.read(constants)
    return lanes.add(sums, target, _unless(ablated, digits))


def _unless(ablated: Any, digits: tuple[Any, ...]) -> tuple[Any, ...]:
    return digits if ablated is None else tuple(jnp.where(ablated, 0, d) for d in digits)


def transmit(group: Group, layout: Layout, arrivals: Arrivals, ablated: Any, sums: Sums) -> Sums:
    """The sums with a static group's arriving spikes added."""
    rows, digits = group.rows, layout.digits
    assert digits is not None
    if layout.matrix is not None and ablated is None:
        return layout.matrix.add_to(sums, spikes_by_row(arrivals, rows))
    if layout.arriving is None:
        spikes = (by_row(arrivals, rows) > 0)[layout.row_of_each].astype(jnp.int32)
        kept = _unless(ablated, digits)
        return tuple(
            s + group.weighted_sum(d, spikes, len(s)) for s, d in zip(sums, kept, strict=True)
        )
    if ablated is None:
        return add_digits(layout.arriving, packed(arrivals), rows.target, digits, sums)
    constants = (rows.target, digits, ablated)
    return for_each_synapse(_add_unless_ablated, layout.arriving, packed(arrivals), constants, sums)


class Terms(NamedTuple):
    """A group's part in a sum of floats. `weight` is in the form that any `matrix` takes."""

    group: Group
    row_of_each: Int32[Any, " synapses"] | None
    matrix: Product | None
    weight: Any


def terms_of(group: Group, layout: Layout, weight: Any) -> Terms:
    """The terms for delivering `weight`, which is the group's own unless ablated or plastic."""
    if layout.matrix is None or weight is not group.weight:
        return Terms(group, layout.row_of_each, None, weight)
    return Terms(group, None, layout.matrix, layout.matrix.weights)


def weighted(size: int, is_binary: bool, terms: Terms, arrivals: Arrivals) -> Float32[Array, " n"]:
    """Each target's sum in floats of weight times arriving spike."""
    group, row_of_each, matrix, weight = terms
    if matrix is not None and is_binary:
        return matrix.of_spikes(spikes_by_row(arrivals, group.rows), weight)
    if matrix is not None:
        return matrix.times(by_row(arrivals, group.rows), weight)

    # Otherwise the backward pass would keep a number for each synapse from every step.
    @partial(jax.checkpoint, prevent_cse=False)
    def by_synapse(weight: Any, arrivals: Arrivals) -> Any:
        row = group.rows.row_of_each() if row_of_each is None else row_of_each
        return group.weighted_sum(weight, by_row(arrivals, group.rows)[row], size)

    return by_synapse(weight, arrivals)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def derivative(
    size: int, is_binary: bool, terms: Terms, arrivals: Arrivals
) -> Float32[Array, " n"]:
    """Zeros that have the derivative of `weighted`.

    It covers every synapse, so the weights out of a silent neuron pass a gradient back to it.
    """
    # `vmap` batches this and its derivative separately, and both must come out batched alike.
    # XLA drops the unused sums.
    given = jax.tree.leaves((terms.weight, arrivals))
    unused = sum(jnp.sum(each).astype(jnp.float32) for each in given)
    return jnp.where(False, unused, jnp.zeros(size, jnp.float32))


@partial(derivative.defjvp, symbolic_zeros=True)
def _product_rule(size: int, is_binary: bool, values: tuple, tangents: tuple) -> tuple[Any, Any]:
    (terms, arrivals), (changed, spike_change) = values, tangents
    changes = []
    if not any(isinstance(each, SymbolicZero) for each in jax.tree.leaves(changed.weight)):
        changes.append(weighted(size, is_binary, terms._replace(weight=changed.weight), arrivals))
    if not isinstance(spike_change, SymbolicZero):
        changes.append(weighted(size, False, terms, spike_change))
    result = derivative(size, is_binary, *values)
    return result, sum(changes[1:], changes[0]) if changes else result
