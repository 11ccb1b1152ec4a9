"""The compiled loop behind the metrics: one pass over the spikes, in place of a sort by neuron."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from vessel.host.driver.intrinsics import prefetch

NEURON = np.dtype(
    [
        ("first", "i8"),
        ("last", "i8"),
        ("spikes", "i8"),
        ("squared_intervals", "f8"),
        ("in_bin", "i4"),
        ("in_window", "i4"),
    ]
)
"""What is kept of a neuron: the steps of its first and last spike, and its running counts."""

_AHEAD = 16

Sums = tuple[int, int, int, int, float, int]
"""Over whole bins: the spikes, and the squared counts by bin, by neuron, and by both. Then the sum
of the neurons' CVs, and how many have one."""


def _tally(neurons: Any, steps: Any, indices: Any, start: int, stop: int, bin_steps: int) -> Sums:
    total = by_bin = by_neuron = by_both = in_bin = 0
    bin_start, end = start, stop - (stop - start) % bin_steps
    address, size = np.int64(neurons.ctypes.data), neurons.itemsize
    for at in range(len(steps)):
        # The engine has pushed the records out of the cache, and waiting took most of the time.
        soon = address + size * indices[min(at + _AHEAD, len(steps) - 1)]
        prefetch(soon)
        prefetch(soon + size - 1)
        step, neuron = steps[at], neurons[indices[at]]
        if start < step <= end:
            if step > bin_start + bin_steps:
                bin_start, in_bin = step - 1 - (step - 1 - start) % bin_steps, 0
            own_in_bin = neuron["in_bin"] * (neuron["last"] > bin_start)
            own_in_window = neuron["in_window"] * (neuron["last"] > start)
            # A count that goes from n to n + 1 adds 2n + 1 to its square.
            by_bin += 2 * in_bin + 1
            by_both += 2 * own_in_bin + 1
            by_neuron += 2 * own_in_window + 1
            neuron["in_bin"], neuron["in_window"] = own_in_bin + 1, own_in_window + 1
            total, in_bin = total + 1, in_bin + 1
        if neuron["spikes"]:
            neuron["squared_intervals"] += float(step - neuron["last"]) ** 2
        else:
            neuron["first"] = step
        neuron["last"] = step
        neuron["spikes"] += 1
    cv_sum, cv_count = 0.0, 0
    for neuron in neurons:
        span = float(neuron["last"] - neuron["first"])
        if neuron["spikes"] > 2 and span:
            ratio = neuron["squared_intervals"] * (neuron["spikes"] - 1) / (span * span)
            cv_sum, cv_count = cv_sum + math.sqrt(max(ratio - 1, 0.0)), cv_count + 1
    return total, by_bin, by_neuron, by_both, cv_sum, cv_count


@functools.cache
def tally() -> Callable[..., Sums]:
    """`tally()(neurons, steps, indices, start, stop, bin_steps)` counts a window's spikes in."""
    spikes = (numba.types.Array(kind, 1, "C", readonly=True) for kind in (numba.i8, numba.i4))
    signature = (numba.from_dtype(NEURON)[::1], *spikes, numba.i8, numba.i8, numba.i8)
    compile_with = functools.partial(numba.njit, signature, boundscheck=True, error_model="numpy")
    try:
        return compile_with(cache=True)(_tally)
    except (RuntimeError, OSError):
        return compile_with(cache=False)(_tally)
