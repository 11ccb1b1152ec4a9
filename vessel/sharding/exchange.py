"""A chunk of steps on every shard, with packed spikes exchanged once per shortest delay."""

import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int32

from vessel.device.chunks import Chunk, Sampled, Sampler, first_not_finite, no_samples, sample
from vessel.device.prepared import Prepared
from vessel.device.ring import Ring
from vessel.device.stepping import ShardPlace, advance, as_words, push_spikes
from vessel.network.controls import Controls
from vessel.network.state import State
from vessel.sharding.devices import AXIS


def _row(array: Any, row: Any, values: Any) -> Any:
    return lax.dynamic_update_index_in_dim(array, values, row.astype(jnp.uint32), 0)


def _on_shard(
    prepared: Prepared,
    state: State,
    rings: dict[str, Ring],
    controls: Controls,
    steps: Int32[Array, ""],
    sampled: list[Sampled],
    *,
    sizes: tuple[int, ...],
    window: int,
    capacity: int,
    samplers: tuple[Sampler, ...],
) -> Chunk:
    names = prepared.network.names
    spans = [prepared.network.populations[name].size for name in names]
    index, first, exists = lax.axis_index(AXIS).astype(jnp.uint32), {}, {}
    for name, span, size in zip(names, spans, sizes, strict=True):
        first[name] = index * np.uint32(span)
        exists[name] = first[name] + jnp.arange(span, dtype=jnp.uint32) < size
    place = ShardPlace(first, partial(lax.all_gather, axis_name=AXIS, tiled=True))
    ends = np.cumsum(spans) // 32
    # Each process asks for as many steps as suit its own speed, and all must take the same.
    steps = lax.pmin(steps, AXIS)

    def one_window(loop: tuple) -> tuple:
        done, state, rings, spikes, samples = loop
        count, before = jnp.minimum(steps - done, window), state.clock[0]

        def one_step(number: Any, carry: tuple) -> tuple:
            now, rings, fired, currents = advance(prepared, carry[0], carry[1], controls, place)
            words = as_words(prepared, jnp.concatenate([fired[n] & exists[n] for n in names]))
            samples = sample(carry[3], now, currents, done + number, samplers, sampled)
            return now, rings, _row(carry[2], number, words), samples

        start = (state, rings, jnp.zeros((window, ends[-1]), jnp.uint32), samples)
        state, rings, own, samples = lax.fori_loop(np.int32(0), count, one_step, start)
        received = lax.all_gather(own, AXIS, axis=1)

        def push_step(number: Any, carry: tuple) -> tuple:
            parts = jnp.split(
                lax.dynamic_index_in_dim(received, number, 0, False), ends[:-1], axis=1
            )
            words = {name: part.reshape(-1) for name, part in zip(names, parts, strict=True)}
            step = before + number.astype(jnp.uint32) + np.uint32(1)
            return (
                {name: push_spikes(carry[0][name], step, words[name]) for name in names},
                {name: _row(carry[1][name], done + number, words[name]) for name in names},
            )

        recent, spikes = lax.fori_loop(np.int32(0), count, push_step, (state.spikes, spikes))
        return done + count, dataclasses.replace(state, spikes=recent), rings, spikes, samples

    spikes = {
        name: jnp.zeros((capacity, h.shape[1]), jnp.uint32) for name, h in state.spikes.items()
    }
    start = (jnp.int32(0), state, rings, spikes, no_samples(state, samplers, sampled))
    _, state, rings, spikes, samples = lax.while_loop(lambda at: at[0] < steps, one_window, start)
    real = {("population", name): each for name, each in exists.items()}
    for name in state.synapses:
        rows = prepared.network.synapses[name].rows
        # The synapses that pad a shard are its last row.
        real["synapse group", name] = jnp.arange(len(rows), dtype=jnp.int32) < rows.offsets[-2]
    not_finite_part = lax.pmin(first_not_finite(prepared.network, state, real), AXIS)
    return Chunk(state, rings, steps, spikes, samples, not_finite_part)


@partial(jax.jit, static_argnames=("mesh", "sizes", "window", "capacity", "samplers"))
def advance_shards(arguments: tuple, mesh: Mesh, **shapes: Any) -> Chunk:
    """A chunk on all shards. Every array, given or returned, has a first axis for them."""

    def on_shard(arguments: tuple) -> Chunk:
        chunk = _on_shard(*jax.tree.map(lambda x: lax.squeeze(x, [0]), arguments), **shapes)
        return jax.tree.map(lambda x: lax.expand_dims(x, [0]), chunk)

    each = PartitionSpec(AXIS)
    mapped = jax.shard_map(on_shard, mesh=mesh, in_specs=each, out_specs=each, check_vma=False)
    return mapped(arguments)
