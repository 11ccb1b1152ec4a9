"""Under one triplet rule, facilitating synapses become reciprocal, and depressing ones one-way.

Vasilaki and Giugliano (2014), Emergence of connectivity motifs in networks of model neurons with
short- and long-term plastic synapses. PLoS ONE 9:e84626, the network of ten neurons under a
travelling wave of current. The strengths of the wave and the synapses are chosen for this version.
With a fifth of this W_MAX the wave sets the rate, and both kinds become one-way.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

SIZE, W_MAX = 10, 5000.0  # pA
SHORT_TERM = {
    "Depressing": vessel.TsodyksMarkram(release=0.8, tau_recovery=900, tau_facilitation=100),
    "Facilitating": vessel.TsodyksMarkram(release=0.1, tau_recovery=100, tau_facilitation=900),
}
PRE, POST = np.nonzero(~np.eye(SIZE, dtype=bool))
START = W_MAX * np.random.RandomState(0).rand(len(PRE))


def wave(duration):
    """A current in pA for each 5 ms. Its peak moves on by one neuron around the ring each time."""
    distance = (np.arange(SIZE) - np.arange(duration // 5)[:, None] + SIZE / 2) % SIZE - SIZE / 2
    currents = 500 + 1000 * np.exp(-(distance**2) / (2 * 0.5**2))
    return vessel.CurrentInput("cells", currents, times=5 * np.arange(len(currents)))


def run(duration=40_000):
    """For each kind of synapse: the matrix of weights over W_MAX at the end, and the spikes."""
    neuron = vessel.AdEx(refractory=2, method="euler", receptors={"syn": vessel.Receptor(tau=5)})
    triplet = vessel.TripletSTDP.preset("visual_cortex_minimal", learning_rate=W_MAX, w_max=W_MAX)
    outcomes, edges = {}, vessel.Edges(PRE, POST)
    for kind, short_term in SHORT_TERM.items():
        rules = [triplet, short_term]
        loop = vessel.Synapses("cells", "cells", edges, weight=START, port="syn", plasticity=rules)
        cells = vessel.Population(neuron, SIZE)
        network = vessel.Network({"cells": cells}, {"loop": loop}, {"wave": wave(duration)})
        simulation = vessel.Simulation(network)
        spikes, matrix = simulation.run(duration).spikes["cells"], np.zeros((SIZE, SIZE))
        matrix[PRE, POST] = simulation.weights("loop") / W_MAX
        outcomes[kind] = matrix, spikes
    return outcomes


def reciprocal_share(matrix):
    """Of the strong synapses, the share whose reverse is strong too."""
    strong = matrix > 2 / 3
    return (strong & strong.T).sum() / strong.sum()


def plot(outcomes):
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for panel, (kind, (matrix, spikes)) in zip(axes, outcomes.items(), strict=True):
        image = panel.imshow(matrix, vmin=0, vmax=1, cmap="Greys")
        rate = 1000 * len(spikes) / SIZE / spikes.t_ms[-1]
        title = f"{kind}: {rate:.0f} Hz, {reciprocal_share(matrix):.0%} reciprocal"
        panel.set(title=title, xlabel="Target", ylabel="Source")
    figure.colorbar(image, label="Weight / maximum")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "vasilaki_giugliano_2014.png")
