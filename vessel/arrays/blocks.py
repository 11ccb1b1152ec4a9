"""Working through very long arrays in blocks, on several threads.

A whole-array expression over 54 million synapses spends most of its time on fresh memory for its
intermediate results. Those of a block stay in the cache.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from vessel.arrays.cgroups import cpu_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

# NumPy holds the GIL between its short operations, so more threads than this would only queue.
_MOST_THREADS = 4
# A thread takes consecutive blocks: a task has a cost, and two threads that write to one new page
# of memory both clear it.
_MOST_TASKS = 16
_CACHED = 2**17
_LEAST_SHARED_SCAN = 2**21


def available_cores() -> int:
    """The number of cores that this process may keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # A quota is rounded down, since threads that wait for each other all stall when one is paused.
    return max(int(min([cores or 1, *cpu_limits()])), 1)


@functools.cache
def _most_threads() -> int:
    # Reading the limits takes longer than many of the jobs.
    return min(available_cores(), _MOST_THREADS)


def blocks(length: int, size: int = 2**20) -> list[slice]:
    """Consecutive slices of at most `size` entries that cover `length`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def map_on_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results of `work` on each item, in order."""
    threads = min(len(items), _most_threads()) if len(items) > 1 else 1
    if threads < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def over_blocks(work: Callable[[slice], Result], length: int, size: int = _CACHED) -> list[Result]:
    """The results of `work` on consecutive slices of `size` that cover `length` entries."""
    parts = blocks(length, size)
    tasks = [parts[some] for some in blocks(len(parts), max(-(-len(parts) // _MOST_TASKS), 1))]
    done = map_on_threads(lambda task: [work(part) for part in task], tasks)
    return [result for results in done for result in results]


def from_blocks(
    values: Callable[[slice], ArrayLike], length: int, dtype: DTypeLike, size: int = _CACHED
) -> np.ndarray:
    """A new array, each slice of which holds the `values` of that slice."""
    result = np.empty(length, dtype)

    def fill(part: slice) -> None:
        result[part] = values(part)

    over_blocks(fill, length, size)
    return result


def extremes(values: ArrayLike) -> tuple[Any, Any]:
    """The lowest and the highest value: NaN if any is, and 0 if there are none."""
    array = np.asarray(values)
    if array.ndim == 1 and len(array) > _LEAST_SHARED_SCAN:
        ends = over_blocks(lambda part: (array[part].min(), array[part].max()), len(array), 2**19)
        array = np.array(ends)
    return (array.min(), array.max()) if array.size else (array.dtype.type(0),) * 2
