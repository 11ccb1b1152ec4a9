"""Neurons with different currents lock to a weak common oscillation, each at its own phase.

Brody and Hopfield (2003), Simple networks for spike-timing-based computation, with application to
olfactory processing. Neuron 37:843, figure 1.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel


def run(size=1000, duration=600, seed=0):
    """All spikes. Currents are in mV: 10 pA through the membrane's 100 MΩ are 1 mV."""
    bias = np.linspace(14, 20, size)
    cell = vessel.LIF(tau_m=20, v_rest=10, v_threshold=20, v_reset=0, v_init=0, bias=bias)
    inputs = {
        "oscillation": vessel.SineInput("cells", amplitude=5, frequency=35),
        "noise": vessel.NoiseInput("cells", sd=20, interval=1),
    }
    network = vessel.Network({"cells": vessel.Population(cell, size)}, {}, inputs, seed=seed)
    return vessel.Simulation(network).run(duration).spikes["cells"]


def plot(spikes):
    figure, (raster, counts) = plt.subplots(
        2, figsize=(7, 5), sharex=True, height_ratios=[3, 1], layout="constrained"
    )
    raster.plot(spikes.t_ms, spikes.neuron_ids, "k,")
    raster.set_ylabel("Neuron, by rising current")
    counts.hist(spikes.t_ms, np.arange(0, spikes.t_ms[-1], 2))
    counts.set(xlabel="Time (ms)", ylabel="Spikes in 2 ms")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "brody_2003.png")
