"""ELIF populations that are driven a little too weakly or too strongly adapt into their band."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vessel

DRIVES = (1.5, 17.0)
SIZE, WINDOW, WINDOWS, BAND = 1000, 50, 200, (5, 25)


def counts(drive: float, adaptation: bool) -> np.ndarray:
    """Each neuron's spikes in each window."""
    population = vessel.Population(vessel.ELIF(bias=drive, adaptation=adaptation), SIZE)
    simulation = vessel.Simulation(vessel.Network({"cells": population}, dt=1.0), threads=1)
    return np.array([simulation.step(WINDOW).spikes["cells"].counts() for _ in range(WINDOWS)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("homeostasis.png"))
    options = parser.parse_args()
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    steps = WINDOW * np.arange(1, WINDOWS + 1)
    for panel, drive in zip(figure.subplots(1, len(DRIVES)), DRIVES, strict=True):
        panel.axhspan(*BAND, color="#eeeeee", label="Band")
        for adaptation, label, colour in (
            (True, "Adapting", "#0072b2"),
            (False, "Fixed", "#e69f00"),
        ):
            spikes = counts(drive, adaptation)
            inside = ((BAND[0] <= spikes) & (spikes <= BAND[1])).mean(axis=1)
            print(
                f"{drive:g} mV a step, {label.lower()}: from {spikes[0].mean():.1f} to "
                f"{spikes[-1].mean():.1f} spikes a window, and from {inside[0]:.1%} to "
                f"{inside[-1]:.1%} of the neurons in the band"
            )
            panel.plot(steps, spikes.mean(axis=1), color=colour, label=label)
        panel.set(title=f"{drive:g} mV a step", xlabel="Step", ylabel="Mean spikes in 50 steps")
        panel.set_ylim(0, 1.6 * spikes.mean())
        panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False, loc="upper right", ncols=3)
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
