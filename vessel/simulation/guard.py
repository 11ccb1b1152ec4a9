"""Making each operation on a simulation whole, against other threads and against Ctrl-C."""

import _signal
import os
import threading
from types import FrameType
from typing import Any

from vessel.errors import SimulationError

# The functions of `signal` wrap these, and take several times as long as a small network's step.
_SIGNALS = (_signal.SIGINT, _signal.SIGTERM)


class Guard:
    """A lock that threads get in turn, and that its holder may take again.

    While the main thread holds it, Python's handlers of SIGINT and SIGTERM wait until it is
    released. A second signal doesn't wait.
    """

    def __init__(self) -> None:
        self._lock, self._queue = threading.Lock(), threading.Lock()
        self._owner: int | None = None
        self._depth, self._process = 0, os.getpid()
        self.forced = 0
        """How often a second signal has cut an operation short."""
        self._handlers: dict[int, Any] = {}
        self._waiting: tuple[int, FrameType | None] | None = None

    def _defer(self, number: int, frame: FrameType | None) -> None:
        if self._waiting is None:
            self._waiting = number, frame
        elif number != _signal.SIGTERM:  # `timeout` sends it twice, which is no sign of haste.
            self._waiting, self.forced = None, self.forced + 1
            self._handlers[number](number, frame)

    def _take_signals(self) -> None:
        for number in _SIGNALS:
            if callable(handler := _signal.getsignal(number)):
                self._handlers[number] = handler
                _signal.signal(number, self._defer)

    def _return_signals(self) -> None:
        handlers = self._handlers
        for number, handler in handlers.items():
            if _signal.getsignal(number) == self._defer:
                _signal.signal(number, handler)
        waiting, self._waiting, self._handlers = self._waiting, None, {}
        if waiting is not None:
            handlers[waiting[0]](*waiting)

    def _wait(self) -> None:
        if self._process != os.getpid() and (self._lock.locked() or self._queue.locked()):
            raise SimulationError(
                "this process was forked while another thread was using the simulation; "
                "fork between runs, or send the simulation to a spawned process"
            )
        # Whoever waits holds the queue, so the thread that is running cannot pass it.
        with self._queue:
            self._lock.acquire()

    def __enter__(self) -> None:
        thread = threading.get_ident()
        if self._owner != thread:
            is_main = thread == threading.main_thread().ident
            if is_main:
                self._take_signals()
            try:
                if self._queue.locked() or not self._lock.acquire(blocking=False):
                    self._wait()
            except BaseException:
                if is_main:
                    self._return_signals()
                raise
            self._owner, self._is_main = thread, is_main
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            is_main, self._owner = self._is_main, None
            self._lock.release()
            if is_main:
                self._return_signals()
