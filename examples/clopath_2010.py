"""Voltage-based STDP: pairing depresses or potentiates, depending on its order and frequency.

Clopath, Büsing, Vasilaki and Gerstner (2010), Connectivity reflects coding: a model of
voltage-based STDP with homeostasis. Nat Neurosci 13:344, figure 2b. The constants are those of
NEST's version. The paper's 15 blocks are far apart, so one block of five pairs counts 15 times.
"""

from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel

PERIODS = np.array([500, 200, 100, 67, 50, 40, 33, 29, 25, 22, 20])
LAGS, PAIRS, BLOCKS, WEIGHT = (10, -10), 5, 15, 0.5


class Pyramidal(vessel.ODENeuron):
    """AdEx with a current `z` that depolarises after a spike, and an adaptive threshold."""

    ports = ("v",)
    held = ("v", "w")
    refractory = 2.0  # the action potential
    method = "midpoint"

    def initial(self):
        return {"v": -70.6, "w": 0.0, "z": 0.0, "v_t": -50.4}

    def derivatives(self, s, inputs):
        upswing = 2 * jnp.exp(jnp.minimum((s.v - s.v_t) / 2, 25))
        return {
            "v": (30 * (-70.6 - s.v + upswing) - s.w + s.z + inputs.current) / 281,
            "w": (4 * (jnp.minimum(s.v, 33) + 70.6) - s.w) / 144,
            "z": -s.z / 40,
            "v_t": (-50.4 - s.v_t) / 50,
        }

    def threshold(self, s):
        return s.v - 33

    def after_spike(self, s):
        return {"v": -49.6, "w": s.w + 0.0805, "z": 400.0, "v_t": 30.4}


def run(neuron=None, filter_delay=4.0):
    """The weight in percent of its start, by lag and period. Pulses make the neurons fire."""
    times = 20 + np.tile(PERIODS, len(LAGS))[:, None] * np.arange(PAIRS)
    lags, size = np.repeat(LAGS, len(PERIODS))[:, None], len(times)

    def source(times):
        neurons = np.repeat(np.arange(size), PAIRS)
        return vessel.Population(vessel.SpikeSource(neurons, times.ravel()), size)

    rule, each = vessel.VoltageSTDP(w_max=100, filter_delay=filter_delay), vessel.OneToOne()
    cells = vessel.Population(neuron or Pyramidal(), size)
    network = vessel.Network(
        {"pre": source(times), "pulses": source(times + lags), "cells": cells},
        {
            "plastic": vessel.Synapses("pre", "cells", each, weight=WEIGHT, plasticity=rule),
            "pulses": vessel.Synapses("pulses", "cells", each, weight=120),
        },
    )
    simulation = vessel.Simulation(network)
    simulation.advance(times.max() + 100)
    change = np.reshape(simulation.weights("plastic") / WEIGHT - 1, (len(LAGS), -1))
    return 100 * (1 + BLOCKS * change)


def plot(weights):
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for lag, curve in zip(LAGS, weights, strict=True):
        axes.plot(1000 / PERIODS, curve, "o-", label=f"{lag:+} ms")
    axes.axhline(100, color="grey", linewidth=0.5)
    axes.set(xlabel="Pairing frequency (Hz)", ylabel="Weight (% of its start)")
    axes.legend(title="Post - pre")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "clopath_2010.png")
