"""Writing a file or a folder so that it is either whole or not there."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PENDING_PREFIX = ".new-"


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to, which is renamed to `path` if the block ends without error.

    An older file stays whole until then, also for a process that has it mapped.
    """
    path = Path(path)
    pending = path.with_name(f"{PENDING_PREFIX}{secrets.token_hex(4)}-{path.name}")
    try:
        yield pending
        pending.replace(path)
    finally:
        with suppress(OSError):
            remove(pending)
