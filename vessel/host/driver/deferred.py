"""Compiled: applying a target's spikes to its plastic synapses when each is next read.

A target's synapses lie at random places in memory, and a source's side by side. So a target only
notes its spikes, and a synapse catches up with them, oldest first, just before its next other
event. It goes through the same events in the same order, and so has the same bits.

`history` has the low words of the steps of each target's spikes. `latest` has their count and the
last three again, latest first. A synapse has yet to take those that are no older than its own last
update. The kernel for an arrival (`ON_BOTH`) applies up to two of them itself, and leaves a synapse
that lacks more to `catch_up`.

Applying those costs time at each arrival, so a tile whose targets fire much less than its
sources is eager: there the synapses catch up at once.
"""

from typing import Any

from vessel.exact.vectors import LANES
from vessel.host.driver.intrinsics import (
    call_kernel,
    compiled,
    deferral_at,
    ints_at,
    job_at,
    load_int,
    longs_at,
    plastic_at,
    prefetch,
    tile_at,
)
from vessel.host.driver.structs import (
    DEFERRED_BYTES,
    LIST_SIZE,
    NOT_FINITE,
    ON_POST,
)

_AHEAD = 64  # synapses between asking for a record and reading it


@compiled
def deferral_of(tile: Any, group: Any) -> Any:
    """The counts from which a tile decides whether deferring pays."""
    return deferral_at(group.scratch + DEFERRED_BYTES * tile.column, 0)


@compiled
def note_spike(group: Any, neuron: int, step: int) -> None:
    """Add a neuron's spike to the history of each of its ports."""
    for target in range(neuron, group.n_targets, group.n_post):
        latest = ints_at(group.latest + 16 * target)
        ints_at(group.history)[target * group.history_size + latest[0]] = step
        latest[0], latest[1], latest[2], latest[3] = latest[0] + 1, step, latest[1], latest[2]


@compiled
def is_full(group: Any, neuron: int) -> bool:
    """Whether a neuron's history has no room for another spike."""
    return ints_at(group.latest)[4 * neuron] == group.history_size


@compiled
def forget(group: Any, first: int, stop: int) -> None:
    """Empty the history of some neurons, whose synapses have all caught up."""
    for port in range(0, group.n_targets, group.n_post):
        for target in range(port + first, port + stop):
            ints_at(group.latest)[4 * target] = 0


@compiled
def _list_at(scratch: int, level: int) -> int:
    """Where the synapses that lack their target's spike of a level are listed, then its steps."""
    return scratch + 8 * LIST_SIZE * (level + 1)


@compiled
def _list_lacking(group: Any, listed: Any, count: int, scratch: int, counts: Any) -> int:
    """List the synapses by the spikes that they lack, from the latest. Returns how many lists."""
    stamps, width, targets, levels = group.stamps, group.record_bytes, ints_at(group.target), 0
    for at in range(count):
        if at + _AHEAD < count:
            prefetch(stamps + width * listed[at + _AHEAD])
            prefetch(group.target + 4 * listed[at + _AHEAD])
        synapse, target = listed[at], targets[listed[at]]
        latest, stamp = ints_at(group.latest + 16 * target), load_int(stamps + width * synapse)
        history = ints_at(group.history + 4 * target * group.history_size)
        for level in range(latest[0]):
            spike = latest[1 + level] if level < 3 else history[latest[0] - 1 - level]
            if (spike - stamp) & 1 << 31:
                break
            if level == levels:
                counts[level], levels = 0, levels + 1
            lacking = ints_at(_list_at(scratch, level) + 4 * counts[level])
            counts[level] += 1
            lacking[0], lacking[LIST_SIZE] = synapse, spike
    return levels


def catch_up(group_address: int, column: int, count: int, step: int) -> None:
    """Apply `on_post` for each spike that a tile's listed synapses have yet to take."""
    group = plastic_at(group_address, 0)
    tile, job = tile_at(group.tiles, column), job_at(group.jobs, ON_POST)
    scratch = group.scratch + DEFERRED_BYTES * column
    counts = longs_at(scratch + 64)
    levels = _list_lacking(group, ints_at(tile.list), count, scratch, counts)
    for level in range(levels - 1, -1, -1):
        start, count = _list_at(scratch, level), counts[level]
        lacking = ints_at(start)
        for at in range(count, count + -count % LANES):
            lacking[at], lacking[at + LIST_SIZE] = lacking[at - 1], lacking[at - 1 + LIST_SIZE]
        result = call_kernel(job.entry, job.operands, 0, count, step, start, LIST_SIZE, 0)
        if result >= NOT_FINITE and step < tile.failed_step:
            tile.failed_step, tile.failed_part = step, group.part
