"""Synapses in compressed rows, one row for each source and delay."""

from collections.abc import Sized
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, Int64

from vessel.arrays.blocks import blocks, extremes, from_blocks
from vessel.arrays.sorting import Order, are_indices, count_each, sort_by_row, take
from vessel.errors import InputError
from vessel.exact.clock import to_steps
from vessel.exact.random import RandomStream
from vessel.validation.arguments import numbers_of, require
from vessel.validation.limits import MAX_DELAY_STEPS, MAX_SYNAPSES, require_at_most, require_memory
from vessel.values.distributions import Counters, Distribution
from vessel.values.parameters import Parameter

BYTES_PER_ROW = 20
_SAMPLED_DELAYS = 2**13


class Rows(eqx.Module):
    """Row `source * len(delays) + k` holds the synapses of `source` whose delay is `delays[k]`.

    They are `target[offsets[row]:offsets[row + 1]]`, ordered by target neuron.
    """

    offsets: Int32[Any, " rows+1"]
    target: Int32[Any, " synapses"]
    delays: Int32[Any, " delays"]

    def __len__(self) -> int:
        return self.target.shape[-1]

    def row_of_each(self) -> Int32[Array, " synapses"]:
        """The row of each synapse, in JAX."""
        starts = jnp.zeros(len(self), jnp.int32).at[self.offsets[1:-1]].add(1, mode="drop")
        return jnp.cumsum(starts)

    def sources(self) -> Int32[np.ndarray, " synapses"]:
        """The position of each synapse's source."""
        lengths = np.diff(np.asarray(self.offsets)[:: len(self.delays)])
        return np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)

    def delay_steps(self) -> Int32[np.ndarray, " synapses"]:
        """The delay of each synapse."""
        lengths = np.diff(self.offsets)
        return np.repeat(np.resize(np.asarray(self.delays), len(lengths)), lengths)

    def with_delays(self, delays: Int32[np.ndarray, " delays"]) -> "Rows":
        """The same synapses in rows for more delays, which include the ones that they have."""
        if np.array_equal(self.delays, delays):
            return self
        own = np.diff(self.offsets).reshape(-1, len(self.delays))
        lengths = np.zeros((len(own), len(delays)), np.int32)
        if len(self):
            lengths[:, np.searchsorted(delays, self.delays)] = own
        return Rows(np.append(0, lengths.cumsum()).astype(np.int32), self.target, delays)

    def with_ports(self, ports: Int32[np.ndarray, "*synapses"], n_post: int) -> "Rows":
        """The same synapses onto a port for each, or one for all."""
        if not ports.any():
            return self
        each = np.broadcast_to(ports, len(self))
        target = from_blocks(
            lambda part: self.target[part] + each[part] * np.int32(n_post), len(self), np.int32
        )
        return Rows(self.offsets, target, self.delays)

    def check(self, n_sources: int, n_targets: int, longest_delay: int) -> None:
        """Refuse any index that would lead outside an array. The kernels check none."""
        offsets, target, delays = (np.asarray(a) for a in (self.offsets, self.target, self.delays))
        if not (
            all(a.dtype == np.int32 and a.ndim == 1 for a in (offsets, target, delays))
            and len(offsets) == n_sources * len(delays) + 1
            and (offsets[0], offsets[-1]) == (0, len(target))
            and (offsets[1:] >= offsets[:-1]).all()
            and len(delays) > 0
            and (np.diff(delays, prepend=0) > 0).all()
            and delays[-1] <= longest_delay
            and are_indices(target, n_targets)
        ):
            raise InputError(
                "the wiring is damaged: an index or a delay is out of range; build the network "
                "again"
            )

    def check_order(self, n_post: int) -> None:
        """Refuse rows that are not ordered by target neuron, as cutting them into ranges needs."""
        offsets, target = np.asarray(self.offsets), np.asarray(self.target)
        for part in blocks(len(target)):
            neurons = target[part.start : part.stop + 1] % np.int32(n_post)
            falls = np.flatnonzero(neurons[1:] < neurons[:-1]) + (part.start + 1)
            if (offsets[np.searchsorted(offsets, falls.astype(np.int32))] != falls).any():
                raise InputError(
                    "the wiring is damaged: a row is not in order of its targets; build the "
                    "network again"
                )


