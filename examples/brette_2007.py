"""COBAHH: self-sustained activity of 4,000 Hodgkin-Huxley neurons with conductance synapses.

Brette et al. (2007), Simulation of networks of spiking neurons: a review of tools and strategies.
J Comput Neurosci 23:349, benchmark 3, as in figures 24 and 25.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import vessel
from vessel import Normal, Receptor


def build(seed=0):
    # Conductances are in mS/cm². On the paper's 20,000 µm² of membrane, 0.03 is 6 nS.
    receptors = {
        "exc": Receptor(tau=5, reversal=0, initial=Normal(0.2, 0.075, low=0, redraw=True)),
        "inh": Receptor(tau=10, reversal=-80, initial=Normal(1.0, 0.6, low=0, redraw=True)),
    }
    cell = vessel.HodgkinHuxley.preset(
        "traub_miles", method="exponential_euler", v_init=Normal(-65, 5), receptors=receptors
    )
    kinds = {"exc": (range(3200), 0.03), "inh": (range(3200, 4000), 0.335)}
    synapses = {
        port: vessel.Synapses(
            "cells", "cells", vessel.Probability(0.02).between(sources), weight=weight, port=port
        )
        for port, (sources, weight) in kinds.items()
    }
    return vessel.Network({"cells": vessel.Population(cell, 4000)}, synapses, seed=seed)


def run(duration=1000, seed=0):
    """All spikes, and the membrane potentials of two neurons."""
    simulation = vessel.Simulation(build(seed))
    simulation.record("cells", neurons=[1, 10])
    result = simulation.run(duration)
    return result.spikes["cells"], result.voltages["cells"]


def plot(numbers):
    spikes, v = numbers
    figure, (raster, *traces) = plt.subplots(
        3, figsize=(7, 5), sharex=True, height_ratios=[2, 1, 1], layout="constrained"
    )
    some = spikes.of(range(200))
    raster.plot(some.t_ms, some.neuron_ids, "k,")
    raster.set_ylabel("Neuron")
    for axes, values in zip(traces, v.values.T, strict=True):
        axes.plot(v.t_ms, values, linewidth=0.7)
        axes.set_ylabel("v (mV)")
    traces[-1].set_xlabel("Time (ms)")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "brette_2007.png")
