"""Recording a simulation in a run directory, and resuming one."""

import os
import platform
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

import vessel
from vessel.errors import InputError, warn
from vessel.exact.clock import to_ms
from vessel.runs.directory import DirectoryWriter, require_vacant
from vessel.runs.manifest import (
    EXPORTS,
    FORMAT_VERSION,
    NETWORK,
    Manifest,
    network_facts,
    read_manifest,
)
from vessel.runs.reader import RunReader
from vessel.runs.recorder import Recorder
from vessel.runs.rerun import FirstRoundingGuard, restart
from vessel.runs.run import Run, open_run
from vessel.runs.shutdown import close_at_exit, update_sigterm
from vessel.sharding.devices import require_joined
from vessel.simulation.digest import ARITHMETIC_VERSION
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.storage.archive import write_archive
from vessel.storage.networks import network_arrays, stored_models
from vessel.text import plain
from vessel.validation.arguments import own_models, whole_number, whole_steps


def _checkpoint_steps(every: float | None, dt: float) -> int | None:
    return None if every is None else whole_steps(every, dt, "checkpoint_every", least=1)


def _plugin_names(plugins: Iterable[str]) -> list[str]:
    names = (
        list(plugins) if isinstance(plugins, Iterable) and not isinstance(plugins, str) else None
    )
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError(f"plugins must be a list of names, not {plugins!r:.60}")
    return sorted(set(names))


def _versions() -> dict[str, str]:
    packages = {each.__name__: each.__version__ for each in (vessel, jax, np)}
    return packages | {"python": platform.python_version()}


