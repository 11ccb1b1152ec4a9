"""The time of a round trip from Python: set the input, take one step, read the spikes."""

import argparse
import time

import numpy as np

import vessel

NEURONS = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="host")
    parser.add_argument("--trips", type=int, default=50_000)
    arguments = parser.parse_args()

    wiring = vessel.Synapses("brain", "brain", vessel.Indegree(10), weight=vessel.Normal(0, 2))
    network = vessel.Network({"brain": vessel.Population(vessel.LIF(), NEURONS)}, {"all": wiring})
    simulation = vessel.Simulation(network, engine=arguments.engine)
    currents = list(np.random.default_rng(0).uniform(0, 40, (1000, NEURONS)).astype(np.float32))

    times, spikes = np.zeros(arguments.trips), 0
    for trip in range(-len(currents), arguments.trips):
        started = time.perf_counter()
        simulation.set_current("brain", currents[trip % len(currents)])
        spikes += len(simulation.step().spikes["brain"].indices)
        # The trips before the first compile and warm the caches.
        times[max(trip, 0)] = time.perf_counter() - started

    median, slow = np.percentile(times, [50, 99]) * 1e6
    rate = spikes / NEURONS / (simulation.t_ms / 1000)
    print(f"{NEURONS} neurons firing at {rate:.0f} Hz on the {simulation.engine} engine")
    print(
        f"round trip: mean {times.mean() * 1e6:.1f} µs, median {median:.1f}, 99% under {slow:.1f}"
    )


if __name__ == "__main__":
    main()
