"""The host engine's neuron kernel and fan-out on one thread, against this machine's bandwidth.

The limit is NumPy adding to an array in place, which reads and writes each byte once, over a
working set of the same size.
"""

import time
from collections.abc import Callable

import numpy as np

import vessel

# A LIF neuron reads and writes two sums in each step, and four variables in each pair of steps.
# A synapse reads 6 bytes, and reads and writes a sum.
NEURON_BYTES, SYNAPSE_BYTES = 32, 14


def best_seconds(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def bandwidth(size: int) -> float:
    """Bytes read and written in a second."""
    values, repeats = np.zeros(size // 4, np.float32), max(10**8 // size, 1)
    seconds = best_seconds(lambda: [np.add(values, 1, out=values) for _ in range(repeats)])
    return 2 * size * repeats / seconds


def seconds_per_step(network: vessel.Network, steps: int) -> float:
    simulation = vessel.Simulation(network, engine="host", threads=1)
    return best_seconds(lambda: simulation.step(steps)) / steps


def report(label: str, seconds: float, moved: int, working_set: int) -> None:
    limit = bandwidth(working_set)
    print(
        f"{label:34} {seconds * 1e9:5.2f} ns each, {moved / seconds / 1e9:5.1f} GB/s "
        f"of {limit / 1e9:5.1f} ({moved / seconds / limit:.0%})"
    )


def main() -> None:
    cell = vessel.LIF(bias=15.01, v_init=vessel.Uniform(-70, -50))
    for size in (4000, 30_000, 1_000_000):
        network = vessel.Network({"cells": vessel.Population(cell, size)})
        seconds = seconds_per_step(network, 10**8 // size) / size
        report(f"neuron steps, {size:,} neurons", seconds, NEURON_BYTES, size * NEURON_BYTES)
    for degree in (10, 100, 1000):
        sources, spikes, times = 10**7 // degree, 10**5 // degree, []
        for weight in (1e-4, 0.0):
            populations = {
                "source": vessel.Population(vessel.PoissonSource(1e4 * spikes / sources), sources),
                "cells": vessel.Population(cell, 10_000),
            }
            connect = vessel.Outdegree(degree if weight else 0)
            group = vessel.Synapses(
                "source", "cells", connect, weight=vessel.Uniform(weight, 2 * weight)
            )
            times.append(seconds_per_step(vessel.Network(populations, {"all": group}), 100))
        each = (times[0] - times[1]) / (spikes * degree)
        report(f"synaptic events, fan-out {degree:,}", each, SYNAPSE_BYTES, 6 * 10**7)


if __name__ == "__main__":
    main()
