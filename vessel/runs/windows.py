"""Reading a window of time out of a run's recordings."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vessel.errors import InputError, located
from vessel.runs.manifest import Recording
from vessel.runs.shelf import Shelf
from vessel.runs.tiers import Quantised
from vessel.validation.limits import require_memory
from vessel.values.spikes import Trace


def covers(recording: Recording, first: int, last: int) -> bool:
    """Whether a recording was on in any step after `first` and up to `last`."""
    stop = last if recording.stop_step is None else recording.stop_step
    return max(first, recording.start_step) < min(last, stop)


def boundaries(recording: Recording) -> Iterator[int]:
    """The steps after which a recording or one of its segments begins."""
    yield recording.start_step
    yield from (segment.first_step - recording.every for segment in recording.segments[1:])


def read_window(
    shelf: Shelf,
    population: str,
    variable: str,
    first: int,
    last: int,
    neurons: Any = None,
    *,
    errors: bool = False,
) -> Trace:
    """The samples after the step `first` and up to `last`, or the bounds of their errors."""
    ids, place = shelf.ids_of(population), f"{variable} of {population!r}"
    every = [r for r in shelf.manifest.recordings if r.population == population]
    every = [recording for recording in every if recording.variable == variable]
    if not every:
        raise InputError(f"{shelf.directory}: {place} was not recorded")
    recordings = [each for each in every if covers(each, first, last)] or every[:1]
    probes = [shelf.probe(recording) for recording in recordings]
    with located(f"population {population!r}"):
        wanted = probes[0].neurons if neurons is None else np.unique(ids.index(neurons))
    if not len(wanted):
        raise InputError("neurons is empty")
    if neurons is None and not all(np.array_equal(wanted, probe.neurons) for probe in probes):
        raise InputError(f"the neurons recorded for {place} change in that window; name some")
    require_memory(8 * len(wanted) * (last - first) / recordings[0].every, "that window")

    steps, values = [np.zeros(0, np.int64)], []
    for recording, probe in zip(recordings, probes, strict=True):
        for missing in ids.values[np.setdiff1d(wanted, probe.neurons)[:1]].tolist():
            raise InputError(f"{place} was not recorded for the neuron {missing!r}")
        everyone = len(wanted) == len(probe.neurons)
        columns = slice(None) if everyone else np.searchsorted(probe.neurons, wanted)
        for segment in recording.segments:
            low, high = (
                min(max((step - segment.first_step) // recording.every + 1, 0), segment.rows)
                for step in (first, last)
            )
            if low < high:
                samples = shelf.samples(segment, len(probe.neurons), slice(low, high), columns)
                steps.append(segment.first_step + recording.every * np.arange(low, high))
                if errors:
                    bound = samples.error() if isinstance(samples, Quantised) else 0.0
                    values.append(np.broadcast_to(bound, (high - low, len(wanted))))
                else:
                    values.append(samples.values() if isinstance(samples, Quantised) else samples)
    joined = np.concatenate(values or [np.zeros((0, len(wanted)), np.float32)])
    return Trace(ids.values[wanted], shelf.manifest.dt, np.concatenate(steps), joined)
