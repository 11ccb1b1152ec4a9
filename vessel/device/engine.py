"""The device engine as a simulation drives it: chunks of steps, with the state on the device."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32

from vessel.controls import Controls
from vessel.device.prepared import Prepared, prepare
from vessel.device.stepping import step
from vessel.engine import Engine, Events, Probe, not_finite, variable_names
from vessel.exact.packing import events, word_count
from vessel.network import Network
from vessel.state import State

_BUFFER_BYTES = 1 << 22
_MOST_STEPS = 1024


class Sampler(NamedTuple):
    """What is static about a probe: its variable, and the rows of its buffer."""

    population: str
    variable: str
    rows: int


class Chunk(NamedTuple):
    """What one call on the device returns."""

    state: State
    spikes: dict[str, Any]
    samples: list[Any]
    finite: dict[str, Bool[Array, ""]]


def _is_finite(tree: Any) -> Bool[Array, ""]:
    return jnp.array([True, *(jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree))]).all()


@partial(jax.jit, static_argnames=("capacity", "samplers"))
def _advance(
    prepared: Prepared,
    state: State,
    controls: Controls,
    steps: Int32[Array, ""],
    sampled: list[tuple[Any, Any, Any]],
    capacity: int,
    samplers: tuple[Sampler, ...],
) -> Chunk:
    """`steps` is a value and not a shape, so that one compilation serves every duration."""

    def variable(now: State, sampler: Sampler) -> Any:
        return getattr(now.neurons[sampler.population], sampler.variable)

    def one_step(number: Any, carry: tuple) -> tuple:
        now, _ = step(prepared, carry[0], controls)
        spikes = {
            name: carry[1][name].at[number].set(history[now.clock[0] & np.uint32(len(history) - 1)])
            for name, history in now.spikes.items()
        }
        # Every step writes the row of the next sample, so the sampled step has the last word.
        samples = [
            buffer.at[(phase + number) // every].set(variable(now, sampler)[neurons])
            for buffer, sampler, (neurons, phase, every) in zip(
                carry[2], samplers, sampled, strict=True
            )
        ]
        return now, spikes, samples

    spikes = {
        name: jnp.zeros((capacity, h.shape[1]), jnp.uint32) for name, h in state.spikes.items()
    }
    samples = [
        jnp.zeros((sampler.rows, len(neurons)), variable(state, sampler).dtype)
        for sampler, (neurons, _, _) in zip(samplers, sampled, strict=True)
    ]
    state, spikes, samples = jax.lax.fori_loop(0, steps, one_step, (state, spikes, samples))
    return Chunk(state, spikes, samples, {name: _is_finite(x) for name, x in state.neurons.items()})


class DeviceEngine(Engine):
    """Runs `device.step` in a compiled loop, and copies only packed spikes and samples back."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._prepared = jax.device_put(prepare(network))
        self._controls = Controls()
        self.watch(())

    def load(self, state: State) -> None:
        self._step, self._state = state.step, jax.tree.map(jnp.array, state)

    def state(self) -> State:
        return jax.tree.map(np.array, self._state)

    def variables(self, population: str) -> list[str]:
        return variable_names(self._state.neurons[population])

    def variable(self, population: str, name: str) -> np.ndarray:
        return np.array(getattr(self._state.neurons[population], name))

    def weights(self, group: str) -> np.ndarray:
        return np.array(self._state.weights(group))

    def control(self, field: str, name: str | None, value: Any) -> None:
        held = jnp.array(value)
        entries: Any = held if name is None else getattr(self._controls, field) | {name: held}
        self._controls = dataclasses.replace(self._controls, **{field: entries})

    def watch(self, probes: tuple[Probe, ...]) -> None:
        words = sum(
            word_count(population.size) for population in self._network.populations.values()
        )
        row_bytes = 4 * (words + sum(len(probe.neurons) / probe.every for probe in probes))
        self._capacity = int(np.clip(_BUFFER_BYTES // row_bytes, 16, _MOST_STEPS))
        self._probes = [probe._replace(neurons=jnp.asarray(probe.neurons)) for probe in probes]  # type: ignore[arg-type]
        self._samplers = tuple(
            Sampler(probe.population, probe.variable, self._capacity // probe.every + 2)
            for probe in probes
        )

    def _chunk(self, steps: int) -> Chunk:
        sampled = [
            (p.neurons, np.int32(self._step % p.every), np.int32(p.every)) for p in self._probes
        ]
        return _advance(
            self._prepared,
            self._state,
            self._controls,
            np.int32(steps),
            sampled,
            self._capacity,
            self._samplers,
        )

    def _broken(self, chunk: Chunk) -> list[str]:
        return [name for name in self._network.names if not np.asarray(chunk.finite[name])]

    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        steps = min(steps, self._capacity)
        chunk, start = self._chunk(steps), self._step
        if self._broken(chunk):
            sound = 0
            while steps - sound > 1:
                middle = (sound + steps) // 2
                sound, steps = (
                    (sound, middle) if self._broken(self._chunk(middle)) else (middle, steps)
                )
            raise not_finite(self._broken(self._chunk(steps))[0], start + steps, self._network.dt)
        found = [events(np.asarray(chunk.spikes[name])[:steps]) for name in self._network.names]
        samples = [
            np.array(np.asarray(buffer)[: (start + steps) // probe.every - start // probe.every])
            for buffer, probe in zip(chunk.samples, self._probes, strict=True)
        ]
        self._state, self._step = chunk.state, start + steps
        return steps, [(rows + (start + 1), neurons) for rows, neurons in found], samples
