"""Visiting the rows that fired many at once, which is the fast way on an accelerator.

Each pass takes a fixed number of spikes, cuts their rows into segments of a fixed width, and visits
a fixed number of those. The next pass goes on with the same spikes if any segment is left. So no
spike is ever dropped, and no row is padded to the longest.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int32, UInt32

from vessel.device.delivery.lanes import Lanes, Visit, at

MEMBERS = "vessel_members"
_USUAL_SPIKES_PER_MS = 0.008


class Passes(NamedTuple):
    """The sizes of a pass, which decide the speed and nothing else."""

    spikes: int
    segments: int
    width: int


def power_of_two(value: float, least: int, most: int) -> int:
    """The power of two nearest to `value`, within bounds."""
    return min(max(2 ** round(math.log2(max(value, 1))), least), most)


def passes_for(n_rows: int, n_synapses: int, dt: float) -> Passes:
    """Passes that suit these rows at a usual firing rate."""
    length = n_synapses / n_rows
    spikes = power_of_two(2 * n_rows * dt * _USUAL_SPIKES_PER_MS, 32, 4096)
    width = power_of_two(length / 3, 2, 64)
    return Passes(spikes, power_of_two(spikes * (length / width + 0.5), 64, 16384), width)


def _first_above(totals: Int32[Array, " n"], ranks: Int32[Array, " k"]) -> Int32[Array, " k"]:
    """For each rank, the first position whose running total is above it, or else the last."""
    found, last = jnp.zeros_like(ranks), len(totals) - 1
    for bit in reversed(range(last.bit_length())):
        further = jnp.minimum(found + (1 << bit), last)
        found = jnp.where(at(totals, further - 1) <= ranks, further, found)
    return found


def _nth_bit(words: UInt32[Array, " k"], ranks: Int32[Array, " k"]) -> Int32[Array, " k"]:
    found = jnp.zeros_like(words)
    for half in (16, 8, 4, 2, 1):
        below = lax.population_count(words << (32 - half - found)).astype(jnp.int32)
        found = jnp.where(below <= ranks, found + half, found)
    return found.astype(jnp.int32)


def in_passes(
    visit: Visit,
    passes: Passes,
    fired: UInt32[Array, "delays words"],
    bounds: Int32[Array, "2 bits"],
    constants: Any,
    carry: Any,
) -> Any:
    """Fold `visit` over the rows whose bit is set, for one member of a `vmap` named `MEMBERS`.

    `bounds` has the first synapse and the end of each bit's row.
    Members share the loop's count: a loop with a count for each would copy all that it carries.
    """
    words = fired.reshape(-1)
    counted = jnp.cumsum(lax.population_count(words).astype(jnp.int32))
    most_spikes = lax.pmax(counted[-1], MEMBERS)

    def one_pass(loop: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        spike, segment, carry = loop
        ranks = spike + jnp.arange(passes.spikes, dtype=jnp.int32)
        place = _first_above(counted, ranks)
        word = at(words, place)
        earlier = at(counted, place) - lax.population_count(word).astype(jnp.int32)
        bit = place * 32 + _nth_bit(word, ranks - earlier)
        starts = at(bounds, (0, bit))
        stops = jnp.where(ranks < counted[-1], at(bounds, (1, bit)), starts)
        pieces = lax.div(stops - starts + (passes.width - 1), jnp.int32(passes.width))
        cut = jnp.cumsum(pieces)
        segments = segment + jnp.arange(passes.segments, dtype=jnp.int32)
        owner = _first_above(cut, segments)
        first = at(starts - (cut - pieces) * passes.width, owner) + segments * passes.width
        synapses = first[:, None] + jnp.arange(passes.width, dtype=jnp.int32)[None]
        real = (segments < cut[-1])[:, None] & (synapses < at(stops, owner)[:, None])
        lanes = Lanes(real.reshape(-1), jnp.where(real, synapses, 0).reshape(-1))
        goes_on = segment + passes.segments < lax.pmax(cut[-1], MEMBERS)
        return (
            jnp.where(goes_on, spike, spike + passes.spikes),
            jnp.where(goes_on, segment + passes.segments, 0),
            visit(lanes, constants, carry),
        )

    start = (jnp.int32(0), jnp.int32(0), carry)
    return lax.while_loop(lambda loop: loop[0] < most_spikes, one_pass, start)[2]
