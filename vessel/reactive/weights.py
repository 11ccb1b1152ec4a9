"""Statistics of the weights, read only while someone subscribes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float32

from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.reactive.selection import Selection
from vessel.reactive.stretch import Stretch

ReadWeights = Callable[[str], Float32[np.ndarray, " synapses"]]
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


def _statistics(
    weights: Float32[np.ndarray, " synapses"],
) -> tuple[int, float, float, float, float]:
    if not weights.strides[0]:
        return len(weights), float(weights[0]), 0.0, float(weights[0]), float(weights[0])
    mean, squares = float(weights.mean(dtype=np.float64)), 0.0
    for start in range(0, len(weights), _BLOCK):
        offsets = weights[start : start + _BLOCK].astype(np.float64) - mean
        squares += float(np.einsum("i,i", offsets, offsets))
    sd = (squares / len(weights)) ** 0.5
    return len(weights), mean, sd, float(weights.min()), float(weights.max())


def learns(network: Network, selection: Selection) -> list[str]:
    """The groups onto the selection whose weights can change."""
    return [
        name
        for name, group in network.synapses.items()
        if group.post in selection.ids and group.learns
    ]


class WeightChanges:
    """The feed of `Streams.weights`. Weights that cannot change are summed up just once.

    The others are read `every` so many steps, or with None only at the end of the run.
    """

    def __init__(
        self, network: Network, selection: Selection, read: ReadWeights, every: int | None
    ) -> None:
        self._network, self._read, self._every = network, read, every
        self._plastic = learns(network, selection)
        self._chosen = {
            name: selection.onto(group)
            for name, group in network.synapses.items()
            if group.post in selection.ids
        }
        self._told: dict[str, tuple[int, float, float, float, float]] = {}
        self._opened = False

    def _weights(self, name: str) -> np.ndarray:
        if name in self._plastic:
            return self._read(name)
        return self._network.synapses[name].weights()

    def _changes(self, names: list[str], step: int) -> Iterator[tuple[int, WeightStatistics]]:
        for name in names:
            weights = self._weights(name)[self._chosen[name]]
            if len(weights) and (statistics := _statistics(weights)) != self._told.get(name):
                self._told[name] = statistics
                t_ms = float(to_ms(step, self._network.dt))
                yield step, WeightStatistics(t_ms, name, *statistics)

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, WeightStatistics]]:
        chunk = stretch.chunk
        if self._every is None and self._plastic and not stretch.final:
            return
        if not self._opened:
            self._opened = True
            fixed = [name for name in self._chosen if name not in self._plastic]
            yield from self._changes(fixed, chunk.start_step)
        on_time = self._every is not None and chunk.stop_step % self._every == 0
        if on_time != stretch.final:
            yield from self._changes(self._plastic, chunk.stop_step)
