"""A noisy, bistable synapse that is driven by calcium gives the classical STDP curve.

Graupner and Brunel (2012), Calcium-based plasticity model explains sensitivity of synaptic changes
to spike pattern, rate, and dendritic location. PNAS 109:3991, the curve "DP" of figure 2, with the
noise of the paper's correction.
"""

from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel

PAIRS, CALCIUM_DELAY, UP_OVER_DOWN = 60, 13.7, 5


class Variables(NamedTuple):
    weight: float
    calcium: float


class Calcium(vessel.SynapseModel):
    """The weight is the paper's efficacy rho, which is stable at 0 (down) and at 1 (up)."""

    tau: float = 150_000.0
    w_min: float = -1.0
    w_max: float = 2.0

    def init(self, weight):
        return Variables(weight, 0.0)

    def on_step(self, synapse, dt, random):
        rho, calcium = synapse
        down, up = jnp.where(calcium > 1.0, 1.0, 0.0), jnp.where(calcium > 1.3, 1.0, 0.0)
        drift = -rho * (1 - rho) * (0.5 - rho) + 321.808 * (1 - rho) * up - 200 * rho * down
        noise = 2.8284 * jnp.sqrt((down + up) * dt / self.tau) * random.normal()
        return Variables(rho + (drift * dt / self.tau + noise), calcium * jnp.exp(-dt / 20))

    def on_pre(self, synapse):
        return synapse._replace(calcium=synapse.calcium + 1)

    def on_post(self, synapse):
        return synapse._replace(calcium=synapse.calcium + 2)


def run(lags=range(-100, 101, 10), copies=250, dt=0.25):
    """The lags, and rho after 60 pairs at 1 Hz, by lag, by start (down or up) and by copy."""
    times, size = 200 + 1000 * np.arange(PAIRS), len(lags)
    post = vessel.SpikeSource(np.repeat(np.arange(size), PAIRS), np.add.outer(lags, times).ravel())
    populations = {
        "pre": vessel.Population(vessel.SpikeSource([0] * PAIRS, times), 1),
        "post": vessel.Population(post, size),
    }
    edges = vessel.Edges(np.zeros(size * copies, int), np.repeat(np.arange(size), copies))
    groups = {
        name: vessel.Synapses(
            "pre", "post", edges, weight=rho, delay=CALCIUM_DELAY, plasticity=Calcium()
        )
        for name, rho in (("down", 0.0), ("up", 1.0))
    }
    simulation = vessel.Simulation(vessel.Network(populations, groups, dt=dt))
    simulation.advance(1000 * PAIRS)
    return lags, np.stack([np.reshape(simulation.weights(name), (size, -1)) for name in groups], 1)


def plot(outcome):
    lags, rho = outcome
    strength = np.where(rho > 0.5, UP_OVER_DOWN, 1).mean(axis=(1, 2)) / ((1 + UP_OVER_DOWN) / 2)
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    axes.plot(lags, strength, "o-")
    axes.axhline(1, color="grey", linewidth=0.5)
    axes.set(xlabel="Post - pre (ms)", ylabel="Synaptic strength, after / before")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "graupner_brunel_2012.png")
