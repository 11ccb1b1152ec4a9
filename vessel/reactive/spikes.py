"""The events that are made from spikes: of each step, of each window, and between regions."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from vessel.arrays.display import summarised
from vessel.connectome.graph import Connectome
from vessel.connectome.regions import RegionFlux, region_flux
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.reactive.chunks import ObservedChunk, Selection, split_chunk
from vessel.reactive.stream import same
from vessel.simulation.result import Result
from vessel.values.spikes import Spikes

Keys = Int64[np.ndarray, " spikes"]
"""Spikes as `steps into the chunk * neurons + position`, rising."""


@summarised
class Volley(NamedTuple):
    """The spikes of one population in one time step.

    Attributes:
        t_ms: The time in ms.
        population: The name of the population.
        neuron_ids: The ids of the neurons that fired.
    """

    t_ms: float
    population: str
    neuron_ids: Shaped[np.ndarray, " fired"]


@summarised
class FiringChange(NamedTuple):
    """A change, from one time step to the next, in the set of neurons that fire.

    Attributes:
        t_ms: The time in ms.
        population: The name of the population.
        started: The ids of the neurons that fire now, and did not in the step before.
        stopped: The ids of the neurons that fired in the step before, and do not now.
    """

    t_ms: float
    population: str
    started: Shaped[np.ndarray, " started"]
    stopped: Shaped[np.ndarray, " stopped"]


def _keys(spikes: Spikes, start: int) -> Keys:
    return (spikes.steps - start) * len(spikes.population_ids) + spikes.indices


def _by_step(chunk: Result, spikes: Spikes, *keys: Keys) -> Iterator[tuple[Any, ...]]:
    """For each step in which there is any key: the step, its time, and the ids of each `keys`."""
    size = len(spikes.population_ids)
    starts = np.arange(chunk.stop_step - chunk.start_step + 2) * size
    rows = np.flatnonzero(sum(np.diff(each.searchsorted(starts)) for each in keys))

    def split(each: Keys) -> Iterator[Shaped[np.ndarray, " ids"]]:
        ids = spikes.population_ids.values[each - each // size * size]
        # Subscribers share the ids.
        ids.flags.writeable = False
        edges = [*each.searchsorted(rows * size).tolist(), len(each)]
        return map(ids.__getitem__, map(slice, edges, edges[1:]))

    steps = rows + chunk.start_step
    return zip(steps.tolist(), to_ms(steps, chunk.dt).tolist(), *map(split, keys), strict=True)


def _absent(keys: Keys, among: Keys) -> Bool[np.ndarray, " spikes"]:
    return np.append(among, -1)[among.searchsorted(keys)] != keys


def volleys(selection: Selection, observed: ObservedChunk) -> Iterator[tuple[int, Volley]]:
    """The events of `Streams.spikes`."""
    chunk = observed.chunk
    for name, spikes in selection.spikes(chunk.spikes).items():
        if len(spikes):
            for step, t, ids in _by_step(chunk, spikes, _keys(spikes, chunk.start_step)):
                yield step, Volley(t, name, ids)


class FiringChanges:
    """The events of `Streams.firing`. It compares a whole chunk with itself, shifted by a step."""

    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._firing = dict.fromkeys(selection.ids, np.zeros(0, np.int64))

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, FiringChange]]:
        chunk = observed.chunk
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
            for step, t, began, ended in _by_step(chunk, spikes, started, stopped):
                yield step, FiringChange(t, name, began, ended)


@summarised
class Window(NamedTuple):
    """The spikes in one time window.

    Attributes:
        t_ms: The end of the window in ms. A spike at this time is included.
        start_ms: The start of the window in ms.
        spikes: The spikes of each population.
    """

    t_ms: float
    start_ms: float
    spikes: dict[str, Spikes]

    @property
    def rates(self) -> dict[str, float]:
        """Each population's mean rate in Hz."""
        ms = round(self.t_ms - self.start_ms, 9)
        return {
            name: 1000 * len(each) / (len(each.population_ids) * ms)
            for name, each in self.spikes.items()
        }


