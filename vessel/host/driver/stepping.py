"""Compiled: taking one tile of neurons through a window of steps, past the blocks that sleep.

A block falls asleep when a step with no input leaves it exactly as it was and emits no spike.
Unless its kernel reads the clock, every further such step would do the same.
"""

from typing import Any

import numpy as np

from vessel.host.driver.delivery import deliver
from vessel.host.driver.intrinsics import (
    bytes_at,
    call_kernel,
    call_native,
    compiled,
    ints_at,
    longs_at,
)
from vessel.host.driver.records import probe_at, run_at, tile_at, variable_at
from vessel.host.plan import ASLEEP, AWAKE, BLOCK, DRIVEN, NOT_FINITE

_SLEEP_TEST_MASK = 255  # blocks are tested once in so many steps


@compiled
def _is_finite(tile: Any) -> bool:
    """The kernel's own check also sees the padding, which is no neuron's state."""
    for number in range(tile.n_variables):
        variable = variable_at(tile.variables, number)
        for neuron in range(tile.first, tile.first + tile.size * variable.is_real):
            if ints_at(variable.values)[neuron] & 0x7F800000 == 0x7F800000:
                return False
    return True


@compiled
def _advance(
    tile: Any, mode: Any, first_block: int, last_block: int, step: int, slot: int, fired: int
) -> int:
    """Step a run of blocks, list its spikes at `fired`, and return how many there are."""
    entry, operands = (
        (tile.driven, tile.driven_operands) if mode == DRIVEN else (tile.quiet, tile.quiet_operands)
    )
    start, stop = tile.first + first_block * BLOCK, tile.first + min(last_block * BLOCK, tile.size)
    sums = tile.sums + 4 * (slot * tile.channels * tile.stride - tile.first)
    result = call_kernel(entry, operands, start, stop, step, sums, tile.stride, fired)
    if result >= NOT_FINITE and step < tile.broken_step and not _is_finite(tile):
        tile.broken_step, tile.broken_part = step, tile.part
    return result & (NOT_FINITE - 1)


@compiled
def _awaits_input(tile: Any, block: int) -> bool:
    for channel in range(tile.slots * tile.channels):
        sums, held = longs_at(tile.sums + 4 * (channel * tile.stride + block * BLOCK)), 0
        for at in range(BLOCK // 2):
            held |= sums[at]
        if held:
            return True
    return False


@compiled
def _has_changed(tile: Any, block: int) -> bool:
    """Whether a block's state differs from the saved one, which it then replaces."""
    difference = 0
    for number in range(tile.n_variables):
        variable = variable_at(tile.variables, number)
        values = longs_at(variable.values + variable.itemsize * (tile.first + block * BLOCK))
        saved = longs_at(tile.saved + 4 * BLOCK * number)
        for at in range(BLOCK * variable.itemsize // 8):
            difference |= values[at] ^ saved[at]
            saved[at] = values[at]
    return difference != 0


@compiled
def _step_neurons(tile: Any, step: int, slot: int, fired: int) -> int:
    blocks, n_blocks = bytes_at(tile.blocks), tile.stride // BLOCK
    testing = tile.may_sleep and step & _SLEEP_TEST_MASK == 0
    count = asleep = block = 0
    while block < n_blocks:
        mode, end = np.int64(blocks[block]), block + 1
        tested = testing and mode == AWAKE and not _awaits_input(tile, block)
        if tested:
            _has_changed(tile, block)
        elif not testing:
            while (
                end + 8 <= n_blocks and longs_at(tile.blocks + end)[0] == mode * 0x0101010101010101
            ):
                end += 8
            while end < n_blocks and blocks[end] == mode:
                end += 1
        if mode == ASLEEP:
            asleep += end - block
        else:
            spikes = _advance(tile, mode, block, end, step, slot, fired + 4 * count)
            count += spikes
            if tested and not spikes and not _has_changed(tile, block):
                blocks[block] = ASLEEP
                asleep += 1
        block = end
    tile.asleep = asleep
    return count


@compiled
def _sample(tile: Any, step: int) -> None:
    for number in range(tile.n_probes):
        probe = probe_at(tile.probes, number)
        if step % probe.every == 0:
            row = ints_at(
                probe.out + 4 * probe.width * (step // probe.every - longs_at(probe.first_row)[0])
            )
            values, neurons = ints_at(probe.values), ints_at(probe.neurons)
            for at in range(probe.first, probe.last):
                row[at] = values[neurons[at]]


def run_tile(run_address: int, number: int, _: int, __: int) -> None:
    """Take the open window's steps. Every spike that they deliver is on a wheel already."""
    run = run_at(run_address, 0)
    tile = tile_at(run.tiles, number)
    fired = tile.fired
    for offset in range(run.length):
        step = run.step + 1 + offset
        tile.slot = step % tile.slots if tile.slots > 1 else 0
        deliver(run, tile, step, tile.slot)
        if tile.n_plastic:
            call_native(run.before_neurons, run_address, number, step, 0)
        longs_at(tile.counts)[offset] = tile.n_fired = _step_neurons(tile, step, tile.slot, fired)
        if tile.n_plastic:
            call_native(run.after_neurons, run_address, number, step, fired)
        _sample(tile, step)
        fired += 4 * tile.n_fired
