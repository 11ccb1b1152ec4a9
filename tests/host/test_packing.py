"""Awake neurons are kept side by side. The control is the same run with every neuron in place."""

import numpy as np
import pytest

import vessel
from vessel.host.driver.structs import ASLEEP
from vessel.host.layout import tiling
from vessel.simulation.simulation import timeline_of

SIZE, ACTIVE = 4001, np.arange(0, 4001, 40)


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "_TILE_NEURONS", 1500)


def engine_of(simulation):
    return timeline_of(simulation).engine


def packed_tiles(simulation):
    return len(engine_of(simulation)._tiles.packed())


def scattered(delay, equal_weights=False):
    """Bursts of input to some scattered neurons, which reach others that soon come to rest."""
    random = np.random.default_rng(0)
    cell = vessel.LIF(
        tau_m=vessel.Uniform(1.5, 3.0), v_rest=vessel.Uniform(-66, -64), tau_exc=0.5, tau_inh=0.5
    )
    pre = np.repeat(ACTIVE, 6)
    post = np.where(np.arange(len(pre)) % 6, random.integers(0, SIZE, len(pre)), pre[::-1])
    weight = 150.0 if equal_weights else random.uniform(-60, 200, len(pre))
    kick = {"rate": 30.0, "weight": 150.0, "neurons": ACTIVE[::3]}
    return vessel.Network(
        {"before": vessel.Population(cell, 70), "cells": vessel.Population(cell, SIZE)},
        {
            "all": vessel.Synapses(
                "cells", "cells", vessel.Edges(pre, post), weight=weight, delay=delay
            )
        },
        {"kick": vessel.PoissonInput("cells", **kick, start=20, stop=300, period=700)},
        dt=1.0,
    )


def both_ways(monkeypatch, network, experiment, threads=1):
    """What `experiment` returns when neurons may be packed, which must be so without."""
    found = []
    for least in (SIZE + 1, SIZE):
        monkeypatch.setattr(tiling, "_LEAST_PACKED", least)
        with vessel.Simulation(network, engine="host", threads=threads) as simulation:
            found.append((experiment(simulation), simulation.output_sha256))
            assert bool(packed_tiles(simulation)) == (least == SIZE)
    np.testing.assert_equal(*found)
    return found[1][0]


@pytest.mark.parametrize(
    ("delay", "equal_weights", "threads"),
    [(3.0, False, 1), (1.0, True, 2), (vessel.Uniform(2, 90), False, 3)],
)
def test_packing_changes_no_bit(monkeypatch, delay, equal_weights, threads):
    network = scattered(delay, equal_weights)
    assert both_ways(monkeypatch, network, lambda run: run.run(1700).n_spikes, threads) > 1000


def test_recordings_and_changes_reach_the_neurons_that_they_name(monkeypatch):
    def experiment(simulation):
        simulation.record("cells", neurons=np.arange(SIZE)[::-7], interval=3)
        simulation.set_current("cells", 40.0, [1401, 7], at=270)
        simulation.set_current("cells", 0.0, [1401], at=530)
        simulation.fire("cells", [40, 3999], at=790)
        simulation.set("cells", "v", -40.0, [81, 2222], at=1030)
        simulation.set("cells", "v_rest", -45.0, [3001], at=1290)
        simulation.ablate("all", pre=[120], at=1545)
        result = simulation.run(2100)
        return result.n_spikes, result.voltages["cells"].values

    n_spikes, voltages = both_ways(monkeypatch, scattered(vessel.Uniform(2, 20)), experiment)
    assert n_spikes > 1000
    assert voltages.std(axis=0).max() > 1


def test_a_packed_state_goes_on_in_another_simulation():
    network = scattered(vessel.Uniform(2, 20))
    first = vessel.Simulation(network, engine="host")
    first.run(290)
    assert packed_tiles(first)
    second = vessel.Simulation(network, engine="host", state=first.state)
    assert first.run(600).n_spikes == second.run(600).n_spikes > 0
    np.testing.assert_equal(first.state.neurons["cells"], second.state.neurons["cells"])


def test_scattered_activity_keeps_only_as_many_blocks_awake_as_it_fills():
    bias = np.zeros(SIZE)
    bias[ACTIVE] = 20.0
    network = vessel.Network({"cells": vessel.Population(vessel.LIF(bias=bias), SIZE)}, dt=1.0)
    simulation = vessel.Simulation(network, engine="host", threads=1)
    simulation.run(300)
    # Each of the three tiles has at most 34 active neurons.
    assert (engine_of(simulation)._populations["cells"].blocks != ASLEEP).sum() == 3


def test_a_population_that_wakes_as_a_whole_goes_back_to_its_own_order():
    bias = np.zeros(SIZE)
    bias[ACTIVE] = 1.0
    network = vessel.Network(
        {
            "cue": vessel.Population(vessel.SpikeSource([0], [200.0]), 1),
            "cells": vessel.Population(vessel.LIF(bias=bias), SIZE),
        },
        {
            "all": vessel.Synapses(
                "cue", "cells", vessel.Edges([0] * SIZE, range(SIZE)), weight=500.0
            )
        },
        dt=1.0,
    )
    simulation = vessel.Simulation(network, engine="host", threads=1)
    fired = simulation.run(203).spikes["cells"]
    assert packed_tiles(simulation) == 3
    assert len(fired) == SIZE
    simulation.run(100)
    assert packed_tiles(simulation) == 0
