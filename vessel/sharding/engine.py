"""The device engine on several devices, in one process or in many."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from vessel.device.chunks import Chunk, ChunkedEngine, Sampled, buffers_for
from vessel.device.engine import with_control
from vessel.device.ring import rings_at
from vessel.engine import Probe, variable_names
from vessel.errors import InputError
from vessel.exact.packing import word_count
from vessel.network.constants import prepare_population, scale_of
from vessel.network.controls import Controls
from vessel.network.network import Network
from vessel.network.state import PlasticState, State
from vessel.sharding.devices import AXIS, joined_mesh, local_mesh, require_joined
from vessel.sharding.exchange import advance_shards
from vessel.sharding.shard import Shard, padded
from vessel.synapses.share import Share, gather_all, lost_peer


def _own(array: Any, place: int = 0) -> np.ndarray:
    """What the device at `place` among this process's holds of an array."""
    shards = sorted(array.addressable_shards, key=lambda shard: shard.index[0].start or 0)
    return np.asarray(shards[place].data)[0]


class ShardedEngine(ChunkedEngine):
    """Gives each device a range of every population, with the synapses onto it.

    A network that has a `share` runs on the devices of all joined processes. Its state then has
    all neurons but only the share's synapses.
    """

    def __init__(self, network: Network, devices: int | None) -> None:
        if network.share is None:
            assert devices is not None
            self._mesh, self._share = local_mesh(devices), Share(0, devices, devices)
        else:
            require_joined(network.share)
            self._mesh, self._share = joined_mesh()
        self._network, (start, stop, count) = network, self._share
        self._shards = [Shard(network, index, count) for index in range(start, stop)]
        for name, group in network.synapses.items():
            counts = [len(shard.synapses[name]) for shard in self._shards]
            if group.fan_out is None and sum(counts) != len(group):
                raise InputError(f"synapses.{name} has synapses onto another process's neurons")
            length = int(gather_all(self._share, counts).max())
            for shard in self._shards:
                shard.lengths[name] = length
        neurons = {name: prepare_population(network, name) for name in network.names}
        scales = {name: scale_of(network, name) for name in network.names}
        self._prepared = self._spread(lambda shard: shard.prepared(neurons, scales))
        self._controls = self._spread(lambda _: Controls())
        delays = [int(group.rows.delays[0]) for group in network.synapses.values()]
        self._shortest = min(delays, default=None)
        self.watch(())

    def _spread(self, part: Callable[[Shard], Any]) -> Any:
        """A tree of arrays with a first axis for the shards, from each own shard's tree."""
        sharding = NamedSharding(self._mesh, PartitionSpec(AXIS))
        devices = self._mesh.devices[self._share.start : self._share.stop]
        trees = [
            jax.device_put(jax.tree.map(lambda leaf: np.array(leaf)[None], part(shard)), device)
            for shard, device in zip(self._shards, devices, strict=True)
        ]

        def joined(*pieces: Any) -> Any:
            shape = (self._share.count, *pieces[0].shape[1:])
            return jax.make_array_from_single_device_arrays(shape, sharding, list(pieces))

        return jax.tree.map(joined, *trees)

    def _by_neuron(self, population: str, tree: Any) -> Any:
        def whole(array: Any) -> np.ndarray:
            own = np.concatenate([_own(array, at) for at in range(len(self._shards))])
            return gather_all(self._share, own)[: self._network.populations[population].size]

        return jax.tree.map(whole, tree)

    def _by_synapse(self, group: str, tree: Any) -> Any:
        def in_order(array: Any) -> np.ndarray:
            values = np.empty(len(self._network.synapses[group]), array.dtype)
            for at, shard in enumerate(self._shards):
                values[shard.synapses[group]] = _own(array, at)[: len(shard.synapses[group])]
            return values

        return jax.tree.map(in_order, tree)

    def _make_rings(self) -> None:
        def rings(shard: Shard) -> Any:
            held, at = (self._prepared, self._controls, self._state), self._shards.index(shard)
            return rings_at(*jax.tree.map(lambda array: _own(array, at), held))

        self._rings = self._spread(rings)

    def load(self, state: State) -> None:
        if len(steps := np.unique(gather_all(self._share, state.step))) > 1:
            raise InputError(f"the processes start at different steps: {steps.tolist()}")
        self._step, self._state = state.step, self._spread(lambda shard: shard.state(state))
        self._make_rings()

    def state(self) -> State:
        network, state = self._network, self._state
        return State(
            _own(state.clock).copy(),
            _own(state.seed).copy(),
            {name: self._by_neuron(name, each) for name, each in state.neurons.items()},
            {
                name: _own(history)[:, : word_count(network.populations[name].size)].copy()
                for name, history in state.spikes.items()
            },
            {
                name: self._by_neuron(network.inputs[name].target, each)
                for name, each in state.inputs.items()
            },
            {
                name: PlasticState(
                    self._by_synapse(name, each.records),
                    self._by_neuron(network.synapses[name].post, each.dopamine),
                )
                for name, each in state.synapses.items()
            },
        )

    def variables(self, population: str) -> list[str]:
        return variable_names(self._state.neurons[population])

    def variable(self, population: str, name: str) -> np.ndarray:
        return self._by_neuron(population, getattr(self._state.neurons[population], name))

    def weights(self, group: str) -> np.ndarray:
        return self._by_synapse(group, self._state.weights(group))

    def control(self, field: str, name: str | None, value: Any) -> None:
        leaves_ring = field == "ablated" and name not in self._controls.ablated
        held = self._spread(lambda shard: shard.control(field, name, value))
        self._controls = with_control(self._controls, field, name, held)
        if leaves_ring and self._rings:
            self._make_rings()

    def _watched(self, probe: Probe) -> tuple[Any, np.ndarray]:
        """Each shard's neurons of a probe, and which of all their columns are not padding."""
        span = self._shards[0].span(probe.population)
        counts = np.bincount(probe.neurons // span, minlength=self._share.count)

        def part(shard: Shard) -> np.ndarray:
            own = shard.neurons(probe.population)
            chosen = probe.neurons[(probe.neurons >= own.start) & (probe.neurons < own.stop)]
            return padded(chosen - np.int32(own.start), int(counts.max()))

        return self._spread(part), np.arange(counts.max()) < counts[:, None]

    def watch(self, probes: tuple[Probe, ...]) -> None:
        self._probes, self._columns = probes, [self._watched(probe) for probe in probes]
        self._capacity, self._samplers = buffers_for(self._network, probes)

    def _samples(self, buffer: Any, real: np.ndarray, rows: int) -> np.ndarray:
        own = np.stack([_own(buffer, at)[:rows] for at in range(len(self._shards))])
        every = gather_all(self._share, own).reshape(len(real), *own.shape[1:])
        return every.transpose(1, 0, 2)[:, real]

    def _chunk(self, steps: int) -> Chunk:
        phases = [(np.int32(self._step % p.every), np.int32(p.every)) for p in self._probes]
        asked, phases = self._spread(lambda _: (np.int32(min(steps, self._capacity)), phases))
        sampled = [Sampled(c[0], *phase) for c, phase in zip(self._columns, phases, strict=True)]
        try:
            chunk = advance_shards(
                (self._prepared, self._state, self._rings, self._controls, asked, sampled),
                self._mesh,
                sizes=tuple(self._network.populations[name].size for name in self._network.names),
                window=min(self._shortest or self._capacity, self._capacity),
                capacity=self._capacity,
                samplers=self._samplers,
            )
            taken, spikes, broken = jax.tree.map(_own, (chunk.steps, chunk.spikes, chunk.broken))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if self._network.share is None:
                raise
            raise lost_peer(error) from None
        samples = [
            self._samples(buffer, real, int(taken) // probe.every + 1)
            for buffer, (_, real), probe in zip(
                chunk.samples, self._columns, self._probes, strict=True
            )
        ]
        return Chunk(chunk.state, chunk.rings, taken, spikes, samples, broken)
