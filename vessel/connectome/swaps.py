"""The compiled loops of a shuffle, which are imported only when one is made.

Each neuron has a hash table of its targets, with linear probing, in its own part of one array.
"""

import numpy as np
from jaxtyping import Int32, Int64, UInt64

from vessel.arrays.blocks import blocks
from vessel.connectome.pairs import Adjacency
from vessel.exact.random import RandomStream
from vessel.tables.numbering import compiled

_SLOTS_PER_PAIR = 3
_EMPTY = -1
_BATCH = 128


def swap_targets(
    pairs: Adjacency,
    members: Int64[np.ndarray, " movable"],
    bounds: Int64[np.ndarray, " groups+1"],
    stream: RandomStream,
    rounds: int,
) -> Int32[np.ndarray, " pairs"]:
    """Each pair's target, after swaps within each group `members[bounds[i] : bounds[i + 1]]`."""
    ends = np.stack([pairs.pre[members], pairs.post[members]], axis=1)
    starts = _SLOTS_PER_PAIR * pairs.offsets
    slots = np.full(starts[-1], _EMPTY, np.int32)
    _fill(slots, starts, ends)
    for done in range(0, rounds * len(members), max(len(members), 1)):
        for block in blocks(len(members)):
            words = stream.words(range(done + block.start, done + block.stop))
            _swap(slots, starts, ends, bounds, block.start, words)
    post = pairs.post.copy()
    post[members] = ends[:, 1]
    return post


@compiled
def _home(start: int, stop: int, target: int) -> int:
    return start + ((target * 0x9E3779B1 & 0xFFFFFFFF) * (stop - start) >> 32)


@compiled
def _find(slots: Int32[np.ndarray, " slots"], start: int, stop: int, target: int) -> int:
    """The slot that holds a target, or the empty one in which it belongs."""
    at = _home(start, stop, target)
    while slots[at] != target and slots[at] != _EMPTY:
        at = at + 1 if at + 1 < stop else start
    return at


@compiled
def _remove(slots: Int32[np.ndarray, " slots"], start: int, stop: int, target: int) -> None:
    at = _find(slots, start, stop, target)
    slots[at] = _EMPTY
    # The targets after it may have been pushed there by it, so they are entered again.
    while slots[at := at + 1 if at + 1 < stop else start] != _EMPTY:
        moved, slots[at] = slots[at], _EMPTY
        slots[_find(slots, start, stop, moved)] = moved


@compiled
def _fill(
    slots: Int32[np.ndarray, " slots"],
    starts: Int64[np.ndarray, " neurons+1"],
    ends: Int32[np.ndarray, "movable 2"],
) -> None:
    for i in range(len(ends)):
        source, target = ends[i, 0], ends[i, 1]
        slots[_find(slots, starts[source], starts[source + 1], target)] = target


@compiled
def _swap(
    slots: Int32[np.ndarray, " slots"],
    starts: Int64[np.ndarray, " neurons+1"],
    ends: Int32[np.ndarray, "movable 2"],
    bounds: Int64[np.ndarray, " groups+1"],
    first: int,
    words: UInt64[np.ndarray, " block"],
) -> int:
    group = np.searchsorted(bounds, first, side="right") - 1
    partners, fetched = np.empty(len(words), np.int64), 0
    for i in range(len(words)):
        group += first + i == bounds[group + 1]
        partners[i] = bounds[group] + np.int64(
            words[i] % np.uint64(bounds[group + 1] - bounds[group])
        )
    for batch in range(0, len(words), _BATCH):
        rows = range(batch, min(batch + _BATCH, len(words)))
        # These two loops only bring memory into the cache. With no branch to wait for, the
        # processor fetches many lines at once. The sum is returned so that the compiler keeps them.
        for i in rows:
            fetched += ends[partners[i], 0]
        for i in rows:
            b, c, d = ends[first + i, 1], ends[partners[i], 0], ends[partners[i], 1]
            fetched += slots[_home(starts[c], starts[c + 1], b)]
            fetched += slots[_home(starts[c], starts[c + 1], d)]
        for i in rows:
            one, other = first + i, partners[i]
            a, b, c, d = ends[one, 0], ends[one, 1], ends[other, 0], ends[other, 1]
            for_d = _find(slots, starts[a], starts[a + 1], d)
            for_b = _find(slots, starts[c], starts[c + 1], b)
            if a != d and c != b and slots[for_d] == _EMPTY and slots[for_b] == _EMPTY:
                slots[for_d], slots[for_b] = d, b
                _remove(slots, starts[a], starts[a + 1], b)
                _remove(slots, starts[c], starts[c + 1], d)
                ends[one, 1], ends[other, 1] = d, b
    return fetched
