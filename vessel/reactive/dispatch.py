"""The listener that turns a run's chunks into events, for just the streams that are subscribed."""

import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from reactivex import Observable, abc
from reactivex.disposable import Disposable
from reactivex.subject import Subject

from vessel.errors import InputError
from vessel.reactive.agenda import EVENTS, Agenda
from vessel.reactive.stream import Stream
from vessel.reactive.stretch import Feed, Stretch, next_multiple, part
from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result


@dataclass(eq=False)
class _Channel:
    """A feed and its subscribers. Those that join between the same two chunks share one."""

    key: Hashable
    feed: Feed
    pause_every: int | None
    subject: Subject[Any] = field(default_factory=Subject)


class Dispatcher:
    """A `Listener` that delivers the events of all streams in one order of simulated time."""

    def __init__(self, dt: float, step: int, held: Iterable[Intervention] = ()) -> None:
        self.agenda = Agenda(dt, step)
        self.deadlines: list[Callable[[int], int]] = []
        """Each gives the step by which a chunk that follows a given step must end."""
        self.stretch: Stretch | None = None
        """What is being delivered."""
        self.closed = False
        self._controls = {(each.kind, each.name): each for each in held}
        self._channels: list[_Channel] = []
        self._lock = threading.RLock()

    def stream(
        self, key: Hashable, start: Callable[[], Feed], pause_every: int | None = None
    ) -> Stream[Any]:
        """The stream of a feed, which is started by a subscriber and dropped with the last.

        Chunks end at multiples of `pause_every` steps meanwhile, so the feed can read the state.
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

        return Stream(Observable(subscribe), self.agenda)

    def _channel(self, key: Hashable, start: Callable[[], Feed], every: int | None) -> _Channel:
        now, stretch = self.agenda.step, self.stretch
        key = (key, now) if stretch is None else object()
        for channel in self._channels:
            if channel.key == key:
                return channel
        channel = _Channel(key, start(), every)
        self._channels.append(channel)
        if stretch is not None and now < stretch.chunk.stop_step:
            # An observer subscribes in the middle of a chunk, and is owed the rest of it.
            whole = replace(stretch.chunk, start_step=now - 1)
            self._plan(channel, stretch._replace(chunk=part(whole, now, whole.stop_step)))
        return channel

    def _plan(self, channel: _Channel, stretch: Stretch) -> None:
        add, emit = self.agenda.add, channel.subject.on_next
        for step, event in channel.feed(stretch):
            add(step, EVENTS, emit, event)

    def _deliver(self, stretch: Stretch) -> None:
        self.stretch = stretch
        try:
            for channel in tuple(self._channels):
                self._plan(channel, stretch)
            self.agenda.run_until(stretch.chunk.stop_step)
        finally:
            self.stretch = None

    def most_steps(self, step: int) -> int | None:
        """The longest chunk that every latency and every reading of the state allows."""
        if self.stretch is not None:
            raise InputError("an observer cannot advance the run that it is observing")
        ends = [deadline(step) for deadline in self.deadlines]
        ends += [next_multiple(step, c.pause_every) for c in tuple(self._channels) if c.pause_every]
        return min(ends) - step if ends else None

    def on_intervention(self, intervention: Intervention) -> None:
        """Note a control's new value, for the next stretch."""
        self._controls[intervention.kind, intervention.name] = intervention

    def on_chunk(self, chunk: Result) -> None:
        """Tell the subscribers of a chunk."""
        self._deliver(Stretch(chunk, self._controls))
        if self.closed:
            self.on_close()

    def on_close(self) -> None:
        """Deliver the unfinished windows, and complete every stream."""
        self.closed, step = True, self.agenda.step
        if self.stretch is not None:
            # An observer has closed the run. The rest of the chunk comes first.
            return
        self._deliver(Stretch(Result(self.agenda.dt, step, step, {}, {}), self._controls, True))
        for channel in tuple(self._channels):
            channel.subject.on_completed()
        self.agenda.run_until(step)