def history_bytes(n_sources: int, longest_delay: int) -> float:
    """About what keeping the spikes that are in transit takes, with the copies a run makes."""
    return 2 ** (longest_delay - 1).bit_length() * (3 * n_sources / 8 + 48)


def delay_slots(
    delay: np.ndarray, n_sources: int, dt: float
) -> tuple[Int32[np.ndarray, " delays"], np.ndarray]:
    """The distinct delays in steps, and which of them each synapse has."""
    flat = np.atleast_1d(delay)
    longest = 1
    if not (most := extremes(flat)[1]) <= 0:  # NaN is refused here too
        longest = max(int(to_steps(most, dt, "delay")), 1)
        each = history_bytes(n_sources, 1)
        require_at_most(float(longest), MAX_DELAY_STEPS, f"steps of delay (dt = {dt:g})", each)
    present = np.zeros(longest + 1, bool)
    present[longest] = True

    def round_off(part: slice) -> Int64[np.ndarray, " block"]:
        rounded = to_steps(np.maximum(flat[part], 0), dt, "delay")
        present[rounded] = True
        return rounded

    steps = from_blocks(round_off, len(flat), np.min_scalar_type(longest))
    if present[0]:
        require(steps.reshape(delay.shape) > 0, "delay", delay, f"at least one step (dt = {dt:g})")
    slots = take((np.cumsum(present) - 1).astype(steps.dtype), steps)
    return np.flatnonzero(present).astype(np.int32), slots.reshape(delay.shape)


def sum_by_key(xp: Any, keys: Int32[Any, " n"], size: int, amounts: Any) -> Any:
    """The sum of some whole numbers for each key, in NumPy or in JAX."""
    amounts = xp.broadcast_to(amounts, keys.shape)
    return count_each(keys, size, amounts) if xp is np else jax.ops.segment_sum(amounts, keys, size)


def arrange(
    source: Int32[np.ndarray, " synapses"],
    target: Int32[np.ndarray, " synapses"],
    delay: np.ndarray,
    n_sources: int,
    dt: float,
) -> tuple[Rows, Order]:
    """The rows of these synapses, and the order that puts their values into them."""
    delays, slot = delay_slots(delay, n_sources, dt)
    n_rows = n_sources * len(delays)
    require_at_most(n_rows, MAX_SYNAPSES, "pairs of a source and a distinct delay", BYTES_PER_ROW)
    what = f"{n_sources:,} sources with {len(delays):,} distinct delays"
    require_memory(BYTES_PER_ROW * n_rows, what)

    def row_of(part: slice) -> Int32[np.ndarray, " block"]:
        if len(delays) == 1:
            return source[part]
        return source[part] * np.int32(len(delays)) + slot[part]

    offsets, target, order = sort_by_row(row_of, n_rows, target)
    return Rows(offsets, target, delays), order


def delay_values(
    delay: Parameter | None, counters: Counters, dt: float, stream: RandomStream
) -> np.ndarray:
    """Delays in ms. Given ones keep all their digits until they are rounded to steps."""
    if isinstance(delay, Distribution):
        with np.errstate(over="ignore", invalid="ignore"):
            drawn = delay.draw(stream, counters)
        if isinstance(drawn, np.ndarray) and drawn.shape == (len(counters),):
            return drawn
        delay = drawn
    return numbers_of(dt if delay is None else delay, "delay", len(counters), np.float64)


def delay_memory(
    delay: Parameter | None, count: float, n_sources: int, dt: float
) -> tuple[float, float]:
    """The least bytes that `count` such delays take: for rows, and for spikes in transit."""
    if isinstance(delay, Sized) and np.iterable(delay):
        delay = numbers_of(delay, "delay", len(delay), np.float64)[:_SAMPLED_DELAYS]
    else:
        delay = delay_values(
            delay, range(min(int(count), _SAMPLED_DELAYS)), dt, RandomStream(0, "delay")
        )
    delays, _ = delay_slots(delay, n_sources, dt)
    return BYTES_PER_ROW * n_sources * len(delays), history_bytes(n_sources, int(delays[-1]))
