"""Everything that observers are yet to be told, in the order of simulated time."""

import heapq
import itertools
import traceback
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

from vessel.errors import VesselWarning
from vessel.exact.clock import to_ms

# Within a step: the run's own events, then derived values by their depth, then timers.
EVENTS, TIMERS = 0, 2**30
_MOST_FAILURES = 100


class Agenda:
    """Makes calls in an order that doesn't depend on where the chunks of a run end."""

    def __init__(self, dt: float, step: int) -> None:
        self.dt = dt
        self.step = step
        """The step that observers are being told of. The engine may be further on."""
        self.failures: deque[Exception] = deque(maxlen=_MOST_FAILURES)
        self._calls: list[tuple[int, int, int, Callable[[Any], None], Any]] = []
        self._order = itertools.count()

    def add(self, step: int, rank: int, call: Callable[[Any], None], argument: Any = None) -> None:
        """Plan a call. Those of one step go by rank, and then in the order of planning."""
        heapq.heappush(self._calls, (step, rank, next(self._order), call, argument))

    def run_until(self, last: int) -> None:
        """Make every call up to the step `last`."""
        calls = self._calls
        while calls and calls[0][0] <= last:
            self.step, _, _, call, argument = heapq.heappop(calls)
            try:
                call(argument)
            except Exception as error:
                self.report(error)
        self.step = last

    def report(self, error: Exception) -> None:
        """Keep an observer's exception, and warn of it once."""
        if any(error is known for known in tuple(self.failures)):
            return
        self.failures.append(error)
        frames = [
            (frame.f_globals.get("__name__", ""), f"{frame.f_code.co_filename}, line {line}")
            for frame, line in traceback.walk_tb(error.__traceback__)
        ]
        own = [place for name, place in frames if name.split(".")[0] not in ("vessel", "reactivex")]
        warnings.warn(
            f"an observer was detached at {to_ms(self.step, self.dt):.12g} ms, since it raised "
            f"{type(error).__name__}: {error}" + (f" ({own[-1]})" if own else ""),
            VesselWarning,
            stacklevel=2,
        )
