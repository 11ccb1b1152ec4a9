"""Lognormal synaptic strengths: a few strong connections hold much of the total weight.

Song, Sjöström, Reigl, Nelson and Chklovskii (2005), Highly nonrandom features of synaptic
connectivity in local cortical circuits. PLoS Biol 3:e68, figure 5A and B. They found 931
connections among 8,050 pairs. Here as many are drawn from their fit, and measured as in the
experiment: one neuron fires at a time, and the EPSPs of the others are recorded.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import lognorm

import vessel

SIZE, CONNECTIONS = 90, 931
MU, SIGMA = -0.702, 0.9355  # Of the logarithm of the EPSP in mV


def run(seed=0):
    """The EPSP in mV from each neuron (rows) to each other (columns)."""
    pairs = vessel.FixedTotal(CONNECTIONS, self_connections=False, repeats=False)
    synapses = vessel.Synapses("cells", "cells", pairs, weight=vessel.LogNormal(MU, SIGMA))
    cells = vessel.Population(vessel.LIF(kernel="delta", v_rest=0, v_threshold=100), SIZE)
    simulation = vessel.Simulation(vessel.Network({"cells": cells}, {"epsps": synapses}, seed=seed))
    simulation.record("cells")
    epsps = []
    for neuron in range(SIZE):
        simulation.reset()
        simulation.fire("cells", [neuron])
        epsps.append(simulation.run(1).voltages["cells"].values.max(0))
    return np.array(epsps)


def plot(epsps):
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    for axes, edges in zip(
        panels, (np.linspace(0, 8, 41), np.geomspace(0.01, 20, 25)), strict=True
    ):
        axes.hist(epsps[epsps > 0], edges, label="Simulated")
        expected = CONNECTIONS * np.diff(lognorm.cdf(edges, SIGMA, scale=np.exp(MU)))
        axes.stairs(expected, edges, color="k", label="The paper's fit")
        axes.set(xlabel="EPSP (mV)", ylabel="Connections")
    panels[0].legend()
    panels[1].set_xscale("log")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "song_2005.png")
