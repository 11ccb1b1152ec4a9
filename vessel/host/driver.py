"""Compiling the driver's entry points. They serve every network, and Numba keeps them on disk.

Each is compiled when a network first needs it, so that a small static one never waits for the
code of threads or of plasticity. All take four integers, and call each other by address.
"""

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from vessel.host.machine_code import cache_directory

_LOCK = threading.Lock()


@functools.cache
def _directory() -> Path:
    """Numba notices a change only to an entry point's own file, and not to what that calls."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return cache_directory() / "driver" / hashlib.sha256(sources).hexdigest()[:16]


@functools.cache
def native(function: Callable[[int, int, int, int], None]) -> Any:
    """The compiled function, with its `address`, and `ctypes` to call it without the GIL."""
    cfunc: Any = functools.partial(numba.cfunc, "void(i8, i8, i8, i8)", error_model="numpy")
    config: Any = numba.config
    with _LOCK:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(_directory())
        try:
            return cfunc(cache=True)(function)
        except (RuntimeError, OSError):
            # There is nowhere to keep it, so it is compiled for this process alone.
            return cfunc(cache=False)(function)
        finally:
            config.CACHE_DIR = previous
