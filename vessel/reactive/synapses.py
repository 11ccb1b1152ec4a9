"""The events of synapse groups: weight statistics, rewards and ablations."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from vessel.arrays.display import summarised
from vessel.connectome.events import Perturbation, SynapseAblated, SynapseRestored
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.reactive.chunks import STATIC_WEIGHTS, ObservedChunk, Selection, next_multiple
from vessel.simulation.changes import Intervention

ReadWeights = Callable[[str], Float32[np.ndarray, " synapses"]]
_Statistics = tuple[int, float, float, float, float]
_BLOCK = 2**16


class WeightStatistics(NamedTuple):
    """The statistics of a synapse group's weights.

    Attributes:
        t_ms: The time in ms.
        group: The name of the group.
        n_weights: The number of weights. A hyperedge has one.
        mean: Their mean.
        sd: Their standard deviation.
        min: The lowest weight.
        max: The highest weight.
    """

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
    """The groups onto the selection whose weights a rule changes."""
    return [
        name
        for name, group in network.synapses.items()
        if group.post in selection.ids and group.learns
    ]


class WeightChanges:
    """The events of `Streams.weights`, which reads the weights `every` so many steps.

    Static weights are summarised at first, and again only after they have been set. Plastic ones
    come from `read`, which for a stored run (not `is_live`) has them only at the end.
    """

    def __init__(
        self, network: Network, selection: Selection, read: ReadWeights, every: int, is_live: bool
    ) -> None:
        self._dt, self._read, self._every, self._is_live = network.dt, read, every, is_live
        self._plastic = plastic_groups(network, selection)
        groups = {n: each for n, each in network.synapses.items() if each.post in selection.ids}
        self._chosen = {name: selection.onto(group) for name, group in groups.items()}
        self._unreported = {n: g.weights() for n, g in groups.items() if n not in self._plastic}
        """The static weights that are new since the last reading."""
        self._edits: dict[str, Intervention] = {}
        self._emitted: dict[str, _Statistics] = {}
        self._opened = False

    def _changes(
        self, groups: Iterable[tuple[str, np.ndarray]], step: int
    ) -> Iterator[tuple[int, WeightStatistics]]:
        for name, all_weights in groups:
            weights = np.asarray(all_weights)[self._chosen[name]]
            if len(weights) and (statistics := _statistics(weights)) != self._emitted.get(name):
                self._emitted[name] = statistics
                yield step, WeightStatistics(float(to_ms(step, self._dt)), name, *statistics)

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, WeightStatistics]]:
        chunk, final = observed.chunk, observed.final
        for name in self._chosen:
            edit = observed.controls.get((STATIC_WEIGHTS, name))
            if edit is not None and edit is not self._edits.get(name):
                self._edits[name], self._unreported[name] = edit, edit.value.values
        if self._plastic and not self._is_live and not final:
            return
        # An edit ends a chunk, so the static weights are the same throughout this one.
        waits = self._opened and not final
        step = next_multiple(chunk.start_step, self._every) if waits else chunk.start_step
        if step <= chunk.stop_step:
            new, self._unreported, self._opened = self._unreported, {}, True
            yield from self._changes(new.items(), step)
        if final or chunk.stop_step % self._every == 0:
            yield from self._changes(((n, self._read(n)) for n in self._plastic), chunk.stop_step)


@summarised
class Reward(NamedTuple):
    """The total reward that a synapse group received at the end of one time step.

    Attributes:
        t_ms: The time in ms.
        group: The name of the group.
        reward: One number, or one for each cluster.
    """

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
    """The events of synapses being ablated and restored. An event's `reason` is its group."""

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
