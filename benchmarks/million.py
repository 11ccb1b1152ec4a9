"""The time to build a million neurons with 10^8 synapses, and the memory to run them."""

import resource
import time

import vessel

SIZES = {"exc": 800_000, "inh": 200_000}
DEGREES = {"exc": 80, "inh": 20}
WEIGHTS = {"exc": vessel.Uniform(1.17, 1.43), "inh": vessel.Uniform(-7.9, -6.5)}
DURATION = 100


def main() -> None:
    started = time.perf_counter()
    cell = vessel.LIF(
        tau_m=20,
        v_rest=-49,
        v_reset=-60,
        refractory=5,
        tau_exc=5,
        tau_inh=10,
        v_init=vessel.Uniform(-60, -50),
    )
    network = vessel.Network(
        {name: vessel.Population(cell, size) for name, size in SIZES.items()},
        {
            f"{pre}_{post}": vessel.Synapses(
                pre, post, vessel.Indegree(DEGREES[pre]), weight=WEIGHTS[pre], delay=1.8
            )
            for pre in SIZES
            for post in SIZES
        },
    )
    built = time.perf_counter()
    simulation = vessel.Simulation(network, engine="host")
    ready = time.perf_counter()
    result = simulation.run(DURATION)
    seconds = (time.perf_counter() - ready) * 1000 / DURATION
    print(f"{network.n_neurons:,} neurons, {network.n_synapses:,} synapses")
    print(f"built in {built - started:.1f} s, laid out for the host in {ready - built:.1f} s")
    print(f"{seconds:.1f} s for each simulated second, at {result.rates['exc']:.1f} Hz")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
