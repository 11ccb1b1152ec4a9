"""Compiled: listing the plastic synapses that a step touches, for their kernels."""

from typing import Any

from vessel.host.driver.delivery import due, wake
from vessel.host.driver.intrinsics import (
    call_kernel,
    compiled,
    ints_at,
    load_int,
    plastic_at,
    run_at,
    tile_at,
    wheel_at,
)
from vessel.host.driver.structs import BATCH, LANES, LIST_SIZE, NOT_FINITE

_ARRIVAL, _FIRING, _UPDATE = 0, 1, 2


@compiled
def _add_delivered(tile: Any, group: Any, count: int) -> None:
    listed, n_post, first, some_asleep = (
        ints_at(tile.list),
        group.n_post,
        tile.first,
        tile.asleep > 0,
    )
    target, port_size = group.target, group.words * tile.stride
    for word in range(group.words):
        digits = ints_at(tile.digits + 4 * word * LIST_SIZE)
        sums = ints_at(tile.sums + 4 * (tile.slot * tile.channels + word) * tile.stride)
        for at in range(count):
            neuron, port = load_int(target + 4 * listed[at]), 0
            while neuron >= n_post:
                neuron, port = neuron - n_post, port + port_size
            sums[port + neuron - first] += digits[at]
            if some_asleep:
                wake(tile, neuron - first)


@compiled
def _flush(tile: Any, group: Any, event: int, count: int, step: int) -> None:
    """Run an event's kernel on the listed synapses, and add what an arrival delivers."""
    if count == 0:
        return
    listed = ints_at(tile.list)
    # Spare lanes repeat the last synapse, and so store the very same record again.
    for at in range(count, count + -count % LANES):
        listed[at] = listed[count - 1]
    entry, operands = group.arrival, group.arrival_operands
    if event == _FIRING:
        entry, operands = group.firing, group.firing_operands
    elif event == _UPDATE:
        entry, operands = group.update, group.update_operands
    result = call_kernel(entry, operands, 0, count, step, tile.list, LIST_SIZE, tile.digits)
    if result >= NOT_FINITE and step < tile.failed_step:
        tile.failed_step, tile.failed_part = step, group.part
    if event == _ARRIVAL:
        _add_delivered(tile, group, count)


@compiled
def _list(tile: Any, group: Any, event: int, count: int, bounds: int, step: int) -> int:
    """Add the synapses between two offsets to a list of `count`. Returns the new count."""
    listed, by_post = ints_at(tile.list), ints_at(group.by_post)
    start, stop = load_int(bounds), load_int(bounds + 4)
    while start < stop:
        taken = min(stop - start, BATCH - count)
        for at in range(taken):
            listed[count + at] = by_post[start + at] if event == _FIRING else start + at
        start, count = start + taken, count + taken
        if count == BATCH:
            _flush(tile, group, event, count, step)
            count = 0
    return count


def before_neurons(run_address: int, number: int, step: int, _: int) -> None:
    """Advance any dopamine, then deliver the arriving spikes and apply the presynaptic rules."""
    run = run_at(run_address, 0)
    tile = tile_at(run.tiles, number)
    for each in range(tile.n_plastic):
        group = plastic_at(tile.plastic, each)
        if group.dopamine:
            stop = tile.first + tile.size
            call_kernel(group.dopamine, group.dopamine_operands, tile.first, stop, step, 0, 0, 0)
        wheel, table, count = wheel_at(run.wheels, group.wheel), group.offsets + 4 * tile.column, 0
        for delay in range(group.n_delays):
            first, last = due(wheel, step - ints_at(group.delays)[delay])
            for spike in range(first, last):
                row = ints_at(wheel.neurons)[spike] * group.n_delays + delay
                count = _list(tile, group, _ARRIVAL, count, table + 4 * row * group.columns, step)
        _flush(tile, group, _ARRIVAL, count, step)


def after_neurons(run_address: int, number: int, step: int, fired: int) -> None:
    """Apply the postsynaptic rules to the step's spikes at `fired`, and any update that is due."""
    tile = tile_at(run_at(run_address, 0).tiles, number)
    for each in range(tile.n_plastic):
        group, count = plastic_at(tile.plastic, each), 0
        for spike in range(tile.n_fired if group.firing else 0):
            bounds = group.post_offsets + 4 * ints_at(fired)[spike]
            count = _list(tile, group, _FIRING, count, bounds, step)
        _flush(tile, group, _FIRING, count, step)
        if step % group.update_steps == 0:
            table, count = group.offsets + 4 * tile.column, 0
            for row in range(group.n_rows):
                count = _list(tile, group, _UPDATE, count, table + 4 * row * group.columns, step)
            _flush(tile, group, _UPDATE, count, step)
