"""The speed of three networks in Vessel and in Brian2's C++ standalone mode.

    python benchmarks/published_models.py --brian2 PYTHON [NAME ...]

PYTHON is an interpreter that has Brian2. Both simulators use one thread, the same method and steps
of 0.1 ms. The figures are the median CPU time of three runs, without building and compiling.

    cobahh         examples/brette_2007.py, by exponential Euler
    wang           examples/wang_2002.py, by Euler. Brian2 sums all recurrent input once for each
                   pool, which is faster than its own example's 4 million synapses
    gap_junctions  10,000 LIF neurons with 50 junctions each, integrated exactly
"""

import argparse
import json
import runpy
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

DURATIONS = {"cobahh": 1000, "wang": 2500, "gap_junctions": 500}
SIZES = {"cobahh": 4000, "wang": 2000, "gap_junctions": 10_000}
# The stimulus is strong, so that every run makes the same decision and has similar rates.
STIMULUS = {"coherence": 51.2, "onset": 500, "offset": 1500}
CONDUCTANCE, RUNS = 0.01, 3


def electrical_network():
    """The two ends of each junction, and each neuron's bias and first membrane potential."""
    rng, size = np.random.default_rng(0), SIZES["gap_junctions"]
    # Each random cycle through all neurons gives every neuron two junctions.
    cycles = np.array([rng.permutation(size) for _ in range(25)])
    ends = cycles.ravel(), np.roll(cycles, 1, axis=1).ravel()
    return ends, rng.uniform(16, 26, size), rng.uniform(-70, -50, size)


def in_vessel(name, engine):
    import vessel

    def example(script):
        return runpy.run_path(str(Path(__file__).parents[1] / "examples" / script))["build"]

    if name == "gap_junctions":
        ends, bias, v_init = electrical_network()
        cells = vessel.Population(vessel.LIF(kernel="delta", bias=bias, v_init=v_init), len(bias))
        junctions = vessel.GapJunctions("cells", "cells", vessel.Edges(*ends), weight=CONDUCTANCE)
        network = vessel.Network({"cells": cells}, {"junctions": junctions})
    else:
        network = (
            example("wang_2002.py")(**STIMULUS) if name == "wang" else example("brette_2007.py")()
        )
    simulation = vessel.Simulation(network, engine=engine, threads=1 if engine == "host" else None)
    simulation.run(10)
    for _ in range(RUNS):
        simulation.reset()
        begin = time.process_time()
        spikes = len(simulation.run(DURATIONS[name]).spikes["cells"])
        yield time.process_time() - begin, spikes


def electrical_network_in_brian2():
    import brian2 as b2
    from peers.examples.brian2_networks import monitored

    (one, other), bias, v_init = electrical_network()
    equations = """
    dv/dt = (-65 - v + bias + gap)/(15*ms) : 1 (unless refractory)
    bias : 1 (constant)
    gap : 1
    """
    options = {"threshold": "v >= -50", "reset": "v = -70", "refractory": 2.1 * b2.ms}
    cells = b2.NeuronGroup(len(bias), equations, "exact", **options)
    cells.bias, cells.v = bias, v_init
    junctions = b2.Synapses(cells, cells, f"gap_post = {CONDUCTANCE}*(v_pre - v_post) : 1 (summed)")
    sources, targets = np.append(one, other), np.append(other, one)
    order = np.argsort(sources)  # as its own rules leave them
    junctions.connect(i=sources[order], j=targets[order])
    return monitored(cells, junctions)


def in_brian2(name):
    import brian2 as b2
    from peers.examples import brian2_networks

    b2.set_device("cpp_standalone", build_on_run=False)
    network, monitor = {
        "cobahh": brian2_networks.brette_2007,
        "wang": lambda: brian2_networks.wang_2002(**STIMULUS),
        "gap_junctions": electrical_network_in_brian2,
    }[name]()
    network.run(DURATIONS[name] * b2.ms)
    with tempfile.TemporaryDirectory() as folder:
        b2.device.build(directory=folder, run=False)
        for _ in range(RUNS):
            b2.device.run()
            yield b2.get_device()._last_run_time, int(monitor.num_spikes)


def summary(name, runs):
    """Seconds for each simulated second, and the mean rate in Hz."""
    seconds, spikes = (statistics.median(each) for each in zip(*runs, strict=True))
    return 1000 * seconds / DURATIONS[name], 1000 * spikes / SIZES[name] / DURATIONS[name]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default all three")
    parser.add_argument("--brian2", metavar="PYTHON", help="without it, only Vessel is timed")
    parser.add_argument("--engine", choices=("host", "device"), default="host")
    parser.add_argument("--as-brian2", choices=DURATIONS, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.as_brian2:
        return print(json.dumps(list(in_brian2(asked.as_brian2))))
    if unknown := set(asked.names) - set(DURATIONS):
        parser.error(f"unknown network {unknown.pop()!r}; choose from {', '.join(DURATIONS)}")
    for name in asked.names or DURATIONS:
        seconds, rate = summary(name, in_vessel(name, asked.engine))
        line = f"{name}: {seconds:.3f} s per simulated second at {rate:.2f} Hz"
        if asked.brian2:
            command = [asked.brian2, __file__, "--as-brian2", name]
            output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
            theirs, rate = summary(name, json.loads(output.splitlines()[-1]))
            line += f"; Brian2 {theirs:.3f} s at {rate:.2f} Hz; ratio {theirs / seconds:.1f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
