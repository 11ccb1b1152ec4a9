"""Action potentials of the squid giant axon after brief shocks of 90, 15, 7 and 6 mV.

Hodgkin and Huxley (1952), A quantitative description of membrane current and its application to
conduction and excitation in nerve. J Physiol 117:500, figure 12.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import vessel

REST, SHOCKS = -65.0, np.array([90.0, 15.0, 7.0, 6.0])


def run(duration=10):
    """The membrane potential after each shock."""
    # Runge-Kutta needs steps of about 0.01 ms here. Substeps give them within a longer dt.
    axon = vessel.HodgkinHuxley(method="rk4", substeps=5)
    network = vessel.Network({"axon": vessel.Population(axon, len(SHOCKS))}, dt=0.05)
    simulation = vessel.Simulation(network)
    # A shock moves the membrane potential, and leaves the gates at rest.
    simulation.set("axon", "v", REST + SHOCKS)
    simulation.record("axon")
    return simulation.run(duration).voltages["axon"]


def plot(v):
    figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
    axes.plot(v.t_ms, v.values - REST, label=[f"{shock:g} mV" for shock in SHOCKS])
    axes.set(xlabel="Time (ms)", ylabel="Depolarisation (mV)")
    axes.legend(title="Shock")
    return figure


if __name__ == "__main__":
    plot(run()).savefig(Path(__file__).parent / "images" / "hodgkin_huxley_1952.png")
