"""A synfire chain: a large volley of spikes travels from group to group, and a small one dies out.

Diesmann, Gewaltig and Aertsen (1999), Stable propagation of synchronous spiking in cortical neural
networks. Nature 402:529, figure 1d and e. The neuron here has a reset in place of the paper's
potassium conductances.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import vessel

GROUPS, WIDTH = 10, 100
WEIGHT = 1.825  # The peak of the current, in mV. The EPSP peaks at 0.14 mV.


def simulate(volley, seed):
    membrane = {"tau_m": 10, "v_rest": -70, "v_threshold": -55, "v_reset": -70, "refractory": 1}
    cell = vessel.LIF(**membrane, kernel="alpha", tau_exc=0.33, tau_inh=0.33)
    populations = {
        "volley": vessel.Population(vessel.SpikeSource(range(volley), [100] * volley), volley),
        "chain": vessel.Population(cell, GROUPS * WIDTH),
    }
    first = vessel.AllToAll().between(post=range(WIDTH))
    onward = vessel.Probability(lambda pre, post: post // WIDTH == pre // WIDTH + 1)
    synapses = {
        "first": vessel.Synapses("volley", "chain", first, weight=WEIGHT, delay=1),
        "onward": vessel.Synapses("chain", "chain", onward, weight=WEIGHT, delay=1),
    }
    background = {
        "exc": vessel.PoissonInput("chain", rate=17_600 * 2, weight=WEIGHT),
        "inh": vessel.PoissonInput("chain", rate=2400 * 12.54, weight=-WEIGHT),
    }
    network = vessel.Network(populations, synapses, background, seed=seed)
    return vessel.Simulation(network).run(130).spikes["chain"]


def run(volleys=(70, 30), seed=0):
    """The chain's spikes for each number of spikes in the volley, which comes at 100 ms."""
    return {volley: simulate(volley, seed) for volley in volleys}


def plot(runs):
    figure = plt.figure(figsize=(7, 4), layout="constrained")
    panels = figure.subplots(1, len(runs), sharey=True, squeeze=False)[0]
    for axes, (volley, spikes) in zip(panels, runs.items(), strict=True):
        axes.plot(spikes.t_ms - 100, spikes.neuron_ids / WIDTH + 0.5, "k.", markersize=2)
        axes.set(title=f"Volley of {volley} spikes", xlabel="Time (ms)", xlim=(-5, 30))
    panels[0].set_ylabel("Group")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "diesmann_1999.png")
