"""The chunks of a run as streams read them, cut by time and by neuron."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int32

from vessel.errors import InputError, located, unknown
from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result
from vessel.synapses.base import Group
from vessel.values.ids import Ids, NeuronIds
from vessel.values.spikes import Spikes, Trace, spikes_between

STATIC_WEIGHTS = "weights"
"""Among the controls, the kind of an edit of weights that no rule changes."""


class ObservedChunk(NamedTuple):
    """A chunk of steps, and the newest intervention on each control before it.

    The `final` one has no steps, and follows the end of the run.
    """

    chunk: Result
    controls: Mapping[tuple[str, str | None], Intervention]
    final: bool = False


EventSource = Callable[[ObservedChunk], Iterable[tuple[int, Any]]]
"""Turns consecutive chunks into a stream's events, each with its step."""


def slice_chunk(chunk: Result, start: int, stop: int) -> Result:
    """The steps after `start` up to `stop`, without copying. An initial state's spikes go first."""
    if (start, stop) == (chunk.start_step, chunk.stop_step):
        return chunk
    edges = (start - (start == chunk.start_step), stop)
    spikes = {name: spikes_between(each, *edges) for name, each in chunk.spikes.items()}
    traces = {}
    for key, trace in chunk.traces.items():
        kept = slice(*trace.steps.searchsorted(edges, "right"))
        traces[key] = Trace(trace.neuron_ids, trace.dt, trace.steps[kept], trace.values[kept])
    return Result(chunk.dt, start, stop, spikes, traces)


def next_multiple(step: int, every: int) -> int:
    """The first multiple of `every` after `step`."""
    return (step // every + 1) * every


def split_chunk(chunk: Result, every: int) -> Iterator[Result]:
    """A chunk cut at each multiple of `every` steps."""
    start = chunk.start_step
    while start < chunk.stop_step:
        stop = min(next_multiple(start, every), chunk.stop_step)
        yield slice_chunk(chunk, start, stop)
        start = stop


class Selection:
    """Whole populations, or some neurons of one, which then count as the whole of it."""

    def __init__(
        self, ids: Mapping[str, Ids], positions: Int32[np.ndarray, " neurons"] | None = None
    ) -> None:
        self.ids = dict(ids)
        self._positions = positions
        """For each neuron of the population its position among the selected, or -1."""

    def narrowed(self, population: str, neurons: NeuronIds | None) -> "Selection":
        """One of the populations, or the neurons of it that have these ids."""
        if not isinstance(population, str) or population not in self.ids:
            raise unknown("population", population, self.ids)
        ids = self.ids[population]
        if neurons is None:
            return Selection({population: ids}, self._positions)
        with located(f"population {population!r}"):
            chosen = np.unique(ids.index(neurons))
        if not len(chosen):
            raise InputError(
                "neurons is empty; list some ids, or leave it out to choose all neurons"
            )
        # The extra place takes the -1 of a neuron that was left out before.
        positions = np.full(len(ids) + 1, -1, np.int32)
        positions[chosen] = np.arange(len(chosen))
        positions = positions[:-1] if self._positions is None else positions[self._positions]
        return Selection({population: Ids(ids.values[chosen])}, positions)

    def spikes(self, spikes: Mapping[str, Spikes]) -> dict[str, Spikes]:
        """The spikes of the selected neurons."""
        if self._positions is None:
            return {name: each for name, each in spikes.items() if name in self.ids}
        selected = {}
        for name in self.ids.keys() & spikes.keys():
            each = spikes[name]
            positions = self._positions[each.indices]
            kept = positions >= 0
            selected[name] = Spikes(self.ids[name], each.dt, each.steps[kept], positions[kept])
        return selected

    def columns(
        self, population: str, labels: np.ndarray, group: Group | None
    ) -> Bool[np.ndarray, " columns"] | slice:
        """Which of a trace's labels are selected: neurons' ids, or positions in a `group`."""
        if self._positions is None:
            return slice(None)
        if group is None:
            return self.ids[population].find(labels) >= 0
        return group.onto(self._positions >= 0)[labels]

    def onto(self, group: Group) -> Bool[np.ndarray, " weights"] | slice:
        """Which weights of a group onto a selected population reach a selected neuron."""
        return slice(None) if self._positions is None else group.onto(self._positions >= 0)
