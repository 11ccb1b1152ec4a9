"""Advancing in chunks of steps on one device or many, and copying only spikes and samples back."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32, UInt32

from vessel.device.ring import Ring
from vessel.engine import Engine, Events, Sampling, Variable, not_finite, parts_of
from vessel.exact.packing import events, word_count
from vessel.network.network import Network
from vessel.network.state import State
from vessel.synapses.share import gather_all
from vessel.validation.fork import require_usable_jax

_BUFFER_BYTES = 1 << 22
_MOST_STEPS = 1024


class Sampler(NamedTuple):
    """What is static about a sampling: its variable, and the rows of its buffer."""

    variable: Variable
    rows: int


class Sampled(NamedTuple):
    """The rest of a sampling. `phase` is the steps since its last sample."""

    positions: Int32[Any, " entries"]
    phase: Int32[Any, ""]
    every: Int32[Any, ""]


class Chunk(NamedTuple):
    """What one call on the device returns. `not_finite_part` is what `first_not_finite` says."""

    state: State
    rings: dict[str, Ring]
    steps: Int32[Any, ""]
    spikes: dict[str, UInt32[Any, "capacity words"]]
    samples: list[Any]
    not_finite_part: Int32[Any, ""]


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


def no_samples(state: State, samplers: tuple[Sampler, ...], sampled: list[Sampled]) -> list[Any]:
    """An empty buffer for each sampling."""
    return [
        jnp.zeros(
            (rows, len(each.positions)),
            jnp.float32 if variable.table == "currents" else variable.of(state).dtype,
        )
        for (variable, rows), each in zip(samplers, sampled, strict=True)
    ]


def sample(
    buffers: list[Any],
    state: State,
    current_into: Callable[[str], Float32[Array, " neurons"]],
    number: Int32[Array, ""],
    samplers: tuple[Sampler, ...],
    sampled: list[Sampled],
) -> list[Any]:
    """The buffers after the step `number` of a chunk, which has led to `state`."""
    written = []
    for buffer, (variable, _), each in zip(buffers, samplers, sampled, strict=True):
        values = current_into(variable.name) if variable.table == "currents" else variable.of(state)
        # Every step writes the row of the next sample, so the sampled step writes it last.
        row = jax.lax.div(each.phase + number, each.every)
        written.append(jax.lax.dynamic_update_index_in_dim(buffer, values[each.positions], row, 0))
    return written


def buffers_for(
    network: Network, samplings: tuple[Sampling, ...]
) -> tuple[int, tuple[Sampler, ...]]:
    """The most steps in a chunk, and a sampler for each sampling."""
    words = sum(word_count(population.size) for population in network.populations.values())
    entries = sum(len(each.positions) / each.every for each in samplings)
    # The processes of a shared network sample different synapses, and must agree on the shapes.
    row_bytes = 4 * (words + float(gather_all(network.share, float(entries)).max()))
    capacity = int(np.clip(_BUFFER_BYTES // row_bytes, 16, _MOST_STEPS))
    return capacity, tuple(Sampler(each.variable, capacity // each.every + 2) for each in samplings)


class ChunkedEngine(Engine):
    """An engine whose chunk of steps is a pure function of its state."""

    _network: Network
    _samplings: tuple[Sampling, ...]
    _state: State
    _rings: dict[str, Ring]
    _step: int

    @abstractmethod
    def _chunk(self, steps: int) -> Chunk:
        """Up to `steps` further steps. All but the state and the rings is in NumPy arrays."""

    def _failure(self, chunk: Chunk) -> Exception:
        count, finite = len(parts_of(self._network)), 0
        while chunk.steps - finite > 1:
            shorter = self._chunk((finite + int(chunk.steps)) // 2)
            if shorter.not_finite_part < count:
                chunk = shorter
            else:
                finite = int(shorter.steps)
        before, self._state = self._state, chunk.state
        failed, self._state = self.state(), before
        step = self._step + int(chunk.steps)
        return not_finite(self._network, int(chunk.not_finite_part), step, failed)

    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        require_usable_jax()
        chunk, start = self._chunk(steps), self._step
        if chunk.not_finite_part < len(parts_of(self._network)):
            raise self._failure(chunk)
        steps = int(chunk.steps)
        found = [events(chunk.spikes[name][:steps]) for name in self._network.names]
        samples = [
            np.array(buffer[: (start + steps) // each.every - start // each.every])
            for buffer, each in zip(chunk.samples, self._samplings, strict=True)
        ]
        self._state, self._rings, self._step = chunk.state, chunk.rings, start + steps
        return steps, [(rows + (start + 1), neurons) for rows, neurons in found], samples
