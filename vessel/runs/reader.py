"""Reading the files of a run directory, each checked against its hash."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int32

from vessel.engine import Probe
from vessel.errors import InputError, located, unknown
from vessel.network.network import Network
from vessel.runs.checkpoints import read_checkpoint
from vessel.runs.logs import NO_EVENTS, read_interventions, read_spikes
from vessel.runs.manifest import (
    MANIFEST,
    NETWORK,
    CheckpointEntry,
    LogFile,
    Manifest,
    RecordingEntry,
    Segment,
    file_record,
    read_manifest,
)
from vessel.runs.voltages import Quantised, Samples, read_neurons, read_segment
from vessel.simulation.changes import Intervention
from vessel.simulation.digest import ARITHMETIC_VERSION
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.simulation.timeline import Snapshot
from vessel.storage.archive import DamagedFile, open_archive
from vessel.storage.names import stored_variable
from vessel.storage.networks import load_network, stored_ids
from vessel.validation.arguments import own_models
from vessel.validation.limits import require_memory
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes, Trace


def _covers(recording: RecordingEntry, first: int, last: int) -> bool:
    """Whether a recording was on in any step after `first` and up to `last`."""
    stop = last if recording.stop_step is None else recording.stop_step
    return max(first, recording.start_step) < min(last, stop)


def _boundaries(recording: RecordingEntry) -> Iterator[int]:
    """The steps after which a recording or one of its segments begins."""
    yield recording.start_step
    yield from (segment.first_step - recording.every for segment in recording.segments[1:])


def _between(spikes: Spikes, after: int, last: int) -> Spikes:
    part = slice(*np.searchsorted(spikes.steps, [after, last], side="right"))
    return Spikes(spikes.population_ids, spikes.dt, spikes.steps[part], spikes.indices[part])


class RunReader:
    """The files of a run, each checked against its hash before it is first decoded."""

    def __init__(
        self, directory: Path, models: Iterable[Any] = (), manifest: Manifest | None = None
    ) -> None:
        self.directory, self.manifest = directory, manifest or read_manifest(directory)
        self._models = own_models(models)
        self._verified: set[str] = set()

    def require_same_arithmetic(self) -> None:
        """Refuse to go on from a run whose steps this release computes differently."""
        if (version := self.manifest.arithmetic_version) != ARITHMETIC_VERSION:
            raise InputError(
                f"{self.directory} was run with version {version} of Vessel's arithmetic, and "
                f"this release, which has version {ARITHMETIC_VERSION}, cannot go on from it"
            )

    def path(self, name: str) -> Path:
        """The path of a file or a folder, which must be as the manifest lists it."""
        if name not in self._verified:
            if not (listed := self.manifest.files_in(name)):
                raise DamagedFile(self.directory / MANIFEST, f"it has no hash for {name}")
            for each in listed:
                if not (path := self.directory / each).is_file():
                    raise DamagedFile(path, "it is missing")
                if file_record(path) != self.manifest.files[each]:
                    raise DamagedFile(path, f"its SHA-256 is not the one in {MANIFEST}")
            self._verified.add(name)
        return self.directory / name

    @cached_property
    def network(self) -> Network:
        """The network, which needs the user's models."""
        return load_network(self.path(NETWORK), models=self._models).network

    @cached_property
    def ids(self) -> dict[str, Ids]:
        """The ids of each population."""
        if "network" in vars(self):
            return {name: self.network.populations[name].ids for name in self.network.names}
        with open_archive(self.path(NETWORK)) as arrays:
            return stored_ids(arrays)

    def ids_of(self, population: str) -> Ids:
        """The ids of one population."""
        if population not in self.ids:
            raise unknown("population", population, self.ids)
        return self.ids[population]

    def spikes(self, log: LogFile, names: Collection[str]) -> dict[str, Spikes]:
        """The spikes of some populations in one file of the log."""
        return read_spikes(self.path(log.path), log, self.ids, self.manifest.dt, names)

    def interventions(self, skipped: int = 0) -> Iterator[Intervention]:
        """The logged interventions after the first `skipped`."""
        for log in self.manifest.intervention_log:
            if skipped < log.count:
                yield from read_interventions(self.path(log.path), log)[max(skipped, 0) :]
            skipped -= log.count

    def snapshot(self, checkpoint: CheckpointEntry) -> Snapshot:
        """What a checkpoint holds."""
        return read_checkpoint(self.path(checkpoint.path), self.network, checkpoint.step)

    def columns(self, recording: RecordingEntry) -> Int32[np.ndarray, " neurons"]:
        """The positions of the neurons that a recording sampled."""
        return read_neurons(self.path(recording.neurons), len(self.ids_of(recording.population)))

    def probe(self, recording: RecordingEntry, simulation: Simulation) -> Probe:
        """The probe that continues a recording, whose variable may since have been renamed."""
        name, columns = recording.population, self.columns(recording)
        model, types = self.network.population(name).model, timeline_of(simulation).live.types
        renamed = {stored_variable(model, each): each for each in types.neurons[name]._fields}
        variable = renamed.get(recording.variable, recording.variable)
        simulation.read(name, variable)
        return Probe(name, variable, columns, recording.every)

    def samples(self, segment: Segment, width: int, *chosen: Any) -> Samples:
        """A segment, or some rows and columns of it."""
        return read_segment(self.path(segment.path), segment, width, *chosen)

    def trace(
        self, key: tuple[str, str], first: int, last: int, neurons: Any = None, errors: bool = False
    ) -> Trace:
        """The samples after the step `first` and up to `last`, or the bounds of their errors."""
        population, variable = key
        ids, place = self.ids_of(population), f"{variable} of {population!r}"
        every = [r for r in self.manifest.recordings if (r.population, r.variable) == key]
        if not every:
            raise InputError(f"{self.directory}: {place} was not recorded")
        recordings = [each for each in every if _covers(each, first, last)] or every[:1]
        sampled = [self.columns(recording) for recording in recordings]
        with located(f"population {population!r}"):
            wanted = sampled[0] if neurons is None else np.unique(ids.index(neurons))
        if not len(wanted):
            raise InputError("neurons is empty")
        if neurons is None and not all(np.array_equal(wanted, each) for each in sampled):
            raise InputError(f"the neurons recorded for {place} change in that window; name some")
        require_memory(8 * len(wanted) * (last - first) / recordings[0].every, "that window")

        steps, values = [np.zeros(0, np.int64)], []
        for recording, present in zip(recordings, sampled, strict=True):
            for missing in ids.values[np.setdiff1d(wanted, present)[:1]].tolist():
                raise InputError(f"{place} was not recorded for the neuron {missing!r}")
            everyone = len(wanted) == len(present)
            columns = slice(None) if everyone else np.searchsorted(present, wanted)
            for segment in recording.segments:
                low = max((first - segment.first_step) // recording.every + 1, 0)
                high = min((last - segment.first_step) // recording.every + 1, segment.rows)
                if low < high:
                    samples = self.samples(segment, len(present), slice(low, high), columns)
                    steps.append(segment.first_step + recording.every * np.arange(low, high))
                    if isinstance(samples, Quantised):
                        samples = samples.error() if errors else samples.values()
                    elif errors:
                        samples = np.zeros(len(wanted))
                    values.append(np.broadcast_to(samples, (high - low, len(wanted))))
        joined = np.concatenate(values or [np.zeros((0, len(wanted)), np.float32)])
        return Trace(ids.values[wanted], self.manifest.dt, np.concatenate(steps), joined)

    def chunks(
        self,
        window: tuple[int, int] | None = None,
        populations: Collection[str] | None = None,
        traces: bool = False,
    ) -> Iterator[Result]:
        """The steps after `window[0]` up to `window[1]` as one or more results of bounded size."""
        manifest, names = self.manifest, self.ids if populations is None else populations
        start, stop = window or (manifest.start_step, manifest.stop_step)
        recordings = manifest.recordings if traces else []
        cuts = sorted({step for recording in recordings for step in _boundaries(recording)})
        before = start - (start == manifest.start_step)
        if start == stop:
            none = {name: Spikes(self.ids_of(name), manifest.dt, *NO_EVENTS) for name in names}
            yield Result(manifest.dt, start, stop, none, {})
        for log in manifest.spike_log:
            if start == stop or log.start_step > stop or log.stop_step <= start:
                continue
            begin, end = max(log.start_step, start), min(log.stop_step, stop)
            inside = cuts[bisect_right(cuts, begin) : bisect_left(cuts, end)]
            spikes = self.spikes(log, names)
            for first, last in pairwise([begin, *inside, end]):
                # An initial state or a reset at the start of a file has spikes with that very step.
                after = max(first - (first == log.start_step), before)
                keys = [(r.population, r.variable) for r in recordings if _covers(r, first, last)]
                found = {name: _between(each, after, last) for name, each in spikes.items()}
                samples = {key: self.trace(key, first, last) for key in keys}
                yield Result(manifest.dt, first, last, found, samples)
