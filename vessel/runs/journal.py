"""The listener that writes all that happens in a simulation into a run directory."""

import importlib
import os
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from vessel.engine import Probe
from vessel.errors import VesselError
from vessel.exact.clock import to_ms
from vessel.runs import exports
from vessel.runs.checkpoints import checkpoint_arrays, is_initial, write_with_orbax
from vessel.runs.intervention_log import OVERHEAD_BYTES, STRETCH_BYTES, write_interventions
from vessel.runs.ledger import Ledger
from vessel.runs.manifest import EXPORTS, RASTER, SPIKES, WEIGHTS, Checkpoint, Recording, Stretch
from vessel.runs.run import Run
from vessel.runs.scribe import Scribe
from vessel.runs.shelf import Shelf
from vessel.runs.spike_log import STRETCH_SPIKES, SpikeBuffer, write_spikes
from vessel.runs.voltage_store import Recorder
from vessel.sharding.distributed_array import with_all_records
from vessel.simulation.changes import Intervention
from vessel.simulation.digest import output_sha256
from vessel.simulation.result import Result
from vessel.simulation.timeline import Snapshot, Timeline
from vessel.storage.archive import write_archive


class Journal:
    """Gathers on the simulation's thread. The ledger and its manifest are the scribe's alone."""

    def __init__(self, timeline: Timeline, ledger: Ledger, on_close: Callable[[], None]) -> None:
        self._timeline, self._ledger, self.on_close = timeline, ledger, on_close
        self.scribe = Scribe()
        self.step = self._spikes_from = timeline.step
        self._every = ledger.manifest.checkpoint_steps
        self._spikes = SpikeBuffer(timeline.network.names)
        self._interventions: list[Intervention] = []
        self._intervention_bytes = self._n_interventions = 0
        self._recorders: list[Recorder] = []
        self._current: dict[tuple[str, str], Recorder] = {}
        self._saved: tuple[int, ...] | None = None
        self._saving: Future | None = None
        self._safe_step = timeline.step if ledger.manifest.checkpoints else None
        # On the scribe's thread, an import would keep the interpreter from the simulation.
        if self._every:
            importlib.import_module("orbax.checkpoint")
        if timeline.probes:
            importlib.import_module("zarr")

    def adopt(self, recordings: list[tuple[Recording, Probe]]) -> None:
        """Go on with a stored run, whose last checkpoint is the simulation's present."""
        for recording, probe in recordings:
            self._recorders.append(Recorder(probe, recording, self._ledger, self.scribe))
            if recording.stop_step is None:
                self._timeline.watch(probe)
                self._current[probe.population, probe.variable] = self._recorders[-1]
        self._saved = self._moment()
        self.scribe.submit(self._withdraw_exports)

    def most_steps(self, step: int) -> int | None:
        """The steps until the next checkpoint."""
        return self._every and self._every - step % self._every

    def on_intervention(self, intervention: Intervention) -> None:
        """Log an intervention."""
        self._interventions.append(intervention)
        self._intervention_bytes += intervention.value.nbytes + OVERHEAD_BYTES
        if self._intervention_bytes >= STRETCH_BYTES:
            self._flush_interventions()

    def on_chunk(self, chunk: Result) -> None:
        """Log a chunk's spikes and samples."""
        self._spikes.add(chunk.spikes)
        if chunk.traces:
            self._follow_probes()
            for key, trace in chunk.traces.items():
                self._current[key].add(trace)
        self.step = chunk.stop_step
        if self._spikes.count >= STRETCH_SPIKES:
            self._flush_spikes()

    def after_chunk(self) -> None:
        """Take a checkpoint if one is due, and stop the run if writing has failed."""
        if self._every and not self.step % self._every:
            self.checkpoint()
        if self.scribe.failure is not None:
            self.wait()

    def _follow_probes(self) -> None:
        for key, probe in self._timeline.probes.items():
            if key not in self._current or self._current[key].probe is not probe:
                if key in self._current:
                    self._current[key].end(self.step)
                self._current[key] = Recorder.begin(probe, self.step, self._ledger, self.scribe)
                self._recorders.append(self._current[key])

    def _log(
        self, folder: str, log: list[Stretch], write: Callable[[Path], None], *span: int
    ) -> None:
        log.append(Stretch(self._ledger.add(folder, span[0], ".parquet", write), *span))

    def _flush_spikes(self) -> None:
        if self.step > self._spikes_from:
            full, self._spikes = self._spikes, SpikeBuffer(self._timeline.network.names)
            span, self._spikes_from = (self._spikes_from, self.step, full.count), self.step
            log = self._ledger.manifest.spike_log
            self.scribe.submit(self._log, "spikes", log, partial(write_spikes, full), *span)

    def _flush_interventions(self) -> None:
        if full := self._interventions:
            self._interventions, self._intervention_bytes = [], 0
            self._n_interventions += len(full)
            log, write = self._ledger.manifest.intervention_log, partial(write_interventions, full)
            span = (full[0].step, full[-1].step, len(full))
            self.scribe.submit(self._log, "interventions", log, write, *span)

    def _moment(self) -> tuple[int, ...]:
        return self.step, self._n_interventions, self._timeline.n_scheduled, len(self._recorders)

    def checkpoint(self, *, is_end: bool = False) -> None:
        """Have the run so far committed, with all that is needed to go on from here."""
        self._follow_probes()
        self._flush_spikes()
        self._flush_interventions()
        if self._saved != self._moment():
            for recorder in self._recorders:
                recorder.flush(self.step)
            # One snapshot waits at a time, since each may be as large as the network.
            if self._saving is not None:
                self._saving.result()
            self._saved, snapshot = self._moment(), self._timeline.snapshot()
            self._saving = self.scribe.submit(self._commit, snapshot, is_end)
            # The scribe exchanges with the other processes, which this thread must not meanwhile.
            if self._timeline.network.share is not None:
                self.wait()

    def _commit(self, snapshot: Snapshot, is_end: bool) -> None:
        ledger, step = self._ledger, snapshot.state.step
        manifest, checkpoints = ledger.manifest, ledger.manifest.checkpoints
        network = self._timeline.network
        implied = not checkpoints and is_initial(network, snapshot)
        arrays = checkpoint_arrays(network, snapshot, with_state=not implied)
        # Orbax would have one of the processes write for all.
        as_archive = is_end or network.share is not None
        suffix, write = (".npz", write_archive) if as_archive else ("", write_with_orbax)
        path = ledger.add("checkpoints", step, suffix, partial(write, arrays))
        checkpoints.append(Checkpoint(path, step, sum(s.count for s in manifest.intervention_log)))
        # The first is where a replay starts.
        while manifest.keep_checkpoints and len(checkpoints) > manifest.keep_checkpoints + 1:
            ledger.drop(checkpoints.pop(1).path)
        manifest.stop_step, manifest.n_spikes = step, sum(s.count for s in manifest.spike_log)
        manifest.duration_ms = float(to_ms(step - manifest.start_step, manifest.dt))
        whole = with_all_records(network, snapshot.state)
        manifest.output_sha256 = output_sha256(snapshot.chains or {}, whole)
        ledger.commit(network.share)
        self._safe_step = step

    def _withdraw_exports(self) -> None:
        for name in EXPORTS:
            self._ledger.drop(name)
        self._ledger.manifest.status = "unfinished"
        self._ledger.commit()

    def _export(self, is_complete: bool) -> None:
        ledger, network = self._ledger, self._timeline.network
        shelf = Shelf(ledger.directory, ledger.manifest)
        shelf.network = network
        ledger.publish(SPIKES, partial(exports.write_tables, exports.spike_tables(Run(shelf))))
        if any(group.plasticity is not None for group in network.synapses.values()):
            tables = exports.weight_tables(network, self._timeline.engine.weights)
            ledger.publish(WEIGHTS, partial(exports.write_tables, tables))
        if ledger.manifest.raster:
            ledger.publish(RASTER, partial(exports.draw_raster, Run(shelf)))
        ledger.manifest.status = "complete" if is_complete else "unfinished"
        ledger.commit()

    def finish(self, is_complete: bool) -> None:
        """Commit the end of the run, and then the files that are made from it."""
        self.checkpoint(is_end=True)
        self.scribe.submit(self._export, is_complete)
        self.wait()

    def wait(self) -> None:
        """Return once all is written, or raise what kept it from being."""
        self.scribe.wait()
        failure = self.scribe.failure
        if isinstance(failure, OSError):
            cause = os.strerror(failure.errno) if failure.errno else str(failure)
            message = f"cannot write to {self._ledger.directory}: {cause}"
            if self._safe_step is not None:
                at = to_ms(self._safe_step, self._timeline.network.dt)
                message += (
                    f". The run is kept up to its checkpoint at {at:.12g} ms, and can be resumed"
                )
            raise VesselError(message) from None
        if failure is not None:
            raise failure
