"""Compiled: cutting a group's rows at the borders of the target's tiles."""

from typing import Any

from vessel.host.driver.intrinsics import (
    bytes_at,
    compiled,
    cut_at,
    ints_at,
    load_int,
    longs_at,
    store_int,
    store_short,
)
from vessel.host.driver.structs import BLOCK, ZONES


@compiled
def _place(cut: Any, synapse: int) -> tuple[int, int, int]:
    """The port, the tile and the position in the tile of a synapse's target."""
    target, port = load_int(cut.target + 4 * synapse), 0
    while target >= cut.n_post:
        target, port = target - cut.n_post, port + 1
    column = load_int(cut.column_of + 4 * (target // BLOCK))
    return port, column, target - column * cut.tile_size


def count_synapses(address: int, _: int, __: int, ___: int) -> None:
    """Fill `table` with where each row's synapses onto each tile start. Rows go by target."""
    cut = cut_at(address, 0)
    table, synapse = ints_at(cut.table), 0
    for row in range(cut.n_sources * cut.n_delays):
        stop = load_int(cut.offsets + 4 * row + 4)
        for column in range(cut.columns):
            table[row * cut.columns + column] = synapse
            while synapse < stop and _place(cut, synapse)[1] == column:
                synapse += 1
        if synapse < stop:
            cut.is_unsorted = 1
    table[cut.n_sources * cut.n_delays * cut.columns] = synapse


@compiled
def _visit(cut: Any, source: int, write: int) -> None:
    """Advance a tile's cursor for each digit of the source that isn't zero, writing it if asked."""
    cursors, digits, size = longs_at(cut.cursors), ints_at(cut.digits), cut.entry_bytes
    for slot in range(cut.first_slot, cut.last_slot):
        row = cut.offsets + 4 * (source * cut.n_delays + slot)
        later = ints_at(cut.delays)[slot] - ints_at(cut.delays)[cut.first_slot]
        for synapse in range(load_int(row), load_int(row + 4)):
            if cut.ablated and bytes_at(cut.ablated)[synapse]:
                continue
            port, column, neuron = _place(cut, synapse)
            for word in range(cut.words):
                digit = digits[word * cut.n_digits + (synapse if cut.n_digits > 1 else 0)]
                if digit and write:
                    stride = cut.tile_size if column < cut.columns - 1 else cut.last_stride
                    place = (later * cut.channels + port * cut.words + word) * stride + neuron
                    entry = cut.entries + size * cursors[column]
                    if size & 3:
                        store_short(entry, place)
                    else:
                        store_int(entry, place)
                    if size > 4:
                        store_int(entry + size - 4, digit)
                cursors[column] += digit != 0


def list_entries(address: int, _: int, __: int, ___: int) -> None:
    """Fill `table` and `entries` for a band of delays, and add to `reach`."""
    cut = cut_at(address, 0)
    table, cursors, used = ints_at(cut.table), longs_at(cut.cursors), 0
    for source in range(cut.n_sources):
        for write in range(2):
            for column in range(cut.columns):
                count = cursors[column] * write
                if count:
                    longs_at(cut.reach)[source] |= 1 << (cut.first_tile + column) % ZONES
                cursors[column] = used * write
                table[source * cut.columns + column] = used
                used += count
            _visit(cut, source, write)
    table[cut.n_sources * cut.columns] = used
