"""Compiled: cutting a group's rows at the borders of the target's tiles."""

from typing import Any

from vessel.host.intrinsics import bytes_at, compiled, ints_at, longs_at, shorts_at
from vessel.host.plan import ZONES


@compiled
def _place(cut: Any, target: int) -> tuple[int, int, int]:
    """The port, the tile and the position in the tile of a target."""
    port = 0
    while target >= cut.n_post:
        target, port = target - cut.n_post, port + 1
    column = ints_at(cut.column_of)[target >> 6] + 0
    return port, column, target - column * cut.tile_size


@compiled
def count_synapses(cut: Any) -> None:
    """Fill `table` with where each row's synapses onto each tile start. Rows go by target."""
    offsets, table = ints_at(cut.offsets), ints_at(cut.table)
    for row in range(cut.n_sources * cut.n_delays):
        at = offsets[row] + 0
        for column in range(cut.columns):
            table[row * cut.columns + column] = at
            while at < offsets[row + 1] and _place(cut, ints_at(cut.target)[at] + 0)[1] == column:
                at += 1
    table[cut.n_sources * cut.n_delays * cut.columns] = offsets[cut.n_sources * cut.n_delays]


@compiled
def _visit(cut: Any, source: int, cursors: Any, write: bool) -> None:
    """Advance a tile's cursor for each digit of the source that isn't zero, writing it if asked."""
    offsets, target, digits = ints_at(cut.offsets), ints_at(cut.target), ints_at(cut.digits)
    for slot in range(cut.first_slot, cut.last_slot):
        row = source * cut.n_delays + slot
        later = ints_at(cut.delays)[slot] - ints_at(cut.delays)[cut.first_slot]
        for synapse in range(offsets[row], offsets[row + 1]):
            if cut.ablated and bytes_at(cut.ablated)[synapse]:
                continue
            port, column, neuron = _place(cut, target[synapse] + 0)
            for word in range(cut.words):
                digit = digits[word * cut.n_digits + (synapse if cut.n_digits > 1 else 0)]
                if digit and write:
                    stride = cut.tile_size if column < cut.columns - 1 else cut.last_stride
                    entry = (later * cut.channels + port * cut.words + word) * stride + neuron
                    if cut.is_wide:
                        ints_at(cut.entries)[cursors[column]] = entry
                    else:
                        shorts_at(cut.entries)[cursors[column]] = entry
                    if cut.values:
                        ints_at(cut.values)[cursors[column]] = digit
                cursors[column] += digit != 0


@compiled
def list_entries(cut: Any) -> None:
    """Fill `table`, `entries` and `values` for a band of delays, and add to `reach`."""
    table, cursors, used = ints_at(cut.table), longs_at(cut.cursors), 0
    for source in range(cut.n_sources):
        for write in (False, True):
            for column in range(cut.columns):
                count = cursors[column] if write else 0
                if count:
                    longs_at(cut.reach)[source] |= 1 << (cut.first_tile + column) % ZONES
                cursors[column] = used if write else 0
                table[source * cut.columns + column] = used
                used += count
            _visit(cut, source, cursors, write)
    table[cut.n_sources * cut.columns] = used
