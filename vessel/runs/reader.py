"""Reading the files of a run directory, each checked against its hash."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int32

from vessel.engine import NO_EVENTS, Probe
from vessel.errors import InputError, unknown
from vessel.exact.program import first_operations_only
from vessel.network.network import Network
from vessel.runs.checkpoints import network_at, read_checkpoint
from vessel.runs.logs import read_interventions, read_spikes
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
from vessel.runs.voltages import Quantised, Samples, owner_of, read_neurons, read_segment
from vessel.simulation.changes import Intervention
from vessel.simulation.digest import ARITHMETIC_VERSION
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.simulation.timeline import Snapshot
from vessel.storage.archive import DamagedFile, expect, open_archive, reading
from vessel.storage.names import stored_variable
from vessel.storage.networks import load_network, stored_ids
from vessel.validation.arguments import own_models
from vessel.validation.limits import require_memory
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes, Trace, spikes_between


def _covers(recording: RecordingEntry, first: int, last: int) -> bool:
    """Whether a recording was on in any step after `first` and up to `last`."""
    stop = last if recording.stop_step is None else recording.stop_step
    return max(first, recording.start_step) < min(last, stop)


def _boundaries(recording: RecordingEntry) -> Iterator[int]:
    """The steps after which a recording or one of its segments begins."""
    yield recording.start_step
    yield from (segment.first_step - recording.every for segment in recording.segments[1:])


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
                f"{self.directory} was run with version {version} of Vessel's arithmetic, and this "
                f"release, which has version {ARITHMETIC_VERSION}, cannot go on from it; use the "
                "release that ran it"
            )

    @property
    def has_first_rounding(self) -> bool:
        """Whether a model may have a function, such as a sine, that XLA rounded in this run."""
        return self.manifest.first_operations_only and bool(self.manifest.models)

    def rounding(self) -> AbstractContextManager:
        """The context in which the run's models compute as they did in it."""
        return first_operations_only() if self.has_first_rounding else nullcontext()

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
        """The network at the start, which needs the user's models."""
        return load_network(self.path(NETWORK), models=self._models).network

    @cached_property
    def ids(self) -> dict[str, Ids]:
        """The ids of each population."""
        if "network" in vars(self):
            return {name: self.network.populations[name].ids for name in self.network.names}
        with open_archive(self.path(NETWORK)) as arrays:
            return stored_ids(arrays)

    @cached_property
    def end(self) -> Snapshot:
        """The last checkpoint."""
        return self.snapshot(self.manifest.checkpoints[-1])

    @cached_property
    def final_network(self) -> Network:
        """The network with every edit."""
        return network_at(self.network, self.end) if self.manifest.n_edits else self.network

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
                found = read_interventions(self.path(log.path), log, self._models)
                yield from found[max(skipped, 0) :]
            skipped -= log.count

    def snapshot(self, checkpoint: CheckpointEntry) -> Snapshot:
        """What a checkpoint holds."""
        with self.rounding():
            return read_checkpoint(
                self.path(checkpoint.path), self.network, checkpoint.step, self._models
            )

    def labels(self, recording: RecordingEntry) -> Ids | None:
        """The ids that a recording's columns are chosen from, or None if they are synapses."""
        is_per_synapse = recording.n_synapses is not None
        return None if is_per_synapse else self.ids_of(recording.target or recording.population)

    def columns(self, recording: RecordingEntry) -> Int32[np.ndarray, " columns"]:
        """The positions of the neurons or synapses that a recording sampled."""
        size = recording.n_synapses or len(self.labels(recording) or ())
        return read_neurons(self.path(recording.neurons), size)

    def probe(self, recording: RecordingEntry, simulation: Simulation) -> Probe:
        """The probe that continues a recording, whose variable may since have been renamed."""
        name, variable = recording.population, recording.variable
        live = timeline_of(simulation).live
        if name in live.types.neurons:
            model, names = live.network.populations[name].model, live.types.neurons[name]._fields
            renamed = {stored_variable(model, each): each for each in names}
            variable = renamed.get(variable, variable)
        with reading(self.directory / MANIFEST):
            fits = owner_of(live, name, variable) == (recording.target, recording.n_synapses)
            expect(fits, f"its recording of {variable} doesn't fit {name!r}")
        return Probe(name, variable, self.columns(recording), recording.every)

    def samples(self, segment: Segment, width: int, *chosen: Any) -> Samples:
        """A segment, or some rows and columns of it."""
        return read_segment(self.path(segment.path), segment, width, *chosen)

    def recordings(self, name: str, variable: str) -> list[RecordingEntry]:
        """The recordings of a variable in order, of which there must be some."""
        known = [each.population for each in self.manifest.recordings]
        if name not in known and name not in self.ids:
            raise unknown("population or recorded group", name, dict.fromkeys([*self.ids, *known]))
        found = [
            r for r in self.manifest.recordings if (r.population, r.variable) == (name, variable)
        ]
        if not found:
            raise InputError(
                f"{self.directory}: {variable} of {name!r} was not recorded; call "
                "simulation.record before the run"
            )
        return found

    def trace(
        self,
        key: tuple[str, str],
        first: int,
        last: int,
        wanted: np.ndarray | None = None,
        errors: bool = False,
    ) -> Trace:
        """The samples after the step `first` and up to `last`, or the bounds of their errors.

        `wanted` are rising positions, by default all that were recorded.
        """
        every, place = self.recordings(*key), f"{key[1]} of {key[0]!r}"
        ids = self.labels(every[0])
        kind = "synapse" if ids is None else "neuron"
        recordings = [each for each in every if _covers(each, first, last)] or every[:1]
        sampled = [self.columns(recording) for recording in recordings]
        if wanted is None:
            wanted = sampled[0]
            if not all(np.array_equal(wanted, each) for each in sampled):
                raise InputError(
                    f"the {kind}s recorded for {place} change in that window; name some"
                )
        labels = wanted.astype(np.int64) if ids is None else ids.values[wanted]
        require_memory(8 * len(wanted) * (last - first) / recordings[0].every, "that window")

        steps, values = [np.zeros(0, np.int64)], []
        for recording, present in zip(recordings, sampled, strict=True):
            for missing in labels[~np.isin(wanted, present)][:1].tolist():
                raise InputError(f"{place} was not recorded for the {kind} {missing!r}")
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
        return Trace(labels, self.manifest.dt, np.concatenate(steps), joined)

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
                found = {name: spikes_between(each, after, last) for name, each in spikes.items()}
                samples = {key: self.trace(key, first, last) for key in keys}
                yield Result(manifest.dt, first, last, found, samples)