class Rate(NamedTuple):
    """The mean firing rate of a population in one time window.

    Attributes:
        t_ms: The end of the window in ms.
        population: The name of the population.
        rate: The rate in Hz.
    """

    t_ms: float
    population: str
    rate: float


class _WindowSplitter:
    """Cuts a run at multiples of `every` steps, and says which piece ends a window."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._selection, self._every = selection, every
        self._start: int | None = None

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[Result, int | None]]:
        """Each piece, with the step at which its window began if the window ends with it."""
        chunk = observed.chunk
        spikes = self._selection.spikes(chunk.spikes)
        narrowed = Result(chunk.dt, chunk.start_step, chunk.stop_step, spikes, {})
        if observed.final and self._start is not None:
            yield narrowed, self._start
        for piece in split_chunk(narrowed, self._every):
            start = piece.start_step if self._start is None else self._start
            ends = piece.stop_step % self._every == 0
            self._start = None if ends else start
            yield piece, start if ends else None


class Windows:
    """The events of `Streams.windows`."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._split = _WindowSplitter(selection, every)
        self._kept: list[Result] = []

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, Window]]:
        for piece, start in self._split(observed):
            if piece.spikes:
                self._kept.append(piece)
            if start is not None:
                spikes, self._kept = Result.join(self._kept).spikes, []
                stop_ms, start_ms = to_ms([piece.stop_step, start], piece.dt).tolist()
                yield piece.stop_step, Window(stop_ms, start_ms, spikes)


class Rates:
    """The events of `Streams.rates`. It keeps counts, so a window may be of any length."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._split, self._ids = _WindowSplitter(selection, every), selection.ids
        self._counts = dict.fromkeys(selection.ids, 0)
        self._emitted: dict[str, float] = {}

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, Rate]]:
        for piece, start in self._split(observed):
            for name, spikes in piece.spikes.items():
                self._counts[name] += len(spikes)
            if start is None:
                continue
            t_ms, ms = to_ms([piece.stop_step, piece.stop_step - start], piece.dt).tolist()
            for name, ids in self._ids.items():
                rate, self._counts[name] = 1000 * self._counts[name] / (len(ids) * ms), 0
                if rate != self._emitted.get(name):
                    self._emitted[name] = rate
                    yield piece.stop_step, Rate(t_ms, name, rate)


def connectome_population(
    selection: Selection, connectomes: Mapping[str, Connectome], by: str
) -> tuple[str, Connectome]:
    """The one selected population that is made of a connectome's neurons, and that connectome."""
    if not connectomes:
        raise InputError("region flux needs a connectome: Streams(simulation, connectomes={…})")
    found = [
        (name, connectome)
        for name, ids in selection.ids.items()
        for connectome in connectomes.values()
        if (connectome.ids.find(ids.values) >= 0).all()
    ]
    found = [pair for pair in found if len(selection.ids[pair[0]]) == pair[1].n_neurons] or found
    if len(found) != 1:
        raise InputError(
            "region flux needs just one population whose ids are those of just one connectome, "
            f"but there are {len(found)}; choose it with streams.select(population)"
        )
    # An attribute that cannot be grouped by is refused now, and not after the first window.
    region_flux(found[0][1], ([], []), 0, 1, by=by)
    return found[0]


class RegionFluxes:
    """The events of `Streams.region_flux`. It computes nothing while the spike counts repeat."""

    def __init__(
        self, selection: Selection, every: int, population: str, connectome: Connectome, by: str
    ) -> None:
        self._windows = Windows(selection.narrowed(population, None), every)
        self._population, self._connectome, self._by = population, connectome, by
        self._emitted: object = None

    def __call__(self, observed: ObservedChunk) -> Iterator[tuple[int, RegionFlux]]:
        for step, window in self._windows(observed):
            spikes = window.spikes[self._population]
            counts = (window.rates, spikes.counts() if len(spikes) else None)
            if not same(counts, self._emitted):
                self._emitted, times = counts, (window.start_ms, window.t_ms)
                yield step, region_flux(self._connectome, spikes, *times, by=self._by)
