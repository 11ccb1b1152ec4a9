"""Visiting the synapses of only the rows that fired, with arrays of fixed shape.

Each pass of the outer loop takes a fixed number of spikes. Their rows are cut into segments of a
fixed width, and each pass of the inner loop takes a fixed number of those. So no spike is ever
dropped, and no row is padded to the longest.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32, UInt32

Carry = TypeVar("Carry")
Visit = Callable[[Carry, Int32[Array, " lanes"], Bool[Array, " lanes"]], Carry]

_USUAL_SPIKES_PER_MS = 0.008


class Passes(NamedTuple):
    """The sizes of a pass, which decide the speed and nothing else."""

    spikes: int
    segments: int
    width: int


def _power_of_two(value: float, least: int, most: int) -> int:
    return min(max(2 ** round(math.log2(max(value, 1))), least), most)


def passes_for(n_rows: int, n_synapses: int, dt: float) -> Passes:
    """Passes that suit these rows at a usual firing rate."""
    length = n_synapses / n_rows
    spikes = _power_of_two(n_rows * dt * _USUAL_SPIKES_PER_MS, 4, 1024)
    width = _power_of_two(length / 3, 2, 64)
    return Passes(spikes, _power_of_two(spikes * (length / width + 0.5) / 3, 4, 1024), width)


def _at(array: Any, index: Int32[Array, "..."]) -> Any:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _running_sum(values: Int32[Array, " n"]) -> Int32[Array, " n"]:
    return jnp.cumsum(values)


def _first_above(totals: Int32[Array, " n"], ranks: Int32[Array, " k"]) -> Int32[Array, " k"]:
    """For each rank, the first position whose running total is above it, or else the last."""
    found, last = jnp.zeros_like(ranks), len(totals) - 1
    for bit in reversed(range(last.bit_length())):
        further = jnp.minimum(found + (1 << bit), last)
        found = jnp.where(_at(totals, further - 1) <= ranks, further, found)
    return found


def _nth_bit(words: UInt32[Array, " k"], ranks: Int32[Array, " k"]) -> Int32[Array, " k"]:
    found = jnp.zeros_like(words)
    for half in (16, 8, 4, 2, 1):
        below = lax.population_count(words << (32 - half - found)).astype(jnp.int32)
        found = jnp.where(below <= ranks, found + half, found)
    return found.astype(jnp.int32)


def for_each_synapse(
    fired: UInt32[Array, "delays words"],
    offsets: Int32[Array, " rows+1"],
    passes: Passes,
    visit: Visit,
    carry: Carry,
) -> Carry:
    """Fold `visit(carry, synapses, real)` over the synapses of the rows whose bit is set.

    Where `real` is false a lane is padding, and its synapse is 0.
    """
    n_delays, n_words = fired.shape
    words = fired.reshape(-1)
    counted = _running_sum(lax.population_count(words).astype(jnp.int32))

    def spike_pass(loop: tuple[Any, Carry]) -> tuple[Any, Carry]:
        ranks = loop[0] + jnp.arange(passes.spikes, dtype=jnp.int32)
        at = _first_above(counted, ranks)
        word = _at(words, at)
        bit = _nth_bit(
            word, ranks - _at(counted, at) + lax.population_count(word).astype(jnp.int32)
        )
        row = (lax.rem(at, n_words) * 32 + bit) * n_delays + lax.div(at, n_words)
        exists = ranks < counted[-1]
        row = jnp.where(exists, row, 0)
        starts, stops = _at(offsets, row), _at(offsets, row + 1)
        stops = jnp.where(exists, stops, starts)
        pieces = lax.div(stops - starts + (passes.width - 1), passes.width)
        cut = _running_sum(pieces)
        origins = starts - (cut - pieces) * passes.width

        def segment_pass(inner: tuple[Any, Carry]) -> tuple[Any, Carry]:
            segments = inner[0] + jnp.arange(passes.segments, dtype=jnp.int32)
            owner = _first_above(cut, segments)
            first = _at(origins, owner) + segments * passes.width
            synapses = first[:, None] + jnp.arange(passes.width, dtype=jnp.int32)[None]
            real = synapses < _at(stops, owner)[:, None]
            visited = visit(inner[1], jnp.where(real, synapses, 0).reshape(-1), real.reshape(-1))
            return inner[0] + passes.segments, visited

        _, visited = lax.while_loop(
            lambda inner: inner[0] < cut[-1], segment_pass, (jnp.int32(0), loop[1])
        )
        return loop[0] + passes.spikes, visited

    return lax.while_loop(lambda loop: loop[0] < counted[-1], spike_pass, (jnp.int32(0), carry))[1]


def gather(array: Any, synapses: Int32[Array, " lanes"]) -> Any:
    """The values of some synapses. A value that all share stays as it is."""
    return _at(jnp.asarray(array), synapses) if array.ndim else array
