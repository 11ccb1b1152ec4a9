"""The time wheel: a population's recent spikes, by step. It is also the record handed back."""

import numpy as np
from jaxtyping import UInt32

from vessel.engine import NO_EVENTS, Events
from vessel.exact.packing import events, pack_events
from vessel.host.layout.struct_array import StructArray

_SPARE_SPIKES = 1 << 18


class TimeWheel:
    """Record `number` of `records`, with the arrays that it points to."""

    def __init__(
        self, records: StructArray, number: int, size: int, depth: int, window: int
    ) -> None:
        self._records, self._number, self._size, self._depth = records, number, size, depth
        self._used = records.array["used"][number : number + 1].data
        self._bounds = np.zeros((2 ** (depth + window).bit_length(), 2), np.int64)
        self._reserve = size * window
        self._neurons, self._steps = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self.reach = np.zeros(size, np.int64)
        """For each neuron, a bit for each zone of tiles that its spikes can wake."""
        records.set(
            number,
            bounds=self._bounds,
            mask=len(self._bounds) - 1,
            reach=self.reach,
            most_per_window=self._reserve,
        )

    def _hold(self, steps: np.ndarray, neurons: np.ndarray, now: int) -> None:
        """Start again with just these spikes."""
        capacity = 2 * len(steps) + self._reserve + _SPARE_SPIKES
        if capacity > len(self._steps):
            # Memory that no spike is written to is never touched, and so costs nothing.
            self._neurons = np.empty(2 * capacity, np.int32)
            self._steps = np.empty(2 * capacity, np.int64)
            self._records.set(self._number, neurons=self._neurons, steps=self._steps)
        self._neurons[: len(steps)], self._steps[: len(steps)] = neurons, steps
        recent = np.arange(now - self._depth + 1, now + 1)
        self._bounds[recent % len(self._bounds)] = steps.searchsorted(recent[:, None] + [0, 1])
        self._handed, self._limit = len(steps), capacity - self._reserve
        self._records.set(self._number, used=len(steps), capacity=capacity)

    def _recent(self, now: int) -> Events:
        part = slice(self._bounds[(now - self._depth + 1) % len(self._bounds), 0], self._used[0])
        return self._steps[part].copy(), self._neurons[part].copy()

    def load(self, history: UInt32[np.ndarray, "depth words"], now: int) -> None:
        """Take over the spikes of a state."""
        rows, neurons = events(np.roll(history, -((now + 1) % self._depth), axis=0))
        self._hold(rows + (now - self._depth + 1), neurons, now)

    def holds_spikes(self) -> bool:
        """Whether any spike may be on its way."""
        return bool(self._used[0])

    def history(self, now: int) -> UInt32[np.ndarray, "depth words"]:
        """The inverse of `load`."""
        steps, neurons = self._recent(now)
        return pack_events(steps % self._depth, neurons, self._depth, self._size)

    def take(self, now: int) -> Events:
        """The spikes since the last call. Those that no delay can reach may then be forgotten."""
        start, used = self._handed, self._used[0]
        if start == used:
            return NO_EVENTS
        fresh = self._steps[start:used].copy(), self._neurons[start:used].copy()
        self._handed = used
        if used > self._limit - _SPARE_SPIKES // 2:
            self._hold(*self._recent(now), now)
        return fresh
