"""Inhibitory plasticity takes a network from fast, synchronous firing to the asynchronous state.

Vogels, Sprekeler, Zenke, Clopath and Gerstner (2011), Inhibitory plasticity balances excitation and
inhibition in sensory pathways and memory networks. Science 334:1569, figure 4A and B. The constants
are those of F. Zenke's version for Brian2, which learns in seconds where the paper takes an hour.
After these 10 s the rate is about 8 Hz, and still falls toward the target.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import vessel

TARGET_RATE, FROZEN_MS = 3.0, 200


def run(size=10_000, duration=10_000, seed=0):
    """The spikes of the excitatory neurons. Weights are in units of the leak conductance, 10 nS."""
    neuron = vessel.ConductanceLIF(v_rest=-60, v_reset=-60, refractory=5, bias=20)
    wiring = vessel.Probability(200 / size)
    rule = vessel.InhibitorySTDP(learning_rate=0.001, target_rate=TARGET_RATE, w_max=10)
    network = vessel.Network(
        {"E": vessel.Population(neuron, size * 4 // 5), "I": vessel.Population(neuron, size // 5)},
        {
            "EE": vessel.Synapses("E", "E", wiring, weight=0.03),
            "EI": vessel.Synapses("E", "I", wiring, weight=0.03),
            "II": vessel.Synapses("I", "I", wiring, weight=0.3, port="inh"),
            "IE": vessel.Synapses("I", "E", wiring, weight=0.0, port="inh", plasticity=rule),
        },
        seed=seed,
    )
    simulation = vessel.Simulation(network)
    simulation.set_learning(False)
    simulation.set_learning(True, at=FROZEN_MS)
    return simulation.run(duration).spikes["E"]


def plot(spikes):
    figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    t, end = spikes.t_ms, round(spikes.t_ms[-1], -2)
    for panel, title, stop in (
        (axes[0], "Before learning", FROZEN_MS),
        (axes[1], "After learning", end),
    ):
        shown = (t > stop - 200) & (t <= stop) & (spikes.indices < 200)
        panel.plot(t[shown], spikes.indices[shown], "k.", markersize=1.5)
        panel.set(title=title, xlabel="Time (ms)", ylabel="Neuron")
    rate, edges = vessel.population_rate(spikes, bin=100, start=0, stop=end)
    axes[2].stairs(rate, edges / 1000, baseline=None)
    axes[2].axhline(TARGET_RATE, color="grey", linestyle=":", label="Target")
    axes[2].set(xlabel="Time (s)", ylabel="Excitatory rate (Hz)", yscale="log")
    axes[2].legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "vogels_2011.png")
