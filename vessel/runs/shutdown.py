"""Saving an open run when its program ends, or is told to end by SIGTERM."""

import os
import signal
import threading
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType

from vessel.errors import VesselWarning

# For each open witness, the warning that it gives if it is dropped.
_OPEN: set[weakref.finalize] = set()
_is_terminating = False


def _on_sigterm(number: int, _: FrameType | None) -> None:
    global _is_terminating
    if not any(each.alive for each in _OPEN):
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    # `timeout` sends it twice, and the second must not stop the saving.
    _is_terminating = True
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit(128 + number)


def update_sigterm() -> None:
    """Make SIGTERM raise `SystemExit` just while a run is open, unless the program handles it."""
    global _is_terminating
    if threading.current_thread() is not threading.main_thread():
        return
    handler = signal.getsignal(signal.SIGTERM)
    if any(each.alive for each in _OPEN):
        if handler == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, _on_sigterm)
    elif handler is _on_sigterm or _is_terminating:
        _is_terminating = False
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def close_at_exit(close: Callable[[], None], directory: Path) -> Callable[[], None]:
    """Call a method when the program ends, or warn if its owner is dropped. Returns the undoing."""
    method = weakref.WeakMethod(close)
    message = f"the witness of {directory} was never closed; the run ends at its last checkpoint"
    dropped = weakref.finalize(close.__self__, warnings.warn, message, VesselWarning)  # type: ignore[attr-defined]
    _OPEN.add(dropped)

    def at_exit() -> None:
        if dropped.alive and (still_open := method()) is not None:
            still_open()

    def undo() -> None:
        dropped.detach()
        _OPEN.discard(dropped)

    # By the time of `atexit`, the threads that write can no longer be given work.
    with suppress(AttributeError, RuntimeError):
        threading._register_atexit(at_exit)  # type: ignore[attr-defined]
    return undo


def _leave_to_parent() -> None:
    while _OPEN:
        _OPEN.pop().detach()
    update_sigterm()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
