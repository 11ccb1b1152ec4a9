"""Saving a run whose program is ended, by Ctrl-C or without closing the witness."""

import contextlib
import signal
import threading
import traceback
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from types import FrameType

from vessel.errors import VesselWarning


class Shelter:
    """Defers a Ctrl-C that arrives within any of some functions. A second one is not deferred.

    The handler looks at the stack, so that steps pay nothing for it.
    """

    def __init__(self, *functions: Callable[..., object]) -> None:
        self.waiting = False
        self.breached = False
        """Whether one of the functions was cut short all the same."""
        self._sheltered = {function.__code__ for function in functions}

    def _on_interrupt(self, _: int, frame: FrameType | None) -> None:
        inside = any(each.f_code in self._sheltered for each, _ in traceback.walk_stack(frame))
        if inside and not self.waiting:
            self.waiting = True
            return
        self.waiting, self.breached = False, self.breached or inside
        raise KeyboardInterrupt

    def _swap(self, old: object, new: Callable[[int, FrameType | None], object]) -> None:
        on_main = threading.current_thread() is threading.main_thread()
        if on_main and signal.getsignal(signal.SIGINT) == old:
            signal.signal(signal.SIGINT, new)

    def open(self) -> None:
        """Take Ctrl-C over, unless the program handles it itself."""
        self._swap(signal.default_int_handler, self._on_interrupt)

    def close(self) -> None:
        """Hand Ctrl-C back."""
        self._swap(self._on_interrupt, signal.default_int_handler)

    def let_through(self) -> None:
        """Raise the interrupt that is waiting, if any."""
        if self.waiting:
            self.waiting = False
            raise KeyboardInterrupt


def close_at_exit(close: Callable[[], None], directory: Path) -> Callable[[], object]:
    """Call a method when the program ends, or warn if its owner is dropped. Returns the undoing."""
    method = weakref.WeakMethod(close)
    message = f"the witness of {directory} was never closed; the run ends at its last checkpoint"
    dropped = weakref.finalize(close.__self__, warnings.warn, message, VesselWarning)  # type: ignore[attr-defined]

    def at_exit() -> None:
        if dropped.alive and (still_open := method()) is not None:
            still_open()

    # By the time of `atexit`, the threads that write can no longer be given work.
    with contextlib.suppress(AttributeError, RuntimeError):
        threading._register_atexit(at_exit)  # type: ignore[attr-defined]
    return dropped.detach
