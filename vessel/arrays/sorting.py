"""Sorting and counting long arrays of whole numbers, such as the synapses of a group."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Int, Int32, Int64

from vessel.arrays.blocks import blocks, extremes, from_blocks, map_on_threads, over_blocks

Keys: TypeAlias = Int32[np.ndarray, " n"]
Order: TypeAlias = Int[np.ndarray, " n"] | None
"""The positions at which to read an array so that it is sorted, or None if it is already."""

_LEAST_SHARED_SORT = 2**19
_KEY_BITS = 63


def _is_sorted(keys_of: Callable[[slice], np.ndarray], length: int) -> bool:
    overlapping = (keys_of(slice(part.start, part.stop + 1)) for part in blocks(length, 2**16))
    return all((keys[1:] >= keys[:-1]).all() for keys in overlapping)


def sort_in_place(values: Int64[np.ndarray, " n"]) -> None:
    """`values.sort()`, on two threads if there are many, and quick if they are sorted already."""
    if _is_sorted(values.__getitem__, len(values)):
        return
    if len(values) < _LEAST_SHARED_SORT:
        values.sort()
    else:
        values.partition(half := len(values) // 2)
        map_on_threads(np.ndarray.sort, [values[:half], values[half:]])


def _sorted_words(keys_of: Callable[[slice], np.ndarray], length: int) -> tuple[np.ndarray, int]:
    """The sorted keys, each followed by its position, and the bits that a position takes.

    Sorting both as one word is several times faster than a stable argsort.
    """
    words, bits = np.empty(length, np.int64), length.bit_length()

    def pack(part: slice) -> None:
        np.left_shift(keys_of(part), bits, out=words[part], dtype=np.int64)
        words[part] |= np.arange(part.start, part.stop)

    over_blocks(pack, length)
    sort_in_place(words)
    return words, bits


def stable_order(keys: Keys) -> Keys | None:
    """The order that sorts `keys`, or None if they are sorted already."""
    if _is_sorted(keys.__getitem__, len(keys)):
        return None
    words, bits = _sorted_words(keys.__getitem__, len(keys))
    return from_blocks(lambda part: words[part] & (1 << bits) - 1, len(keys), np.int32)


def are_indices(values: np.ndarray, size: int) -> bool:
    """Whether all are whole numbers from 0 up to, but not including, `size`."""
    if not values.size or values.dtype.kind not in "iu":
        return not values.size
    lowest, highest = extremes(values)
    return bool(lowest >= 0 and highest < size)


def take(values: np.ndarray, order: Order) -> np.ndarray:
    """`values[order]`. A single value stays as it is."""
    if order is None or not values.ndim:
        return values
    return from_blocks(lambda part: np.take(values, order[part]), len(order), values.dtype)


def _offsets(keys_of: Callable[[slice], np.ndarray], length: int, size: int) -> Keys:
    """`offsets_of` for keys that are sorted."""
    offsets = np.zeros(size + 1, np.int32)

    def mark_ends(part: slice) -> None:
        keys = keys_of(slice(part.start, part.stop + 1))
        ends = np.flatnonzero(keys[1:] != keys[:-1])
        offsets[keys[ends] + 1] = ends + (part.start + 1)
        if part.stop == length:
            offsets[keys[-1] + 1] = length

    over_blocks(mark_ends, length)
    return np.maximum.accumulate(offsets, out=offsets)


def sort_by_row(
    row_of: Callable[[slice], Keys], n_rows: int, columns: Keys
) -> tuple[Keys, Keys, Order]:
    """Sort the entries of a sparse matrix by row, then by column, then by position.

    `row_of` gives the rows of a slice of the entries. The result is where each row starts, the
    sorted columns, and the order.
    """
    length, column_bits = len(columns), int(extremes(columns)[1]).bit_length()

    def keys_of(part: slice) -> Int64[np.ndarray, " block"]:
        keys = np.left_shift(row_of(part), column_bits, dtype=np.int64)
        return np.bitwise_or(keys, columns[part], out=keys)

    if _is_sorted(keys_of, length):
        return _offsets(row_of, length, n_rows), columns, None
    if n_rows.bit_length() + column_bits + length.bit_length() > _KEY_BITS:
        rows, by_column = row_of(slice(None)), stable_order(columns)
        by_row = stable_order(take(rows, by_column))
        order = by_row if by_column is None else take(by_column, by_row)
        return offsets_of(rows, n_rows), take(columns, order), order
    words, bits = _sorted_words(keys_of, length)
    offsets = _offsets(lambda part: words[part] >> bits + column_bits, length, n_rows)

    def split_off_columns(part: slice) -> Int64[np.ndarray, " block"]:
        found = words[part] >> bits
        found &= (1 << column_bits) - 1
        words[part] &= (1 << bits) - 1
        return found

    return offsets, from_blocks(split_off_columns, length, np.int32), words


def count_each(
    keys: Int32[ArrayLike, " n"], size: int, amounts: Int[ArrayLike, "*n"] = 1
) -> Int64[np.ndarray, " size"]:
    """How often each key occurs, or the sum of its whole-number `amounts`."""
    listed, each = np.broadcast_arrays(keys, amounts)

    def count(share: slice) -> Int64[np.ndarray, " size"]:
        totals, own_keys, own_amounts = np.zeros(size, np.int64), listed[share], each[share]
        for part in blocks(len(own_keys), 2**17):
            np.add.at(totals, own_keys[part], own_amounts[part].astype(np.int64, copy=False))
        return totals

    # Each share has its own totals, which must cost little beside its keys.
    return sum(over_blocks(count, len(listed), max(2**19, 32 * size)), np.zeros(size, np.int64))


def offsets_of(keys: Keys, size: int) -> Int32[np.ndarray, " size+1"]:
    """Where each key starts once `keys` are sorted."""
    return np.append(0, count_each(keys, size).cumsum()).astype(np.int32)


def entries_of_rows(offsets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the entries of some rows, end to end, and the length of each row."""
    starts = offsets[rows]
    lengths = offsets[rows + 1] - starts
    skipped = np.repeat(starts - lengths.cumsum() + lengths, lengths)
    return np.arange(len(skipped)) + skipped, lengths
