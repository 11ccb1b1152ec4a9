"""Compiled: listing the plastic synapses that a step touches, for their kernels."""

from typing import Any

from vessel.host.delivery import due, wake
from vessel.host.intrinsics import call_kernel, compiled, ints_at
from vessel.host.plan import BATCH, LIST_SIZE, plastic_at, wheel_at
from vessel.host.vectors import LANES

_ARRIVAL, _FIRING, _SWEEP = 0, 1, 2


@compiled
def _flush(tile: Any, group: Any, event: int, count: int, step: int, slot: int) -> None:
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
    elif event == _SWEEP:
        entry, operands = group.sweep, group.sweep_operands
    call_kernel(entry, operands, 0, count, step, tile.list, LIST_SIZE, tile.digits)
    if event != _ARRIVAL:
        return
    target, n_post, first, drowsy = ints_at(group.target), group.n_post, tile.first, tile.asleep > 0
    port_size = group.words * tile.stride
    for word in range(group.words):
        digits = ints_at(tile.digits + 4 * word * LIST_SIZE)
        sums = ints_at(tile.sums + 4 * (slot * tile.channels + word) * tile.stride)
        for at in range(count):
            neuron, port = target[listed[at]] + 0, 0
            while neuron >= n_post:
                neuron, port = neuron - n_post, port + port_size
            sums[port + neuron - first] += digits[at]
            if drowsy:
                wake(tile, neuron - first)


@compiled
def _list(
    tile: Any, group: Any, event: int, count: int, start: int, stop: int, step: int, slot: int
) -> int:
    """Add a range of rows or of the reverse index to a list of `count`. Returns the new count."""
    listed, by_post = ints_at(tile.list), ints_at(group.by_post)
    while start < stop:
        taken = min(stop - start, BATCH - count)
        if event == _FIRING:
            for at in range(taken):
                listed[count + at] = by_post[start + at]
        else:
            for at in range(taken):
                listed[count + at] = start + at
        start, count = start + taken, count + taken
        if count == BATCH:
            _flush(tile, group, event, count, step, slot)
            count = 0
    return count


@compiled
def before_neurons(run: Any, tile: Any, step: int, slot: int) -> None:
    """Advance any dopamine, then deliver the arriving spikes and apply the presynaptic rules."""
    for number in range(tile.n_plastic):
        group = plastic_at(tile.plastic, number)
        if group.dopamine:
            stop = tile.first + tile.size
            call_kernel(group.dopamine, group.dopamine_operands, tile.first, stop, step, 0, 0, 0)
        wheel, offsets = wheel_at(run.wheels, group.wheel), ints_at(group.offsets + 4 * tile.column)
        count, event = 0 * step, _ARRIVAL + 0 * step
        for delay in range(group.n_delays):
            first, last = due(wheel, step - ints_at(group.delays)[delay])
            for spike in range(first, last):
                row = (ints_at(wheel.neurons)[spike] * group.n_delays + delay) * group.columns
                count = _list(
                    tile, group, event, count, offsets[row] + 0, offsets[row + 1] + 0, step, slot
                )
        _flush(tile, group, event, count, step, slot)


@compiled
def after_neurons(tile: Any, fired: Any, n_fired: int, step: int) -> None:
    """Apply the postsynaptic rules, and any sweep that is due."""
    zero = 0 * step
    for number in range(tile.n_plastic):
        group = plastic_at(tile.plastic, number)
        if group.firing:
            offsets, count, event = ints_at(group.post_offsets), zero, _FIRING + zero
            for spike in range(n_fired):
                start, stop = offsets[fired[spike]] + 0, offsets[fired[spike] + 1] + 0
                count = _list(tile, group, event, count, start, stop, step, zero)
            _flush(tile, group, event, count, step, zero)
        if step % group.sweep_steps == 0:
            offsets, count, event = ints_at(group.offsets + 4 * tile.column), zero, _SWEEP + zero
            for row in range(0, group.n_rows * group.columns, group.columns):
                count = _list(
                    tile, group, event, count, offsets[row] + 0, offsets[row + 1] + 0, step, zero
                )
            _flush(tile, group, event, count, step, zero)
