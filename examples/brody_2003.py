"""Neurons lock to a weak common oscillation, and a stronger current gives an earlier phase.

Brody and Hopfield (2003), Simple networks for spike-timing-based computation, with application to
olfactory processing. Neuron 37:843, figure 1.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

FREQUENCY, LOWEST, HIGHEST = 35, 14, 20  # Hz, and the range of the currents in mV


def run(size=1000, duration=600, seed=0):
    """All spikes. Currents are in mV: 10 pA through the membrane's 100 MΩ are 1 mV."""
    bias = np.linspace(LOWEST, HIGHEST, size)
    cell = vessel.LIF(tau_m=20, v_rest=10, v_threshold=20, v_reset=0, v_init=0, bias=bias)
    inputs = {
        "oscillation": vessel.SineInput("cells", amplitude=5, frequency=FREQUENCY),
        "noise": vessel.NoiseInput("cells", sd=20, interval=1),
    }
    network = vessel.Network({"cells": vessel.Population(cell, size)}, {}, inputs, seed=seed)
    return vessel.Simulation(network).run(duration).spikes["cells"]


def plot(spikes):
    figure, (raster, phases) = plt.subplots(
        1, 2, figsize=(9, 4), sharey=True, width_ratios=[2, 1], layout="constrained"
    )
    currents = np.linspace(LOWEST, HIGHEST, len(spikes.counts()))[spikes.indices]
    raster.plot(spikes.t_ms, currents, "k,")
    raster.set(xlabel="Time (ms)", ylabel="The neuron's current (mV)")
    cycles, edges = spikes.t_ms * FREQUENCY / 1000, np.linspace(LOWEST, HIGHEST, 11)
    *_, image = phases.hist2d(cycles % 1, currents, [np.linspace(0, 1, 21), edges], cmap="Greys")
    sums, _ = np.histogram(currents, edges, weights=np.exp(2j * np.pi * cycles))
    means = np.angle(sums) / (2 * np.pi) % 1
    phases.plot(means, (edges[1:] + edges[:-1]) / 2, "o", color="C1", label="Mean")
    phases.set_xlabel("Phase of the spike (cycles)")
    phases.legend(loc="upper right")
    figure.colorbar(image, label="Spikes")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "brody_2003.png")
