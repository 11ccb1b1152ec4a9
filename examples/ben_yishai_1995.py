"""The ring model: a rate network whose orientation tuning has the same width at any contrast.

Ben-Yishai, Lev Bar-Or and Sompolinsky (1995), Theory of orientation tuning in visual cortex. PNAS
92:3844, in the form of Dayan and Abbott (2001), Theoretical Neuroscience, figure 7.10.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import vessel

CONTRASTS = (0.1, 0.2, 0.4, 0.8)


class RateUnit(vessel.ODENeuron):
    def initial(self):
        return {"rate": 0.0}

    def derivatives(self, s, inputs):
        return {"rate": (jax.nn.relu(inputs.current) - s.rate) / 10}


def run(size=180):
    """The preferred orientations, and the inputs and the rates with a row for each contrast."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, size, endpoint=False)

    def weight(pre, post):
        return (11 * np.cos(2 * (angles[pre] - angles[post])) - 7.3) / size

    ring = vessel.Coupling("ring", "ring", vessel.AllToAll(), weight=weight, value="rate")
    network = vessel.Network({"ring": vessel.Population(RateUnit(), size)}, {"ring": ring}, dt=0.5)
    simulation = vessel.Simulation(network)
    inputs, rates = 40 * np.outer(CONTRASTS, 0.9 + 0.1 * np.cos(2 * angles)), []
    for row in inputs:
        simulation.set_current("ring", row)
        simulation.advance(1000)
        rates.append(simulation.read("ring", "rate"))
    return angles, inputs, np.array(rates)


def plot(numbers):
    angles, *curves = numbers
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    for axes, values, name in zip(panels, curves, ("Input (Hz)", "Rate (Hz)"), strict=True):
        axes.plot(np.degrees(angles), values.T, label=[f"{c:.0%}" for c in CONTRASTS])
        axes.set(xlabel="Preferred orientation (degrees)", ylabel=name, ylim=(0, None))
    panels[1].legend(title="Contrast")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "ben_yishai_1995.png")
