"""Compiled: keeping a tile's awake neurons side by side, so that whole blocks can sleep.

A packed tile has its neurons in a private order, in every array: first those with an input, then
the others that are awake, and from `tile.awake` on those at rest, whose ring of input is empty.
`tile.neurons` gives the neuron at each position, and `tile.positions` is its inverse.
"""

from typing import Any

from vessel.host.driver.intrinsics import (
    bytes_at,
    compiled,
    ints_at,
    run_at,
    tile_at,
    variable_at,
)
from vessel.host.driver.structs import ASLEEP, AWAKE, BLOCK, DRIVEN

# In steps of one neuron: what it adds to a synaptic event to look up its target's position.
_LOOKUP_COST = 3


@compiled
def _exchange(values: Any, first: int, second: int) -> None:
    values[first], values[second] = values[second], values[first]


@compiled
def _swap(tile: Any, one: int, other: int, ring_rows: int) -> None:
    """Exchange the neurons at two positions in the tile, with so many rows of their ring."""
    for row in range(ring_rows):
        _exchange(ints_at(tile.sums + 4 * row * tile.stride), one, other)
    one, other = tile.first + one, tile.first + other
    for number in range(tile.n_arrays):
        array = variable_at(tile.arrays, number)
        if array.itemsize == 1:
            _exchange(bytes_at(array.values), one, other)
        else:
            _exchange(ints_at(array.values), one, other)
    neurons, positions = ints_at(tile.neurons), ints_at(tile.positions)
    positions[neurons[one]], positions[neurons[other]] = one, other


@compiled
def wake_neuron(tile: Any, position: int) -> int:
    """Move a neuron at rest to the end of those that are awake, and return its new position."""
    new, blocks = tile.awake, bytes_at(tile.blocks)
    _swap(tile, position, new, 0)
    blocks[new // BLOCK] = max(blocks[new // BLOCK], AWAKE)
    tile.awake = new + 1
    return new


@compiled
def _to_front(tile: Any, mode: int, start: int, stop: int) -> int:
    """Gather the neurons of one mode at the start of a range, and return where they end."""
    modes = bytes_at(tile.modes)
    while start < stop:
        if modes[start] == mode:
            start += 1
        else:
            stop -= 1
            if modes[stop] == mode:
                _exchange(modes, start, stop)
                _swap(tile, start, stop, tile.slots * tile.channels)
    return start


@compiled
def _unpack(tile: Any) -> None:
    neurons = ints_at(tile.neurons + 4 * tile.first)
    for position in range(tile.size):
        while neurons[position] != tile.first + position:
            _swap(tile, position, neurons[position] - tile.first, tile.slots * tile.channels)
    for block in range(tile.stride // BLOCK):
        bytes_at(tile.blocks)[block] = bytes_at(tile.woken)[block]
    tile.packed = tile.asleep = 0


def unpack(run_address: int, number: int, _: int, __: int) -> None:
    """Put a tile's neurons back in their own order, and wake them all."""
    _unpack(tile_at(run_at(run_address, 0).tiles, number))


@compiled
def rearrange(tile: Any, resting: int, steps: int) -> None:
    """Pack or unpack a tile, whichever is cheaper for `steps` steps like the last ones.

    `tile.modes` has each neuron's mode, and `resting` of them are at rest in blocks that aren't.
    """
    lookups, tile.events = _LOOKUP_COST * tile.events, 0
    if tile.packed:
        resting += tile.asleep * BLOCK
        # The margin between the two limits keeps a tile from changing back and forth.
        if 8 * resting < tile.size or 2 * resting * steps < lookups:
            _unpack(tile)
            return
    elif 4 * resting < tile.stride - tile.asleep * BLOCK or (resting - BLOCK) * steps < lookups:
        return
    stop = tile.awake if tile.packed else tile.size
    awake = _to_front(tile, AWAKE, _to_front(tile, DRIVEN, 0, stop), stop)
    for block in range(tile.stride // BLOCK):
        first = block * BLOCK
        bytes_at(tile.blocks)[block] = bytes_at(tile.modes)[first] if first < awake else ASLEEP
    tile.packed, tile.awake = 1, awake
    tile.asleep = (tile.stride - awake) // BLOCK


@compiled
def name_spikes(tile: Any, address: int, count: int) -> None:
    """Turn a list of positions into their neurons, in ascending order by Shell's sort."""
    listed, gap = ints_at(address), count
    for at in range(count):
        listed[at] = ints_at(tile.neurons)[listed[at]]
    while gap > 1:
        gap = (gap + 1) // 3 | 1
        for at in range(gap, count):
            while at >= gap and listed[at - gap] > listed[at]:
                _exchange(listed, at - gap, at)
                at -= gap
