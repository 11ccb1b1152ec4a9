"""Under power-law STDP, weights settle in one narrow peak, far from any bound.

Morrison, Aertsen and Diesmann (2007), Spike-timing-dependent plasticity in balanced random
networks. Neural Comput 19:1437, the figure of the equilibrium distribution of weights. This is one
neuron of that network, with Poisson trains in place of the others. Only some of its 9,000
excitatory synapses are plastic, and the delay is axonal where the paper's is dendritic.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

MV_PER_PA = 0.04  # the input resistance
WEIGHT, RATE = 45.61 * MV_PER_PA, 7.7


def run(plastic=1000, seconds=400, seed=0):
    """The plastic weights in pA after each second, and the neuron's rate."""
    neuron = vessel.LIF(
        tau_m=10,
        v_rest=0,
        v_reset=0,
        v_threshold=20,
        refractory=0.5,
        kernel="alpha",
        tau_exc=0.33,
        tau_inh=0.33,
    )
    rule = vessel.PowerLawSTDP(alpha=0.1057, w_0=MV_PER_PA, w_max=5 * WEIGHT)
    start = np.linspace(0.1, 1.9, plastic) * WEIGHT
    learning = vessel.Synapses("inputs", "cell", vessel.AllToAll(), weight=start, plasticity=rule)
    fixed_rate = (9000 - plastic) * RATE + 9000 * 2.32  # with the external input
    network = vessel.Network(
        {
            "inputs": vessel.Population(vessel.PoissonSource(RATE), plastic),
            "cell": vessel.Population(neuron, 1),
        },
        {"plastic": learning},
        {
            "exc": vessel.PoissonInput("cell", rate=fixed_rate, weight=WEIGHT),
            "inh": vessel.PoissonInput("cell", rate=2250 * RATE, weight=-5 * WEIGHT),
        },
        seed=seed,
    )
    simulation = vessel.Simulation(network)
    simulation.record("plastic", "weight", interval=1000)
    result = simulation.run(1000 * seconds)
    return result.traces["plastic", "weight"].values / MV_PER_PA, result.rates["cell"]


def plot(outcome):
    weights, rate = outcome
    figure, (course, final) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    course.plot(np.arange(len(weights)) + 1, weights[:, :: weights.shape[1] // 12], linewidth=0.7)
    course.set(xlabel="Time (s)", ylabel="Weight (pA)", title=f"The neuron fires at {rate:.1f} Hz")
    final.hist(weights[-1], np.arange(25, 66), density=True)
    w = np.linspace(25, 65, 200)
    gaussian = np.exp(-0.5 * ((w - 45.65) / 3.99) ** 2) / (3.99 * np.sqrt(2 * np.pi))
    final.plot(w, gaussian, "k", label="The paper's network: 45.65 ± 3.99 pA")
    title = f"At the end: {weights[-1].mean():.1f} ± {weights[-1].std():.1f} pA"
    final.set(xlabel="Weight (pA)", ylabel="Density (1/pA)", title=title, ylim=(0, 0.14))
    final.legend()
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "morrison_2007.png")
