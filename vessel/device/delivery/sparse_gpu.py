"""Visiting the rows that fired many at once, which is the fast way on an accelerator.

Each pass of the outer loop takes a fixed number of spikes. Their rows are cut into segments of a
fixed width, and each pass of the inner loop takes a fixed number of those. So no spike is ever
dropped, and no row is padded to the longest.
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
    offsets: Int32[Array, " rows+1"],
    constants: Any,
    carry: Any,
) -> Any:
    """Fold `visit` over the rows whose bit is set, for one member of a `vmap` named `MEMBERS`.

    Members share their loops' counts: a loop with a count for each would copy all that it carries.
    """
    n_delays, n_words = fired.shape
    words = fired.reshape(-1)
    counted = jnp.cumsum(lax.population_count(words).astype(jnp.int32))
    most_spikes = lax.pmax(counted[-1], MEMBERS)

    def spike_pass(loop: tuple[Any, Any]) -> tuple[Any, Any]:
        ranks = loop[0] + jnp.arange(passes.spikes, dtype=jnp.int32)
        place = _first_above(counted, ranks)
        word = at(words, place)
        earlier = at(counted, place) - lax.population_count(word).astype(jnp.int32)
        source = lax.rem(place, jnp.int32(n_words)) * 32 + _nth_bit(word, ranks - earlier)
        exists = ranks < counted[-1]
        row = jnp.where(exists, source * n_delays + lax.div(place, jnp.int32(n_words)), 0)
        starts = at(offsets, row)
        stops = jnp.where(exists, at(offsets, row + 1), starts)
        pieces = lax.div(stops - starts + (passes.width - 1), jnp.int32(passes.width))
        cut = jnp.cumsum(pieces)
        origins, most_segments = starts - (cut - pieces) * passes.width, lax.pmax(cut[-1], MEMBERS)

        def segment_pass(inner: tuple[Any, Any]) -> tuple[Any, Any]:
            segments = inner[0] + jnp.arange(passes.segments, dtype=jnp.int32)
            owner = _first_above(cut, segments)
            first = at(origins, owner) + segments * passes.width
            synapses = first[:, None] + jnp.arange(passes.width, dtype=jnp.int32)[None]
            real = (segments < cut[-1])[:, None] & (synapses < at(stops, owner)[:, None])
            lanes = Lanes(real.reshape(-1), jnp.where(real, synapses, 0).reshape(-1))
            return inner[0] + passes.segments, visit(lanes, constants, inner[1])

        _, visited = lax.while_loop(
            lambda inner: inner[0] < most_segments, segment_pass, (jnp.int32(0), loop[1])
        )
        return loop[0] + passes.spikes, visited

    return lax.while_loop(lambda loop: loop[0] < most_spikes, spike_pass, (jnp.int32(0), carry))[1]
