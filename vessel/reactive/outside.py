"""What was done to a run from outside, as events: rewards, and synapses cut or put back."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from vessel.connectome.events import Perturbation, SynapseAblated, SynapseRestored
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.reactive.selection import Selection
from vessel.reactive.stretch import Stretch


class Reward(NamedTuple):
    """All the reward that a group got at the end of a step: a number, or one for each cluster."""

    t_ms: float
    group: str
    reward: float | Float32[np.ndarray, " clusters"]


def rewards(
    network: Network, selection: Selection, stretch: Stretch
) -> Iterator[tuple[int, Reward]]:
    """The feed of `Streams.rewards`."""
    for step, kind, name, value in stretch.controls.values():
        due = kind == "rewards" and stretch.chunk.start_step == step < stretch.chunk.stop_step
        if due and network.group(str(name)).post in selection.ids:
            reward = value.copy() if value.ndim else float(value)
            yield step + 1, Reward(float(to_ms(step + 1, network.dt)), str(name), reward)


class Ablations:
    """The feed of the synapses that a run cuts and puts back. An event's `reason` is its group."""

    def __init__(self, network: Network, selection: Selection) -> None:
        self._network, self._selection = network, selection
        self._cut: dict[str, Bool[np.ndarray, " weights"]] = {}

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, Perturbation]]:
        for _, kind, name, cut in stretch.controls.values():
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
                    yield stretch.chunk.start_step, event(pre[kept], post[kept], name)
