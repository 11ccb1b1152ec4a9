"""Phase locking of a leaky integrate-and-fire neuron to a sinusoidal current.

Brette (2004), Dynamics of one-dimensional spiking neuron models. J Math Biol 48:38, figure 2A.
"""

from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel

PERIOD = 100.0  # ms, which is also the membrane time constant


class Driven(vessel.ODENeuron):
    mean: float = 3.0
    method = "midpoint"

    def initial(self):
        return {"v": 0.0}

    def derivatives(self, s, inputs):
        # inputs.phase(10) is the same angle, and keeps its precision in a run of hours.
        phase = 2 * jnp.pi * (inputs.t % PERIOD) / PERIOD
        return {"v": (self.mean + 2 * jnp.sin(phase) - s.v) / PERIOD}

    def threshold(self, s):
        return s.v - 1

    def after_spike(self, s):
        return {"v": 0.0}


def run(size=600, transient=5000, duration=5000):
    """Each neuron's mean current, and the spikes after the transient."""
    means = np.linspace(2, 4, size)
    network = vessel.Network({"cells": vessel.Population(Driven(mean=means), size)}, dt=0.05)
    simulation = vessel.Simulation(network)
    simulation.advance(transient)
    return means, simulation.run(duration).spikes["cells"]


def plot(numbers):
    means, spikes = numbers
    figure, axes = plt.subplots(figsize=(6, 5), layout="constrained")
    axes.plot(spikes.t_ms % PERIOD / PERIOD, means[spikes.neuron_ids], "k,")
    axes.set(xlabel="Phase of the spike (cycles)", ylabel="Mean current / threshold current")
    axes.set(xlim=(0, 1), ylim=(2, 4))
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "brette_2004.png")
