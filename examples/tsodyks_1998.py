"""The response of a passive membrane to regular spikes at a depressing and a facilitating synapse.

Tsodyks, Pawelzik and Markram (1998), Neural networks with dynamic synapses. Neural Comput 10:821,
figure 1, with the constants of Brian2's example. Resources start to recover at once here, and in
the paper a few ms later.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

DEPRESSING = vessel.TsodyksMarkram(release=0.6, tau_recovery=800)
FACILITATING = vessel.TsodyksMarkram(release=0.03, tau_recovery=130, tau_facilitation=530)
# The rule, the weight in mV (strength times input resistance), tau_m, tau_exc and the rate.
PANELS = {
    "Depression, 20 Hz": (DEPRESSING, 25, 40, 3, 20),
    "Facilitation, 20 Hz": (FACILITATING, 1540, 60, 1.5, 20),
    "Facilitation, 70 Hz": (FACILITATING, 1540, 60, 1.5, 70),
}


def run():
    """For each panel, the membrane potential during 20 spikes."""
    traces = {}
    for title, (rule, weight, tau_m, tau_exc, rate) in PANELS.items():
        times = 100 + np.arange(20) * 1000 / rate
        membrane = vessel.LIF(tau_m=tau_m, tau_exc=tau_exc, v_rest=0, v_threshold=1000)
        populations = {
            "source": vessel.Population(vessel.SpikeSource([0] * 20, times), 1),
            "cell": vessel.Population(membrane, 1),
        }
        link = vessel.Synapses("source", "cell", vessel.OneToOne(), weight=weight, plasticity=rule)
        simulation = vessel.Simulation(vessel.Network(populations, {"link": link}))
        simulation.record("cell", "v")
        traces[title] = simulation.run(times[-1] + 150).traces["cell", "v"]
    return traces


def plot(traces):
    figure, axes = plt.subplots(1, 3, figsize=(10, 2.8), layout="constrained")
    for panel, (title, v) in zip(axes, traces.items(), strict=True):
        panel.plot(v.t_ms, v.values, "k", linewidth=0.8)
        panel.set(title=title, xlabel="Time (ms)", ylabel="Depolarisation (mV)")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "tsodyks_1998.png")
