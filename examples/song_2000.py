"""Under STDP, 1,000 inputs compete for one neuron, and their weights split into two groups.

Song, Miller and Abbott (2000), Competitive Hebbian learning through spike-timing-dependent synaptic
plasticity. Nat Neurosci 3:919, figure 2a and b.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vessel

G_MAX = 0.015


def build(rate):
    neuron = vessel.ConductanceLIF(
        v_rest=-70.0, v_threshold=-54.0, v_reset=-60.0, refractory=0.0, tau_inh=5.0, e_inh=-70.0
    )
    rule = vessel.STDP(a_plus=0.005 * G_MAX, a_minus=1.05 * 0.005 * G_MAX, w_max=G_MAX)
    return vessel.Network(
        {
            "inputs": vessel.Population(vessel.PoissonSource(rate), 1000),
            "neuron": vessel.Population(neuron, 1),
        },
        {
            "exc": vessel.Synapses(
                "inputs", "neuron", vessel.AllToAll(), weight=G_MAX, plasticity=rule
            )
        },
        {"inh": vessel.PoissonInput("neuron", rate=200 * 10.0, weight=-0.05)},
    )


def run(seconds=1000, rates=(10.0, 40.0), seed=None):
    """For each input rate: the weights over G_MAX, and the output rate in the last 2% of time."""
    outcomes = {}
    for rate in rates:
        simulation = vessel.Simulation(build(rate), threads=1, seed=seed)
        simulation.advance(seconds * 980)
        output = simulation.run(seconds * 20).rates["neuron"]
        outcomes[rate] = simulation.weights("exc") / np.float32(G_MAX), output
    return outcomes


def plot(outcomes):
    figure = Figure(figsize=(9, 2.8), dpi=90, layout="constrained")
    panels = figure.subplots(1, len(outcomes), sharey=True, squeeze=False)[0]
    for panel, (rate, (weights, _)) in zip(panels, outcomes.items(), strict=True):
        panel.hist(weights, bins=20, range=(0, 1), color="#0072b2")
        panel.set(title=f"Inputs at {rate:g} Hz", xlabel="Weight, as a share of the maximum")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Synapses")
    return figure


if __name__ == "__main__":
    outcomes = run()
    for rate, (weights, output) in outcomes.items():
        fifths = np.histogram(weights, 5, (0, 1))[0] / len(weights)
        shares = ", ".join(f"{share:.1%}" for share in fifths)
        print(f"{rate:g} Hz in, {output:.1f} Hz out; weights by fifth: {shares}")
    plot(outcomes).savefig(Path(__file__).parent / "images" / "song_2000.png")
