"""The time to set 300,000 weights, beside the time to simulate that network for 500 ms."""

import argparse
import statistics
import time

import jax
import numba.core.event
import numpy as np

import vessel

REPEATS = 7


def network(rule):
    """CUBA's 4,000 neurons, with 75 excitatory synapses onto each."""
    cells = vessel.Population(vessel.LIF(bias=vessel.Uniform(14, 20)), 4000)
    weight = vessel.Uniform(0.05, 0.15)
    loop = vessel.Synapses("cells", "cells", vessel.Indegree(75), weight=weight, plasticity=rule)
    return vessel.Network({"cells": cells}, {"loop": loop})


def seconds(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", default="host", choices=["host", "device"])
    engine, rng, compiled = parser.parse_args().engine, np.random.default_rng(0), []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: compiled.append(event) if "backend_compile" in event else None
    )
    rules = {"static": None, "plastic": vessel.STDP(a_plus=0.001, a_minus=0.001, w_max=0.3)}
    for name, rule in rules.items():
        simulation = vessel.Simulation(network(rule), engine=engine)
        for _ in range(2):
            simulation.run(500)
        setting, running = [], []
        compiled.clear()
        with numba.core.event.install_recorder("numba:compile") as recorder:
            for _ in range(REPEATS):
                weights = rng.uniform(0.05, 0.15, 300_000)
                setting.append(seconds(simulation.set_weights, "loop", weights))
                # The step after it is counted too, in case that any work was put off.
                setting[-1] += seconds(simulation.step)
                running.append(seconds(simulation.run, 500))
        print(
            f"{name:8} set_weights {1000 * statistics.median(setting):.1f} ms,",
            f"500 ms of simulation {1000 * statistics.median(running):.1f} ms,",
            f"{len(compiled) + len(recorder.buffer) // 2} compilations",
            f"({simulation.run(500).rates['cells']:.1f} Hz)",
        )


if __name__ == "__main__":
    main()
