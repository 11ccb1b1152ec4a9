"""Compiled: delivering static synapses into a tile's ring of input."""

from typing import Any

from vessel.host.intrinsics import bytes_at, compiled, ints_at, longs_at, prefetch, shorts_at
from vessel.host.operands import BLOCK
from vessel.host.plan import ASLEEP, AWAKE, bundle_at, wheel_at

_AHEAD = 4  # spikes between asking for a row and reading it


@compiled
def due(wheel: Any, step: int) -> tuple[int, int]:
    """Where on the wheel the spikes stamped `step` start and stop."""
    bounds, slot = longs_at(wheel.bounds), 2 * (step & wheel.mask)
    return bounds[slot], bounds[slot + 1]


@compiled
def wake(tile: Any, entry: int) -> None:
    """Wake the block that a place in the ring belongs to."""
    blocks, block = bytes_at(tile.blocks), ints_at(tile.block_of)[entry // BLOCK]
    if blocks[block] == ASLEEP:
        blocks[block] = AWAKE


@compiled
def _add_row(
    sums: Any, entries: Any, values: int, value: int, start: int, stop: int, base: int, size: int
) -> None:
    each = ints_at(values)
    if base == 0 and values == 0:
        for at in range(start, stop):
            sums[entries[at]] += value
    elif base == 0:
        for at in range(start, stop):
            sums[entries[at]] += each[at]
    else:
        for at in range(start, stop):
            place = base + entries[at]
            sums[place - size if place >= size else place] += each[at] if values else value


@compiled
def _add_rows(
    tile: Any,
    bundle: Any,
    entries: Any,
    width: int,
    sources: Any,
    first: int,
    last: int,
    known: int,
    slot: int,
) -> None:
    """Add the rows of `sources[first:last]`. Those up to `known` may be looked ahead at."""
    table, columns = bundle.offsets + 4 * tile.column, bundle.columns
    offsets, entries_start, values, value = (
        ints_at(table),
        bundle.entries,
        bundle.values,
        bundle.value,
    )
    slot_size = tile.channels * tile.stride
    base, size, drowsy = slot * slot_size, tile.slots * slot_size, tile.asleep > 0
    sums = ints_at(tile.sums)
    if bundle.spread == 1:
        sums, base = ints_at(tile.sums + 4 * base), 0
    for spike in range(first, last):
        if spike + 2 * _AHEAD < known:
            prefetch(table + 4 * columns * sources[spike + 2 * _AHEAD])
        if spike + _AHEAD < known:
            row = columns * sources[spike + _AHEAD]
            start, stop = offsets[row], offsets[row + 1]
            for line in (0, 32, 64, 96):
                prefetch(entries_start + width * min(start + line, stop))
            if values:
                for line in (0, 16, 32):
                    prefetch(values + 4 * min(start + line, stop))
        row = columns * sources[spike]
        start, stop = offsets[row], offsets[row + 1]
        _add_row(sums, entries, values, value, start, stop, base, size)
        if drowsy:
            for at in range(start, stop):
                wake(tile, entries[at] + 0)


@compiled
def _add_sources(
    tile: Any, bundle: Any, sources: Any, first: int, last: int, known: int, slot: int
) -> None:
    if bundle.is_wide:
        _add_rows(tile, bundle, ints_at(bundle.entries), 4, sources, first, last, known, slot)
    else:
        _add_rows(tile, bundle, shorts_at(bundle.entries), 2, sources, first, last, known, slot)


@compiled
def deliver(run: Any, tile: Any, step: int, slot: int) -> None:
    """Add the static synapses whose band of delays begins at `step`."""
    for number in range(tile.n_bundles):
        bundle = bundle_at(tile.bundles, number)
        wheel = wheel_at(run.wheels, bundle.wheel)
        first, last = due(wheel, step - bundle.lag)
        sources = ints_at(wheel.neurons)
        if bundle.via_offsets:
            offsets, edges = ints_at(bundle.via_offsets), ints_at(bundle.via_edges)
            for spike in range(first, last):
                row = sources[spike] * bundle.via_delays + bundle.via_slot
                _add_sources(
                    tile, bundle, edges, offsets[row] + 0, offsets[row + 1] + 0, 0 * row, slot
                )
        elif first < last:
            _add_sources(tile, bundle, sources, first, last, wheel.used, slot)


@compiled
def refill(run: Any, tile: Any) -> None:
    """Put into an empty ring what earlier steps would have left in it."""
    sums, slot_size = ints_at(tile.sums), tile.channels * tile.stride
    for number in range(tile.n_bundles):
        bundle = bundle_at(tile.bundles, number)
        wheel, offsets = wheel_at(run.wheels, bundle.wheel), ints_at(bundle.offsets)
        for age in range(bundle.spread - 1):
            first, last = due(wheel, run.step - age - bundle.lag)
            for spike in range(first, last):
                row = ints_at(wheel.neurons)[spike] * bundle.columns + tile.column
                for at in range(offsets[row], offsets[row + 1]):
                    entry = (
                        ints_at(bundle.entries)[at]
                        if bundle.is_wide
                        else shorts_at(bundle.entries)[at]
                    )
                    if entry // slot_size > age:
                        slot = (run.step - age + entry // slot_size) % tile.slots
                        value = ints_at(bundle.values)[at] if bundle.values else bundle.value
                        sums[slot * slot_size + entry % slot_size] += value
