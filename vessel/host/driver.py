"""The one compiled entry point. It is the same for every network, and Numba keeps it on disk."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path

import numba

from vessel.host.cutting import count_synapses, list_entries
from vessel.host.delivery import refill
from vessel.host.plan import cut_at, run_at, tile_at
from vessel.host.windows import drive

DRIVE, REFILL, COUNT_SYNAPSES, LIST_ENTRIES = range(4)


@functools.cache
def driver() -> Callable[[int, int, int], int]:
    """`driver()(job, address, thread)` does a job on the record at `address`."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    # Numba notices a change only to this file, or to a value that the function closes over.
    version = int.from_bytes(hashlib.sha256(sources).digest()[:4])

    def do(job: int, address: int, thread: int) -> int:
        if job == DRIVE:
            drive(run_at(address, 0), thread)
        elif job == REFILL:
            run = run_at(address, 0)
            for number in range(run.n_tiles):
                refill(run, tile_at(run.tiles, number))
        elif job == COUNT_SYNAPSES:
            count_synapses(cut_at(address, 0))
        else:
            list_entries(cut_at(address, 0))
        return version

    compile_with = functools.partial(numba.njit, "i8(i8, i8, i8)", nogil=True, _nrt=False)
    try:
        return compile_with(cache=True)(do)
    except (RuntimeError, OSError):
        # There is nowhere to keep it, so it is compiled for this process alone.
        return compile_with(cache=False)(do)
