"""Making each operation on a simulation atomic, for other threads and for Ctrl-C.

A closed loop passes through this at every step. The functions of `signal` would take several times
as long as a small network's step, so it uses those that they wrap.
"""

import os
import threading
from _signal import SIGINT, SIGTERM, getsignal, signal
from threading import get_ident
from types import FrameType
from typing import Any

from vessel.errors import SimulationError

_main_thread = threading.main_thread().ident


def _after_fork() -> None:
    global _main_thread
    _main_thread = get_ident()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class Guard:
    """A lock that threads get in turn, and that its holder may take again.

    While the main thread holds it, Python's handlers of SIGINT and SIGTERM wait until it is
    released: the guard stands in as their handler. A second signal doesn't wait.
    """

    def __init__(self) -> None:
        self._lock, self._queue = threading.Lock(), threading.Lock()
        self._depth, self._process = 0, os.getpid()
        self.forced = 0
        """How often a second signal has cut an operation short."""
        self.owner: int | None = None
        self._on_sigint: Any = None
        self._on_sigterm: Any = None
        self._waiting: tuple[int, FrameType | None] | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self._waiting is None:
            self._waiting = number, frame
        elif number != SIGTERM:  # `timeout` sends it twice, without meaning to force a stop.
            self._waiting, self.forced = None, self.forced + 1
            self._on_sigint(number, frame)

    def _wait(self) -> None:
        if self._process != os.getpid() and (self._lock.locked() or self._queue.locked()):
            raise SimulationError(
                "this process was forked while another thread was using the simulation; "
                "fork between runs, or send the simulation to a spawned process"
            )
        # Whoever waits holds the queue, so the thread that is running cannot pass it.
        with self._queue:
            self._lock.acquire()

    def acquire(self) -> None:
        """Take the guard."""
        thread = get_ident()
        if self.owner == thread:
            self._depth += 1
            return
        if thread == _main_thread:
            if callable(handler := getsignal(SIGINT)) and handler is not self:
                self._on_sigint = handler
                signal(SIGINT, self)
            if callable(handler := getsignal(SIGTERM)) and handler is not self:
                self._on_sigterm = handler
                signal(SIGTERM, self)
        try:
            if self._queue.locked() or not self._lock.acquire(False):
                self._wait()
        except BaseException:
            if thread == _main_thread:
                self._return_signals()
            raise
        self.owner = thread

    def _return_signals(self) -> None:
        if getsignal(SIGTERM) is self:
            signal(SIGTERM, self._on_sigterm)
        if getsignal(SIGINT) is self:
            signal(SIGINT, self._on_sigint)
        if (waiting := self._waiting) is not None:
            self._waiting = None
            (self._on_sigint if waiting[0] == SIGINT else self._on_sigterm)(*waiting)

    def release(self) -> None:
        """Give the guard back, and with its last release handle a signal that has waited."""
        if self._depth:
            self._depth -= 1
            return
        thread, self.owner = self.owner, None
        self._lock.release()
        if thread == _main_thread:
            self._return_signals()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.release()
