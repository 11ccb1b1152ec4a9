"""Working through very long arrays in blocks, on several threads.

A whole-array expression over 54 million synapses spends most of its time on fresh memory for its
intermediate results. Those of a block stay in the cache.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from vessel.arrays.cgroups import cpu_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# NumPy holds the GIL between its short operations, so more threads than this would only queue.
_MOST_THREADS = 4


def available_cores() -> int:
    """The number of cores that this process may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A quota is rounded down, since threads that wait for each other all stall when one is paused.
    return max(int(min([cores or 1, *cpu_limits()])), 1)


def blocks(length: int, size: int = 2**20) -> list[slice]:
    """Consecutive slices of at most `size` entries that cover `length`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def map_on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results of `work` on each item, in order."""
    threads = min(len(items), available_cores(), _MOST_THREADS) if len(items) > 1 else 1
    if threads < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def over_blocks(work: Callable[[slice], Result], length: int, size: int = 2**15) -> list[Result]:
    """The results of `work` on consecutive slices of `size` that cover `length` entries."""
    return map_on_threads(work, blocks(length, size))
