"""The rates of a balanced network on a ring, whose connection probability falls with distance.

Rosenbaum and Doiron (2014), Balanced networks of spiking neurons with spatially dependent
recurrent connections. Phys Rev X 4:021039, figure 1. This network is scaled down from 200,000
neurons: its weights are larger, so that the mean input stays the same. At this size the inhibitory
rates stay about a quarter below those of an infinitely large network.
"""

from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel

FULL_SIZE, INPUT_WIDTH, WIRING_WIDTH = 200_000, 0.2, 0.1


class Cell(vessel.ODENeuron):
    drive: float = 0.0
    v_init: float = 0.0
    ports = ("v",)

    def initial(self):
        return {"v": self.v_init}

    def derivatives(self, s, inputs):
        return {"v": self.drive - s.v / 20}

    def after_step(self, s, inputs):
        return {"v": jnp.maximum(s.v, -1)}

    def threshold(self, s):
        return s.v - 1

    def after_spike(self, s):
        return {"v": 0.0}


def wrapped_gaussian(x, sd):
    return sum(np.exp(-0.5 * ((x + k) / sd) ** 2) for k in (-1, 0, 1)) / (sd * np.sqrt(2 * np.pi))


def profile(x, width):
    return 0.75 + 0.25 * wrapped_gaussian(x - 0.5, width)


def run(size=10_000, duration=1000, seed=0):
    """All spikes. The first half of the neurons is excitatory, and each half covers the ring."""
    half = size // 2
    x = np.tile(np.arange(half) / half, 2)
    drive = np.sqrt(FULL_SIZE) * np.repeat([4e-4, 3e-4], half) * profile(x, INPUT_WIDTH)
    cells = vessel.Population(Cell(drive=drive, v_init=vessel.Uniform(0, 1)), size)
    near = vessel.ByDistance(lambda d: 0.02 * wrapped_gaussian(d, WIRING_WIDTH), x, period=1)

    def weight(pre, post):
        return np.where(pre < half, np.where(post < half, 0.5, 0.7), -1) * np.sqrt(FULL_SIZE) / size

    synapses = vessel.Synapses("cells", "cells", vessel.Probability(near), weight=weight)
    network = vessel.Network({"cells": cells}, {"recurrent": synapses}, seed=seed)
    return vessel.Simulation(network).run(duration).spikes["cells"]


def plot(spikes):
    x = (np.arange(50) + 0.5) / 50
    rates = spikes.counts().reshape(2, len(x), -1).mean(2) / spikes.t_ms[-1] * 1000
    limit = profile(x, np.sqrt(INPUT_WIDTH**2 - WIRING_WIDTH**2))
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.5), sharey=True, layout="constrained")
    kinds = {"Excitatory": 50, "Inhibitory": 65}  # The mean rates at which the inputs balance
    for axes, rate, (kind, mean) in zip(panels, rates, kinds.items(), strict=True):
        axes.plot(x, mean * limit, "k", label="Infinitely many neurons")
        axes.plot(x, rate, ".", label=f"{len(spikes.counts()):,} neurons")
        axes.set(title=kind, xlabel="Position on the ring", ylabel="Rate (Hz)", ylim=(0, 95))
    panels[0].legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "rosenbaum_2014.png")
