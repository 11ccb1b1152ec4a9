"""Running a stored run again from a checkpoint, with its logged interventions."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from vessel.errors import LoweringError, VesselWarning, located
from vessel.runs.manifest import MANIFEST, CheckpointEntry
from vessel.runs.reader import RunReader
from vessel.simulation.changes import Change, checked_change
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.storage.archive import DamagedFile


def _simulation(
    reader: RunReader, checkpoint: CheckpointEntry, engine: str | None, **options: Any
) -> Simulation:
    # What was scheduled is in the log, at the step when it came about.
    start = reader.snapshot(checkpoint)._replace(scheduled=())
    try:
        return Simulation(reader.network, state=start, engine=engine or "host", **options)
    except LoweringError as error:
        if engine is not None or options.get("threads"):
            raise LoweringError(f"{error}. This run replays only on the device engine") from None
        warnings.warn(f"{error}. Replaying on the device engine", VesselWarning, stacklevel=4)
    return Simulation(reader.network, state=start, engine="device", **options)


class Rerun:
    """A simulation that follows a run's log. With no `engine` it is the host's, where it can be."""

    def __init__(
        self, reader: RunReader, start: CheckpointEntry, engine: str | None, **options: Any
    ) -> None:
        self.simulation = _simulation(reader, start, engine, **options)
        self._timeline, self._directory = timeline_of(self.simulation), reader.directory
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
        form = (change.kind, change.name, change.value.shape)
        if form not in self._checked:
            with located(f"{self._directory}: intervention {self._applied}"):
                checked_change(self.simulation.network, self._next)
            self._checked.add(form)
        if change[:2] in self._imposed:
            change = change._replace(value=change.value | self._imposed[change[:2]])
        self._timeline.schedule(change, self._timeline.step)
        self._applied, self._next = self._applied + 1, next(self._log, None)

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
