"""A lock that lets one process at a time write a directory. The system frees it on a kill."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

from vessel.errors import InputError

# Windows cannot lock a directory itself.
_WINDOWS_FILE = ".lock"


class DirectoryLock:
    """Held from now until `release`, and only by this process: not by one that it forks."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        try:
            if sys.platform == "win32":
                import msvcrt

                _HELD[self] = os.open(directory / _WINDOWS_FILE, os.O_RDWR | os.O_CREAT)
                msvcrt.locking(_HELD[self], msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                _HELD[self] = os.open(directory, os.O_RDONLY)
                fcntl.flock(_HELD[self], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if self not in _HELD:
                raise
            # Some network file systems have no locks, which is no reason not to run.
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                os.close(_HELD.pop(self))
                raise InputError(
                    f"{directory} is being written by another run; wait for it to end, "
                    "or choose another directory"
                ) from None

    @property
    def is_held(self) -> bool:
        """False once it is released, and in a forked process."""
        return self in _HELD

    def release(self) -> None:
        """Let another writer in."""
        if (descriptor := _HELD.pop(self, None)) is None:
            return
        if sys.platform == "win32":
            os.close(descriptor)
            with suppress(OSError):
                (self._directory / _WINDOWS_FILE).unlink()
        else:
            import fcntl

            # A process that has just been forked may not have closed its copy yet.
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)


_HELD: dict[DirectoryLock, int] = {}


def _close_inherited() -> None:
    while _HELD:
        os.close(_HELD.popitem()[1])


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)
