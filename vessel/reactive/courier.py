"""Delivery to a slow observer, which sees only the newest value and doesn't hold the run back."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from reactivex import Observable, abc
from reactivex.disposable import CompositeDisposable, Disposable

T = TypeVar("T")


class Courier(threading.Thread):
    """A thread with room for one waiting value."""

    def __init__(self, deliver: Callable[[Any], None]) -> None:
        super().__init__(name="vessel-latest", daemon=True)
        self._deliver = deliver
        self._waiting: deque[Any] = deque(maxlen=1)
        self._changed = threading.Condition()
        self._ending = False

    def offer(self, value: Any) -> None:
        """Put a value in place of any that is still waiting."""
        with self._changed:
            self._waiting.append(value)
            self._changed.notify()

    def end(self) -> None:
        """Have the thread end once nothing is waiting."""
        with self._changed:
            self._ending = True
            self._changed.notify()

    def run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ending)
                if not self._waiting:
                    return
                value = self._waiting.pop()
            self._deliver(value)


def keeping_latest(source: Observable[T]) -> Observable[T]:
    """The operator behind `Stream.latest`."""

    def subscribe(
        observer: abc.ObserverBase[T], scheduler: abc.SchedulerBase | None
    ) -> abc.DisposableBase:
        courier = Courier(observer.on_next)

        def after_the_last_value(finish: Callable[..., None]) -> Callable[..., None]:
            def call(*error: Exception) -> None:
                courier.end()
                courier.join()
                finish(*error)

            return call

        courier.start()
        subscription = source.subscribe(
            courier.offer,
            after_the_last_value(observer.on_error),
            after_the_last_value(observer.on_completed),
            scheduler=scheduler,
        )
        return CompositeDisposable(subscription, Disposable(courier.end))

    return Observable(subscribe)
