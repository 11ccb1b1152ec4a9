"""The files of a stored run, as the things that they hold."""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from vessel.engine import Probe
from vessel.errors import unknown
from vessel.network.network import Network
from vessel.runs.checkpoints import read_checkpoint
from vessel.runs.intervention_log import read_interventions
from vessel.runs.manifest import NETWORK, Checkpoint, Manifest, Recording, Segment, Stretch, verify
from vessel.runs.segments import Samples, read_segment
from vessel.runs.spike_log import read_spikes
from vessel.runs.voltage_store import read_neurons
from vessel.simulation.changes import Intervention
from vessel.simulation.timeline import Snapshot
from vessel.storage.archive import open_archive
from vessel.storage.networks import load_network, stored_ids
from vessel.validation.arguments import own_models
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes


class Shelf:
    """The files of a run, each checked against its hash before it is first decoded."""

    def __init__(self, directory: Path, manifest: Manifest, models: Iterable[Any] = ()) -> None:
        self.directory, self.manifest, self._models = directory, manifest, own_models(models)
        self._verified: set[str] = set()

    def path(self, name: str) -> Path:
        """Where a sound file or folder is."""
        if name not in self._verified:
            verify(self.directory, self.manifest, [name])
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

    def spikes(self, stretch: Stretch, names: Collection[str]) -> dict[str, Spikes]:
        """The spikes of some populations in one file of the log."""
        return read_spikes(self.path(stretch.path), stretch, self.ids, self.manifest.dt, names)

    def interventions(self, skipped: int = 0) -> Iterator[Intervention]:
        """The logged interventions after the first `skipped`."""
        for stretch in self.manifest.intervention_log:
            if skipped < stretch.count:
                yield from read_interventions(self.path(stretch.path), stretch)[max(skipped, 0) :]
            skipped -= stretch.count

    def snapshot(self, checkpoint: Checkpoint) -> Snapshot:
        """What a checkpoint holds."""
        return read_checkpoint(self.path(checkpoint.path), self.network, checkpoint.step)

    def probe(self, recording: Recording) -> Probe:
        """What a recording sampled."""
        neurons = read_neurons(self.path(recording.neurons), len(self.ids_of(recording.population)))
        return Probe(recording.population, recording.variable, neurons, recording.every)

    def samples(self, segment: Segment, width: int, *chosen: Any) -> Samples:
        """A segment, or some rows and columns of it."""
        return read_segment(self.path(segment.path), segment, width, *chosen)
