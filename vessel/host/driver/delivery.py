"""Compiled: delivering static synapses into a tile's ring of input.

An entry is a place in the ring, of 2 or 4 bytes, followed by its value unless all share one.
Short rows are first copied end to end into a buffer, a fixed number of bytes at a time. Adding
them from there is one long loop, where a loop for each row would mispredict at every end.
"""

from typing import Any

from vessel.host.driver.intrinsics import (
    address_of,
    band_at,
    bytes_at,
    call_driver,
    compiled,
    copy_bytes,
    copy_few,
    ints_at,
    load_int,
    load_short,
    longs_at,
    prefetch,
    run_at,
    tile_at,
    wheel_at,
)
from vessel.host.driver.packing import wake_neuron
from vessel.host.driver.structs import (
    ASLEEP,
    AWAKE,
    BLOCK,
    COPIED_BYTES,
    FEW_BYTES,
    SHORT_ROW_BYTES,
    STAGED_BYTES,
)


@compiled
def due(wheel: Any, step: int) -> tuple[int, int]:
    """Where on the wheel the spikes stamped `step` start and stop."""
    bounds, slot = longs_at(wheel.bounds), 2 * (step & wheel.mask)
    return bounds[slot], bounds[slot + 1]


@compiled
def wake(tile: Any, place: int) -> None:
    """Wake the block that a place in the ring belongs to."""
    blocks, block = bytes_at(tile.blocks), ints_at(tile.block_of)[place // BLOCK]
    if blocks[block] == ASLEEP:
        blocks[block] = AWAKE


@compiled
def woken_place(tile: Any, place: int) -> int:
    """Wake the neuron that a place in the ring belongs to, and return where that place now is."""
    if not tile.packed:
        wake(tile, place)
        return place
    neuron = ints_at(tile.block_of)[place // BLOCK] * BLOCK + place % BLOCK
    position = ints_at(tile.positions)[tile.first + neuron] - tile.first
    return place - neuron + (position if position < tile.awake else wake_neuron(tile, position))


@compiled
def _add_packed(tile: Any, band: Any, start: int, length: int, slot: int) -> None:
    """Add entries at `woken_place`, with the tile's fields kept in registers."""
    size, value, slot_size = band.entry_bytes, band.value, tile.channels * tile.stride
    sums, mask = ints_at(tile.sums + 4 * slot * slot_size), 0xFFFF if size & 3 else -1
    ring, first, awake = tile.slots * slot_size, tile.first, tile.awake
    ahead, entry = ring - slot * slot_size, start
    positions, block_of = ints_at(tile.positions + 4 * first), ints_at(tile.block_of)
    while entry < start + length:
        place = load_int(entry) & mask
        entry += size
        neuron = block_of[place // BLOCK] * BLOCK + place % BLOCK
        position = positions[neuron] - first
        if position >= awake:
            position, awake = wake_neuron(tile, position), awake + 1
        place += position - neuron - ring * (place >= ahead)
        sums[place] += load_int(entry - 4) if size > 4 else value


@compiled
def _add(tile: Any, band: Any, start: int, length: int, slot: int) -> None:
    """Add `length` bytes of entries."""
    tile.events += length >> (1 + (band.entry_bytes > 2) + (band.entry_bytes > 4))
    if tile.packed:
        _add_packed(tile, band, start, length, slot)
        return
    size, value, slot_size = band.entry_bytes, band.value, tile.channels * tile.stride
    is_wide, sums = size & 3 == 0, ints_at(tile.sums + 4 * slot * slot_size)
    if size == 2 and band.spread == 1:
        for at in range(length >> 1):
            sums[load_short(start + 2 * at)] += value
    elif size == 6 and band.spread == 1:
        for at in range(length // 6):
            sums[load_short(start + 6 * at)] += load_int(start + 6 * at + 2)
    elif size == 8:
        ring, ahead = tile.slots * slot_size, (tile.slots - slot) * slot_size
        for at in range(length >> 3):
            place = load_int(start + 8 * at)
            sums[place - ring if place >= ahead else place] += load_int(start + 8 * at + 4)
    else:
        ring, ahead = tile.slots * slot_size, (tile.slots - slot) * slot_size
        entry, stop, mask = start, start + length, -1 if is_wide else 0xFFFF
        while entry < stop:
            place = load_int(entry) & mask
            entry += size
            sums[place - ring * (place >= ahead)] += load_int(entry - 4) if size > 4 else value
    if tile.asleep:
        for entry in range(start, start + length, size):
            wake(tile, load_int(entry) if is_wide else load_short(entry))


@compiled
def table_of(tile: Any, band: Any) -> int:
    """The address of the offset of source 0's row onto a tile."""
    return band.offsets + 4 * tile.column * band.tile_rows


@compiled
def _prefetch_row(band: Any, row: int) -> None:
    """Ask for the start of the entries that the pair of offsets at `row` bounds."""
    start = band.entries + band.entry_bytes * load_int(row)
    length = band.entry_bytes * (load_int(row + 4) - load_int(row))
    # A short row is copied in whole pieces, which reach past its end.
    copied = FEW_BYTES if length <= FEW_BYTES else COPIED_BYTES * (1 + (length > COPIED_BYTES))
    for line in range(SHORT_ROW_BYTES // 64 + 1):
        prefetch(start + min(64 * line, copied - 1))


@compiled
def prefetch_first_rows(run: Any, tile: Any) -> None:
    """Ask for each band's first rows of the window, which no earlier row can look ahead at."""
    for are_offsets_near in range(2):
        for number in range(tile.n_bands):
            band = band_at(tile.bands, number)
            wheel, step = wheel_at(run.wheels, band.wheel), run.step - band.lag
            first, last = due(wheel, step + 1)[0], due(wheel, step + run.length)[1]
            count = 0 if band.via_offsets else min(last - first, band.ahead)
            for spike in range(first, first + count):
                source = ints_at(wheel.neurons)[spike]
                row = table_of(tile, band) + 4 * source * band.source_rows
                if are_offsets_near:
                    _prefetch_row(band, row)
                else:
                    prefetch(row)


@compiled
def _add_rows(tile: Any, band: Any, sources: int, count: int, known: int, slot: int) -> None:
    """Add the rows of `count` sources. The first `known` may be looked ahead at."""
    table, stride = table_of(tile, band), 4 * band.source_rows
    entries, size, buffer, staged = band.entries, band.entry_bytes, tile.staged, 0
    listed, ahead = ints_at(sources), band.ahead
    for spike in range(count):
        if spike + 2 * ahead < known:
            prefetch(table + stride * listed[spike + 2 * ahead])
        if spike + ahead < known:
            _prefetch_row(band, table + stride * listed[spike + ahead])
        row = table + stride * listed[spike]
        start, length = entries + size * load_int(row), size * (load_int(row + 4) - load_int(row))
        if length > SHORT_ROW_BYTES:
            _add(tile, band, start, length, slot)
            continue
        if length <= FEW_BYTES:
            copy_few(buffer + staged, start)
        else:
            copy_bytes(buffer + staged, start)
        if length > COPIED_BYTES:
            copy_bytes(buffer + staged + COPIED_BYTES, start + COPIED_BYTES)
        staged += length
        if staged > STAGED_BYTES:
            _add(tile, band, buffer, staged, slot)
            staged = 0
    if staged:
        _add(tile, band, buffer, staged, slot)


@compiled
def deliver(run: Any, tile: Any, step: int, slot: int) -> None:
    """Add the static synapses whose band of delays begins at `step`."""
    for number in range(tile.n_bands):
        band = band_at(tile.bands, number)
        wheel = wheel_at(run.wheels, band.wheel)
        first, last = due(wheel, step - band.lag)
        if band.by_age and (first < last or slot == 0):
            call_driver(band.by_age, address_of(tile), address_of(band), run.wheels, step)
            continue
        while first < last:
            sources, count, known = wheel.neurons + 4 * first, last - first, wheel.used - first
            first += 1 if band.via_offsets else count
            if band.via_offsets:
                row = band.via_offsets + 4 * (load_int(sources) * band.via_delays + band.via_slot)
                sources = band.via_edges + 4 * load_int(row)
                count = known = load_int(row + 4) - load_int(row)
            _add_rows(tile, band, sources, count, known, slot)


def refill(run_address: int, number: int, _: int, __: int) -> None:
    """Put into a tile's empty ring what earlier steps would have left in it."""
    run = run_at(run_address, 0)
    tile = tile_at(run.tiles, number)
    sums, slot_size = ints_at(tile.sums), tile.channels * tile.stride
    ring, slot = tile.slots * slot_size, (run.step + 1) % tile.slots
    for each in range(tile.n_bands):
        band = band_at(tile.bands, each)
        wheel, offsets = wheel_at(run.wheels, band.wheel), ints_at(table_of(tile, band))
        size, by_age = band.entry_bytes, band.by_age != 0
        for age in range((band.tile_rows if by_age else band.spread) - 1):
            first, last = due(wheel, run.step - age - band.lag)
            rows = (
                (age + 1, min(age + 1 + -slot % tile.slots, band.tile_rows)) if by_age else (0, 1)
            )
            for spike in range(first, last):
                row = ints_at(wheel.neurons)[spike] * band.source_rows
                for at in range(offsets[row + rows[0]], offsets[row + rows[1]]):
                    entry = band.entries + size * at
                    place = load_short(entry) if size & 3 else load_int(entry)
                    value = load_int(entry + size - 4) if size > 4 else band.value
                    if by_age:
                        place += (slot - 1 - age) * slot_size
                        sums[place & (0xFFFF if size & 3 else 0xFFFFFFFF)] += value
                    elif place // slot_size > age:
                        sums[(place + (slot - 1 - age) * slot_size) % ring] += value
