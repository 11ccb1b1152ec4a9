"""Numbering the distinct values among tens of millions of integers, a batch at a time.

Arrow's own dictionary encoding waits for one cache miss per value. This table is smaller and its
look-ups overlap, which matters for the ids of a whole brain and for nothing less.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from jaxtyping import Int32, Int64

_BLOCK = 2**16
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    """A loop compiled by Numba, and cached on the disk if any directory can be written to."""
    try:
        return numba.njit(loop, nogil=True, cache=True)
    except RuntimeError:
        return numba.njit(loop, nogil=True)


def number_values(
    batches: Iterable[Int64[np.ndarray, " batch"]], n_rows: int
) -> tuple[Int64[np.ndarray, " distinct"], Int32[np.ndarray, " rows"]]:
    """The distinct values in order of appearance, and each row's position among them."""
    codes = np.empty(n_rows, np.int32)
    distinct, slots = np.zeros(0, np.int64), np.zeros(0, np.int32)
    n_distinct = row = 0
    for batch in batches:
        for start in range(0, len(batch), _BLOCK):
            block = batch[start : start + _BLOCK]
            if n_distinct + len(block) > len(distinct):
                known, room = distinct[:n_distinct], max(2 * len(distinct), 4 * _BLOCK)
                distinct, slots = np.zeros(room, np.int64), np.full(2 * room, -1, np.int32)
                _insert(_view(known), np.empty(n_distinct, np.int32), slots, distinct, 0)
            n_distinct = _insert(_view(block), codes[row:], slots, distinct, n_distinct)
            row += len(block)
    return distinct[:n_distinct].copy(), codes[:row]


def _view(values: Int64[np.ndarray, " n"]) -> Int64[np.ndarray, " n"]:
    # Numba would compile once for arrays that can be written to and again for Arrow's.
    view = values.view()
    view.flags.writeable = False
    return view


@compiled
def _insert(
    values: Int64[np.ndarray, " n"],
    codes: Int32[np.ndarray, " n_or_more"],
    slots: Int32[np.ndarray, " slots"],
    distinct: Int64[np.ndarray, " room"],
    n_distinct: int,
) -> int:
    mask = np.uint64(len(slots) - 1)
    # This loop has no branch to mispredict, so the processor fetches many slots at once.
    for i in range(len(values)):
        codes[i] = slots[(np.uint64(values[i]) * _GOLDEN >> np.uint64(33)) & mask]
    for i in range(len(values)):
        if codes[i] >= 0 and distinct[np.uint32(codes[i])] == values[i]:
            continue
        slot = (np.uint64(values[i]) * _GOLDEN >> np.uint64(33)) & mask
        while slots[slot] >= 0 and distinct[slots[slot]] != values[i]:
            slot = (slot + np.uint64(1)) & mask
        if slots[slot] < 0:
            slots[slot], distinct[n_distinct] = n_distinct, values[i]
            n_distinct += 1
        codes[i] = slots[slot]
    return n_distinct
