"""Song, Miller and Abbott (2000): under STDP, 1,000 inputs compete for one neuron."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vessel

G_MAX = 0.015
RATES = (10.0, 40.0)


def build(rate: float) -> vessel.Network:
    neuron = vessel.ConductanceLIF(
        v_rest=-70.0, v_threshold=-54.0, v_reset=-60.0, refractory=0.0, tau_inh=5.0, e_inh=-70.0
    )
    rule = vessel.STDP(a_plus=0.005 * G_MAX, a_minus=1.05 * 0.005 * G_MAX, w_max=G_MAX)
    return vessel.Network(
        {
            "inputs": vessel.Population(vessel.PoissonSource(rate), 1000),
            "neuron": vessel.Population(neuron, 1),
        },
        {
            "exc": vessel.Synapses(
                "inputs", "neuron", vessel.AllToAll(), weight=G_MAX, plasticity=rule
            )
        },
        {"inh": vessel.PoissonInput("neuron", rate=200 * 10.0, weight=-0.05)},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=1000, help="simulated, for each rate")
    parser.add_argument("--plot", type=Path, default=Path("competition.png"))
    options = parser.parse_args()
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    panels = figure.subplots(1, len(RATES), sharey=True)
    for panel, rate in zip(panels, RATES, strict=True):
        simulation = vessel.Simulation(build(rate), threads=1)
        simulation.advance(options.seconds * 980)
        output = simulation.run(options.seconds * 20).rates["neuron"]
        weights = simulation.weights("exc") / np.float32(G_MAX)
        fifths = np.histogram(weights, 5, (0, 1))[0] / len(weights)
        shares = ", ".join(f"{share:.1%}" for share in fifths)
        print(f"{rate:g} Hz in, {output:.1f} Hz out; weights by fifth: {shares}", flush=True)
        panel.hist(weights, bins=20, range=(0, 1), color="#0072b2")
        panel.set(title=f"Inputs at {rate:g} Hz", xlabel="Weight, as a share of the maximum")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Synapses")
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
