"""Compiled: taking one tile of neurons through a window of steps, past the blocks that sleep.

Where it can, a tile takes two steps in one pass over its state, with the input of both delivered.

A block falls asleep when a step with no input leaves it exactly as it was and emits no spike.
Unless its kernel reads the clock, every further such step would do the same.
"""

from typing import Any

import numpy as np

from vessel.host.driver.delivery import deliver, prefetch_first_rows
from vessel.host.driver.intrinsics import (
    bytes_at,
    call_driver,
    call_kernel,
    compiled,
    ints_at,
    job_at,
    longs_at,
    probe_at,
    run_at,
    tile_at,
    variable_at,
)
from vessel.host.driver.structs import ASLEEP, AWAKE, BLOCK, DRIVEN, NEVER, NOT_FINITE

_SLEEP_TEST_MASK = 255  # blocks are tested once in so many steps


@compiled
def fired_at(tile: Any, offset: int) -> int:
    """Where a tile lists its spikes of a step in the window."""
    return tile.fired + 4 * offset * tile.size


@compiled
def _call(tile: Any, kernel: tuple, span: tuple, step: int, slot: int, out: int) -> int:
    """Call a kernel on a span of neurons, and return how many spikes it lists at `out`."""
    sums = tile.sums + 4 * (slot * tile.channels * tile.stride - tile.first)
    result = call_kernel(kernel[0], kernel[1], span[0], span[1], step, sums, tile.stride, out)
    broken = step + (result & NOT_FINITE == 0)
    if result >= NOT_FINITE and broken < tile.failed_step:
        tile.failed_step, tile.failed_part = broken, tile.part
    return result & (NOT_FINITE - 1)


@compiled
def _advance(run: Any, tile: Any, mode: Any, blocks: tuple, offset: int, steps: int) -> None:
    """Take a run of blocks through one step or two, and list their spikes."""
    span = tile.first + blocks[0] * BLOCK, tile.first + min(blocks[1] * BLOCK, tile.size)
    step, counts = run.step + 1 + offset, longs_at(tile.counts)
    if steps == 2 and mode == AWAKE:
        both = fired_at(tile, run.window)
        for at in range(_call(tile, (tile.twice, tile.twice_operands), span, step, 0, both)):
            entry = ints_at(both)[at]
            own = offset + (entry < 0)
            ints_at(fired_at(tile, own))[counts[own]] = max(entry, ~entry)
            counts[own] += 1
        return
    kernel = (
        (tile.driven, tile.driven_operands) if mode == DRIVEN else (tile.quiet, tile.quiet_operands)
    )
    for turn in range(steps):
        out = fired_at(tile, offset + turn) + 4 * counts[offset + turn]
        counts[offset + turn] += _call(tile, kernel, span, step + turn, tile.slot + turn, out)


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
def _step_neurons(run: Any, tile: Any, offset: int, steps: int) -> None:
    blocks, n_blocks, counts = bytes_at(tile.blocks), tile.stride // BLOCK, longs_at(tile.counts)
    testing = tile.may_sleep and (run.step + 1 + offset) & _SLEEP_TEST_MASK == 0
    asleep = block = 0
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
            before = counts[offset]
            _advance(run, tile, mode, (block, end), offset, steps)
            if tested and counts[offset] == before and not _has_changed(tile, block):
                blocks[block] = ASLEEP
                asleep += 1
        block = end
    tile.asleep = asleep


@compiled
def _sample(tile: Any, step: int) -> None:
    for number in range(tile.n_probes):
        probe = probe_at(tile.probes, number)
        if step % probe.every == 0:
            row = ints_at(
                probe.out + 4 * probe.width * (step // probe.every - longs_at(probe.first_row)[0])
            )
            values, offsets = ints_at(probe.values), longs_at(probe.offsets)
            for at in range(probe.first, probe.last):
                row[at] = values[offsets[at]]


def run_tile(run_address: int, number: int, _: int, __: int) -> None:
    """Take the open window's steps. Every spike that they deliver is on a wheel already."""
    run = run_at(run_address, 0)
    tile = tile_at(run.tiles, number)
    offset, may_pair = 0, tile.twice != 0 and not tile.n_probes
    if run.length > 1:
        prefetch_first_rows(run, tile)
    # A tile stops where its state is not finite, so that the first such variable can be named.
    while offset < run.length and tile.failed_step == NEVER:
        step = run.step + 1 + offset
        # A test for sleep needs a step of its own.
        steps = 1 + (may_pair and offset + 1 < run.length and -step & _SLEEP_TEST_MASK > 1)
        tile.slot = 0 if tile.paired or tile.slots == 1 else step % tile.slots
        for turn in range(steps):
            deliver(run, tile, step + turn, tile.slot + turn)
            longs_at(tile.counts)[offset + turn] = 0
        for each in range(tile.n_jobs):
            job = job_at(tile.jobs, each)
            call_kernel(job.entry, job.operands, tile.first, tile.first + tile.size, step, 0, 0, 0)
        if tile.n_plastic:
            call_driver(run.before_neurons, run_address, number, step, 0)
        _step_neurons(run, tile, offset, steps)
        if tile.n_plastic:
            tile.n_fired = longs_at(tile.counts)[offset]
            call_driver(run.after_neurons, run_address, number, step, fired_at(tile, offset))
        _sample(tile, step)
        offset += steps
