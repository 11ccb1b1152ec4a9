"""Writing a file or a folder so that it is either whole or not there."""

import errno
import gc
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

PENDING_PREFIX = ".new-"
# In seconds, and about 2.5 in all.
_WAITS = [0.005 * 2**attempt for attempt in range(9)]
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF)

T = TypeVar("T")


def with_retries(action: Callable[[], T], path: Path) -> T:
    """Do something to a file, waiting a little if it is in use.

    Windows denies access to a file that a virus scanner or a reader has open or mapped.
    """
    for wait in _WAITS:
        with suppress(PermissionError):
            return action()
        # Arrays that nothing uses any longer may still keep the file mapped.
        if wait == _WAITS[-1]:
            gc.collect()
        time.sleep(wait)
    try:
        return action()
    except PermissionError as error:
        advice = f"if {path.name} is open or loaded in any program, close it or use another name"
        raise PermissionError(error.errno, f"{error.strerror}; {advice}", str(path)) from None


def replace(source: Path, target: Path) -> None:
    """Rename a file or a folder in one step, in place of any file of that name."""
    with_retries(lambda: source.replace(target), target)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        with_retries(lambda: shutil.rmtree(path), path)
    elif os.path.lexists(path):
        with_retries(lambda: path.unlink(missing_ok=True), path)


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk, where the system can."""
    on_windows = sys.platform == "win32"
    if on_windows and path.is_dir():
        return
    descriptor = with_retries(lambda: os.open(path, os.O_RDWR if on_windows else os.O_RDONLY), path)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which is renamed to `path` if the block ends without error.

    An older file stays whole until then, also for a process that has it mapped. Windows refuses
    to replace a mapped file, which is then left as it was.
    """
    path = Path(path)
    pending = path.with_name(f"{PENDING_PREFIX}{secrets.token_hex(4)}-{path.name}")
    try:
        yield pending
        replace(pending, path)
    finally:
        with suppress(OSError):
            remove(pending)
