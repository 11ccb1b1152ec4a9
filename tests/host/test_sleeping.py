"""Blocks at a fixed point are skipped. The device engine skips nothing, so it is the control."""

import numpy as np
import pytest

import vessel
from vessel.host.driver.structs import ASLEEP
from vessel.host.layout import tiling
from vessel.simulation.simulation import timeline_of

SIZE = 1500


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiling, "_TILE_NEURONS", 256)


def share_asleep(simulation, population):
    return (timeline_of(simulation).engine._populations[population].blocks == ASLEEP).mean()


def skipped_tiles(simulation):
    return timeline_of(simulation).engine._tiles.records.array["skipped"].sum()


@pytest.fixture(scope="module")
def network():
    """Rare spikes set off short chains through neurons that are otherwise at rest."""
    cell = vessel.LIF(tau_m=2.0, tau_exc=0.5, tau_inh=0.5)
    chain = np.arange(0, SIZE - 301, 7)
    return vessel.Network(
        {
            "cue": vessel.Population(vessel.SpikeSource([0, 1, 0], [255.0, 700.0, 1279.0]), 2),
            "cells": vessel.Population(cell, SIZE),
            "heard": vessel.Population(cell, 300),
            "learning": vessel.Population(cell, 130),
            "pulsed": vessel.Population(cell, 600),
        },
        {
            "cue": vessel.Synapses("cue", "cells", vessel.Edges([0, 1], [0, 77]), weight=150.0),
            "chain": vessel.Synapses(
                "cells",
                "cells",
                vessel.Edges(chain, chain + 301),
                weight=150.0,
                delay=vessel.Uniform(1, 400),
            ),
            "heard": vessel.Hyperedges(
                "cells", "heard", [[0, 77]], [[5, 299]], weight=150.0, delay=300
            ),
            "learning": vessel.Synapses(
                "cue",
                "learning",
                vessel.Edges([0, 1], [129, 3]),
                weight=150.0,
                plasticity=vessel.STDP(a_plus=1.0, a_minus=1.0, w_max=200.0),
            ),
        },
        {"pulse": vessel.CurrentInput("pulsed", 30.0, neurons=[70], start=900, stop=920)},
        dt=1.0,
    )


def disturbed_run(network, **options):
    simulation = vessel.Simulation(network, **options)
    simulation.record("heard", neurons=[5], interval=7)
    if simulation.engine == "device":
        # Each new kind of control compiles the step again, so they start here, without effect.
        simulation.set_current("cells", 0.0)
        simulation.fire("cells", [])
        simulation.restore("chain")
    simulation.set_current("cells", 40.0, [1400], at=1800)
    simulation.set_current("cells", 0.0, [1400], at=1810)
    simulation.fire("cells", [14], at=2304)
    simulation.ablate("chain", pre=[315], at=2700)
    return simulation, simulation.run(4500)


@pytest.mark.parametrize("threads", [1, 3])
def test_sleeping_changes_no_bit(network, threads):
    awake, expected = disturbed_run(network, engine="device")
    simulation, result = disturbed_run(network, engine="host", threads=threads)
    assert all(len(spikes) for spikes in expected.spikes.values())
    assert simulation.output_sha256 == awake.output_sha256
    np.testing.assert_array_equal(
        result.voltages["heard"].values, expected.voltages["heard"].values
    )
    assert share_asleep(simulation, "cells") == 1
    assert share_asleep(simulation, "pulsed") == 0.9
    assert skipped_tiles(simulation) >= 6


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (vessel.PoissonSource(0.0), {}),
        (vessel.ELIF(), {}),
        (vessel.LIF(), {"noise": vessel.NoiseInput("cells", 0.0)}),
    ],
)
def test_noise_and_periodic_adaptation_rule_sleep_out(model, inputs):
    network = vessel.Network({"cells": vessel.Population(model, 200)}, inputs=inputs, dt=1.0)
    simulation = vessel.Simulation(network, engine="host")
    simulation.advance(2000)
    assert share_asleep(simulation, "cells") == 0
