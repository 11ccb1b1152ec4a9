"""Choosing a population, some neurons and a time window from a result or a stored run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.reactive.chunks import Selection, slice_chunk
from vessel.runs.run import Run, reader_of
from vessel.simulation.result import Result
from vessel.validation.arguments import whole_steps
from vessel.values.ids import Ids, NeuronIds
from vessel.values.spikes import Spikes

HasSpikes: TypeAlias = Result | Run | Spikes
UNNAMED = "neurons"
"""Stands for the population of a `Spikes`, which doesn't know its name."""


def _only_population(ids: dict[str, Ids]) -> str:
    if len(ids) > 1:
        names = ", ".join(map(repr, ids))
        raise InputError(f"there are several populations; give population= as one of {names}")
    return next(iter(ids))


class SelectedSpikes(NamedTuple):
    """The spikes of some neurons after the step `first` and up to `last`."""

    ids: dict[str, Ids]
    """The selected neurons of each population, in the population's order."""
    all_ids: dict[str, Ids]
    """All neurons of those populations."""
    dt: float
    first: int
    last: int
    chunks: Callable[[], Iterator[dict[str, Spikes]]]
    """Reads the spikes in consecutive pieces, whose `indices` count along `ids`."""

    def population(self) -> str:
        """The name of the one population."""
        return _only_population(self.ids)

    def positions(self, name: str) -> Int32[np.ndarray, " selected"]:
        """Where each selected neuron is in its whole population."""
        if self.ids[name] is self.all_ids[name]:
            return np.arange(len(self.ids[name]), dtype=np.int32)
        return self.all_ids[name].index(self.ids[name])


def window_of(
    extent: tuple[int, int], dt: float, start: float | None, stop: float | None
) -> tuple[int, int]:
    """The steps of `start` and `stop` ms, kept within the steps that were simulated."""
    first = extent[0] if start is None else max(whole_steps(start, dt, "start"), extent[0])
    last = extent[1] if stop is None else min(whole_steps(stop, dt, "stop"), extent[1])
    if first >= last:
        began, ended = to_ms(extent, dt)
        whole = f"; the data are from {began:.12g} to {ended:.12g} ms" if ended < 1e15 * dt else ""
        raise InputError(f"there is no step between start and stop{whole}")
    return first, last


def _as_result(spikes: Spikes, start: float | None, stop: float | None) -> Result:
    """A result from `start` to `stop`, or else around all of the spikes."""
    ends = spikes.steps[[0, -1]].tolist() if len(spikes) else [0, 0]
    first, last = window_of((0, 2**62), spikes.dt, start, stop)
    if start is None:
        first = max(min(ends[0], last) - 1, 0)
    if stop is None:
        last = max(ends[1], first + 1)
    return slice_chunk(Result(spikes.dt, 0, 2**62, {UNNAMED: spikes}, {}), first, last)


def select_spikes(
    source: HasSpikes,
    population: str | None,
    neurons: NeuronIds | None,
    start: float | None,
    stop: float | None,
    needs_window: bool = False,
) -> SelectedSpikes:
    """The spikes that the arguments choose. With `needs_window`, a `Spikes` needs both times."""
    if isinstance(source, Spikes):
        if population is not None:
            raise InputError("a Spikes holds one population already; leave population out")
        if needs_window and (start is None or stop is None):
            raise InputError(
                "a Spikes doesn't know when its run began and ended; give start= and stop= in ms, "
                "or pass the Result"
            )
        source = _as_result(source, start, stop)
    if isinstance(source, Result):
        ids = {name: each.population_ids for name, each in source.spikes.items()}
    elif isinstance(source, Run):
        ids = source.ids
    else:
        raise InputError(f"expected a Result, a Run or a Spikes, not {type(source).__name__}")
    window = window_of((source.start_step, source.stop_step), source.dt, start, stop)
    selection = Selection(ids)
    if population is not None or neurons is not None:
        population = _only_population(ids) if population is None else population
        selection = selection.narrowed(population, neurons)
        ids = {population: ids[population]}

    def chunks() -> Iterator[dict[str, Spikes]]:
        if isinstance(source, Run):
            pieces = reader_of(source).chunks(window, list(ids))
        else:
            pieces = iter([slice_chunk(source, *window)])
        return (selection.spikes(each.spikes) for each in pieces)

    return SelectedSpikes(selection.ids, ids, source.dt, *window, chunks)
