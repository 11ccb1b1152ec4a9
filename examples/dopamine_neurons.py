"""Dopamine neurons modulate their own synapses, and learn to fire at a cue that predicts reward.

Izhikevich (2007), Solving the distal reward problem through linkage of STDP and dopamine signaling.
Cereb Cortex 17:2443, the response to the conditioned stimulus in figure 4. This is a reduced model
with constants of its own. Nothing outside the network gives dopamine.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

SIZE, TRIAL = 50, 10_000
CUES, REWARD = {"Rewarded cue": 1000, "Other cue": 6000}, [2000, 2010, 2020]  # ms into a trial


class DopamineNeuron(vessel.ODENeuron):
    """A noisy integrate-and-fire neuron, and the concentration `d` of dopamine around it."""

    ports = ("v", "d")

    def initial(self):
        return {"v": 0.5, "d": 0.0}

    def derivatives(self, s, inputs):
        return {"v": (0.5 - s.v) / 20, "d": -s.d / 200}

    def noise(self, s, inputs):
        return {"v": 0.06}

    def threshold(self, s):
        return s.v - 1

    def after_spike(self, s):
        return {"v": 0.0}


def run(trials=40, seed=0):
    """The spikes of the dopamine neurons."""

    def source(neurons, times):
        repeated = np.add.outer(TRIAL * np.arange(trials), times).ravel()
        return vessel.SpikeSource(np.tile(neurons, trials), repeated)

    # The baseline cancels the dopamine of spontaneous spikes.
    dopamine = vessel.Dopamine(variable="d", baseline=-0.001)
    rule = vessel.RewardSTDP(a_plus=0.2, a_minus=0.2, w_max=0.6, dopamine=dopamine)
    each = vessel.AllToAll()
    network = vessel.Network(
        {
            "cues": vessel.Population(source([0, 1], list(CUES.values())), 2),
            "reward": vessel.Population(source([0, 0, 0], REWARD), 1),
            "cells": vessel.Population(DopamineNeuron(), SIZE),
        },
        {
            "cues": vessel.Synapses("cues", "cells", each, weight=0.15, port="v", plasticity=rule),
            "reward": vessel.Synapses("reward", "cells", each, weight=1.0, port="v"),
            "release": vessel.Synapses("cells", "cells", each, weight=1 / SIZE / 200, port="d"),
        },
        dt=1.0,
        seed=seed,
    )
    return vessel.Simulation(network).run(TRIAL * trials).spikes["cells"]


def plot(spikes):
    figure, (raster, curves) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    trial, t = np.divmod(spikes.t_ms - 1, TRIAL)
    bins = [np.arange(0, TRIAL + 1, 100), np.arange(trial.max() + 2)]
    *_, image = raster.hist2d(t, trial, bins, cmap="Greys", vmax=SIZE)
    figure.colorbar(image, label=f"Spikes of {SIZE} neurons in 100 ms", extend="max")
    raster.set(xlabel="Time in the trial (ms)", ylabel="Trial")
    events = raster.secondary_xaxis("top")
    events.set_xticks([*CUES.values(), REWARD[0]], [*CUES, "Reward"], rotation=45, ha="left")
    for label, onset in CUES.items():
        counts, _ = np.histogram(trial[(t >= onset) & (t < onset + 20)], bins[1])
        curves.plot(counts / SIZE, label=label)
    curves.set(xlabel="Trial", ylabel="Spikes per neuron within 20 ms")
    curves.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "dopamine_neurons.png")
