"""Values that are recomputed only when something that they depend on has changed."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from reactivex import Observable, abc
from reactivex.disposable import CompositeDisposable, Disposable
from reactivex.subject import Subject

from vessel.reactive.agenda import Agenda
from vessel.reactive.stream import Stream

_NOTHING: Any = object()


def same(one: Any, other: Any) -> bool:
    """Whether two values are equal, looking into arrays and containers. NaN equals NaN."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        floats = all(np.asarray(each).dtype.kind == "f" for each in (one, other))
        return np.array_equal(one, other, equal_nan=floats)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(same, one, other))
    return bool(one == other) or bool(one != one and other != other)


class _Computation:
    """A derived value while it has subscribers."""

    def __init__(self, function: Callable[..., Any], count: int, agenda: Agenda, depth: int):
        self._function, self._agenda, self._depth = function, agenda, depth
        self._inputs, self._open, self._stale = [_NOTHING] * count, count, False
        self.value = _NOTHING
        self.subject: Subject[Any] = Subject()
        self.sources = CompositeDisposable()

    def follow(self, sources: Sequence[Observable[Any]], scheduler: Any) -> None:
        for place, source in enumerate(sources):
            changed, failed = partial(self._changed, place), self.subject.on_error
            self.sources.add(source.subscribe(changed, failed, self._ended, scheduler=scheduler))

    def _changed(self, place: int, value: Any) -> None:
        if self._inputs[place] is _NOTHING or not same(value, self._inputs[place]):
            self._inputs[place] = value
            if not self._stale:
                # Waiting for the end of the step, no subscriber sees half of its changes.
                self._stale = True
                self._agenda.add(self._agenda.step, self._depth, self._recompute)

    def _recompute(self, _: None = None) -> None:
        stale, self._stale = self._stale, False
        if not stale or self.sources.is_disposed or any(x is _NOTHING for x in self._inputs):
            return
        try:
            value = self._function(*self._inputs)
        except Exception as error:
            self.subject.on_error(error)
            return
        if self.value is _NOTHING or not same(value, self.value):
            self.value = value
            self.subject.on_next(value)

    def _ended(self) -> None:
        self._open -= 1
        if not self._open:
            self._recompute()
            self.subject.on_completed()


def derive(
    function: Callable[..., Any], sources: Sequence[Observable[Any]], agenda: Agenda
) -> Stream[Any]:
    """The stream behind `Streams.derive`."""
    depth = 1 + max(source.depth if isinstance(source, Stream) else 0 for source in sources)
    current: _Computation | None = None

    def subscribe(observer: abc.ObserverBase[Any], scheduler: Any) -> abc.DisposableBase:
        nonlocal current
        fresh = current is None or current.sources.is_disposed
        if fresh or current is None:
            current = _Computation(function, len(sources), agenda, depth)
        computation = current
        subscription = computation.subject.subscribe(observer)
        if fresh:
            computation.follow(sources, scheduler)
        elif computation.value is not _NOTHING:
            observer.on_next(computation.value)

        def leave() -> None:
            subscription.dispose()
            if not computation.subject.observers:
                computation.sources.dispose()

        return Disposable(leave)

    return Stream(Observable(subscribe), agenda, depth)
