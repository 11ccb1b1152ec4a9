"""A decision between two pools of neurons, which saturating NMDA synapses then keep in memory.

Wang (2002), Probabilistic decision making by slow reverberation in cortical circuits. Neuron
36:955, figure 2.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel
from vessel import Population, Receptor, Synapses

A, B, REST, EXC, INH = range(240), range(240, 480), range(480, 1600), range(1600), range(1600, 2000)
# Six blocks of excitatory synapses, and their conductances in nS
PRE, POST = [A, [*B, *REST], B, [*A, *REST], EXC, EXC], [A, A, B, B, REST, INH]
RELATIVE = np.array([1.7, 1 - 0.15 * 0.7 / 0.85] * 2 + [1])
AMPA, NMDA, GABA = [*0.05 * RELATIVE, 0.04], [*0.165 * RELATIVE, 0.13], [1.3, 1.0]
ONSET, OFFSET = 1000, 3000  # of the stimulus, in ms


class Cell(vessel.ReceptorLIF):
    """Adds the open fraction `s` of the NMDA synapses that this neuron makes."""

    ports = ("x",)

    def initial(self):
        return super().initial() | {"x": 0.0, "s": 0.0}

    def derivatives(self, s, inputs):
        nmda = {"x": -s.x / 2, "s": 0.5 * s.x * (1 - s.s) - s.s / 100}
        return super().derivatives(s, inputs) | nmda


def by_kind(excitatory, inhibitory):
    return np.repeat([excitatory, inhibitory], [len(EXC), len(INH)])


def build(coherence=12.8, onset=ONSET, offset=OFFSET, seed=0):
    receptors = {
        "ampa": Receptor(tau=2, reversal=0),
        "gaba": Receptor(tau=5, reversal=-70),
        "nmda": Receptor(reversal=0, magnesium=1),
    }
    membrane = {"c_m": by_kind(500, 200), "g_leak": by_kind(25, 20), "refractory": by_kind(2, 1)}
    cell = Cell(**membrane, v_init=-52, receptors=receptors, method="euler")
    ends, own = ("cells", "cells"), vessel.OneToOne().between(EXC, EXC)
    synapses = {"release": Synapses(*ends, own, weight=1, delay=0.5, port="x")}
    # A hyperedge joins all its sources to all its targets, and is quicker than so many synapses.
    for port, edges, weight in (
        ("ampa", (PRE, POST), AMPA),
        ("gaba", ([INH] * 2, [EXC, INH]), GABA),
    ):
        synapses[port] = vessel.Hyperedges(*ends, *edges, weight=weight, delay=0.5, port=port)
    for k, weight in enumerate(NMDA):
        pairs = vessel.AllToAll().between(PRE[k], POST[k])
        synapses[f"nmda_{k}"] = vessel.Coupling(*ends, pairs, weight=weight, value="s", port="nmda")
    chosen = vessel.OneToOne().between(post=[*A, *B])
    synapses["stimulus"] = Synapses("stimulus", "cells", chosen, weight=2.1, port="ampa")
    times, means = np.arange(onset, offset, 50), 40 + 0.4 * coherence * np.array([1, -1])
    rates = np.random.default_rng(seed).normal(means, 4, (len(times), 2)).repeat(len(A), axis=1)
    inputs = {
        "background": vessel.PoissonInput("cells", 2400, by_kind(2.1, 1.62), port="ampa"),
        "rates": vessel.CurrentInput("stimulus", rates, times, stop=offset),  # in Hz
    }
    cells, sources = Population(cell, 2000), Population(vessel.PoissonSource(0), 2 * len(A))
    return vessel.Network({"cells": cells, "stimulus": sources}, synapses, inputs, seed=seed)


def run(duration=4000, **stimulus):
    """All spikes. The coherence is in percent, and favours pool A."""
    return vessel.Simulation(build(**stimulus)).run(duration).spikes["cells"]


def plot(spikes, onset=ONSET, offset=OFFSET):
    figure, (raster, rates) = plt.subplots(2, figsize=(7, 5), sharex=True, layout="constrained")
    end = 50 * np.ceil(spikes.t_ms[-1] / 50)
    for name, pool in (("A", A), ("B", B)):
        own = spikes.of(pool)
        raster.plot(own.t_ms, own.neuron_ids, ",")
        rate, edges = vessel.population_rate(spikes, bin=50, neurons=pool, start=0, stop=end)
        rates.stairs(rate, edges, baseline=None, label=f"Pool {name}")
    rates.axvspan(onset, offset, color="0.92", zorder=0, label="Stimulus")
    raster.set_ylabel("Neuron")
    rates.set(xlabel="Time (ms)", ylabel="Rate (Hz)")
    rates.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "wang_2002.png")
