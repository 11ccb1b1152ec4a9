"""A stretch of a run as the streams read it, and how to cut one up."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result
from vessel.values.spikes import Spikes, Trace


class Stretch(NamedTuple):
    """A chunk of steps, and the newest intervention on each control before it.

    The `final` stretch has no steps, and follows the end of the run.
    """

    chunk: Result
    controls: Mapping[tuple[str, str | None], Intervention]
    final: bool = False


Feed = Callable[[Stretch], Iterable[tuple[int, Any]]]
"""Turns consecutive stretches into a stream's events, each with its step."""


def part(chunk: Result, start: int, stop: int) -> Result:
    """The steps after `start` up to `stop`, without copying. An initial state's spikes go first."""
    if (start, stop) == (chunk.start_step, chunk.stop_step):
        return chunk
    edges = (start - (start == chunk.start_step), stop)
    spikes, traces = {}, {}
    for name, each in chunk.spikes.items():
        kept = slice(*each.steps.searchsorted(edges, "right"))
        spikes[name] = Spikes(each.population_ids, each.dt, each.steps[kept], each.indices[kept])
    for key, trace in chunk.traces.items():
        kept = slice(*trace.steps.searchsorted(edges, "right"))
        traces[key] = Trace(trace.neuron_ids, trace.dt, trace.steps[kept], trace.values[kept])
    return Result(chunk.dt, start, stop, spikes, traces)


def next_multiple(step: int, every: int) -> int:
    """The first multiple of `every` after `step`."""
    return (step // every + 1) * every


def parts(chunk: Result, every: int) -> Iterator[Result]:
    """A chunk cut at each multiple of `every` steps."""
    start = chunk.start_step
    while start < chunk.stop_step:
        stop = min(next_multiple(start, every), chunk.stop_step)
        yield part(chunk, start, stop)
        start = stop
