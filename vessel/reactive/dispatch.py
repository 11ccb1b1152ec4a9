"""Turning the chunks of a live or a stored run into the events of the subscribed streams."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float32
from reactivex import Observable, abc
from reactivex.disposable import Disposable
from reactivex.subject import Subject

from vessel.errors import InputError
from vessel.network.network import Network
from vessel.network.state import State
from vessel.reactive.chunks import (
    STATIC_WEIGHTS,
    EventSource,
    ObservedChunk,
    next_multiple,
    slice_chunk,
)
from vessel.reactive.stream import EVENTS, EventQueue, Stream
from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result
from vessel.simulation.timeline import Listener
from vessel.values.ids import Ids

_Start = Callable[[], EventSource]


@dataclass(eq=False)
class _Channel:
    """An event source, shared by the subscribers that joined between the same two chunks."""

    key: Hashable
    since: int | None
    source: EventSource
    pause_every: int | None
    subject: Subject[Any] = field(default_factory=Subject)


class Dispatcher:
    """A `Listener` that delivers the events of all streams in one order of simulated time."""

    def __init__(self, dt: float, step: int, held: Iterable[Intervention] = ()) -> None:
        self.queue = EventQueue(dt, step)
        self.deadlines: list[Callable[[int], int]] = []
        """Each gives the step by which a chunk that follows a given step must end."""
        self.observed: ObservedChunk | None = None
        """What is being delivered."""
        self.closed = False
        self._controls = {(each.kind, each.name): each for each in held}
        self._channels: list[_Channel] = []
        self._lock = threading.RLock()

    def stream(self, key: Hashable, start: _Start, pause_every: int | None = None) -> Stream[Any]:
        """The stream of a source, which is started by a subscriber and dropped with the last.

        Chunks end at multiples of `pause_every` steps meanwhile, so the source can read the state.
        """

        def subscribe(observer: abc.ObserverBase[Any], _: Any) -> abc.DisposableBase:
            if self.closed:
                observer.on_completed()
                return Disposable()
            with self._lock:
                channel = self._channel(key, start, pause_every)
                subscription = channel.subject.subscribe(observer)

            def leave() -> None:
                with self._lock:
                    subscription.dispose()
                    if not channel.subject.observers and channel in self._channels:
                        self._channels.remove(channel)

            return Disposable(leave)

        return Stream(Observable(subscribe), self.queue)

    def _channel(self, key: Hashable, start: _Start, every: int | None) -> _Channel:
        now, observed = self.queue.step, self.observed
        since = now if observed is None else None
        for channel in self._channels:
            if since is not None and (channel.key, channel.since) == (key, since):
                return channel
        channel = _Channel(key, since, start(), every)
        self._channels.append(channel)
        if observed is not None and now < observed.chunk.stop_step:
            # An observer subscribes in the middle of a chunk, and gets the rest of it.
            whole = replace(observed.chunk, start_step=now - 1)
            self._enqueue(
                channel, observed._replace(chunk=slice_chunk(whole, now, whole.stop_step))
            )
        return channel

    def _enqueue(self, channel: _Channel, observed: ObservedChunk) -> None:
        add, emit = self.queue.add, channel.subject.on_next
        for step, event in channel.source(observed):
            add(step, EVENTS, emit, event)

    def _deliver(self, observed: ObservedChunk) -> None:
        self.observed = observed
        try:
            for channel in tuple(self._channels):
                self._enqueue(channel, observed)
            self.queue.run_until(observed.chunk.stop_step)
        finally:
            self.observed = None

    def publish(self, key: Hashable, event: Any) -> None:
        """Between two chunks, give the subscribers of a stream an event that no chunk holds."""
        for channel in tuple(self._channels):
            if channel.key == key:
                self.queue.add(self.queue.step, EVENTS, channel.subject.on_next, event)
        self.queue.run_until(self.queue.step)

    def most_steps(self, step: int) -> int | None:
        """The longest chunk that every latency and every reading of the state allows."""
        if self.observed is not None:
            raise InputError(
                "an observer cannot advance the run that it is observing; act on it through "
                "streams.feedback(latency)"
            )
        ends = [deadline(step) for deadline in self.deadlines]
        ends += [next_multiple(step, c.pause_every) for c in tuple(self._channels) if c.pause_every]
        return min(ends) - step if ends else None

    def on_intervention(self, intervention: Intervention) -> None:
        """Note a control's new value, or a static group's new weights, for the next chunk."""
        _, kind, name, value = intervention
        if kind != "set":
            self._controls[kind, name] = intervention
        elif value.kind == "weight":
            self._controls[STATIC_WEIGHTS, name] = intervention

    def on_chunk(self, chunk: Result) -> None:
        """Tell the subscribers of a chunk."""
        self._deliver(ObservedChunk(chunk, self._controls))
        if self.closed:
            self.on_close()

    def on_close(self) -> None:
        """Deliver the unfinished windows, and complete every stream."""
        self.closed, step = True, self.queue.step
        if self.observed is not None:
            # An observer has closed the run. The rest of the chunk comes first.
            return
        empty = Result(self.queue.dt, step, step, {}, {})
        self._deliver(ObservedChunk(empty, self._controls, final=True))
        for channel in tuple(self._channels):
            channel.subject.on_completed()
        self.queue.run_until(step)


class StoredRun(Protocol):
    """What the streams need of a run that is over, such as one from `open_run`."""

    dt: float
    start_step: int
    stop_step: int

    @property
    def ids(self) -> Mapping[str, Ids]:
        """The ids of each population."""

    @property
    def network(self) -> Network:
        """The network at the end. Only the streams about synapses ask for a network."""

    @property
    def initial_network(self) -> Network:
        """The network before anything was set."""

    @property
    def state(self) -> State:
        """The state at the end."""

    @property
    def recorded(self) -> list[tuple[str, str]]:
        """The name and the variable of each recording."""

    def chunks(self, *, traces: bool = False) -> Iterator[Result]:
        """The whole run, in consecutive pieces."""

    def interventions(self) -> Iterator[Intervention]:
        """All that was done from outside, in order."""

    def weights(self, group: str) -> Float32[np.ndarray, " synapses"]:
        """A group's weights at the end."""


def play(run: StoredRun, listener: Listener, traces: bool) -> Iterator[None]:
    """Tell a listener all of a run and then its end, yielding after each chunk.

    The chunks end at each intervention.
    """
    interventions = iter(run.interventions())
    upcoming = next(interventions, None)

    def intervene(step: int) -> None:
        nonlocal upcoming
        while upcoming is not None and upcoming.step <= step:
            listener.on_intervention(upcoming)
            upcoming = next(interventions, None)

    try:
        intervene(run.start_step)
        for chunk in run.chunks(traces=True) if traces else run.chunks():
            step = chunk.start_step
            while step < chunk.stop_step:
                stop = min(chunk.stop_step, step + (listener.most_steps(step) or chunk.stop_step))
                stop = stop if upcoming is None else min(stop, upcoming.step)
                listener.on_chunk(slice_chunk(chunk, step, stop))
                intervene(step := stop)
                yield
    finally:
        listener.on_close()
