"""Delivery time against the number of spikes: on both engines, with heavy tails, and under vmap.

Sources fire at a set rate onto targets that never do. The time of a step with silent sources is
taken off, which leaves the time of delivery. If it is in proportion to the spikes, the time for
each synapse reached is about the same along a row. Times are of the processor, the least of three.
"""

import time
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np

import vessel
from vessel import device

SOURCES, TARGETS, DEGREE, MEMBERS, STEPS = 20_000, 2_000, 200, 4, 200
RATES = (10.0, 30.0, 100.0, 300.0)
DT = 0.1


def wired(heavy_tailed: bool) -> vessel.Network:
    random = np.random.default_rng(0)
    shares = random.lognormal(0, 2.0 * heavy_tailed, SOURCES)
    degrees = np.rint(shares * DEGREE / shares.mean()).astype(int)
    pre = np.repeat(np.arange(SOURCES), degrees)
    edges = vessel.Edges(pre, random.integers(0, TARGETS, len(pre)))
    populations = {
        "sources": vessel.Population(vessel.PoissonSource(max(RATES)), SOURCES),
        "targets": vessel.Population(vessel.LIF(kernel="delta", v_threshold=1e9), TARGETS),
    }
    links = vessel.Synapses("sources", "targets", edges, weight=vessel.Uniform(0.5, 1))
    return vessel.Network(populations, {"links": links}, dt=DT)


def least_time(run: Callable[[], np.ndarray]) -> tuple[float, np.ndarray]:
    """The time of a run, and each source's spikes in it."""
    counts, times = run(), []
    for _ in range(3):
        started = time.process_time()
        run()
        times.append(time.process_time() - started)
    return min(times), counts


@jax.jit
def run_batch(prepared: device.Prepared, states: vessel.State) -> tuple[jax.Array, vessel.State]:
    """Each source's spikes, and the last states, without which XLA would deliver nothing."""
    states, rasters = jax.vmap(lambda state: device.run(prepared, state, STEPS))(states)
    return rasters["sources"].sum(axis=(0, 1)), states


def measure(network: vessel.Network, way: str, rate: float) -> tuple[float, np.ndarray]:
    network = eqx.tree_at(lambda n: n.populations["sources"].model.rate, network, np.float32(rate))
    if way == "vmap":
        prepared = jax.device_put(device.prepare(network))
        states = jax.vmap(lambda seed: vessel.initial_state(network, seed=seed))(np.arange(MEMBERS))
        return least_time(lambda: np.asarray(run_batch(prepared, states)[0]))
    simulation = vessel.Simulation(network, engine=way, threads=1 if way == "host" else None)
    return least_time(lambda: simulation.step(STEPS).spikes["sources"].counts())


def main() -> None:
    print("ns for each synapse reached, at a rate of\n")
    print(f"| out-degrees | engine | {' | '.join(f'{rate:g} Hz' for rate in RATES)} |")
    print("|---" * (2 + len(RATES)) + "|")
    for heavy_tailed in (False, True):
        network = wired(heavy_tailed)
        degrees = np.bincount(network.synapses["links"].pairs()[0], minlength=SOURCES)
        for way in ("host", "device", "vmap"):
            idle, cells = measure(network, way, 0.0)[0], []
            for rate in RATES:
                seconds, counts = measure(network, way, rate)
                cells.append(f"{(seconds - idle) / (counts @ degrees) * 1e9:.1f}")
            label = f"device, vmap of {MEMBERS}" if way == "vmap" else way
            spread = f"median {np.median(degrees):.0f}, most {degrees.max():,}"
            print(f"| {spread} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
