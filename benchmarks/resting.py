"""Whether the host engine's cost follows activity: 1,000 active neurons among ever more at rest.

All neurons are one population with 20 synapses each. `together` puts the active ones side by side.
`scattered` spreads them evenly, so that the engine must pack them to skip their neighbours.
"""

import time

import numpy as np

import vessel

ACTIVE, DEGREE = 1000, 20


def network(resting: int, scattered: bool) -> vessel.Network:
    size, random = ACTIVE + resting, np.random.default_rng(0)
    active = np.arange(ACTIVE) * (size // ACTIVE if scattered else 1)
    bias, post = np.zeros(size), random.integers(0, size, (size, DEGREE))
    bias[active] = random.uniform(15.5, 17, ACTIVE)
    post[active] = random.choice(active, (ACTIVE, DEGREE))
    edges = vessel.Edges(np.repeat(np.arange(size), DEGREE), post.ravel())
    return vessel.Network(
        {"cells": vessel.Population(vessel.LIF(bias=bias), size)},
        {"all": vessel.Synapses("cells", "cells", edges, weight=0.1, delay=1.8)},
    )


def main() -> None:
    print("activity   resting    µs a step  against 10^4  spikes in 1 s")
    for scattered in (False, True):
        sizes = (10**4, 10**5, 10**6)
        runs = [vessel.Simulation(network(size, scattered), engine="host") for size in sizes]
        seconds, spikes = np.zeros((8, len(runs))), [0] * len(runs)
        for repeat in range(len(seconds)):
            for number, simulation in enumerate(runs):
                started = time.perf_counter()
                spikes[number] = simulation.run(1000).n_spikes
                seconds[repeat, number] = time.perf_counter() - started
        # The first second includes the 256 steps before any block is tested for sleep.
        micros = np.median(seconds[1:], axis=0) * 100
        for size, each, count in zip(sizes, micros, spikes, strict=True):
            label = "scattered" if scattered else "together"
            print(f"{label:10} {size:<10,} {each:<10.2f} {each / micros[0]:<13.2f} {count:,}")


if __name__ == "__main__":
    main()
