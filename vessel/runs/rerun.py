"""Running a stored run again from a checkpoint, with its logged interventions."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from vessel.errors import LoweringError, located, warn
from vessel.exact.program import first_operations_only
from vessel.runs.manifest import MANIFEST, CheckpointEntry
from vessel.runs.reader import RunReader
from vessel.simulation.changes import Change, Intervention, checked_change
from vessel.simulation.guard import Guard
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.simulation.timeline import Snapshot
from vessel.storage.archive import DamagedFile


class FirstRoundingGuard(Guard):
    """A guard within which models are rounded as in release 0.1.0.

    A simulation holds its guard whenever it computes, also when the user drives it later.
    """

    def __init__(self) -> None:
        super().__init__()
        self._contexts: list[ExitStack] = []

    def acquire(self) -> None:
        super().acquire()
        self._contexts.append(ExitStack())
        self._contexts[-1].enter_context(first_operations_only())

    def release(self) -> None:
        self._contexts.pop().close()
        super().release()


def restart(reader: RunReader, start: Snapshot, **options: Any) -> Simulation:
    """A simulation that goes on from a snapshot of a run, with that run's rounding."""
    with reader.rounding():
        simulation = Simulation(reader.network, state=start, **options)
    if reader.has_first_rounding:
        timeline_of(simulation).guard = FirstRoundingGuard()
    return simulation


def _simulation(
    reader: RunReader, checkpoint: CheckpointEntry, engine: str | None, **options: Any
) -> Simulation:
    # What was scheduled is in the log, at the step when it was applied.
    start = reader.snapshot(checkpoint)._replace(scheduled=())
    try:
        return restart(reader, start, engine=engine or "host", **options)
    except LoweringError as error:
        if engine is not None or options.get("threads"):
            raise LoweringError(f"{error}. This run replays only on the device engine") from None
        warn(f"{error}. Replaying on the device engine")
    return restart(reader, start, engine="device", **options)


class Rerun:
    """A simulation that follows a run's log. With no `engine` it is the host's, where it can be."""

    def __init__(
        self, reader: RunReader, start: CheckpointEntry, engine: str | None, **options: Any
    ) -> None:
        self.simulation = _simulation(reader, start, engine, **options)
        self._timeline, self._directory = timeline_of(self.simulation), reader.directory
        self.n_edits = 0
        self._applied = start.n_interventions
        self._log = reader.interventions(self._applied)
        self._next = next(self._log, None)
        self._checked: set[tuple[Any, ...]] = set()
        self._imposed: dict[tuple[str, str | None], np.ndarray] = {}

    def impose(self, change: Change) -> None:
        """Silence or ablate from now on, whatever the log goes on to say."""
        assert change.where is not None
        self._imposed[change[:2]] = change.where | self._imposed.get(change[:2], False)
        self._timeline.schedule(change, self._timeline.step)

    def _apply(self) -> None:
        assert self._next is not None
        if self._next.step != self._timeline.step:
            raise DamagedFile(self._directory / MANIFEST, "its interventions are out of order")
        change = Change(*self._next[1:])
        if change.kind == "set":
            # An edit is checked as it is applied.
            with located(f"{self._directory}: intervention {self._applied}"):
                self._timeline.schedule(change, None)
            self.n_edits += 1
        else:
            self._control(change)
        self._applied, self._next = self._applied + 1, next(self._log, None)

    def _control(self, change: Change) -> None:
        form = (change.kind, change.name, change.value.shape)
        if form not in self._checked:
            with located(f"{self._directory}: intervention {self._applied}"):
                checked_change(self.simulation.network, Intervention(0, *change[:3]))
            self._checked.add(form)
        if change[:2] in self._imposed:
            change = change._replace(value=change.value | self._imposed[change[:2]])
        self._timeline.schedule(change, None)

    def until(self, step: int, n_interventions: int = 0) -> Iterator[Result]:
        """Run up to `step`, and there apply no more than the log's first `n_interventions`."""
        timeline = self._timeline
        while timeline.step < step:
            if self._next is not None and self._next.step <= timeline.step:
                self._apply()
            else:
                stop = step if self._next is None else min(step, self._next.step)
                yield timeline.advance(stop - timeline.step)
        while self._next is not None and self._applied < n_interventions:
            self._apply()
