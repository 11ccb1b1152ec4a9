"""A constant current into the worm's tail touch cells makes its forward motor neurons oscillate.

Kunert, Shlizerman and Kutz (2014), Low-dimensional functionality of complex network dynamics:
neurosensory integration in the Caenorhabditis elegans connectome. Phys Rev E 89:052805, figure 2.
The network is that of graphs/celegans_graded.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel


def equilibrium(network, current):
    """The membrane potentials at which all rest, if each neuron is at its own threshold."""
    worm = network.populations["worm"]

    def conductances(group):
        edges, matrix = network.edges(group), np.zeros((worm.size, worm.size))
        matrix[worm.ids.index(edges["post"]), worm.ids.index(edges["pre"])] = edges["weight"]
        return matrix

    gap = conductances("electrical") + conductances("electrical").T
    # At the threshold, 1/11 of a synapse's channels are open.
    exc, inh = (conductances(group).sum(1) / 11 for group in ("excitatory", "inhibitory"))
    total = np.diag(0.01 + gap.sum(1) + exc + inh) - gap
    return np.linalg.solve(total, 0.01 * -35 + inh * -45 + current)


def run(amplitude=2000, duration=15_000):
    """The times, and the forward motor neurons' distances in mV from the equilibrium."""
    experiment = vessel.load_experiment("celegans_graded")
    names = experiment.network.populations["worm"].ids.values
    current = amplitude * np.isin(names, ["PLML", "PLMR"])
    simulation = vessel.Simulation(experiment.network)
    for touch in ("head_touch", "tail_touch"):
        simulation.set(touch, "amplitude", 0)
    simulation.set_current("worm", current)
    # As in the paper, the thresholds follow the input. It takes PLM far beyond any real potential.
    thresholds = equilibrium(experiment.network, current)
    simulation.set("worm", "v_half", thresholds)
    is_motor = np.array([bool(re.fullmatch(r"[DV][BD]\d+", name)) for name in names])
    simulation.record("worm", neurons=names[is_motor], interval=10)
    v = simulation.run(duration).voltages["worm"]
    return v.t_ms, v.values - thresholds[is_motor]


def plot(numbers):
    t, v = (each[len(each) // 2 :] for each in numbers)
    v = v - v.mean(0)
    modes, sizes, _ = np.linalg.svd(v, full_matrices=False)
    figure, (image, plane) = plt.subplots(
        1, 2, figsize=(9, 3.5), width_ratios=[2, 1], layout="constrained"
    )
    shown = image.pcolormesh(t / 1000, range(len(v.T)), v.T, cmap="RdBu_r")
    image.set(xlabel="Time (s)", ylabel="Motor neuron (DB, DD, VB, VD)")
    figure.colorbar(shown, label="v - its mean (mV)")
    plane.plot(*(modes * sizes)[:, :2].T)
    share = (sizes[:2] ** 2).sum() / (sizes**2).sum()
    plane.set(xlabel="First mode (mV)", ylabel="Second mode (mV)")
    plane.set_title(f"{share:.1%} of the variance")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "kunert_2014.png")
