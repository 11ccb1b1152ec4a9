"""With multiplicative normalisation, Hebbian weights become the inputs' principal component.

Miller and MacKay (1994), The role of constraints in Hebbian learning. Neural Comput 6:100, the
graded receptive field of figure 2. Their rate model is made here of neurons whose probability of
firing is their input, and the constants are chosen for this version.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

SIDE, EVENT_RATE, W_MAX = 9, 4.0, 0.1
PLACES = np.indices((SIDE, SIDE)).reshape(2, -1).T
# The probability that an event at one place makes the input at another place fire.
SPREAD = 0.8 * np.exp(-((PLACES[:, None] - PLACES) ** 2).sum(axis=2) / (2 * 1.2**2))


class Linear(vessel.ODENeuron):
    """It fires with a probability that is the sum of the weights that arrive in this step."""

    ports = ("drive",)
    crossing = False

    def initial(self):
        return {"excess": -1.0}

    def derivatives(self, s, inputs):
        return {}

    def after_step(self, s, inputs):
        return {"excess": inputs["drive"] - inputs.random.uniform()}

    def threshold(self, s):
        return s.excess


def learn(seconds, normalise):
    """The weights on their grid: at the start, and their mean over the second half of the run."""
    # With so short a window and no depression, STDP is the Hebb rule.
    hebb = vessel.STDP(a_plus=5e-5, a_minus=0, tau_plus=1, w_max=W_MAX)
    rules = [hebb, vessel.Normalisation(total=1.0, interval=100)] if normalise else hebb
    start, everyone = vessel.Uniform(0, 2 / SIDE**2), vessel.AllToAll()
    network = vessel.Network(
        {
            "events": vessel.Population(vessel.PoissonSource(EVENT_RATE), SIDE**2),
            "inputs": vessel.Population(Linear(), SIDE**2),
            "cell": vessel.Population(Linear(), 1),
        },
        {
            "spread": vessel.Synapses.from_matrix("events", "inputs", SPREAD * (SPREAD > 0.001)),
            "field": vessel.Synapses("inputs", "cell", everyone, weight=start, plasticity=rules),
        },
        dt=1.0,
    )
    simulation = vessel.Simulation(network)
    first = simulation.weights("field")
    simulation.advance(500 * seconds)
    simulation.record("field", "weight", interval=1000)
    mean = simulation.run(500 * seconds).traces["field", "weight"].values.mean(axis=0)
    return np.reshape(first, (SIDE, SIDE)), mean.reshape(SIDE, SIDE)


def run(seconds=1000):
    """The weights at the start, and after learning with and without normalisation."""
    (start, normalised), (_, free) = learn(seconds, True), learn(seconds, False)
    return {"At the start": start, "With normalisation": normalised, "Without: all saturate": free}


def plot(fields):
    figure, axes = plt.subplots(1, 3, figsize=(9, 2.4), layout="constrained")
    for panel, (title, weights) in zip(axes, fields.items(), strict=True):
        figure.colorbar(panel.imshow(weights, vmin=0, cmap="Greys"), label="Weight")
        panel.set(title=title, xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "miller_mackay_1994.png")
