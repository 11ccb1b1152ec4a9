"""A threshold that follows the membrane potential is lower after a faster depolarisation.

Platkiewicz and Brette (2011), Impact of fast sodium channel inactivation on spike threshold
dynamics and synaptic integration. PLoS Comput Biol 7:e1001129, figure 5E and F.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

LOWEST = -55.0  # The threshold at rest
BEFORE = 50  # The steps before a spike to which the slope is fitted


def run(size=200, duration=1000, seed=0):
    """The spikes, and the traces of v and of the threshold's rise."""
    membrane = {"tau_m": 5, "v_rest": -70, "v_reset": -70, "refractory": 5}
    cell = vessel.AdaptiveLIF(
        **membrane, v_threshold=LOWEST, tau_theta=5, a=5 / 6, v_onset=-63, b=0
    )
    noise = vessel.OUInput("cells", mean=15, sd=6 * np.sqrt(2), tau=5)
    network = vessel.Network(
        {"cells": vessel.Population(cell, size)}, {}, {"noise": noise}, seed=seed
    )
    simulation = vessel.Simulation(network)
    simulation.record("cells", "v")
    simulation.record("cells", "theta")
    result = simulation.run(duration)
    return result.spikes["cells"], result.traces["cells", "v"], result.traces["cells", "theta"]


def plot(numbers):
    spikes, v, theta = numbers
    figure, (trace, cloud) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    trace.plot(v.t_ms, v.values[:, 0], "k", linewidth=0.6, label="v")
    trace.plot(v.t_ms, LOWEST + theta.values[:, 0], "r", linewidth=0.8, label="Threshold")
    trace.vlines(spikes.of([0]).t_ms, -55, -35, "k", linewidth=0.6)
    trace.set(xlabel="Time (ms)", ylabel="Potential (mV)", xlim=(0, 400), ylim=(-77, -35))
    trace.legend(loc="lower center", ncols=2)
    late = spikes.t_ms > v.t_ms[BEFORE]
    rows, columns = np.searchsorted(v.t_ms, spikes.t_ms[late]), spikes.neuron_ids[late]
    upswings = v.values[rows + np.arange(-BEFORE, 0)[:, None], columns]
    slopes, _ = np.polyfit(v.t_ms[:BEFORE], upswings, 1)
    cloud.plot(slopes, LOWEST + theta.values[rows, columns], "r.", markersize=2)
    cloud.set(xlabel="Slope before the spike (mV/ms)", ylabel="Threshold (mV)")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "platkiewicz_2011.png")
