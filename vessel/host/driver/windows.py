"""Compiled: threads sharing out the tiles, one window of steps at a time.

A window is no longer than the shortest delay, so within it no tile needs another's spikes. Each
thread takes its own tiles and then any that are still free, so none waits for one that the system
hasn't scheduled. Whoever finishes the last tile puts the spikes on the wheels and opens the next.
"""

from typing import Any

from vessel.host.driver.intrinsics import (
    call_driver,
    call_kernel,
    compiled,
    fetch_add,
    fetch_max,
    flush_denormals,
    ints_at,
    job_at,
    load_acquire,
    longs_at,
    pause,
    run_at,
    set_float_mode,
    store_release,
    tile_at,
    wheel_at,
    yield_core,
)
from vessel.host.driver.stepping import fired_at
from vessel.host.driver.structs import BLOCK, FINISHED, NEVER, STARTING, ZONES

_SPINS = 200


@compiled
def _append_spikes(run: Any, wheel: Any, first_tile: int, last_tile: int) -> None:
    """Put a population's spikes of the window on its wheel, in order of step and neuron."""
    bounds, used = longs_at(wheel.bounds), wheel.used
    neurons, steps = ints_at(wheel.neurons), longs_at(wheel.steps)
    for offset in range(run.length):
        step = run.step + 1 + offset
        bounds[2 * (step & wheel.mask)] = used
        for number in range(first_tile, last_tile):
            tile = tile_at(run.tiles, number)
            if tile.skipped:
                continue
            for at in range(longs_at(tile.counts)[offset]):
                neurons[used], steps[used] = ints_at(fired_at(tile, offset))[at], step
                used += 1
        bounds[2 * (step & wheel.mask) + 1] = used
    wheel.used = used


@compiled
def _close(run: Any) -> None:
    end, some_idle = run.step + run.length, False
    for number in range(run.n_tiles):
        tile = tile_at(run.tiles, number)
        if tile.asleep * BLOCK == tile.stride and not tile.n_plastic and not tile.n_probes:
            some_idle = True
            tile.busy_until = min(tile.busy_until, end + run.horizon)
        else:
            tile.busy_until = end + run.horizon
        if tile.failed_step < run.failed_step:
            run.failed_step, run.failed_part = tile.failed_step, tile.failed_part
    first = reached = 0
    for number in range(run.n_wheels):
        wheel = wheel_at(run.wheels, number)
        before = wheel.used
        _append_spikes(run, wheel, first, first + wheel.n_tiles)
        first += wheel.n_tiles
        if some_idle:
            for spike in range(before, wheel.used):
                reached |= longs_at(wheel.reach)[ints_at(wheel.neurons)[spike]]
    for zone in range(min(ZONES, run.n_tiles) if reached else 0):
        if reached >> zone & 1:
            longs_at(run.zones_until)[zone] = end + run.horizon
    run.step = end


@compiled
def _may_go_on(run: Any) -> bool:
    for number in range(run.n_wheels):
        wheel = wheel_at(run.wheels, number)
        if wheel.used + wheel.most_per_window > wheel.capacity:
            return False
    return run.step < run.stop and run.failed_step == NEVER


@compiled
def _open(run: Any) -> int:
    """Open the next window, and return how many tiles have work in it."""
    run.length = min(run.window, run.stop - run.step)
    run.windows += 1
    for number in range(run.n_jobs):
        job = job_at(run.jobs, number)
        call_kernel(job.entry, job.operands, 0, job.size, run.step + 1, 0, 0, 0)
    busy = 0
    for number in range(run.n_tiles):
        tile = tile_at(run.tiles, number)
        skipped = run.step >= max(tile.busy_until, longs_at(run.zones_until)[number % ZONES])
        tile.skipped = skipped
        busy += not skipped
        if skipped and run.threads > 1:
            store_release(run.claims + 64 * number, run.windows)
    return busy


@compiled
def _publish(run: Any) -> None:
    while _may_go_on(run):
        busy = _open(run)
        if busy:
            store_release(run.unfinished, busy)
            store_release(run.opened, run.windows)
            return
        _close(run)
    store_release(run.opened, FINISHED)


def drive_together(address: int, thread: int, _: int, __: int) -> None:
    """One thread's part of doing what `drive_alone` does. Thread 0 opens the first window."""
    run, mode = run_at(address, 0), flush_denormals()
    if thread == 0:
        _publish(run)
    seen = spins = STARTING
    while seen != FINISHED:
        window = load_acquire(run.opened)
        if window <= seen:
            seen, spins = window, spins + 1
            pause()
            if spins > _SPINS:
                yield_core()
            continue
        seen, spins, done = window, 0, 0
        for turn in range(2 * run.n_tiles):
            # Others' tiles are taken from the far end, where their owners will come last.
            number = longs_at(run.order)[min(turn, 2 * run.n_tiles - 1 - turn)]
            is_own = longs_at(run.owners)[number] % run.threads == thread
            claim = run.claims + 64 * number
            if (
                is_own == (turn < run.n_tiles)
                and load_acquire(claim) < window
                and fetch_max(claim, window) < window
            ):
                call_driver(run.run_tile, address, number, 0, 0)
                done += 1
        if done and fetch_add(run.unfinished, -done) == done:
            _close(run)
            _publish(run)
    set_float_mode(mode)


def drive_alone(address: int, _: int, __: int, ___: int) -> None:
    """Take steps until `run.stop`, a full wheel, or a state that isn't finite."""
    run, mode = run_at(address, 0), flush_denormals()
    while _may_go_on(run):
        _open(run)
        for number in range(run.n_tiles):
            if not tile_at(run.tiles, number).skipped:
                call_driver(run.run_tile, address, number, 0, 0)
        _close(run)
    set_float_mode(mode)
