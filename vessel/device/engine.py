"""The device engine as a simulation drives it: chunks of steps, with the state on the device."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32

from vessel.device.chunks import (
    Chunk,
    ChunkedEngine,
    Sampled,
    Sampler,
    buffers_for,
    first_not_finite,
    no_samples,
    sample,
)
from vessel.device.prepared import Prepared, engine_choices, prepared_by
from vessel.device.ring import Ring, rings_at
from vessel.device.stepping import advance, with_spikes
from vessel.device.xla_hints import cpu_options, gpu_options
from vessel.engine import Sampling, Variable
from vessel.network.controls import Controls
from vessel.network.network import Network
from vessel.network.state import State
from vessel.validation.fork import require_usable_jax

# Below this, handing parts of an operation to a CPU's other threads takes longer than doing it.
_MANY_NEURONS = 100_000


def _advance(
    prepared: Prepared,
    state: State,
    rings: dict[str, Ring],
    controls: Controls,
    steps: Int32[Array, ""],
    sampled: list[Sampled],
    capacity: int,
    samplers: tuple[Sampler, ...],
) -> Chunk:
    """`steps` is a value and not a shape, so that one compilation serves every duration."""

    def one_step(number: Any, carry: tuple) -> tuple:
        now, rings, fired, currents = advance(prepared, carry[0], carry[1], controls)
        now, spikes = with_spikes(prepared, now, fired), {}
        for name, history in now.spikes.items():
            newest = history[now.clock[0] & np.uint32(len(history) - 1)]
            spikes[name] = jax.lax.dynamic_update_index_in_dim(
                carry[2][name], newest, number.astype(jnp.uint32), 0
            )
        return now, rings, spikes, sample(carry[3], now, currents, number, samplers, sampled)

    spikes = {
        name: jnp.zeros((capacity, h.shape[1]), jnp.uint32) for name, h in state.spikes.items()
    }
    start = (state, rings, spikes, no_samples(state, samplers, sampled))
    state, rings, spikes, samples = jax.lax.fori_loop(np.int32(0), steps, one_step, start)
    not_finite_part = first_not_finite(prepared.network, state, {})
    return Chunk(state, rings, steps, spikes, samples, not_finite_part)


@functools.cache
def _compiled(on_cpu: bool, is_small: bool) -> Any:
    options = cpu_options(one_thread=is_small) if on_cpu else gpu_options()
    return jax.jit(_advance, static_argnames=("capacity", "samplers"), compiler_options=options)


def _on_device(tree: Any) -> Any:
    # A CPU device would share the memory of an array that its owner may go on to change.
    return jax.device_put(jax.tree.map(np.array, tree))


def with_control(controls: Controls, field: str, name: str | None, value: Any) -> Controls:
    """The controls with a new entry in a field, or for `learning` with a new field."""
    entries = value if name is None else getattr(controls, field) | {name: value}
    return dataclasses.replace(controls, **{field: entries})


class DeviceEngine(ChunkedEngine):
    """Runs `device.step` in a compiled loop on one device."""

    def __init__(self, network: Network) -> None:
        require_usable_jax()
        self._network = network
        self._prepared = jax.device_put(prepared_by(network, engine_choices()))
        self._controls = _on_device(Controls())
        self._advance = _compiled(self._prepared.choices.on_cpu, network.n_neurons < _MANY_NEURONS)
        self.watch(())

    def load(self, state: State) -> None:
        self._step, self._state = state.step, _on_device(state)
        self._rings = _on_device(rings_at(self._prepared, self._controls, state))

    def state(self) -> State:
        return jax.tree.map(np.array, self._state)

    def read(self, variable: Variable) -> np.ndarray:
        return np.array(variable.of(self._state))

    def control(self, field: str, name: str | None, value: Any) -> None:
        leaves_ring = field == "ablated" and name not in self._controls.ablated
        self._controls = with_control(self._controls, field, name, _on_device(value))
        if leaves_ring and self._rings:
            self._rings = _on_device(rings_at(self._prepared, self._controls, self._state))

    def watch(self, samplings: tuple[Sampling, ...]) -> None:
        self._samplings, self._watched = samplings, [_on_device(s.positions) for s in samplings]
        self._capacity, self._samplers = buffers_for(self._network, samplings)

    def _chunk(self, steps: int) -> Chunk:
        sampled = [
            Sampled(positions, np.int32(self._step % each.every), np.int32(each.every))
            for each, positions in zip(self._samplings, self._watched, strict=True)
        ]
        state, rings, *results = self._advance(
            self._prepared,
            self._state,
            self._rings,
            self._controls,
            np.int32(min(steps, self._capacity)),
            sampled,
            self._capacity,
            self._samplers,
        )
        return Chunk(state, rings, *jax.tree.map(np.asarray, results))
