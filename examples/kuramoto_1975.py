"""The onset of synchrony among phase oscillators with Lorentzian frequencies.

Kuramoto (1975), Self-entrainment of a population of coupled non-linear oscillators, as drawn by
Strogatz (2000), From Kuramoto to Crawford. Physica D 143:1, figure 3.
"""

from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel

WIDTH = 0.05  # of the frequencies, in radians per ms. The critical coupling is twice this.


class Lorentzian(vessel.Distribution):
    def draw(self, stream, counters):
        return np.float32(WIDTH * np.tan(np.pi * (stream.uniform(counters) - 0.5)))


class Oscillator(vessel.ODENeuron):
    frequency: float = 0.0
    coupling: float = 0.0
    start: float = 0.0

    def initial(self):
        return {"phase": self.start}

    def derivatives(self, s, inputs):
        return {"phase": self.frequency + self.coupling * inputs.current}

    def after_step(self, s, inputs):
        return {"phase": s.phase % (2 * jnp.pi)}


def pull(pre, post):
    return jnp.sin(pre.phase - post.phase)


def run(size=400, strengths=(0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4)):
    """The couplings over the critical one, the order parameter at each, and the frequencies."""
    model = Oscillator(frequency=Lorentzian(), start=vessel.Uniform(0, 2 * np.pi))
    pairs = vessel.Coupling("units", "units", vessel.AllToAll(), weight=1 / size, value=pull)
    network = vessel.Network({"units": vessel.Population(model, size)}, {"pairs": pairs}, dt=0.5)
    simulation = vessel.Simulation(network)
    simulation.record("units", "phase", interval=1)
    order = []
    for strength in strengths:
        simulation.set("units", "coupling", strength * 2 * WIDTH)
        simulation.advance(200)
        phases = simulation.run(400).traces["units", "phase"].values
        order.append(abs(np.exp(1j * phases).mean(1)).mean())
    return np.array(strengths), np.array(order), network.populations["units"].model.frequency


def plot(numbers):
    strengths, order, frequencies = numbers
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    k = np.linspace(0, strengths.max(), 400)
    axes.plot(k, np.sqrt(1 - 1 / np.maximum(k, 1)), "k", label="Infinitely many oscillators")
    axes.plot(strengths, order, "o", label=f"{len(frequencies)} oscillators")
    axes.set(xlabel="Coupling / critical coupling", ylabel="Order parameter")
    axes.legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "kuramoto_1975.png")
