"""Named arrays as an Orbax checkpoint folder. Orbax is slow to import, so that waits for a call."""

import errno
import os
import shutil
from pathlib import Path
from typing import Any

from vessel.errors import VesselError
from vessel.storage.archive import Arrays

_SPARE_BYTES = 1 << 17
_STARTED_IN: set[int] = set()


def is_usable() -> bool:
    """False in a process that was forked after Orbax had started its threads: it would hang."""
    return {os.getpid()} >= _STARTED_IN


def _checkpointer() -> Any:
    if not is_usable():
        raise VesselError(
            "Orbax checkpoints cannot be used in a process that was forked after they were used; "
            'start the workers with multiprocessing.get_context("spawn")'
        )
    _STARTED_IN.add(os.getpid())
    import orbax.checkpoint as ocp

    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(use_zarr3=True))


def write_with_orbax(arrays: Arrays, path: Path) -> None:
    """Write a checkpoint as a folder."""
    # Orbax leaves writes running when one fails, so it is best not to begin.
    if shutil.disk_usage(path.parent).free < sum(a.nbytes for a in arrays.values()) + _SPARE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    try:
        _checkpointer().save(path, dict(arrays))
    except ValueError as error:
        # TensorStore reports the system's errors as text.
        for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS):
            if os.strerror(code) in str(error):
                raise OSError(code, os.strerror(code)) from None
        raise
    # Orbax notes the folder's whole path here, which is nothing to hand to others with a run.
    for note in path.glob("commit_success.txt"):
        note.write_bytes(b"complete\n")


def read_with_orbax(path: Path) -> Arrays:
    """The inverse of `write_with_orbax`, for a folder whose files have been verified."""
    return _checkpointer().restore(path.absolute())
