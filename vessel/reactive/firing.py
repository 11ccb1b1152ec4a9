"""Who fires in each step, and how that differs from the step before."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from vessel.exact.clock import to_ms
from vessel.reactive.selection import Selection
from vessel.reactive.stretch import Stretch
from vessel.values.spikes import Spikes

Keys = Int64[np.ndarray, " spikes"]
"""Spikes as `steps into the chunk * neurons + position`, rising."""


class Volley(NamedTuple):
    """The neurons of a population that fired in one step."""

    t_ms: float
    population: str
    neuron_ids: Shaped[np.ndarray, " fired"]


class FiringChange(NamedTuple):
    """The ids that fire at `t_ms` and didn't in the step before, and those that did and don't."""

    t_ms: float
    population: str
    started: Shaped[np.ndarray, " started"]
    stopped: Shaped[np.ndarray, " stopped"]


def _cut(
    spikes: Spikes, keys: Keys, rows: Int64[np.ndarray, " rows"]
) -> Iterator[Shaped[np.ndarray, " ids"]]:
    """The ids in each of some steps, which are shared between subscribers and so read-only."""
    size = len(spikes.population_ids)
    ids = spikes.population_ids.values[keys - keys // size * size]
    ids.flags.writeable = False
    edges = [*keys.searchsorted(rows * size).tolist(), len(keys)]
    return map(ids.__getitem__, map(slice, edges, edges[1:]))


def _keys(spikes: Spikes, start: int) -> Keys:
    return (spikes.steps - start) * len(spikes.population_ids) + spikes.indices


def _rows(size: int, n_steps: int, *keys: Keys) -> Int64[np.ndarray, " rows"]:
    """The steps of a chunk in which there is any key."""
    edges = np.arange(n_steps + 2) * size
    return np.flatnonzero(sum(np.diff(each.searchsorted(edges)) for each in keys))


def _absent(keys: Keys, among: Keys) -> Bool[np.ndarray, " spikes"]:
    return np.append(among, -1)[among.searchsorted(keys)] != keys


def volleys(selection: Selection, stretch: Stretch) -> Iterator[tuple[int, Volley]]:
    """The feed of `Streams.spikes`."""
    chunk = stretch.chunk
    for name, spikes in selection.spikes(chunk.spikes).items():
        if len(spikes):
            keys = _keys(spikes, chunk.start_step)
            rows = _rows(len(spikes.population_ids), chunk.stop_step - chunk.start_step, keys)
            steps = rows + chunk.start_step
            times = to_ms(steps, chunk.dt).tolist()
            for step, t, ids in zip(steps.tolist(), times, _cut(spikes, keys, rows), strict=True):
                yield step, Volley(t, name, ids)


class FiringChanges:
    """The feed of `Streams.firing`. It compares a whole chunk with itself, shifted by a step."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._firing = dict.fromkeys(selection.ids, np.zeros(0, np.int64))

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, FiringChange]]:
        chunk = stretch.chunk
        n_steps = chunk.stop_step - chunk.start_step
        for name, spikes in self._selection.spikes(chunk.spikes).items():
            firing, size = self._firing[name], len(spikes.population_ids)
            if not len(spikes) and not len(firing):
                continue
            keys = _keys(spikes, chunk.start_step)
            if (keys[1:] <= keys[:-1]).any():
                # A stored run has the spikes of a reset after the others of their step.
                keys = np.unique(keys)
            # The spikes of an initial state join those of the step that the chunk follows.
            first = keys.searchsorted(size)
            opened = np.union1d(firing, keys[:first]) if first else firing
            now = np.concatenate([opened, keys[first:]])
            last = now.searchsorted(n_steps * size)
            before = np.concatenate([firing, now[:last] + size])
            self._firing[name] = now[last:] - n_steps * size
            started, stopped = now[_absent(now, before)], before[_absent(before, now)]
            rows = _rows(size, n_steps, started, stopped)
            steps = rows + chunk.start_step
            for step, t, began, ended in zip(
                steps.tolist(),
                to_ms(steps, chunk.dt).tolist(),
                _cut(spikes, started, rows),
                _cut(spikes, stopped, rows),
                strict=True,
            ):
                yield step, FiringChange(t, name, began, ended)
