"""Gamma oscillation of 100 fast-spiking interneurons that inhibit each other.

Wang and Buzsáki (1996), Gamma oscillation by synaptic inhibition in a hippocampal interneuronal
network model. J Neurosci 16:6402, figure 3A. The units are mV, ms, µA/cm² and mS/cm².
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import vessel


def gate_rates(v):
    """The opening and the closing rate of each gate."""
    return {
        "m": (1 / vessel.exprel(-(v + 35) / 10), 4 * jnp.exp(-(v + 60) / 18)),
        "h": (0.07 * jnp.exp(-(v + 58) / 20), jax.nn.sigmoid((v + 28) / 10)),
        "n": (0.1 / vessel.exprel(-(v + 34) / 10), 0.125 * jnp.exp(-(v + 44) / 80)),
    }


class Interneuron(vessel.ODENeuron):
    v_init: float = -65.0
    method = "rk4"

    def initial(self):
        steady = {gate: a / (a + b) for gate, (a, b) in gate_rates(self.v_init).items()}
        return {"v": self.v_init, "h": steady["h"], "n": steady["n"], "s": 0.0}

    def derivatives(self, s, inputs):
        (a_m, b_m), (a_h, b_h), (a_n, b_n) = gate_rates(s.v).values()
        sodium = 35 * (a_m / (a_m + b_m)) ** 3 * s.h * (55 - s.v)
        potassium = 9 * s.n**4 * (-90 - s.v)
        return {
            "v": sodium + potassium + 0.1 * (-65 - s.v) + inputs.current,
            "h": 5 * (a_h * (1 - s.h) - b_h * s.h),
            "n": 5 * (a_n * (1 - s.n) - b_n * s.n),
            # The open fraction of the synapses that this neuron makes
            "s": 12 * jax.nn.sigmoid(s.v / 2) * (1 - s.s) - 0.1 * s.s,
        }

    def threshold(self, s):
        """With no reset, a spike is an upward crossing of 0 mV."""
        return s.v


def run(duration=500, size=100):
    """All spikes, and the membrane potentials of two neurons."""
    v_init = np.random.default_rng(0).uniform(-70, -50, size)
    cell = Interneuron(v_init=v_init, receptors={"gaba": vessel.Receptor(reversal=-75)})
    inhibition = vessel.Coupling(
        "cells", "cells", vessel.AllToAll(), weight=0.1 / size, value="s", port="gaba"
    )
    network = vessel.Network(
        {"cells": vessel.Population(cell, size)},
        {"inhibition": inhibition},
        {"drive": vessel.CurrentInput("cells", 1.0)},
        dt=0.05,
    )
    simulation = vessel.Simulation(network)
    simulation.record("cells", neurons=[0, 1])
    result = simulation.run(duration)
    return result.spikes["cells"], result.voltages["cells"]


def plot(numbers):
    spikes, v = numbers
    figure, (raster, traces) = plt.subplots(2, figsize=(7, 4.5), sharex=True, layout="constrained")
    raster.plot(spikes.t_ms, spikes.neuron_ids, "k.", markersize=2)
    raster.set_ylabel("Neuron")
    traces.plot(v.t_ms, v.values, linewidth=0.8)
    traces.set(xlabel="Time (ms)", ylabel="v (mV)")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "wang_buzsaki_1996.png")
