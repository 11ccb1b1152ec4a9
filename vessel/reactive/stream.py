"""An observable that keeps simulated time and keeps its subscribers' faults from the run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from reactivex import Observable, abc, compose

from vessel.reactive.agenda import Agenda
from vessel.reactive.courier import keeping_latest
from vessel.reactive.scheduler import SimulatedScheduler

T = TypeVar("T")


class Stream(Observable[T]):
    """An RxPY observable whose operators count simulated seconds.

    A subscriber holds the run back until it returns, unless it subscribes to `latest()`. One that
    raises is detached and reported, and the run goes on.
    """

    def __init__(self, source: Observable[T], agenda: Agenda, depth: int = 0) -> None:
        super().__init__(self._attach)
        self._source, self._agenda = source, agenda
        self.depth = depth
        """How many derived values lie between the run and this stream."""

    def _attach(
        self, observer: abc.ObserverBase[T], scheduler: abc.SchedulerBase | None
    ) -> abc.DisposableBase:
        def guarded(deliver: Callable[..., None]) -> Callable[..., None]:
            def call(*value: Any) -> None:
                try:
                    deliver(*value)
                except Exception as error:
                    # This ends the whole subscription, also where it merges several streams.
                    with suppress(Exception):
                        observer.on_error(error)
                    self._agenda.report(error)

            return call

        return self._source.subscribe(
            guarded(observer.on_next),
            guarded(observer.on_error),
            guarded(observer.on_completed),
            scheduler=scheduler or SimulatedScheduler(self._agenda),
        )

    def pipe(self, *operators: Callable[[Any], Any]) -> Any:
        """Apply operators. A plain observable that results is a `Stream` again."""
        result = compose(*operators)(self)
        return Stream(result, self._agenda, self.depth) if type(result) is Observable else result

    def latest(self) -> "Stream[T]":
        """This stream on a thread of its own, skipping to the newest value whenever it lags.

        The run waits for such a subscriber only at its end, to deliver the last value.
        """
        return self.pipe(keeping_latest)
