"""Triplet STDP explains why potentiation grows with the frequency of pairing.

Pfister and Gerstner (2006), Triplets of spikes in a model of spike timing-dependent plasticity.
J Neurosci 26:9673, figure 4. The measurements are those of Sjöström, Turrigiano and Nelson (2001).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

PERIODS = np.array([10_000, 500, 200, 100, 67, 50, 40, 33, 29, 25, 22, 20])
LAGS, PAIRS = (10, -10), 60
FITS = [name for name in vessel.TripletSTDP.presets if name.startswith("visual_cortex")]
MEASURED_HZ = [0.1, 10, 20, 40, 50]
# The mean change and its standard error, for each lag.
MEASURED = [
    ([-0.04, 0.14, 0.29, 0.53, 0.56], [0.05, 0.1, 0.14, 0.11, 0.26]),
    ([-0.29, -0.41, -0.34, 0.56, 0.75], [0.08, 0.11, 0.1, 0.32, 0.19]),
]


def run():
    """For each fit, the change of weight after 60 pairs, by lag and period."""
    arrivals = 20 + np.tile(PERIODS, len(LAGS))[:, None] * np.arange(PAIRS)
    lags, size = np.repeat(LAGS, len(PERIODS))[:, None], len(arrivals)

    def source(times):
        neurons = np.repeat(np.arange(size), PAIRS)
        return vessel.Population(vessel.SpikeSource(neurons, times.ravel()), size)

    rules = {name: vessel.TripletSTDP.preset(name, w_max=3) for name in FITS}
    synapses = {
        name: vessel.Synapses("pre", "post", vessel.OneToOne(), weight=1, delay=1, plasticity=rule)
        for name, rule in rules.items()
    }
    populations = {"pre": source(arrivals - 1), "post": source(arrivals + lags)}
    simulation = vessel.Simulation(vessel.Network(populations, synapses, dt=1))
    simulation.advance(arrivals.max() + 20)
    return {name: np.reshape(simulation.weights(name) - 1, (len(LAGS), -1)) for name in FITS}


def plot(changes):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
    for name, curves in changes.items():
        for colour, curve in zip(("C0", "C1"), curves, strict=True):
            style = "--" if "minimal" in name else "-"
            axes[int("nearest" in name)].plot(1000 / PERIODS, curve, style, color=colour)
    for panel, title in zip(axes, ("All pairs", "Nearest spikes"), strict=True):
        for colour, lag, (mean, error) in zip(("C0", "C1"), LAGS, MEASURED, strict=True):
            panel.errorbar(MEASURED_HZ, mean, error, fmt="o", color=colour, label=f"{lag:+} ms")
        panel.axhline(0, color="grey", linewidth=0.5)
        panel.set(title=f"{title} (dashed: minimal model)", xlabel="Pairing frequency (Hz)")
    axes[0].set_ylabel("Relative change of weight")
    axes[0].legend(title="Measured, post - pre")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "pfister_gerstner_2006.png")
