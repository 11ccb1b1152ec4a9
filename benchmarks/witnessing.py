"""What a witness costs: on each step of a closed loop, and to store and load a large network."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import vessel


@contextmanager
def timed(label: str, unit: str = "s", scale: float = 1) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label}: {wall * scale:.3g} {unit} ({cpu * scale:.3g} of CPU)")


def network_of(neurons: int, indegree: int) -> vessel.Network:
    wiring = vessel.Synapses(
        "brain", "brain", vessel.Indegree(indegree), weight=vessel.Normal(0, 2)
    )
    return vessel.Network({"brain": vessel.Population(vessel.LIF(), neurons)}, {"all": wiring})


def close_the_loop(simulation: vessel.Simulation, steps: int) -> None:
    currents = list(np.random.default_rng(0).uniform(0, 40, (1000, 100)).astype(np.float32))
    for step in range(steps):
        simulation.set_current("brain", currents[step % len(currents)])
        simulation.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--synapses", type=float, default=1e7)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        simulation, per_step = vessel.Simulation(network_of(100, 10)), 1e6 / arguments.steps
        with vessel.Witness(simulation, Path(folder, "warm")):
            close_the_loop(simulation, 100)
        with timed("a closed-loop step", "µs", per_step):
            close_the_loop(simulation, arguments.steps)
        with timed("with a witness", "µs", per_step), vessel.Witness(simulation, Path(folder, "a")):
            close_the_loop(simulation, arguments.steps)

        simulation = vessel.Simulation(network_of(int(arguments.synapses / 100), 100))
        with timed(f"storing {simulation.network.n_synapses:,} synapses"):
            vessel.Witness(simulation, Path(folder, "b")).close()
        with timed("loading and checking them"):
            assert vessel.open_run(Path(folder, "b")).network.n_neurons


if __name__ == "__main__":
    main()
