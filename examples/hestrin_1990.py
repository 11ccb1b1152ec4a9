"""The two components of an excitatory synaptic current: AMPA is linear in v, and NMDA is not.

A model of the voltage-clamp experiment of Hestrin, Nicoll, Perkel and Sah (1990), Analysis of
excitatory synaptic action in pyramidal cells using whole-cell recording from rat hippocampal
slices. J Physiol 422:203, figure 2. The receptors are those of `ReceptorLIF`, with the magnesium
block of Jahr and Stevens (1990), and are not fitted to the recordings. Each holding potential is
another cell, with its own random number of active synapses, so the curves are a little uneven.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

HOLDING = np.arange(-100, 41, 10.0)
STIMULUS, EARLY, LATE = 10, 10.2, 35  # ms


class Clamped(vessel.ODENeuron):
    """`v` has no derivative, so it stays at the holding potential."""

    holding: float = -70.0

    def initial(self):
        return {"v": self.holding, "recorded": 0.0}

    def derivatives(self, s, inputs):
        return {}

    def after_step(self, s, inputs):
        return {"recorded": -inputs.current}


def run(fibres=100):
    """The clamp current in pA, with a column for each holding potential."""
    cell = Clamped(holding=HOLDING, receptors=vessel.ReceptorLIF().receptors, method="rk4")
    populations = {
        "fibres": vessel.Population(vessel.SpikeSource(range(50), [STIMULUS] * 50), fibres),
        "cells": vessel.Population(cell, len(HOLDING)),
    }
    # Each synapse has both receptors, so the two groups share their random pairs.
    pairs = vessel.Indegree(80, repeats=False).shared("collaterals")
    synapses = {
        port: vessel.Synapses("fibres", "cells", pairs, weight=weight, port=port)
        for port, weight in (("ampa", 0.1), ("nmda", 0.05))
    }
    simulation = vessel.Simulation(vessel.Network(populations, synapses))
    simulation.record("cells", "recorded")
    return simulation.run(150).traces["cells", "recorded"]


def plot(current):
    figure, (traces, curves) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
    traces.plot(current.t_ms, current.values[:, 2::4], label=[f"{v:g} mV" for v in HOLDING[2::4]])
    traces.set(xlabel="Time (ms)", ylabel="Current (pA)")
    rows = np.searchsorted(current.t_ms, [EARLY, LATE])
    curves.plot(
        HOLDING, current.values[rows].T, "o-", label=["At the peak (AMPA)", "After 25 ms (NMDA)"]
    )
    curves.set(xlabel="Holding potential (mV)", ylabel="Current (pA)")
    traces.legend(title="Holding potential")
    curves.legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "hestrin_1990.png")
