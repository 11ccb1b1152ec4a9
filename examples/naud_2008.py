"""The eight firing patterns of the adaptive exponential integrate-and-fire neuron.

Naud, Marcille, Clopath and Gerstner (2008), Firing patterns in the adaptive exponential
integrate-and-fire model. Biol Cybern 99:335, figure 4.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import vessel


def run(duration=500):
    """For each pattern: the spike times, and the traces of v and w."""
    populations = {
        name: vessel.Population(vessel.AdEx.preset(name, method="euler"), 1)
        for name in vessel.AdEx.presets
    }
    simulation = vessel.Simulation(vessel.Network(populations, dt=0.05))
    for name in populations:
        simulation.record(name, "v")
        simulation.record(name, "w")
    result = simulation.run(duration)
    return {
        name: (result.spikes[name].t_ms, result.traces[name, "v"], result.traces[name, "w"])
        for name in populations
    }


def plot(patterns):
    figure, axes = plt.subplots(
        4, 4, figsize=(11, 7), sharex="col", width_ratios=[2, 1] * 2, layout="constrained"
    )
    for (trace, plane), (name, (spikes, v, w)) in zip(
        axes.reshape(8, 2), patterns.items(), strict=True
    ):
        trace.plot(v.t_ms, v.values, "k", linewidth=0.7)
        trace.vlines(spikes, -45, 0, "k", linewidth=0.7)
        trace.set(title=name.replace("_", " "), ylabel="v (mV)", ylim=(-75, 0))
        plane.plot(v.values, w.values, linewidth=0.5)
        plane.set(ylabel="w (pA)", xlim=(-72, -38))
    for panel, label in zip(axes[-1], ["Time (ms)", "v (mV)"] * 2, strict=True):
        panel.set_xlabel(label)
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "naud_2008.png")
