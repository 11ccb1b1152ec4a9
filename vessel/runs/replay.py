"""Verifying a stored run by running it again."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vessel.exact.clock import to_ms
from vessel.runs import exports
from vessel.runs.comparison import Difference, SampleComparison, SpikeComparison, compare_snapshots
from vessel.runs.manifest import MANIFEST, NETWORK, SPIKES, WEIGHTS, read_manifest
from vessel.runs.reenactment import Reenactment
from vessel.runs.run import Run
from vessel.runs.shelf import Shelf
from vessel.simulation.digest import ARITHMETIC_VERSION
from vessel.simulation.simulation import timeline_of
from vessel.storage.archive import DamagedFile, expect, open_archive, reading
from vessel.storage.networks import fingerprints


@dataclass(frozen=True)
class Verdict:
    """What a replay found. It is true if the run matches."""

    match: bool
    message: str
    output_sha256: str | None = None
    """The replay's own, or None if a damaged file kept it from running."""
    engine: str | None = None
    file: str | None = None
    """The file that is damaged or differs, within the run directory."""
    step: int | None = None
    """The first step that differs."""
    population: str | None = None
    neuron_id: int | str | None = None

    def __bool__(self) -> bool:
        return self.match


def _run_again(
    shelf: Shelf, again: Reenactment, progress: Callable[[float], object] | None
) -> Difference | None:
    manifest, simulation, timeline = shelf.manifest, again.simulation, timeline_of(again.simulation)
    spikes, samples, in_state = SpikeComparison(shelf), [], None
    current: dict[tuple[str, str], SampleComparison] = {}
    stops = {stretch.stop_step for stretch in manifest.spike_log}
    recordings, checkpoints = manifest.recordings[::-1], manifest.checkpoints[:0:-1]
    stops |= {each.start_step for each in recordings} | {each.step for each in checkpoints}
    for stop in sorted(stops):
        for chunk in again.until(stop):
            spikes.add(chunk)
            for key, trace in chunk.traces.items():
                current[key].add(trace)
            if progress is not None:
                progress(
                    (chunk.stop_step - manifest.start_step)
                    / (manifest.stop_step - manifest.start_step)
                )
        while recordings and recordings[-1].start_step == stop:
            samples.append(SampleComparison(shelf, recordings.pop()))
            probe = samples[-1].probe
            simulation.read(probe.population, probe.variable)
            timeline.watch(probe)
            current[probe.population, probe.variable] = samples[-1]
        while checkpoints and checkpoints[-1].step == stop:
            checkpoint = checkpoints.pop()
            list(again.until(stop, checkpoint.n_interventions))
            if in_state is None:
                stored = shelf.snapshot(checkpoint)
                in_state = compare_snapshots(checkpoint, stored, timeline.snapshot())
    found = [spikes.difference, *(each.difference for each in samples), in_state]
    return min(filter(None, found), key=lambda each: each.step, default=None)


def _check_claims(shelf: Shelf) -> None:
    """Refuse a manifest whose account of the network and the logs is not true of the files."""
    manifest, network = shelf.manifest, shelf.network
    with open_archive(shelf.path(NETWORK)) as arrays:
        connectome_sha256, config_sha256 = fingerprints(arrays)
    facts = {key: getattr(network, key) for key in ("seed", "dt", "n_neurons", "n_synapses")} | {
        "connectome_sha256": connectome_sha256,
        "config_sha256": config_sha256,
        "duration_ms": to_ms(manifest.stop_step - manifest.start_step, network.dt),
        "spike_log_sha256": manifest.folder_sha256(manifest.spike_log_id),
        "voltage_store_sha256": manifest.folder_sha256(manifest.voltage_store_id),
    }
    with reading(shelf.directory / MANIFEST):
        for key, fact in facts.items():
            expect(getattr(manifest, key) == fact, f"its {key} is not that of the run's files")


def _check_results(shelf: Shelf, again: Reenactment, output_sha256: str) -> None:
    """Refuse tables and a hash that are not those of a log which has been found to match."""
    tables = {
        SPIKES: exports.spike_tables(Run(shelf)),
        WEIGHTS: exports.weight_tables(shelf.network, again.simulation.weights),
    }
    for name in tables.keys() & shelf.manifest.files.keys():
        with reading(shelf.path(name)):
            row = exports.first_wrong_row(tables[name], shelf.path(name))
            expect(row is None, f"its row {row} is not the replay's")
    if shelf.manifest.output_sha256 != output_sha256:
        raise DamagedFile(shelf.directory / MANIFEST, "its output_sha256 is not the replay's")


def _differing(shelf: Shelf, difference: Difference, verdict: Verdict) -> Verdict:
    step, name, how, population, position = difference
    place, neuron = f"step {step} ({to_ms(step, shelf.manifest.dt):.12g} ms)", None
    if population is not None:
        neuron = shelf.ids[population].values[position].item()
        place += f", neuron {neuron!r} of {population!r}"
    message = f"the replay first differs at {place}: {shelf.directory / name} has {how}"
    if shelf.manifest.arithmetic_version != ARITHMETIC_VERSION:
        message += (
            f". Its files are sound, but it was run with version "
            f"{shelf.manifest.arithmetic_version} of Vessel's arithmetic, "
            f"and this release has version {ARITHMETIC_VERSION}"
        )
    return replace(
        verdict, message=message, file=name, step=step, population=population, neuron_id=neuron
    )


def replay(
    directory: str | os.PathLike[str],
    *,
    engine: str | None = None,
    threads: int | None = None,
    models: Iterable[Any] = (),
    progress: Callable[[float], object] | None = None,
) -> Verdict:
    """Check every file of a run against its hash, run it again, and compare them with the result.

    The engine is the host's, unless the run needs the device's. `models` are your own classes in
    the network. `progress` is called with the fraction that is done. Nothing is written.
    """
    directory, verdict = Path(directory), Verdict(False, "")
    try:
        shelf = Shelf(directory, read_manifest(directory), models)
        manifest = shelf.manifest
        for name in manifest.files:
            shelf.path(name)
        _check_claims(shelf)
        again = Reenactment(shelf, manifest.checkpoints[0], engine, threads=threads)
        difference = _run_again(shelf, again, progress)
        output_sha256 = again.simulation.output_sha256
        verdict = Verdict(False, "", output_sha256, again.simulation.engine)
        if difference is not None:
            return _differing(shelf, difference, verdict)
        _check_results(shelf, again, output_sha256)
    except DamagedFile as error:
        return replace(
            verdict, message=str(error), file=error.path.relative_to(directory).as_posix()
        )
    message = f"{manifest.n_spikes:,} spikes in {manifest.duration_ms:.12g} ms"
    message += f" and {len(manifest.files):,} files match"
    if manifest.status != "complete":
        message += ", but the run is unfinished"
    return replace(verdict, match=True, message=message)
