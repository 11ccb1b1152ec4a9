"""Compiled: delivering static synapses of many delays into a ring of only a few slots.

A ring with a slot for each delay would not fit the cache. Here a source has a row for each delay,
and each time that the ring starts over, every spike in transit delivers the rows that arrive before
it does so again. A new spike delivers those of its rows at once.

An entry's place counts from the slot of the shortest delay, modulo the range of its 2 or 4 bytes.
Reading the rows waits for memory, so a row is prefetched while an earlier one is added.
"""

from typing import Any

from vessel.host.driver.delivery import due, table_of, woken_place
from vessel.host.driver.intrinsics import (
    band_at,
    compiled,
    inlined,
    ints_at,
    load_int,
    load_short,
    longs_at,
    prefetch,
    tile_at,
    wheel_at,
)

_OFFSETS_AHEAD, _ROWS_AHEAD = 12, 3  # spikes and rows between prefetching these and reading them


@compiled
def _prefetch_lines(line: int, stop: int) -> None:
    while line < stop:
        prefetch(line)
        line += 64


@inlined
def _read(entry: int, size: int, shift: int, value: int) -> tuple[int, int]:
    """An entry's place in the ring and its value."""
    place = load_short(entry) + shift & 0xFFFF if size & 3 else load_int(entry) + shift & 0xFFFFFFFF
    return place, load_int(entry + size - 4) if size > 4 else value


@inlined
def _add_sized(sums: Any, row: Any, coming: tuple[int, int], size: int, shared: int) -> None:
    entry, stop, shift, (line, last) = row[0], row[1], row[2], coming
    while entry + 8 * size <= stop:
        prefetch(line)
        line += 64 * (line < last)
        for at in range(8):
            place, value = _read(entry + at * size, size, shift, shared)
            sums[place] += value
        entry += 8 * size
    _prefetch_lines(line, last)
    while entry < stop:
        place, value = _read(entry, size, shift, shared)
        sums[place] += value
        entry += size


@compiled
def _add_row(tile: Any, band: Any, row: Any, coming: tuple[int, int]) -> None:
    """Add a queued row, and meanwhile prefetch the memory of a later one."""
    sums, size = ints_at(tile.sums), band.entry_bytes
    if tile.packed or tile.asleep:
        _prefetch_lines(*coming)
        for entry in range(row[0], row[1], size):
            place, value = _read(entry, size, row[2], band.value)
            sums[woken_place(tile, place)] += value
    elif size == 8:
        _add_sized(sums, row, coming, 8, 0)
    elif size == 6:
        _add_sized(sums, row, coming, 6, 0)
    elif size == 4:
        _add_sized(sums, row, coming, 4, band.value)
    else:
        _add_sized(sums, row, coming, 2, band.value)


@compiled
def _queued(tile: Any, number: int) -> Any:
    """A row that is being prefetched: where it starts and stops, and what to add to its places."""
    return longs_at(tile.list + 32 * (number % (_ROWS_AHEAD + 1)))


def deliver_by_age(tile_address: int, band_address: int, wheels: int, step: int) -> None:
    """Add a band's rows that are due from `step` until the ring next starts over."""
    tile, band = tile_at(tile_address, 0), band_at(band_address, 0)
    wheel = wheel_at(wheels, band.wheel)
    newest, slot, delays = step - band.lag, step & tile.slots - 1, band.tile_rows
    first, last = due(wheel, newest if slot else newest - delays + 1)[0], due(wheel, newest)[1]
    neurons, stamps, span = ints_at(wheel.neurons), longs_at(wheel.steps), tile.slots - slot
    table, stride, asked = table_of(tile, band), 4 * band.source_rows, 0
    if slot == 0 and band.is_first:
        for each in range(tile.slots):
            start = tile.sums + 4 * (each * tile.channels + band.channel) * tile.stride
            _prefetch_lines(start, start + 4 * tile.stride)
    for spike in range(first - _OFFSETS_AHEAD, last):
        later = spike + _OFFSETS_AHEAD
        if later < last:
            prefetch(table + stride * neurons[later] + 4 * (newest - stamps[later]))
            prefetch(table + stride * neurons[later] + 4 * (newest - stamps[later] + span))
        if spike < first:
            continue
        offsets, age = ints_at(table + stride * neurons[spike]), newest - stamps[spike]
        start, stop = offsets[age], offsets[min(age + span, delays)]
        if start == stop:
            continue
        row, size = _queued(tile, asked), band.entry_bytes
        row[0], row[1] = band.entries + size * start, band.entries + size * stop
        row[2] = (slot - age) * tile.channels * tile.stride
        tile.events += stop - start
        if asked < _ROWS_AHEAD:
            _prefetch_lines(row[0] & -64, row[1])
        else:
            _add_row(tile, band, _queued(tile, asked - _ROWS_AHEAD), (row[0] & -64, row[1]))
        asked += 1
    for number in range(max(asked - _ROWS_AHEAD, 0), asked):
        _add_row(tile, band, _queued(tile, number), (tile.list, tile.list))
