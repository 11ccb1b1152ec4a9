"""Working through very long arrays in pieces, on several threads.

A whole-array expression over 54 million synapses spends most of its time on fresh memory for its
intermediate results. Those of a piece stay in the cache.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from jaxtyping import Int32, Int64

_BLOCK = 2**15
_THREADS = min(os.cpu_count() or 1, 4)

_Result = TypeVar("_Result")


def over_blocks(work: Callable[[slice], _Result], length: int) -> list[_Result]:
    """The results of `work` on consecutive slices that cover `length` entries."""
    blocks = [slice(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK)]
    if len(blocks) < 2:
        return [work(block) for block in blocks]
    with ThreadPoolExecutor(_THREADS) as pool:
        return list(pool.map(work, blocks))


def renumber(codes: Int32[np.ndarray, " rows"], new: Int32[np.ndarray, " codes"]) -> None:
    """Replace each code by its entry in `new`, in place."""
    if not np.array_equal(new, np.arange(len(new))):
        over_blocks(lambda block: np.copyto(codes[block], new.take(codes[block])), len(codes))


def sort_in_place(values: Int64[np.ndarray, " rows"]) -> None:
    """Sort some values, unless they are in order already, as those of published tables are."""
    later, earlier = values[1:], values[:-1]
    if not any(over_blocks(lambda block: (later[block] < earlier[block]).any(), len(later))):
        return
    half = len(values) // 2
    values.partition(half)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(np.ndarray.sort, (values[:half], values[half:])))
