"""Compiled: listing the plastic synapses that a step touches, for their kernels."""

from typing import Any

from vessel.exact.vectors import LANES
from vessel.host.driver.deferred import deferral_of, forget, is_full, note_spike
from vessel.host.driver.delivery import due, wake
from vessel.host.driver.intrinsics import (
    call_driver,
    call_kernel,
    compiled,
    floats_at,
    flush_denormals,
    ints_at,
    job_at,
    load_int,
    plastic_at,
    run_at,
    set_float_mode,
    store_counting,
    tile_at,
    wheel_at,
)
from vessel.host.driver.structs import (
    BATCH,
    DOPAMINE,
    LIST_SIZE,
    NORMALISE,
    NOT_FINITE,
    ON_BOTH,
    ON_POST,
    ON_PRE,
    ON_STEP,
    ON_UPDATE,
    WEIGHT_SIZE,
)

_EVENTS_PER_CHOICE = 4


@compiled
def _add_delivered(tile: Any, group: Any, count: int) -> None:
    listed, n_post, first = ints_at(tile.list), group.n_post, tile.first
    some_asleep = tile.asleep > 0
    target, port_size = group.target, group.words * tile.stride
    for word in range(group.words):
        digits = ints_at(tile.digits + 4 * word * LIST_SIZE)
        sums = ints_at(tile.sums + 4 * (tile.slot * tile.channels + word) * tile.stride)
        if tile.channels == group.words and not some_asleep:
            for at in range(count):
                sums[load_int(target + 4 * listed[at]) - first] += digits[at]
            continue
        for at in range(count):
            neuron, port = load_int(target + 4 * listed[at]), 0
            while neuron >= n_post:
                neuron, port = neuron - n_post, port + port_size
            sums[port + neuron - first] += digits[at]
            if some_asleep:
                wake(tile, neuron - first)


@compiled
def _add_results(tile: Any, group: Any, sums: int, count: int) -> None:
    listed, results, totals = ints_at(tile.list), floats_at(tile.digits), floats_at(sums)
    for at in range(count):
        neuron = load_int(group.target + 4 * listed[at])
        while neuron >= group.n_post:
            neuron -= group.n_post
        totals[neuron] += results[at]


@compiled
def _run_kernel(tile: Any, group: Any, event: int, count: int, step: int) -> None:
    """Run an event's kernel on the listed synapses, and add what they give to their targets."""
    listed, job = ints_at(tile.list), job_at(group.jobs, event)
    # Spare lanes repeat the last synapse, and so store the very same record again.
    for at in range(count, count + -count % LANES):
        listed[at] = listed[count - 1]
    result = call_kernel(job.entry, job.operands, 0, count, step, tile.list, LIST_SIZE, tile.digits)
    if result >= NOT_FINITE and step < tile.failed_step:
        tile.failed_step, tile.failed_part = step, group.part
    if event in (ON_PRE, ON_BOTH):
        _add_delivered(tile, group, count)
    elif job.sums:
        _add_results(tile, group, job.sums, count)


@compiled
def _keep_skipped(tile: Any, group: Any, count: int) -> int:
    """Leave in the list the synapses that `ON_BOTH` has skipped, and return how many they are."""
    listed, kept = ints_at(tile.list), 0
    is_skipped = ints_at(tile.digits + 4 * group.words * LIST_SIZE)
    for at in range(count):
        listed[kept], kept = listed[at], kept + is_skipped[at]
    return kept


@compiled
def _flush(tile: Any, group: Any, event: int, count: int, step: int) -> None:
    """Apply an event to the listed synapses, after any of their targets' spikes that they lack."""
    if count and group.history:
        deferral = deferral_of(tile, group)
        deferral.arrivals += count * (event == ON_PRE)
        if event == ON_PRE and not deferral.is_eager:
            _run_kernel(tile, group, ON_BOTH, count, step)
            count = _keep_skipped(tile, group, count)
        if event == ON_POST or not deferral.is_eager:
            call_driver(group.catch_up, group.address, tile.column, count, step)
        if event == ON_POST:
            return
    if count:
        _run_kernel(tile, group, event, count, step)


@compiled
def _list(tile: Any, group: Any, event: int, count: int, span: tuple, order: int, step: int) -> int:
    """Add a span of synapses, or of a list `order` of them, to a list of `count`: the new count."""
    listed, ordered, (start, stop) = ints_at(tile.list), ints_at(order), span
    while start < stop:
        taken = min(stop - start, BATCH - count)
        for at in range(taken if order else 0):
            listed[count + at] = ordered[start + at]
        for at in range(0, 0 if order else taken, LANES):
            store_counting(tile.list + 4 * (count + at), start + at)
        start, count = start + taken, count + taken
        if count == BATCH:
            _flush(tile, group, event, count, step)
            count = 0
    return count


@compiled
def _row(tile: Any, group: Any, row: int) -> tuple[int, int]:
    bounds = group.offsets + 4 * (row * group.columns + tile.column)
    return load_int(bounds), load_int(bounds + 4)


