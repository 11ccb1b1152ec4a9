"""A liquid state machine: different inputs drive a small column of neurons to distant states.

Maass, Natschläger and Markram (2002), Real-time computing without stable states. Neural Comput
14:2531, figure 2. Here the two inputs of a pair are either the same or independent.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

KINDS = {"e": range(108), "i": range(108, 135)}
# Peak probability, mean weight, release, recovery, facilitation and delay, by source and target
SYNAPSES = {
    "ee": (0.3, 30, 0.5, 1100, 50, 1.5),
    "ei": (0.2, 60, 0.05, 125, 1200, 0.8),
    "ie": (0.4, -19, 0.25, 700, 20, 0.8),
    "ii": (0.1, -19, 0.32, 144, 60, 0.8),
}
SITES = np.random.default_rng(0).permutation(135)
POSITIONS = np.transpose(np.unravel_index(SITES, (15, 3, 3)))
TIMES = np.arange(0, 501, 5)


def around(mean, high=np.inf):
    return vessel.Normal(mean, mean / 2, low=0, high=high, redraw=True)


def build(seed=0):
    membrane = {"tau_m": 30, "v_rest": 0, "bias": 13.5, "v_threshold": 15, "v_reset": 13.5}
    cell = vessel.LIF(**membrane, tau_exc=3, tau_inh=6, refractory=np.repeat([3, 2], [108, 27]))
    synapses = {}
    for name, (peak, weight, release, recovery, facilitation, delay) in SYNAPSES.items():
        near = vessel.ByDistance(lambda d, peak=peak: peak * np.exp(-((d / 2) ** 2)), POSITIONS)
        pairs = vessel.Probability(near, self_connections=False).between(*map(KINDS.get, name))
        rule = vessel.TsodyksMarkram(
            release=around(release, 1),
            tau_recovery=around(recovery),
            tau_facilitation=around(facilitation),
        )
        synapses[name] = vessel.Synapses(
            "cells",
            "cells",
            pairs,
            weight=weight * vessel.Gamma(1, 1),
            delay=delay,
            plasticity=rule,
        )
    for kind, weight in (("e", 18), ("i", 9)):
        pairs = vessel.Probability(0.3).between(post=KINDS[kind])
        synapses[f"input_{kind}"] = vessel.Synapses("input", "cells", pairs, weight=weight)
    source, cells = vessel.Population(vessel.SpikeSource(), 1), vessel.Population(cell, 135)
    return vessel.Network({"input": source, "cells": cells}, synapses, seed=seed)


def respond(simulation, times):
    """The spikes that answer one input train, from a new random start."""
    simulation.reset()
    simulation.set("cells", "v", vessel.Uniform(13.5, 15))
    simulation.set_spike_times("input", [0] * len(times), times)
    start, spikes = simulation.t_ms, simulation.run(500).spikes["cells"]
    return spikes.neuron_ids, spikes.t_ms - start


def state(neurons, times):
    """Each neuron's spikes, filtered with a time constant of 30 ms."""
    since = TIMES[:, None] - times
    return (np.exp(-abs(since) / 30) * (since >= 0)) @ np.eye(135)[neurons]


def run(pairs=100, seed=0):
    """The mean distance between two states over time, for the same and for independent inputs."""
    simulation, rng, distances = vessel.Simulation(build(seed)), np.random.default_rng(seed), []
    for _ in range(pairs):
        u, v = (0.1 * (1 + np.flatnonzero(rng.random(4999) < 0.002)) for _ in "uv")  # 20 Hz
        first, *others = (state(*respond(simulation, train)) for train in (u, u, v))
        distances.append(np.linalg.norm(others - first, axis=2))
    return np.mean(distances, 0)


def plot(distances):
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.plot(TIMES, distances.T, label=["The same input", "Independent inputs"])
    axes.set(xlabel="Time (ms)", ylabel="Distance between the states")
    axes.legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "maass_2002.png")
