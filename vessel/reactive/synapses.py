"""The events of synapse groups: weight statistics, rewards and ablations."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from vessel.connectome.events import Perturbation, SynapseAblated, SynapseRestored
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.reactive.chunks import ObservedChunk, Selection

ReadWeights = Callable[[str], Float32[np.ndarray, " synapses"]]
_Statistics = tuple[int, float, float, float, float]
_BLOCK = 2**16


class WeightStatistics(NamedTuple):
    """The weights of a synapse group at `t_ms`. A hyperedge has one weight."""

    t_ms: float
    group: str
    n_weights: int
    mean: float
    sd: float
    min: float
    max: float


def _statistics(weights: Float32[np.ndarray, " synapses"]) -> _Statistics:
    if not weights.strides[0]:
        return len(weights), float(weights[0]), 0.0, float(weights[0]), float(weights[0])
    mean, squares = float(weights.mean(dtype=np.float64)), 0.0
    for start in range(0, len(weights), _BLOCK):
        offsets = weights[start : start + _BLOCK].astype(np.float64) - mean
        squares += float(np.einsum("i,i", offsets, offsets))
    sd = (squares / len(weights)) ** 0.5
    return len(weights), mean, sd, float(weights.min()), float(weights.max())


def plastic_groups(network: Network, selection: Selection) -> list[str]:
    """The groups onto the selection whose weights can change."""
    return [
        name
        for name, group in network.synapses.items()
        if group.post in selection.ids and group.learns
    ]


class WeightChanges:
    """The events of `Streams.weights`. Weights that cannot change are summed up just once.

    The others are read `every` so many steps, or with None only at the end of the run.
    """

    def __init__(
        self, network: Network, selection: Selection, read: ReadWeights, every: int | None
    ) -> None:
        self._network, self._read, self._every = network, read, every
        self._plastic = plastic_groups(network, selection)
        self._chosen = {
            name: selection.onto(group)
            for name, group in network.synapses.items()
            if group.post in selection.ids
        }
        self._emitted: dict[str, _Statistics] = {}
        self._opened = False

    def _weights(self, name: str) -> np.ndarray:
        if name in self._plastic:
            return self._read(name)
        return self._network.synapses[name].weights()

    def _changes(self, names: list[str], step: int) -> Iterator[tuple[int, WeightStatistics]]:
        for name in names:
            weights = self._weights(name)[self._chosen[name]]
            if len(weights) and (statistics := _statistics(weights)) != self._emitted.get(name):
                self._emitted[name] = statistics
                t_ms = float(to_ms(step, self._network.dt))
                yield step, WeightStatistics(t_ms, name, *statistics)

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, WeightStatistics]]:
        chunk = observed.chunk
        if self._every is None and self._plastic and not observed.final:
            return
        if not self._opened:
            self._opened = True
            fixed = [name for name in self._chosen if name not in self._plastic]
            yield from self._changes(fixed, chunk.start_step)
        on_time = self._every is not None and chunk.stop_step % self._every == 0
        if on_time != observed.final:
            yield from self._changes(self._plastic, chunk.stop_step)


class Reward(NamedTuple):
    """All the reward that a group got at the end of a step: a number, or one for each cluster."""

    t_ms: float
    group: str
    reward: float | Float32[np.ndarray, " clusters"]


def rewards(
    selection: Selection, network: Network, observed: ObservedChunk
) -> Iterator[tuple[int, Reward]]:
    """The events of `Streams.rewards`."""
    for step, kind, name, value in observed.controls.values():
        due = kind == "rewards" and observed.chunk.start_step == step < observed.chunk.stop_step
        if due and network.group(str(name)).post in selection.ids:
            reward = value.copy() if value.ndim else float(value)
            yield step + 1, Reward(float(to_ms(step + 1, network.dt)), str(name), reward)


class Ablations:
    """The events of synapses being cut and put back. An event's `reason` is its group."""

    def __init__(self, selection: Selection, network: Network) -> None:
        self._network, self._selection = network, selection
        self._cut: dict[str, Bool[np.ndarray, " weights"]] = {}

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, Perturbation]]:
        for _, kind, name, cut in observed.controls.values():
            if kind != "ablated" or name is None or cut is self._cut.get(name):
                continue
            before, self._cut[name] = self._cut.get(name, np.False_), cut
            group, populations = self._network.group(name), self._network.populations
            if group.post not in self._selection.ids:
                continue
            for event, chosen in (SynapseAblated, cut & ~before), (SynapseRestored, ~cut & before):
                sources, targets = group.pairs(chosen)
                pre = populations[group.pre].ids.values[sources]
                post = populations[group.post].ids.values[targets]
                kept = self._selection.ids[group.post].find(post) >= 0
                if kept.any():
                    yield observed.chunk.start_step, event(pre[kept], post[kept], name)
