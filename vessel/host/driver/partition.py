"""Compiled: cutting a group's rows at the borders of the target's tiles."""

from typing import Any

from vessel.host.driver.intrinsics import (
    bytes_at,
    compiled,
    ints_at,
    load_int,
    longs_at,
    partition_at,
    store_int,
    store_short,
)
from vessel.host.driver.structs import BLOCK, ZONES


@compiled
def _place(job: Any, synapse: int) -> tuple[int, int, int]:
    """The port, the tile and the position in the tile of a synapse's target."""
    target, port = load_int(job.target + 4 * synapse), 0
    while target >= job.n_post:
        target, port = target - job.n_post, port + 1
    column = load_int(job.column_of + 4 * (target // BLOCK))
    return port, column, target - column * job.tile_size


def count_synapses(address: int, _: int, __: int, ___: int) -> None:
    """Fill `table` with where each row's synapses onto each tile start. Rows go by target."""
    job = partition_at(address, 0)
    table, synapse = ints_at(job.table), 0
    for row in range(job.n_sources * job.n_delays):
        stop = load_int(job.offsets + 4 * row + 4)
        for column in range(job.columns):
            table[row * job.columns + column] = synapse
            while synapse < stop and _place(job, synapse)[1] == column:
                synapse += 1
        if synapse < stop:
            job.is_unsorted = 1
    table[job.n_sources * job.n_delays * job.columns] = synapse


@compiled
def _visit(job: Any, source: int, write: int) -> None:
    """Advance a row's cursor for each digit of the source that isn't zero, writing it if asked."""
    digits, size, words, n_digits = ints_at(job.digits), job.entry_bytes, job.words, job.n_digits
    ablated, entries, last = job.ablated, job.entries, job.columns - 1
    for slot in range(job.n_delays):
        row = job.offsets + 4 * (source * job.n_delays + slot)
        cursors = longs_at(job.cursors + 8 * job.columns * longs_at(job.band_of)[slot])
        first_channel = longs_at(job.later)[slot] * job.channels
        for synapse in range(load_int(row), load_int(row + 4)):
            if ablated and bytes_at(ablated)[synapse]:
                continue
            port, column, neuron = _place(job, synapse)
            for word in range(words):
                digit = digits[word * n_digits + (synapse if n_digits > 1 else 0)]
                if digit and write:
                    stride = job.tile_size if column < last else job.last_stride
                    place = (first_channel + port * words + word) * stride + neuron
                    entry = entries + size * cursors[column]
                    if size & 3:
                        store_short(entry, place)
                    else:
                        store_int(entry, place)
                    if size > 4:
                        store_int(entry + size - 4, digit)
                cursors[column] += digit != 0


def list_entries(address: int, _: int, __: int, ___: int) -> None:
    """Fill `table` and `entries` by source, tile and band of delays, and add to `reach`."""
    job = partition_at(address, 0)
    table, cursors, row, used = ints_at(job.table), longs_at(job.cursors), 0, 0
    for source in range(job.n_sources):
        for at in range(job.n_bands * job.columns):
            cursors[at] = 0
        _visit(job, source, 0)
        for column in range(job.columns):
            before = used
            for at in range(column, job.n_bands * job.columns, job.columns):
                table[row], cursors[at], used, row = used, used, used + cursors[at], row + 1
            if used > before:
                longs_at(job.reach)[source] |= 1 << (job.first_tile + column) % ZONES
        _visit(job, source, 1)
    table[row] = used
