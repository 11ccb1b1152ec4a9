"""A large group's equal parameters share an operand. The control is a group where they don't."""

import numpy as np

import vessel
from vessel.host.layout import plastic_synapses


def weights_after_an_edit():
    rule = vessel.STDP(a_plus=0.02, a_minus=0.02, w_max=2.0)
    network = vessel.Network(
        {
            "in": vessel.Population(vessel.PoissonSource(40.0), 9),
            "out": vessel.Population(vessel.LIF(bias=np.linspace(16, 40, 7)), 7),
        },
        {"all": vessel.Synapses("in", "out", vessel.AllToAll(), weight=1.0, plasticity=rule)},
        dt=1.0,
    )
    simulation = vessel.Simulation(network, engine="host")
    simulation.set("all", "tau_minus", 35.0, at=200)
    simulation.run(400)
    return simulation.weights("all")


def test_merging_changes_no_bit_even_when_an_edit_makes_parameters_differ(monkeypatch):
    expected = weights_after_an_edit()
    monkeypatch.setattr(plastic_synapses, "_LEAST_MERGED", 0)
    np.testing.assert_array_equal(weights_after_an_edit(), expected)
    assert len(np.unique(expected)) > 50