class Witness:
    """A recorder, which writes a simulation to a run directory so that it can be reproduced.

    From now until `close`, it stores the network, the spikes, the recorded variables, all
    interventions, and checkpoints. `open_run`, `replay`, `resume` and `branch` read the directory.
    As a context manager it also saves the run on Ctrl-C, on SIGTERM, or on an error in your code.
    One that is still open when the program ends is closed then.

    Args:
        simulation: The simulation to record.
        directory: The run directory, which is created.
        duration: The planned length in ms, which `resume` completes. Default: none.
        checkpoint_every: The simulated time in ms between checkpoints. Default: only at the start
            and at the end.
        keep_checkpoints: Keep only the first checkpoint and this many of the newest. Default: all.
        tiered: Whether to store older membrane potentials with fewer bits. Default: False.
        raster: Whether to also write a raster plot. Default: False.
        overwrite: Whether to replace a run that is already in the directory. Default: False.
        plugins: The names of the plug-ins that are attached, for the manifest. Default: none.

    Example:
        >>> cell = vessel.Network({"cell": vessel.Population(vessel.LIF(bias=20), 1)})
        >>> simulation = vessel.Simulation(cell)
        >>> with vessel.Witness(simulation, "first"):
        ...     simulation.advance(100)
        >>> spikes = vessel.open_run("first").spikes("cell", start=50)
        >>> vessel.replay("first").match
        True
    """

    def __init__(
        self,
        simulation: Simulation,
        directory: str | os.PathLike[str],
        *,
        duration: float | None = None,
        checkpoint_every: float | None = None,
        keep_checkpoints: int | None = None,
        tiered: bool = False,
        raster: bool = False,
        overwrite: bool = False,
        plugins: Iterable[str] = (),
    ) -> None:
        if not isinstance(simulation, Simulation):
            raise InputError(f"Witness needs a Simulation, not {type(simulation).__name__}")
        self.directory = directory = Path(directory)
        require_vacant(directory, overwrite)
        if keep_checkpoints is not None:
            keep_checkpoints = whole_number(keep_checkpoints, "keep_checkpoints", least=1)
        with (guard := timeline_of(simulation).guard), ExitStack() as held:
            network, step = simulation.network, simulation.n_steps
            planned = (
                None if duration is None else step + whole_steps(duration, network.dt, "duration")
            )
            arrays = network_arrays(network)
            manifest = Manifest(
                arithmetic_version=ARITHMETIC_VERSION,
                first_operations_only=isinstance(guard, FirstRoundingGuard),
                versions=_versions(),
                engine=simulation.engine,
                models=stored_models(arrays),
                plugins=_plugin_names(plugins),
                **network_facts(network, arrays),
                start_step=step,
                stop_step=step,
                planned_step=planned,
                checkpoint_steps=_checkpoint_steps(checkpoint_every, network.dt),
                keep_checkpoints=keep_checkpoints,
                tiered=bool(tiered),
                raster=bool(raster),
            )
            directory.mkdir(parents=True, exist_ok=True)
            writer = DirectoryWriter(directory)
            held.callback(writer.lock.release)
            require_vacant(directory, overwrite)
            writer.begin(manifest)
            self._attach(simulation, writer, held)
            writer.thread.submit(writer.publish, NETWORK, partial(write_archive, arrays))
            self._recorder.checkpoint(is_end=True)
            self._recorder.wait()
            self._held = held.pop_all()
        update_sigterm()

    @classmethod
    def reopen(
        cls,
        directory: str | os.PathLike[str],
        *,
        duration: float | None = None,
        checkpoint_every: float | None = None,
        models: Iterable[Any] = (),
        plugins: Iterable[str] = (),
        **options: Any,
    ) -> Self:
        """A recorder that continues a stored run. Its `simulation` is at the last checkpoint.

        Args:
            directory: The run directory.
            duration: The new total length in ms. Default: as planned before.
            checkpoint_every: The new time in ms between checkpoints. Default: as before.
            models: Your own model, input and rule classes that the stored network uses. They must
                be given here, since loading never imports code. Default: none.
            plugins: The names of plug-ins to add to those in the manifest. Default: none.
            **options: Passed to `Simulation`, such as `engine` and `threads`.
        """
        witness = cls.__new__(cls)
        witness.directory = directory = Path(directory)
        read_manifest(directory)
        with ExitStack() as held:
            writer = DirectoryWriter(directory)
            held.callback(writer.lock.release)
            reader = RunReader(directory, models)
            reader.require_same_arithmetic()
            if (share := reader.network.share) is not None:
                require_joined(share)
                if writer.catch_up(share, reader.manifest):
                    reader.manifest = read_manifest(directory)
            manifest = reader.manifest
            _replan(directory, manifest, duration, checkpoint_every)
            for name in manifest.files.keys() - set(EXPORTS):
                reader.path(name)
            snapshot = reader.snapshot(manifest.checkpoints[-1])
            simulation = restart(reader, snapshot, **options)
            recordings = [(each, reader.probe(each, simulation)) for each in manifest.recordings]
            manifest.engine, manifest.versions = simulation.engine, _versions()
            manifest.first_operations_only = reader.has_first_rounding
            manifest.format_version = FORMAT_VERSION
            manifest.plugins = _plugin_names([*manifest.plugins, *_plugin_names(plugins)])
            writer.reopen(manifest)
            witness._attach(simulation, writer, held)
            witness._recorder.adopt(recordings)
            witness._recorder.wait()
            witness._held = held.pop_all()
        update_sigterm()
        return witness

    def _attach(self, simulation: Simulation, writer: DirectoryWriter, held: ExitStack) -> None:
        self.simulation, self._lock = simulation, writer.lock
        self._planned, self._is_open = writer.manifest.planned_step, True
        self._timeline = timeline = timeline_of(simulation)
        self._recorder = Recorder(timeline, writer, self.close)
        self._forced = timeline.guard.forced
        # It is called first, so that an error in an observer cannot make it miss a chunk.
        timeline.listeners.insert(0, self._recorder)
        timeline.after_chunk.append(call := self._recorder.after_chunk)
        held.callback(close_at_exit(self.close, self.directory))

        @held.callback
        def detach() -> None:
            timeline.listeners = [each for each in timeline.listeners if each is not self._recorder]
            timeline.after_chunk = [each for each in timeline.after_chunk if each is not call]
            if writer.lock.is_held:
                writer.thread.stop()
                with suppress(OSError):
                    writer.remove_uncommitted()

    @property
    def remaining(self) -> float:
        """The ms that are left of the planned `duration`, if any."""
        steps = max((self._planned or 0) - self.simulation.n_steps, 0)
        return float(to_ms(steps, self.simulation.network.dt))

    def _can_save(self) -> bool:
        in_step = self._recorder.step == self._timeline.step
        was_cut_short = self._timeline.guard.forced != self._forced
        return self._timeline.is_consistent and in_step and not was_cut_short

    def checkpoint(self) -> None:
        """Take a checkpoint now, and wait until it is on the disk."""
        with self._timeline.guard:
            if not (self._is_open and self._can_save()):
                raise InputError(
                    "the witness is closed or its simulation has failed; use Witness.reopen to "
                    "continue from the last checkpoint"
                )
            self._recorder.checkpoint()
            self._recorder.wait()

    def _end(self, is_complete: bool) -> None:
        if not self._is_open:
            return
        self._is_open = False
        try:
            with self._timeline.guard, self._held:
                # A forked process leaves the run to its parent.
                if not self._lock.is_held:
                    return
                if self._can_save():
                    self._recorder.finish(is_complete)
                else:
                    warn(f"{self.directory} holds the run only up to its last checkpoint")
        finally:
            update_sigterm()

    def close(self) -> None:
        """Save the end of the run and write its tables. The simulation can go on unrecorded."""
        self._end(not self.remaining or self._timeline.step >= self._timeline.stop_step)

    def __repr__(self) -> str:
        status = f"recording, at {self.simulation.t_ms:.12g} ms" if self._is_open else "closed"
        return f"Witness of {plain(self.directory)}, {status}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:
            self._end(self._planned is not None and not self.remaining)


def _replan(
    directory: Path, manifest: Manifest, duration: float | None, checkpoint_every: float | None
) -> None:
    if duration is not None:
        manifest.planned_step = manifest.start_step + whole_steps(duration, manifest.dt, "duration")
        if manifest.planned_step < manifest.stop_step:
            raise InputError(
                f"duration is the new total, and {directory} already holds "
                f"{manifest.duration_ms:.12g} ms, which is more than {duration:.12g}"
            )
    if checkpoint_every is not None:
        manifest.checkpoint_steps = _checkpoint_steps(checkpoint_every, manifest.dt)


def resume(
    directory: str | os.PathLike[str],
    *,
    duration: float | None = None,
    models: Iterable[Any] = (),
    **options: Any,
) -> Run:
    """Continue a stored run from its last checkpoint to its end.

    The result is identical, bit for bit, to that of a run that was never stopped.

    Args:
        directory: The run directory.
        duration: The new total length in ms. Default: the planned length.
        models: Your own model, input and rule classes that the stored network uses. They must be
            given here, since loading never imports code. Default: none.
        **options: Passed to `Witness.reopen`, such as `checkpoint_every`, `engine` and `threads`.
    """
    models = own_models(models)
    with Witness.reopen(directory, duration=duration, models=models, **options) as witness:
        witness.simulation.advance(witness.remaining)
    return open_run(directory, models=models)
