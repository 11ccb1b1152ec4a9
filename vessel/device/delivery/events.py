"""Visiting the synapses of the rows that fired, alone or for a whole batch."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, UInt32

from vessel.device.delivery.lanes import Lanes, Sums, Visit, at, rotated
from vessel.device.delivery.sparse_cpu import add_rows, in_lists
from vessel.device.delivery.sparse_gpu import MEMBERS, Passes, in_passes, passes_for, power_of_two
from vessel.device.xla_hints import only_if
from vessel.exact.evaluate import is_traced
from vessel.exact.packing import word_count

# On a CPU, finding a row costs as much as visiting this many synapses, and looking up whether a
# synapse's row fired makes its visit this much dearer.
_ROW_COST = 5.0
_LOOKUP_COST = 1.5
# An accelerator turns to every synapse when this share of the rows has fired.
_DENSE_SHARE = 0.125
# About the share of the synapses that a step reaches at a usual firing rate.
_LISTED_SHARE = 0.002
# Up to here, visiting every synapse is as quick as finding the rows that fired, but for static
# synapses on a CPU.
FEW_SYNAPSES = 1024


class RowSearch(eqx.Module):
    """How to find the synapses of the rows that fired. It changes the speed and no bit.

    Where more than `dense_above` rows fire, on average over a batch, every synapse is visited.
    `bit_of_each` then says where each one's spike is among the packed arrivals. A CPU finds a
    row by `offsets`, and an accelerator by `bounds` in `passes`. With neither, no row is sought.
    """

    offsets: Int32[Any, " rows+1"] | None
    bounds: Int32[Any, "2 bits"] | None
    bit_of_each: Int32[Any, " synapses"] | None
    dense_above: float | None = eqx.field(static=True)
    n_synapses: int = eqx.field(static=True)
    passes: Passes | None = eqx.field(static=True, default=None)


FoldInputs = tuple[RowSearch, UInt32[Array, "*members delays words"], Any]


def row_of_each(offsets: Int32[Any, " rows+1"], n_synapses: int) -> Int32[Any, " synapses"]:
    """The row of each synapse. NumPy finds it where it can, which compiles nothing."""
    rows = np.arange(len(offsets) - 1, dtype=np.int32)
    if is_traced(offsets):
        return jnp.repeat(rows, jnp.diff(offsets), total_repeat_length=n_synapses)
    return np.repeat(rows, np.diff(offsets))


def _bit_of_each(
    offsets: Int32[Any, " rows+1"], n_delays: int, n_synapses: int
) -> Int32[Any, " synapses"]:
    source, delay = divmod(row_of_each(offsets, n_synapses), np.int32(n_delays))
    return delay * (32 * word_count((len(offsets) - 1) // n_delays)) + source


def search_in_passes(
    groups: Sequence[tuple[Int32[Any, " rows+1"], int, int]], dt: float, switching: bool
) -> RowSearch:
    """An accelerator's search of groups whose synapses, and whose arrivals, lie end to end.

    Each is given by its offsets, its number of delays and its number of synapses.
    """
    xp = jnp if is_traced(groups) else np
    bounds, bits, n_rows, n_bits, total = [], [], 0, 0, 0
    for offsets, n_delays, n_synapses in groups:
        ends = xp.stack([offsets[:-1], offsets[1:]]).reshape(2, -1, n_delays).swapaxes(1, 2)
        ends = xp.pad(ends + total, ((0, 0), (0, 0), (0, -ends.shape[2] % 32)))
        bounds.append(ends.reshape(2, -1))
        if switching:
            bits.append(_bit_of_each(offsets, n_delays, n_synapses) + n_bits)
        n_rows, n_bits, total = n_rows + len(offsets) - 1, n_bits + ends[0].size, total + n_synapses
    bit_of_each = xp.concatenate(bits) if switching else None
    if switching and total <= FEW_SYNAPSES:
        return RowSearch(None, None, bit_of_each, None, total)
    dense_above = _DENSE_SHARE * n_rows if switching else None
    passes = passes_for(n_rows, total, dt)
    return RowSearch(None, xp.concatenate(bounds, axis=1), bit_of_each, dense_above, total, passes)


def search_for(
    offsets: Int32[Any, " rows+1"],
    n_delays: int,
    n_synapses: int,
    dt: float,
    *,
    on_cpu: bool,
    switching: bool,
) -> RowSearch:
    """The search that suits these rows."""
    if not on_cpu:
        return search_in_passes([(offsets, n_delays, n_synapses)], dt, switching)
    n_rows = len(offsets) - 1
    length = n_synapses / n_rows
    share = length * _LOOKUP_COST / (length + _ROW_COST)
    if not switching or share > 0.5 or 32 * word_count(n_rows // n_delays) * n_delays >= 2**31:
        return RowSearch(offsets, None, None, None, n_synapses)
    bit_of_each = _bit_of_each(offsets, n_delays, n_synapses)
    return RowSearch(offsets, None, bit_of_each, share * n_rows, n_synapses)


def _each_member(function: Callable, inputs: Any, carry: Any) -> Any:
    axes = jax.tree.map(lambda x: None if len(x) == 1 else 0, inputs)
    inputs = jax.tree.map(lambda x: x[0] if len(x) == 1 else x, inputs)
    return jax.vmap(function, (axes, 0), axis_name=MEMBERS)(inputs, carry)


def _every_synapse(visit: Visit, inputs: FoldInputs, carry: Any) -> Any:
    search, fired, constants = inputs
    assert search.bit_of_each is not None
    word = at(fired.reshape(-1), search.bit_of_each >> 5)
    arrived = (word >> (search.bit_of_each & 31).astype(jnp.uint32)) & 1 == 1
    return visit(Lanes(arrived), constants, carry)


def _in_passes(visit: Visit, inputs: FoldInputs, carry: Any) -> Any:
    search, fired, constants = inputs
    assert search.passes is not None and search.bounds is not None
    return in_passes(visit, search.passes, fired, search.bounds, constants, carry)


def _in_lists(visit: Visit, inputs: FoldInputs, carry: Any) -> Any:
    search, fired, constants = inputs
    assert search.offsets is not None
    capacity = power_of_two(search.n_synapses * _LISTED_SHARE, 64, 1024)
    return in_lists(visit, capacity, fired, search.offsets, constants, carry)


def _fold(visit: Visit, on_cpu: Callable, inputs: FoldInputs, carry: Any) -> Any:
    """Each array has a first axis for the members of a batch, of length 1 if they share it."""
    search, fired, constants = inputs

    def everything(fired: Any, carry: Any) -> Any:
        return _each_member(partial(_every_synapse, visit), (search, fired, constants), carry)

    if search.dense_above is not None:
        counts = lax.population_count(fired).sum(axis=(1, 2), dtype=jnp.uint32)
        is_dense = counts.astype(jnp.float32).mean() > search.dense_above
        carry = only_if(is_dense, everything, fired, carry)
        inputs = (search, jnp.where(is_dense, np.uint32(0), fired), constants)
    if search.offsets is not None:
        return on_cpu(inputs, carry)
    if search.bounds is None:
        return everything(fired, carry)
    return _each_member(partial(_in_passes, visit), inputs, carry)


def _batched_together(function: Callable[[Any, Any], Any], inputs: Any, carry: Any) -> Any:
    """`function` with an axis for members, into which any `vmap` around it puts its batch."""

    @jax.custom_batching.custom_vmap
    def fold(inputs: Any, carry: Any) -> Any:
        return function(inputs, carry)

    @fold.def_vmap
    def fold_together(outer: int, batched: Any, inputs: Any, carry: Any) -> tuple[Any, Any]:
        inner = jax.tree.leaves(carry)[0].shape[jax.tree.leaves(batched[1])[0]]

        def merged(array: Any, is_batched: bool) -> Any:
            array = array if is_batched else array[None]
            return jnp.broadcast_to(array, (outer, inner, *array.shape[2:])).reshape(
                outer * inner, *array.shape[2:]
            )

        inputs = jax.tree.map(
            lambda x, b: merged(x, b) if b or len(x) > 1 else x, inputs, batched[0]
        )
        carry = fold(inputs, jax.tree.map(merged, carry, batched[1]))
        carry = jax.tree.map(lambda x: x.reshape(outer, inner, *x.shape[1:]), carry)
        return carry, jax.tree.map(lambda _: True, carry)

    alone = jax.tree.map(lambda x: lax.expand_dims(x, [0]), (inputs, carry))
    return jax.tree.map(lambda x: lax.squeeze(x, [0]), fold(*alone))


def for_each_synapse(
    visit: Visit,
    search: RowSearch,
    fired: UInt32[Array, "delays words"],
    constants: Any,
    carry: Any,
) -> Any:
    """Fold `visit(lanes, constants, carry)` over the synapses of the rows whose bit is set.

    `visit` must close over no array. Under `vmap` the members share one fold, so that nothing is
    copied for each of them and the choice between rows and all synapses is made once.
    """
    fold = partial(_fold, visit, partial(_in_lists, visit))
    return _batched_together(fold, (search, fired, constants), carry)


def _add_digits(lanes: Lanes, constants: tuple, sums: Sums) -> Sums:
    target, digits, turn = lanes.read(constants)
    return lanes.add(sums, rotated(target, turn, sums[0].shape[-1]), digits)


def _add_rows(inputs: FoldInputs, sums: Sums) -> Sums:
    search, fired, (target, digits, turn) = inputs
    assert search.offsets is not None
    return tuple(
        add_rows(fired, search.offsets, target, digit, turn, word)
        for digit, word in zip(digits, sums, strict=True)
    )


def add_digits(
    search: RowSearch,
    fired: UInt32[Array, "delays words"],
    target: Any,
    digits: tuple,
    sums: Sums,
    turn: Int32[Array, ""] | None = None,
) -> Sums:
    """The sums with the digits of the rows whose bit is set added at their targets.

    In a ring, the targets are counted from `turn`.
    """
    fold = partial(_fold, _add_digits, _add_rows)
    return _batched_together(fold, (search, fired, (target, digits, turn)), sums)
