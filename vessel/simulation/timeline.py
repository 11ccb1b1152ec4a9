"""Advancing a run in chunks of steps, applying what is scheduled, and notifying listeners."""

import heapq
import itertools
import time
from collections.abc import Callable
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from vessel.engine import NO_EVENTS, Engine, Events, Float32Bytes, Probe
from vessel.errors import InputError, SimulationError
from vessel.exact.clock import MAX_STEP, to_ms
from vessel.exact.packing import events
from vessel.network.network import Network
from vessel.network.state import State
from vessel.simulation.changes import MOMENTARY, Change, Intervention, checked_change
from vessel.simulation.digest import Chain, SpikeDigest
from vessel.simulation.edits import check_edited, require_well_formed, with_edit
from vessel.simulation.guard import Guard
from vessel.simulation.held_controls import exceeds
from vessel.simulation.live_network import LiveNetwork
from vessel.simulation.result import Result, quick_result, quick_spikes
from vessel.values.spikes import Spikes

_CHUNK_SECONDS = 0.05
_FIRST_CHUNK_STEPS = 32


class Listener(Protocol):
    """Is notified of every intervention and every chunk of a run, in order."""

    def most_steps(self, step: int) -> int | None:
        """The longest chunk that may follow `step`, or None for any."""

    def on_intervention(self, intervention: Intervention) -> None:
        """An intervention has been applied."""

    def on_chunk(self, chunk: Result) -> None:
        """Steps have been taken. The simulation stands at their end."""

    def on_close(self) -> None:
        """The simulation has been closed."""


class Snapshot(NamedTuple):
    """All that a simulation needs to go on with the same bits and the same `output_sha256`."""

    state: State
    held: tuple[Intervention, ...] = ()
    """The controls in force."""
    chains: dict[str, Chain] | None = None
    opening: bool = False
    """Whether the newest spikes are an initial state's, and have yet to be reported."""
    scheduled: tuple[tuple[int, Change], ...] = ()
    """What is to be applied at later steps, in order."""
    edits: tuple[Intervention, ...] = ()
    """The edits that lead from the network at the start of the run to the present one."""
    words: tuple[int, ...] | None = None
    """The present words of each population's sums, which edits may have raised."""


Request = Callable[[LiveNetwork, int], Change]
"""Makes a change from the network as it is, given the step at which the change will apply."""


