"""Advancing in chunks of steps on one device or many, and copying only spikes and samples back."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, UInt32

from vessel.device.ring import Ring
from vessel.engine import Engine, Events, Probe, not_finite, parts_of
from vessel.exact.packing import events, word_count
from vessel.network.network import Network
from vessel.network.state import State

_BUFFER_BYTES = 1 << 22
_MOST_STEPS = 1024


class Sampler(NamedTuple):
    """What is static about a probe: its variable, and the rows of its buffer."""

    population: str
    variable: str
    rows: int


class Sampled(NamedTuple):
    """The rest of a probe. `phase` is the steps since its last sample."""

    neurons: Int32[Any, " neurons"]
    phase: Int32[Any, ""]
    every: Int32[Any, ""]


class Chunk(NamedTuple):
    """What one call on the device returns. `broken` is what `first_not_finite` says."""

    state: State
    rings: dict[str, Ring]
    steps: Int32[Any, ""]
    spikes: dict[str, UInt32[Any, "capacity words"]]
    samples: list[Any]
    broken: Int32[Any, ""]


def first_not_finite(network: Network, state: State, real: dict[Any, Any]) -> Int32[Array, ""]:
    """The place in `parts_of` of the first whose state is not finite, or else their number.

    For a part that is padded, `real` says which of its entries count.
    """
    flags = []
    for kind, name in parts_of(network):
        variables = state.neurons[name] if kind == "population" else state.synapses[name].records
        finite = jax.tree.reduce(jnp.logical_and, jax.tree.map(jnp.isfinite, variables))
        flags.append(finite | ~real[kind, name] if real else finite)
    # This compiles as one loop, where `all` becomes a tree of them for each array.
    first = jnp.argmin(jnp.concatenate([*flags, jnp.zeros(1, bool)]))
    ends = np.cumsum([len(each) for each in flags]).tolist()
    return sum(((first >= end).astype(jnp.int32) for end in ends), jnp.int32(0))


def _variable(state: State, sampler: Sampler) -> Any:
    return getattr(state.neurons[sampler.population], sampler.variable)


def no_samples(state: State, samplers: tuple[Sampler, ...], sampled: list[Sampled]) -> list[Any]:
    """An empty buffer for each probe."""
    return [
        jnp.zeros((sampler.rows, len(each.neurons)), _variable(state, sampler).dtype)
        for sampler, each in zip(samplers, sampled, strict=True)
    ]


def sample(
    buffers: list[Any],
    state: State,
    number: Int32[Array, ""],
    samplers: tuple[Sampler, ...],
    sampled: list[Sampled],
) -> list[Any]:
    """The buffers after the step `number` of a chunk."""
    # Every step writes the row of the next sample, so the sampled step has the last word.
    return [
        jax.lax.dynamic_update_index_in_dim(
            buffer, _variable(state, sampler)[neurons], jax.lax.div(phase + number, every), 0
        )
        for buffer, sampler, (neurons, phase, every) in zip(buffers, samplers, sampled, strict=True)
    ]


def buffers_for(network: Network, probes: tuple[Probe, ...]) -> tuple[int, tuple[Sampler, ...]]:
    """The most steps in a chunk, and a sampler for each probe."""
    words = sum(word_count(population.size) for population in network.populations.values())
    row_bytes = 4 * (words + sum(len(probe.neurons) / probe.every for probe in probes))
    capacity = int(np.clip(_BUFFER_BYTES // row_bytes, 16, _MOST_STEPS))
    return capacity, tuple(
        Sampler(probe.population, probe.variable, capacity // probe.every + 2) for probe in probes
    )


class ChunkedEngine(Engine):
    """An engine whose chunk of steps is a pure function of its state."""

    _network: Network
    _probes: tuple[Probe, ...]
    _state: State
    _rings: dict[str, Ring]
    _step: int

    @abstractmethod
    def _chunk(self, steps: int) -> Chunk:
        """Up to `steps` further steps. All but the state and the rings is in NumPy arrays."""

    def _failure(self, chunk: Chunk) -> Exception:
        count, sound = len(parts_of(self._network)), 0
        while chunk.steps - sound > 1:
            shorter = self._chunk((sound + int(chunk.steps)) // 2)
            if shorter.broken < count:
                chunk = shorter
            else:
                sound = int(shorter.steps)
        return not_finite(self._network, int(chunk.broken), self._step + int(chunk.steps))

    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        chunk, start = self._chunk(steps), self._step
        if chunk.broken < len(parts_of(self._network)):
            raise self._failure(chunk)
        steps = int(chunk.steps)
        found = [events(chunk.spikes[name][:steps]) for name in self._network.names]
        samples = [
            np.array(buffer[: (start + steps) // probe.every - start // probe.every])
            for buffer, probe in zip(chunk.samples, self._probes, strict=True)
        ]
        self._state, self._rings, self._step = chunk.state, chunk.rings, start + steps
        return steps, [(rows + (start + 1), neurons) for rows, neurons in found], samples
