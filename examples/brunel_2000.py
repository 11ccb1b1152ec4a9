"""The stationary rate of a sparse network of LIF neurons, from its mean-field equation.

Brunel (2000), Dynamics of sparsely connected networks of excitatory and inhibitory spiking
neurons. J Comput Neurosci 8:183, figure 1B. Each unit here stands for a whole network, and relaxes
to the rate that solves the paper's equation 21.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax.scipy.special import erf, erfc

import vessel

TAU, REFRACTORY, THRESHOLD, RESET = 20.0, 2.0, 20.0, 10.0
INDEGREE, WEIGHT = 1000, 0.1  # Excitatory. There are a quarter as many inhibitory synapses.
DRIVES = (1.0, 2.0, 4.0)  # The external rate, over that which brings the mean to threshold
GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(16)


def integrand(u):
    """exp(u²) (1 + erf(u)), in the form that float32 can compute in each range."""
    near = jnp.clip(u, -8, 8)
    exact = jnp.exp(near**2) * jnp.where(near < 0, erfc(-near), 1 + erf(near))
    return jnp.where(u < -8, (0.5 / u**2 - 1) / (u * np.pi**0.5), exact)


def firing_rate(mean, sd):
    """The rate of a LIF neuron in white noise, per ms (Siegert's formula)."""
    middle, half = ((THRESHOLD + RESET) / 2 - mean) / sd, (THRESHOLD - RESET) / 2 / sd

    def add(total, node):
        x, weight = node
        return total + weight * integrand(middle + half * x), None

    total, _ = jax.lax.scan(add, jnp.float32(0), GAUSS_LEGENDRE)
    return 1 / (REFRACTORY + TAU * np.pi**0.5 * half * total)


class MeanField(vessel.ODENeuron):
    g: float = 5.0
    drive: float = 2.0

    def initial(self):
        return {"rate": 0.01}

    def derivatives(self, s, inputs):
        external, own = self.drive * THRESHOLD, INDEGREE * WEIGHT * TAU * s.rate
        mean = external + own * (1 - self.g / 4)
        variance = WEIGHT * (external + own * (1 + self.g**2 / 4))
        return {"rate": (firing_rate(mean, jnp.sqrt(variance)) - s.rate) / 3}


def run(points=81):
    """The relative strengths of inhibition g, and the rates in Hz, with a row for each drive."""
    g, drive = np.meshgrid(np.linspace(0, 8, points), DRIVES)
    units = vessel.Population(MeanField(g=g.ravel(), drive=drive.ravel()), g.size)
    simulation = vessel.Simulation(vessel.Network({"units": units}))
    simulation.advance(300)
    return g[0], 1000 * simulation.read("units", "rate").reshape(g.shape)


def plot(numbers):
    g, rates = numbers
    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    axes.semilogy(g, rates.T, label=[f"{drive:g}" for drive in DRIVES])
    axes.set(xlabel="Relative strength of inhibition, g", ylabel="Rate (Hz)")
    axes.legend(title="External rate / threshold rate")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "brunel_2000.png")
