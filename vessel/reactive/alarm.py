"""An alarm for populations that fall silent or fire out of control."""

import warnings
from typing import Any, Literal, NamedTuple

from reactivex import Observable, abc

from vessel.errors import InputError, VesselWarning
from vessel.reactive.stream import Stream
from vessel.reactive.streams import Streams
from vessel.reactive.windows import Window
from vessel.validation.arguments import number, whole_steps

State = Literal["silent", "runaway", "normal"]


class Alarm(NamedTuple):
    """A population has changed its `state`, with this rate in Hz over the last window."""

    t_ms: float
    population: str
    state: State
    rate: float


def alarms(
    streams: Streams, window: float = 100.0, *, low: float = 0.0, high: float = 200.0
) -> Stream[Alarm]:
    """Emits when a population turns silent, runaway or normal again, judged by whole windows.

    Silent is a rate of at most `low` Hz over `window` ms, and runaway one of at least `high`.
    """
    if not 0 <= number(low, "low") < number(high, "high"):
        raise InputError(f"an alarm needs 0 <= low < high, but they are {low:g} and {high:g}")
    whole = (whole_steps(window, streams.dt, "window", least=1) - 0.5) * streams.dt

    def changes(windows: Observable[Window]) -> Observable[Alarm]:
        def subscribe(observer: abc.ObserverBase[Alarm], scheduler: Any) -> abc.DisposableBase:
            states = dict.fromkeys(streams.populations, "normal")

            def judge(last: Window) -> None:
                if last.t_ms - last.start_ms < whole:
                    return
                for name, rate in last.rates.items():
                    state: State = "silent" if rate <= low else "normal"
                    state = "runaway" if rate >= high else state
                    if state != states[name]:
                        states[name] = state
                        observer.on_next(Alarm(last.t_ms, name, state, rate))

            return windows.subscribe(
                judge, observer.on_error, observer.on_completed, scheduler=scheduler
            )

        return Observable(subscribe)

    return streams.windows(window).pipe(changes)


def warn_of_alarms(streams: Streams) -> abc.DisposableBase:
    """A plug-in that turns the default alarms into warnings."""

    def warn(alarm: Alarm) -> None:
        state = f"{alarm.state} at {alarm.t_ms:.12g} ms ({alarm.rate:.3g} Hz)"
        warnings.warn(f"population {alarm.population!r} is {state}", VesselWarning, stacklevel=1)

    return alarms(streams).subscribe(warn)