class Timeline:
    """Advances an engine chunk by chunk, stopping wherever something is scheduled."""

    def __init__(self, live: LiveNetwork, start: Snapshot) -> None:
        self.live, self.step, network = live, start.state.step, live.network
        self.guard = Guard()
        """Held by whatever reads or changes the run."""
        self.listeners: list[Listener] = []
        self.after_chunk: list[Callable[[], None]] = []
        """Called once a chunk has reached every listener, and what is due at its end is applied."""
        self.stop_step = MAX_STEP
        """No step is taken past this one."""
        self._numbered = list(enumerate(network.names))
        self._silent = {
            name: Spikes(network.populations[name].ids, network.dt, *NO_EVENTS)
            for name in network.names
        }
        chains = start.chains or dict.fromkeys(network.names, Chain())
        self._digests = [
            SpikeDigest(network.populations[name].size, chains[name]) for name in network.names
        ]
        self._queue: list[tuple[int, int, Change]] = []
        self.dt = network.dt
        self._order = itertools.count()
        self._momentary: list[tuple[str, str | None]] = []
        self._chunk_steps = _FIRST_CHUNK_STEPS
        self._failure: str | None = None
        """Why the state cannot be trusted, after a chunk that failed or was cut short."""
        self._closed = False
        self._notifying = False
        self._opening = self._newest(start.state) if start.opening else None
        for intervention in start.held:
            self.schedule(checked_change(network, intervention), self.step)
        for step, change in start.scheduled:
            heapq.heappush(self._queue, (step, next(self._order), change))

    @property
    def network(self) -> Network:
        """The network with every edit so far."""
        return self.live.network

    @property
    def engine(self) -> Engine:
        """The engine, which an edit may replace."""
        return self.live.engine

    @property
    def probes(self) -> dict[tuple[str, str], Probe]:
        """What is being recorded."""
        return self.live.probes

    @property
    def is_consistent(self) -> bool:
        """Whether the state is that of `step`: no chunk has failed or been cut short."""
        return self._failure is None

    @property
    def n_scheduled(self) -> int:
        """How many changes wait for later steps."""
        return len(self._queue)

    def _newest(self, state: State) -> list[Events]:
        histories = (np.asarray(state.spikes[name]) for name in self.network.names)
        found = (events(history[self.step % len(history)][None]) for history in histories)
        return [(rows + self.step, neurons) for rows, neurons in found]

    def _require_running(self) -> None:
        if self._failure is not None or self._closed:
            cause = self._failure or "it is closed"
            raise SimulationError(f"the simulation cannot go on: {cause}. Start a new Simulation")

    def chains(self) -> dict[str, Chain]:
        """The hash of each population's spikes so far."""
        return {name: d.chain() for name, d in zip(self.network.names, self._digests, strict=True)}

    def held(self) -> tuple[Intervention, ...]:
        """The controls in force."""
        with self.guard:
            return self.live.controls.interventions()

    def snapshot(self) -> Snapshot:
        """The present state and controls, with what is scheduled for later."""
        with self.guard:
            state, opening = self.live.state(), self._opening is not None
            scheduled = tuple((step, change) for step, _, change in sorted(self._queue))
            edits, words = tuple(self.live.edits.values()), self.network.words
            return Snapshot(state, self.held(), self.chains(), opening, scheduled, edits, words)

    def watch(self, probe: Probe) -> None:
        """Sample a probe from now on, in place of any other of the same variable."""
        with self.guard:
            self.live.watch(probe)

    def schedule(self, change: Change | Request, step: int | None) -> None:
        """Apply a change once `step` steps have been taken, or with None now."""
        with self.guard:
            self._require_running()
            step = self.step if step is None else step
            if step < self.step:
                asked, now = to_ms([step, self.step], self.dt)
                raise InputError(
                    f"{asked:.12g} ms is in the past; the simulation is at {now:.12g} ms, "
                    "so give a later time or leave out at="
                )
            if not isinstance(change, Change):
                change = change(self.live, step)
            # A listener's change waits its turn, or the order would depend on where chunks end.
            if step == self.step and not self._notifying:
                self._apply(change)
                return
            if change.kind == "set":
                self._check_ahead(change, step)
            heapq.heappush(self._queue, (step, next(self._order), change))

    def replace_current(self, population: str, currents: Float32Bytes) -> bool:
        """Put currents in force now without the guard, which would cost more than a small step.

        Returns False, having done nothing, where `schedule` has more to do than to store them: to
        raise an error, wait for a thread, tell a listener, compile, or warn.
        """
        controls, entry = self.live.controls, (self.step, currents)
        limit = controls.current_limits.get(population)
        if limit is None or (limit != inf and exceeds(currents, limit)):
            return False
        # Python switches threads and handles signals only at calls and loops, and none follows.
        if self.guard.owner or self.listeners or self._failure or self._closed:
            return False
        controls.replaced_currents[population] = entry
        return True

    def _check_ahead(self, change: Change, step: int) -> None:
        """Refuse an edit now that would be refused at its step, after those that come before it."""
        name, network = str(change.name), self.live.fixed
        require_well_formed(network, name, change.value)
        earlier = (
            entry
            for entry in self._queue
            if entry[0] <= step
            and entry[2][:2] == change[:2]
            and entry[2].value.field != change.value.field
        )
        for *_, each in (*sorted(earlier), (step, 0, change)):
            network = with_edit(network, name, each.value)
        check_edited(network, name, change.value)

    def _apply(self, change: Change) -> None:
        kind, name, value, where, adds = change
        if adds or where is not None:
            value = change.applied_to(self.live.controls.value(kind, name))
        intervention = Intervention(self.step, kind, name, value)
        if kind == "reset":
            self._opening = self._newest(self.live.reset())
        elif kind == "set":
            self.live.edit(intervention)
        else:
            self.live.controls.put(intervention, self.live.fixed)
            if kind in MOMENTARY and (kind, name) not in self._momentary:
                self._momentary.append((kind, name))
        for listener in self.listeners:
            listener.on_intervention(intervention)

    def _apply_due(self) -> None:
        while self._queue and self._queue[0][0] <= self.step:
            self._apply(heapq.heappop(self._queue)[2])

    def _chunk(self, steps: int) -> Result:
        start, live = self.step, self.live
        # The engine is ahead of the clock and the hashes until the end of this method.
        self._failure = "it was interrupted twice within a chunk of steps"
        try:
            live.controls.send()
            taken, found, samples = live.engine.advance(steps)
        except Exception as error:
            self._failure = str(error) or type(error).__name__
            raise
        if self._opening is not None and taken:
            found = [
                (np.append(early[0], late[0]), np.append(early[1], late[1]))
                for early, late in zip(self._opening, found, strict=True)
            ]
            self._opening = None
        spikes = self._silent.copy()
        for at, name in self._numbered:
            if found[at] is not NO_EVENTS:
                self._digests[at].add(found[at])
                spikes[name] = quick_spikes(spikes[name].population_ids, self.dt, found[at])
        while self._momentary and taken:
            live.controls.lift(*self._momentary.pop())
        self.step = stop = start + taken
        self._failure = None
        traces = live.traces(start, stop, samples) if live.probes else {}
        return quick_result(self.dt, start, stop, spikes, traces)

    def advance(self, steps: int, kept: list[Result] | None = None) -> Result:
        """One chunk of at most `steps` steps. No steps just compiles, and tells no listener.

        The chunk is added to `kept` before an interrupt or a listener's error can be raised.
        """
        # In a step of a small network every call counts, even those behind a `with`.
        guard = self.guard
        guard.acquire()
        try:
            if self._failure or self._closed:
                self._require_running()
            # Something is due already only if a listener raised an error at the last chunk.
            if self._queue:
                self._apply_due()
            if steps < 0 or self.step >= self.stop_step:
                steps = 0
            elif steps > 1 or (steps and self.listeners):
                steps = self._chunk_length(steps)
            chunk = self._timed_chunk() if steps == self._chunk_steps else self._chunk(steps)
            if kept is not None:
                kept.append(chunk)
            if steps and (self.listeners or self._queue or self.after_chunk):
                self._end_chunk(chunk)
            return chunk
        finally:
            guard.release()

    def _chunk_length(self, steps: int) -> int:
        """As many of `steps` as can be taken before something must be applied or someone told."""
        steps = min(steps, 1 if self._momentary else self._chunk_steps, self.stop_step - self.step)
        if self._queue:
            steps = min(steps, self._queue[0][0] - self.step)
        for listener in self.listeners:
            steps = min(steps, listener.most_steps(self.step) or steps)
        return steps

    def _timed_chunk(self) -> Result:
        """A chunk of full length, whose speed sets the length of the next."""
        started = time.perf_counter()
        chunk = self._chunk(self._chunk_steps)
        # Short enough for a progress bar and for Ctrl-C, long enough to hide Python.
        fitting = (self.step - chunk.start_step) * _CHUNK_SECONDS / (time.perf_counter() - started)
        self._chunk_steps = int(max(min(fitting, 4 * self._chunk_steps), _FIRST_CHUNK_STEPS))
        return chunk

    def _end_chunk(self, chunk: Result) -> None:
        self._notifying = True
        try:
            for listener in tuple(self.listeners):
                listener.on_chunk(chunk)
        finally:
            self._notifying = False
        self._apply_due()
        for call in self.after_chunk:
            call()

    def close(self) -> None:
        """End the run, and tell the listeners."""
        with self.guard:
            listeners, self.listeners = self.listeners, []
            self._closed = True
        for listener in listeners:
            listener.on_close()