@compiled
def _onto(group: Any, first: int, stop: int) -> tuple[int, int]:
    return load_int(group.post_offsets + 4 * first), load_int(group.post_offsets + 4 * stop)


@compiled
def _every_synapse(tile: Any, group: Any, event: int, step: int) -> None:
    """Apply an event to all of a tile's synapses: by target if they give to a sum, or by row."""
    count, sums, stop = 0, job_at(group.jobs, event).sums, tile.first + tile.size
    if sums:
        for neuron in range(tile.first, stop):
            ints_at(sums)[neuron] = 0
        count = _list(
            tile, group, event, count, _onto(group, tile.first, stop), group.by_post, step
        )
    elif group.columns == 1:
        # The rows follow each other, and may be too short to be worth listing one by one.
        span = load_int(group.offsets), load_int(group.offsets + 4 * group.n_rows)
        count = _list(tile, group, event, count, span, 0, step)
    else:
        for row in range(group.n_rows):
            count = _list(tile, group, event, count, _row(tile, group, row), 0, step)
    _flush(tile, group, event, count, step)


def before_neurons(run_address: int, number: int, step: int, _: int) -> None:
    """Advance any dopamine and stepping synapses, then deliver spikes and apply `on_pre`."""
    run = run_at(run_address, 0)
    tile = tile_at(run.tiles, number)
    for each in range(tile.n_plastic):
        group = plastic_at(tile.plastic, each)
        job = job_at(group.jobs, DOPAMINE)
        if job.entry:
            call_kernel(job.entry, job.operands, tile.first, tile.first + tile.size, step, 0, 0, 0)
        if job_at(group.jobs, ON_STEP).entry:
            _every_synapse(tile, group, ON_STEP, step)
        wheel, count = wheel_at(run.wheels, group.wheel), 0
        for delay in range(group.n_delays):
            first, last = due(wheel, step - ints_at(group.delays)[delay])
            for spike in range(first, last):
                row = ints_at(wheel.neurons)[spike] * group.n_delays + delay
                count = _list(tile, group, ON_PRE, count, _row(tile, group, row), 0, step)
        _flush(tile, group, ON_PRE, count, step)


@compiled
def _on_post(tile: Any, group: Any, fired: Any, step: int) -> None:
    """Apply `on_post` to the synapses onto each neuron that fired, unless that can wait."""
    count, is_eager = 0, group.history == 0 or deferral_of(tile, group).is_eager != 0
    for spike in range(tile.n_fired):
        span = _onto(group, fired[spike], fired[spike] + 1)
        if group.history:
            note_spike(group, fired[spike], step)
            deferral_of(tile, group).firings += span[1] - span[0]
        if is_eager or is_full(group, fired[spike]):
            count = _list(tile, group, ON_POST, count, span, group.by_post, step)
    _flush(tile, group, ON_POST, count, step)
    for spike in range(tile.n_fired if group.history else 0):
        if is_eager or is_full(group, fired[spike]):
            forget(group, fired[spike], fired[spike] + 1)


@compiled
def _choose_deferral(tile: Any, group: Any, step: int) -> None:
    """Once the tile's synapses have had some spikes each, see which way would have been faster."""
    deferral, span = deferral_of(tile, group), _onto(group, tile.first, tile.first + tile.size)
    if deferral.arrivals + deferral.firings < _EVENTS_PER_CHOICE * (span[1] - span[0]):
        return
    is_eager = 2 * deferral.firings < deferral.arrivals
    if is_eager and not deferral.is_eager:
        _every_synapse(tile, group, ON_POST, step)
        forget(group, tile.first, tile.first + tile.size)
    deferral.is_eager, deferral.arrivals, deferral.firings = is_eager, 0, 0


def apply_deferred(run_address: int, number: int, group_address: int, _: int) -> None:
    """Between steps, have all of a group's synapses onto a tile catch up with their targets."""
    run, group, mode = run_at(run_address, 0), plastic_at(group_address, 0), flush_denormals()
    tile = tile_at(run.tiles, number)
    _every_synapse(tile, group, ON_POST, run.step)
    forget(group, tile.first, tile.first + tile.size)
    run.failed_step = min(run.failed_step, tile.failed_step)
    set_float_mode(mode)


def after_neurons(run_address: int, number: int, step: int, fired: int) -> None:
    """Apply `on_post` to the step's spikes at `fired`, and any update or normalisation due."""
    tile = tile_at(run_at(run_address, 0).tiles, number)
    for each in range(tile.n_plastic):
        group = plastic_at(tile.plastic, each)
        if job_at(group.jobs, ON_POST).entry:
            _on_post(tile, group, ints_at(fired), step)
        if group.history:
            _choose_deferral(tile, group, step)
        if step % group.update_steps == 0:
            _every_synapse(tile, group, ON_UPDATE, step)
            if group.history:
                forget(group, tile.first, tile.first + tile.size)
        if group.normalise_steps and step % group.normalise_steps == 0:
            _every_synapse(tile, group, WEIGHT_SIZE, step)
            _every_synapse(tile, group, NORMALISE, step)
