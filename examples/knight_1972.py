"""The rate of a population of integrate-and-fire neurons with no leak is a copy of its input.

Knight (1972), Dynamics of encoding in a population of neurons. J Gen Physiol 59:734. This draws
the paper's first result and none of its figures. The input is Poisson spikes at a changing rate.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

SPIKES_TO_THRESHOLD, BIN = 16, 2


class Integrator(vessel.ODENeuron):
    v_init: float = 0.0
    ports = ("v",)

    def initial(self):
        return {"v": self.v_init}

    def derivatives(self, s, inputs):
        return {}

    def threshold(self, s):
        return s.v - SPIKES_TO_THRESHOLD

    def after_spike(self, s):
        return {"v": s.v - SPIKES_TO_THRESHOLD}


def run(size=10_000):
    """The middles of the bins, the population's rate, and the input's over 16, in Hz."""
    inputs = {
        "steps": vessel.PoissonInput("cells", [160, 640, 320], 1, times=[0, 50, 100], stop=150),
        "wave": vessel.PoissonInput("cells", 320, 1, modulation=0.8, frequency=20, start=150),
    }
    cells = vessel.Population(Integrator(v_init=vessel.Uniform(0, SPIKES_TO_THRESHOLD)), size)
    result = vessel.Simulation(vessel.Network({"cells": cells}, {}, inputs)).run(300)
    rate, edges = vessel.population_rate(result, bin=BIN)
    t = edges[1:] - BIN / 2
    wave = 320 * (1 + 0.8 * np.sin(2 * np.pi * 20 * t / 1000))
    given = np.select([t < 50, t < 100, t < 150], [160, 640, 320], wave)
    return t, rate, given / SPIKES_TO_THRESHOLD


def plot(numbers):
    t, rate, given = numbers
    figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
    axes.bar(t, rate, BIN, label="Population")
    axes.plot(t, given, "k", label=f"Input rate / {SPIKES_TO_THRESHOLD}")
    axes.set(xlabel="Time (ms)", ylabel="Rate (Hz)", ylim=(0, 50))
    axes.legend(loc="upper right", ncols=2)
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "knight_1972.png")
