"""Intrinsic homeostasis: ELIF neurons that fire too little or too much reach their target range."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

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
    figure, panels = plt.subplots(1, len(DRIVES), figsize=(9, 3.2), layout="constrained")
    t_ms = WINDOW * np.arange(1, WINDOWS + 1)
    for panel, drive in zip(panels, DRIVES, strict=True):
        panel.axhspan(*BAND, color="#eeeeee", label="Target range")
        for on, label in ((True, "With homeostasis"), (False, "Without")):
            panel.plot(t_ms, outcomes[drive, on].mean(axis=1), label=label)
        panel.set(title=f"Input of {drive:g} mV per step", xlabel="Time (ms)")
        panel.set_ylim(0, 1.6 * outcomes[drive, False].mean())
    panels[0].set_ylabel(f"Spikes per neuron in {WINDOW} ms")
    panels[0].legend(loc="lower right")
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
