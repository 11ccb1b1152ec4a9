"""A stop condition."""

from typing import Any

from reactivex import Observable, abc, operators

from vessel.errors import InputError
from vessel.reactive.streams import Streams


def stop_when(
    streams: Streams, events: Observable[Any], *, latency: float, every: float | None = None
) -> abc.DisposableBase:
    """Stop the simulation `latency` ms after the first of `events`, whatever the chunks.

    `latency` and `every` are those of `Streams.feedback`.
    """
    if not isinstance(events, Observable):
        raise InputError("events must be an observable, such as streams.rates().pipe(filter(…))")
    feedback = streams.feedback(latency, every=every)
    first = events.pipe(operators.take(1), operators.finally_action(feedback.close))
    return first.subscribe(lambda _: feedback.stop(), scheduler=streams.scheduler)
