"""Taking two steps in one pass changes nothing. The control takes every step by itself."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import vessel
from vessel.host.driver.structs import ASLEEP
from vessel.host.layout import tiling
from vessel.simulation.simulation import timeline_of


def simulation_of(network, monkeypatch, paired, threads=1):
    monkeypatch.setattr(tiling, "_TILE_NEURONS", 256)
    monkeypatch.setattr(tiling, "_LEAST_PAIRED", 0 if paired else 10**9)
    simulation = vessel.Simulation(network, engine="host", threads=threads)
    assert timeline_of(simulation).engine._tiles.records.array["twice"].any() == paired
    return simulation


def outcome(simulation, lengths):
    for steps in lengths:
        simulation.step(steps)
    return simulation.output_sha256, simulation.state.neurons["cells"].v.tolist()


@pytest.mark.parametrize("delay", [2, 3, 40])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_network_that_fires_and_rests_gives_the_same_bits(monkeypatch, delay, threads):
    chain = np.arange(0, 590, 7)
    network = vessel.Network(
        {"cells": vessel.Population(vessel.LIF(tau_m=2.0, tau_exc=0.5, tau_inh=0.5), 700)},
        {
            "chain": vessel.Synapses(
                "cells", "cells", vessel.Edges(chain, chain + 105), weight=150.0, delay=delay
            )
        },
        {"pulse": vessel.CurrentInput("cells", 40.0, neurons=[0, 14, 70], start=500, stop=780)},
        dt=1.0,
    )
    lengths = (255, 1, 2, 301, 1500)
    paired = simulation_of(network, monkeypatch, True, threads)
    assert outcome(paired, lengths) == outcome(simulation_of(network, monkeypatch, False), lengths)
    assert (timeline_of(paired).engine._populations["cells"].blocks == ASLEEP).sum() == 9


class Count(NamedTuple):
    v: float
    steps: float


class Ticker(vessel.NeuronModel):
    """Fires in every step, or in none, and is not a number during one step only."""

    ports = ()

    bad_step: float = 0.0
    level: float = 1.0

    def coefficients(self, dt):
        return self.bad_step, self.level

    def init(self, c):
        return Count(jnp.float32(0), jnp.float32(0))

    def advance(self, c, state, drive):
        return Count(jnp.where(state.steps + 1 == c[0], jnp.nan, 0.0), state.steps + 1)

    def margin(self, c, state):
        return c[1]

    def reset(self, c, state):
        return state


def test_every_neuron_may_fire_in_both_steps(monkeypatch):
    network = vessel.Network({"cells": vessel.Population(Ticker(), 300)}, dt=1.0)
    spikes = simulation_of(network, monkeypatch, True).run(70).spikes["cells"]
    np.testing.assert_array_equal(spikes.steps, np.repeat(np.arange(1, 71), 300))
    np.testing.assert_array_equal(spikes.indices, np.tile(np.arange(300), 70))


@pytest.mark.parametrize("level", [1.0, -1.0], ids=["firing", "quiet"])
@pytest.mark.parametrize("step", [7, 8])
def test_state_that_is_not_finite_in_either_step_is_named(monkeypatch, step, level):
    model = Ticker(bad_step=np.where(np.arange(300) == 290, step, 0.0), level=level)
    network = vessel.Network({"cells": vessel.Population(model, 300)}, dt=1.0)
    with pytest.raises(vessel.SimulationError, match=f"not finite at {step} ms"):
        simulation_of(network, monkeypatch, True).run(20)
