"""ELIF populations that are driven a little too weakly or too strongly adapt into their band."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vessel

DRIVES = (1.5, 17.0)
SIZE, WINDOW, WINDOWS, BAND = 1000, 50, 200, (5, 25)


def counts(drive, adaptation):
    """Each neuron's spikes in each window."""
    population = vessel.Population(vessel.ELIF(bias=drive, adaptation=adaptation), SIZE)
    simulation = vessel.Simulation(vessel.Network({"cells": population}, dt=1.0), threads=1)
    return np.array([simulation.step(WINDOW).spikes["cells"].counts() for _ in range(WINDOWS)])


def run():
    """The counts for each drive, with and without adaptation."""
    return {(drive, on): counts(drive, on) for drive in DRIVES for on in (True, False)}


def plot(outcomes):
    figure = Figure(figsize=(9, 2.8), dpi=90, layout="constrained")
    steps = WINDOW * np.arange(1, WINDOWS + 1)
    for panel, drive in zip(figure.subplots(1, len(DRIVES)), DRIVES, strict=True):
        panel.axhspan(*BAND, color="#eeeeee", label="Band")
        for on, label, colour in ((True, "Adapting", "#0072b2"), (False, "Fixed", "#e69f00")):
            panel.plot(steps, outcomes[drive, on].mean(axis=1), color=colour, label=label)
        panel.set(title=f"{drive:g} mV a step", xlabel="Step", ylabel="Mean spikes in 50 steps")
        panel.set_ylim(0, 1.6 * outcomes[drive, False].mean())
        panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False, loc="upper right", ncols=3)
    return figure


if __name__ == "__main__":
    outcomes = run()
    for (drive, on), spikes in outcomes.items():
        inside = ((BAND[0] <= spikes) & (spikes <= BAND[1])).mean(axis=1)
        print(
            f"{drive:g} mV a step, {'adapting' if on else 'fixed'}: from {spikes[0].mean():.1f} to "
            f"{spikes[-1].mean():.1f} spikes a window, and from {inside[0]:.1%} to "
            f"{inside[-1]:.1%} of the neurons in the band"
        )
    plot(outcomes).savefig(Path(__file__).parent / "images" / "elif_homeostasis.png")
