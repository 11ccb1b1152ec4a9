"""The machinery of a run: an engine, what is scheduled for it, and who listens to it."""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from vessel.engine import Engine, Events, Probe
from vessel.errors import InputError, SimulationError
from vessel.exact.clock import MAX_STEP, to_ms
from vessel.exact.packing import events
from vessel.network.network import Network
from vessel.network.state import State, reset_state
from vessel.neurons.base import IntegerInput
from vessel.simulation.changes import MOMENTARY, Change, Intervention, checked_change
from vessel.simulation.digest import Chain, SpikeDigest
from vessel.simulation.result import Result
from vessel.values.spikes import Spikes, Trace

_CHUNK_SECONDS = 0.05
_FIRST_CHUNK_STEPS = 32


class Listener(Protocol):
    """Is told all that happens in a run, in order."""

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


class Timeline:
    """Advances an engine chunk by chunk, stopping wherever something is scheduled."""

    def __init__(self, network: Network, engine: Engine, start: Snapshot) -> None:
        self.network, self.engine, self.step = network, engine, start.state.step
        self.listeners: list[Listener] = []
        self.after_chunk: list[Callable[[], None]] = []
        """Called once a chunk has been heard by all, and what is due at its end is applied."""
        self.stop_step = MAX_STEP
        """No step is taken past this one."""
        self._ids = [(name, network.populations[name].ids) for name in network.names]
        chains = start.chains or dict.fromkeys(network.names, Chain())
        self._digests = [SpikeDigest(len(ids), chains[name]) for name, ids in self._ids]
        self._queue: list[tuple[int, int, Change]] = []
        self._dt = network.dt
        self._order = itertools.count()
        self._held: dict[tuple[str, str | None], Intervention] = {}
        self._momentary: list[Intervention] = []
        self.probes: dict[tuple[str, str], Probe] = {}
        self._chunk_steps = _FIRST_CHUNK_STEPS
        self._ended: str | None = None
        self._closed = False
        self._notifying = False
        engine.load(start.state)
        self._opening = self._newest(start.state) if start.opening else None
        for intervention in start.held:
            self.schedule(checked_change(network, intervention), self.step)
        for step, change in start.scheduled:
            heapq.heappush(self._queue, (step, next(self._order), change))

    @property
    def is_consistent(self) -> bool:
        """Whether the state is that of `step`: no chunk has failed or been cut short."""
        return self._ended is None

    @property
    def n_scheduled(self) -> int:
        """How many changes wait for later steps."""
        return len(self._queue)

    def _newest(self, state: State) -> list[Events]:
        histories = (np.asarray(state.spikes[name]) for name in self.network.names)
        found = (events(history[self.step % len(history)][None]) for history in histories)
        return [(rows + self.step, neurons) for rows, neurons in found]

    def _require_running(self) -> None:
        if self._ended is not None or self._closed:
            raise SimulationError(f"the simulation cannot go on: {self._ended or 'it is closed'}")

    def chains(self) -> dict[str, Chain]:
        """The hash of each population's spikes so far."""
        return {name: d.chain() for name, d in zip(self.network.names, self._digests, strict=True)}

    def held(self) -> tuple[Intervention, ...]:
        """The controls in force."""
        return tuple(self._held.values())

    def snapshot(self) -> Snapshot:
        """The present moment, with what is scheduled for later."""
        state, opening = self.engine.state(), self._opening is not None
        scheduled = tuple((step, change) for step, _, change in sorted(self._queue))
        return Snapshot(state, self.held(), self.chains(), opening, scheduled)

    def watch(self, probe: Probe) -> None:
        """Sample a probe from now on, in place of any other of the same variable."""
        self.probes[probe.population, probe.variable] = probe
        self.engine.watch(tuple(self.probes.values()))

    def in_units(self, population: str, variable: str, values: np.ndarray) -> np.ndarray:
        """Values as users read them: a fixed-point voltage as a real number."""
        model = self.network.populations[population].model
        return (
            values * model.quantum
            if variable == "v" and isinstance(model, IntegerInput)
            else values
        )

    def schedule(self, change: Change, step: int) -> None:
        """Apply a change once `step` steps have been taken: now, or later."""
        self._require_running()
        if step < self.step:
            asked, now = to_ms([step, self.step], self.network.dt)
            raise InputError(f"{asked:.12g} ms is in the past; the simulation is at {now:.12g} ms")
        # A listener's change waits its turn, or the order would depend on where chunks end.
        if step == self.step and not self._notifying:
            self._apply(change)
        else:
            heapq.heappush(self._queue, (step, next(self._order), change))

    def _apply(self, change: Change) -> None:
        kind, name = change[:2]
        held = self._held.get((kind, name))
        value = change.applied_to(None if held is None else held.value)
        intervention = Intervention(self.step, kind, name, value)
        if kind == "reset":
            state = reset_state(self.network, self.engine.state())
            self.engine.load(state)
            self._opening = self._newest(state)
        else:
            self.engine.control(kind, name, intervention.value)
            self._held[kind, name] = intervention
            if kind in MOMENTARY and held is None:
                self._momentary.append(intervention)
        for listener in self.listeners:
            listener.on_intervention(intervention)

    def _apply_due(self) -> None:
        while self._queue and self._queue[0][0] <= self.step:
            self._apply(heapq.heappop(self._queue)[2])

    def _traces(self, start: int, samples: list[np.ndarray]) -> dict[tuple[str, str], Trace]:
        traces = {}
        for (key, probe), values in zip(self.probes.items(), samples, strict=True):
            steps = (start // probe.every + 1 + np.arange(len(values))) * probe.every
            ids = self.network.populations[probe.population].ids.values[probe.neurons]
            traces[key] = Trace(ids, self.network.dt, steps, self.in_units(*key, values))
        return traces

    def _chunk(self, steps: int) -> Result:
        start, dt = self.step, self._dt
        # Until the books are kept the engine is ahead of them, and an interruption is final.
        self._ended = "it was interrupted within a chunk of steps"
        try:
            taken, found, samples = self.engine.advance(steps)
        except SimulationError as error:
            self._ended = str(error)
            raise
        if taken and self._opening is not None:
            found = [
                (np.append(early[0], late[0]), np.append(early[1], late[1]))
                for early, late in zip(self._opening, found, strict=True)
            ]
            self._opening = None
        spikes = {}
        for (name, ids), digest, each in zip(self._ids, self._digests, found, strict=True):
            digest.add(each)
            spikes[name] = Spikes(ids, dt, *each)
        while taken and self._momentary:
            _, kind, key, _ = self._momentary.pop()
            self.engine.control(kind, key, np.zeros_like(self._held.pop((kind, key)).value))
        self.step, self._ended = start + taken, None
        return Result(dt, start, self.step, spikes, self._traces(start, samples) if samples else {})

    def advance(self, steps: int) -> Result:
        """One chunk of at most `steps` steps. No steps just compiles, and tells no listener."""
        self._require_running()
        # Something is due already only if a listener raised an error at the last chunk.
        self._apply_due()
        steps = min(steps, 1 if self._momentary else self._chunk_steps, self.stop_step - self.step)
        if steps <= 0:
            return self._chunk(0)
        if self._queue:
            steps = min(steps, self._queue[0][0] - self.step)
        for listener in self.listeners:
            steps = min(steps, listener.most_steps(self.step) or steps)
        started = time.perf_counter()
        chunk = self._chunk(steps)
        if steps == self._chunk_steps:
            # Short enough for a progress bar and for Ctrl-C, long enough to hide Python.
            fitting = (
                (self.step - chunk.start_step) * _CHUNK_SECONDS / (time.perf_counter() - started)
            )
            self._chunk_steps = int(max(min(fitting, 4 * steps), _FIRST_CHUNK_STEPS))
        self._notifying = True
        try:
            for listener in tuple(self.listeners):
                listener.on_chunk(chunk)
        finally:
            self._notifying = False
        self._apply_due()
        for call in self.after_chunk:
            call()
        return chunk

    def chunks(self, steps: int) -> Iterator[Result]:
        """Take `steps` steps, or stop at `stop_step`. There is always a first chunk."""
        end = self.step + steps
        yield self.advance(steps)
        while self.step < min(end, self.stop_step):
            yield self.advance(end - self.step)

    def close(self) -> None:
        """End the run, and tell the listeners."""
        listeners, self.listeners = self.listeners, []
        self._closed = True
        for listener in listeners:
            listener.on_close()
