"""One device's part of a network, as a small network that receives all the spikes of the large one.

All shards must have the same shapes, so each is padded with neurons whose spikes are dropped, and
with synapses from a neuron that doesn't exist.
"""

from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Int32

from vessel.device.prepared import Prepared, engine_choices, layout_of, with_merged
from vessel.dynamics.coupling import ByTarget, Link
from vessel.dynamics.neuron import PreparedPopulation
from vessel.exact.sums import Scale
from vessel.exact.table import is_table
from vessel.network.network import Network
from vessel.network.state import PlasticState, State
from vessel.plasticity.clusters import Clusters
from vessel.synapses.base import Group
from vessel.synapses.rows import Rows
from vessel.synapses.share import Share
from vessel.values.parameters import replaced

Tree = TypeVar("Tree")


def padded(values: np.ndarray, length: int) -> np.ndarray:
    """An array with zeros added to its last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, length - values.shape[-1])])


class Shard:
    """Cuts one shard out of a network, its state and its controls.

    `lengths` is the number of synapses that each group is padded to, and is set once all shards
    have found theirs.
    """

    def __init__(self, network: Network, index: int, count: int) -> None:
        self._network, self._share = network, Share(index, index + 1, count)
        self.synapses: dict[str, Int32[np.ndarray, " synapses"]] = {}
        self.lengths: dict[str, int] = {}
        for name, group in network.synapses.items():
            if not group.carries_spikes:
                continue  # every shard has all of a coupling's weights
            own, post = self.neurons(group.post), np.asarray(group.target_rows.target)
            post = post % np.int32(group.n_post)
            chosen = np.flatnonzero((post >= own.start) & (post < own.stop))
            self.synapses[name] = chosen.astype(np.int32)

    def neurons(self, population: str) -> range:
        """The positions of the shard's neurons in a population."""
        return self._share.neurons(self._network.populations[population].size)

    def span(self, population: str) -> int:
        """Their number with the padding."""
        return self._share.span(self._network.populations[population].size)

    def by_neuron(self, population: str, tree: Tree) -> Tree:
        """The shard's part of each array that has a value for each neuron."""
        own, span = self.neurons(population), self.span(population)

        def cut(leaf: Any) -> Any:
            if is_table(leaf) or not np.ndim(leaf):
                return leaf
            return padded(np.asarray(leaf)[own.start : own.stop], span)

        return jax.tree.map(cut, tree, is_leaf=is_table)

    def by_synapse(self, name: str, tree: Tree) -> Tree:
        """The same for the synapses of a group. Every shard has every hyperedge."""
        group = self._network.synapses[name]

        def cut(leaf: Any) -> Any:
            if isinstance(leaf, Clusters):
                return replaced(leaf, values=self.by_neuron(group.post, leaf.values))
            if is_table(leaf) or not np.ndim(leaf):
                return leaf
            if group.fan_out is not None:
                return padded(np.asarray(leaf), len(leaf) + 1)
            return padded(
                group.per_synapse(np.asarray(leaf))[self.synapses[name]], self.lengths[name]
            )

        return jax.tree.map(cut, tree, is_leaf=is_table)

    def _rows(self, name: str, n_sources: int) -> Rows:
        group, kept, length = self._network.synapses[name], self.synapses[name], self.lengths[name]
        rows, span = jax.tree.map(np.asarray, group.target_rows), self.span(group.post)
        offsets = np.full(n_sources * len(rows.delays) + 1, len(kept), np.int32)
        offsets[: len(rows.offsets)], offsets[-1] = np.searchsorted(kept, rows.offsets), length
        port, post = np.divmod(rows.target[kept], np.int32(group.n_post))
        own = port * np.int32(span) + post - np.int32(self.neurons(group.post).start)
        spare = np.arange(length - len(kept), dtype=np.int32) % np.int32(span)
        return Rows(offsets, np.concatenate([own, spare]), rows.delays)

    def _group(self, name: str) -> Group:
        group = self._network.synapses[name]
        sources = self._share.count * self.span(group.pre)
        common = {"weight": self.by_synapse(name, group.weight), "n_post": self.span(group.post)}
        if group.fan_out is None:
            rule = self.by_synapse(name, group.plasticity)
            plain = group.unshared()
            return replaced(plain, rows=self._rows(name, sources), plasticity=rule, **common)
        rows = jax.tree.map(np.asarray, group.rows)
        offsets = np.pad(
            rows.offsets, (0, sources * len(rows.delays) + 1 - len(rows.offsets)), "edge"
        )
        fan_out = self._rows(name, len(group.weight) + 1)
        return replaced(group, rows=replaced(rows, offsets=offsets), fan_out=fan_out, **common)

    def _link(self, population: str, link: Link) -> Link:
        """The terms onto the shard's neurons, padded with ones for a target that doesn't exist."""
        if link.reached is not None:
            return link._replace(reached=self.by_neuron(population, link.reached))
        (offsets, target, entry), span = link.terms, self.span(population)
        offsets = np.pad(offsets, (0, self._share.count * span + 1 - len(offsets)), "edge")
        first, length = self._share.start * span, int(np.diff(offsets[::span]).max())
        own = slice(offsets[first], offsets[first + span])
        target = span - padded(np.int32(first + span) - target[own], length)
        terms = ByTarget(
            offsets[first : first + span + 1] - own.start, target, padded(entry[own], length)
        )
        return Link(terms, padded(link.source[own], length))

    def prepared(
        self,
        neurons: dict[str, PreparedPopulation],
        scales: dict[str, Scale],
        links: dict[str, dict[str, Link]],
    ) -> Prepared:
        """The shard ready to run, from the whole network's constants and scales."""
        own = {name: self.by_neuron(name, each) for name, each in neurons.items()}
        populations = {
            name: replaced(population, model=own[name].model, size=self.span(name), named=None)
            for name, population in self._network.populations.items()
        }
        groups, choices = {name: self._group(name) for name in self.synapses}, engine_choices()
        synapses = self._network.synapses | groups
        network = replaced(self._network, populations=populations, synapses=synapses, inputs={})
        layouts = {
            name: layout_of(network, name, scales[group.post], choices, self.synapses[name])
            for name, group in groups.items()
        }
        cut = {
            name: {key: self._link(name, x) for key, x in each.items()}
            for name, each in links.items()
        }
        return with_merged(Prepared(network, own, scales, layouts, choices, cut))

    def state(self, state: State) -> State:
        """The shard's part of a state. It has all the recent spikes."""
        network = self._network
        return State(
            state.clock,
            state.seed,
            {name: self.by_neuron(name, each) for name, each in state.neurons.items()},
            {
                name: padded(np.asarray(history), self._share.count * self.span(name) // 32)
                for name, history in state.spikes.items()
            },
            {
                name: self.by_neuron(network.inputs[name].target, each)
                for name, each in state.inputs.items()
            },
            {
                name: PlasticState(
                    self.by_synapse(name, each.records),
                    self.by_neuron(network.synapses[name].post, each.dopamine),
                )
                for name, each in state.synapses.items()
            },
        )

    def control(self, field: str, name: str | None, value: Any) -> Any:
        """The shard's part of an entry of `Controls`."""
        if name is None or field == "rewards" or (field == "ablated" and name not in self.synapses):
            return value
        return self.by_synapse(name, value) if field == "ablated" else self.by_neuron(name, value)
