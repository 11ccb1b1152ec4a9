import warnings

import equinox as eqx
import numpy as np
import pytest
from driving import Meter, start

import vessel
from vessel import LIF, InputError, Network, Population, SpikeSource, Synapses, VesselWarning


def onto(model, *groups, size=2, **inputs):
    parts = {"cue": Population(SpikeSource(), size), "cells": Population(model, 1)}
    links = {
        f"g{at}": Synapses("cue", "cells", vessel.AllToAll(), **g) for at, g in enumerate(groups)
    }
    return Network(parts, links, inputs)


def stdp(**options):
    return vessel.STDP(**{"a_plus": 0.1, "a_minus": 0.0, "w_max": 9.0} | options)


@pytest.mark.parametrize(
    ("groups", "inputs", "message"),
    [
        ([{"weight": [1, -1], "port": "exc"}], {}, "must not be negative"),
        ([{"weight": 1, "port": "exc", "plasticity": stdp(w_min=-1)}], {}, "must not be negative"),
        ([], {"i": vessel.PoissonInput("cells", 9.0, -1.0, "exc")}, "must not be negative"),
        ([{"weight": [1, -1], "port": "inh"}], {}, "would cancel"),
        ([{"weight": -1}, {"weight": 1, "port": "inh"}], {}, "g0 and synapses.g1: .* cancel"),
        ([{"weight": -1}], {"i": vessel.PoissonInput("cells", 9.0, 1.0, "inh")}, "would cancel"),
    ],
)
def test_a_conductance_that_could_go_negative_or_cancel_is_refused(groups, inputs, message):
    with pytest.raises(InputError, match=message):
        onto(vessel.ConductanceLIF(), *groups, **inputs)


def test_an_edit_cannot_make_a_conductance_negative():
    network = onto(vessel.ConductanceLIF(), {"weight": [1, -1]})
    with pytest.raises(InputError, match="must not be negative"):
        start(eqx.tree_at(lambda n: n.synapses["g0"].weight, network, -1.0), "host")


def test_a_rate_of_over_one_spike_in_a_step_is_warned_of_however_it_is_asked_for():
    sources = {"cells": Population(vessel.PoissonSource(600.0), 2)}
    with pytest.warns(VesselWarning, match="ask for 1100 Hz"):
        Network(sources, None, {"i": vessel.CurrentInput("cells", [0, 500], [0, 5])}, dt=1.0)
    simulation = start(
        Network(sources, None, {"i": vessel.CurrentInput("cells", 1)}, dt=1.0), "host"
    )
    with pytest.warns(VesselWarning, match="ask for 1200 Hz"):
        simulation.set("i", "amplitude", 600.0)
    with pytest.warns(VesselWarning, match="ask for 1300 Hz"):
        simulation.set_current("cells", [0, 100])


@pytest.mark.parametrize(
    ("model", "dt"),
    [(LIF(), 0.001), (LIF(tau_m=1e4), 0.1), (LIF(tau_exc=1e6), 0.1), (vessel.Izhikevich(), 1e-4)],
)
def test_a_step_whose_change_float32_loses_is_warned_of(model, dt):
    with pytest.warns(VesselWarning, match="use a larger dt") as caught:
        Network({"cells": Population(model, 1)}, dt=dt)
    assert caught[0].filename == __file__


def test_learning_too_slow_for_float32_is_warned_of_and_usual_learning_is_not():
    rule = vessel.RewardSTDP(a_plus=0.01, a_minus=0.0, w_max=9.0)
    with warnings.catch_warnings(action="error", category=VesselWarning):
        network = onto(LIF(tau_m=30.0), {"weight": 5, "plasticity": rule})
        start(network, "host").reward(1.0)
    with pytest.warns(VesselWarning, match="larger reward"):
        start(network, "host").reward(1e-3)
    with pytest.warns(VesselWarning, match="larger learning rate"):
        onto(LIF(), {"weight": 5, "plasticity": stdp(a_plus=1e-6)})


def test_a_time_constant_that_the_kernel_does_not_use_is_warned_of():
    with pytest.warns(VesselWarning, match="tau_exc has no effect"):
        LIF(kernel="delta", tau_exc=5.0)


@pytest.mark.parametrize(("a_plus", "w_max"), [(0.2, 1e3), (0.2, 1e9), (1e-5, 10.0)])
def test_a_weight_learned_from_zero_under_a_wide_bound_is_delivered(a_plus, w_max):
    rule = stdp(a_plus=a_plus, w_max=w_max)
    simulation = start(onto(Meter(), {"weight": 0, "plasticity": rule}, size=1000), "host")
    simulation.fire("cue", [0])
    simulation.fire("cells", at=1)
    simulation.fire("cue", [0], at=2)
    simulation.step(22)
    learned = a_plus * np.exp(-0.9 / 20)
    assert simulation.read("cells").item() == pytest.approx(learned, rel=1e-3)


def test_a_bound_too_wide_for_any_sum_is_warned_of():
    with pytest.warns(VesselWarning, match="lower w_max"):
        onto(Meter(), {"weight": 0, "plasticity": stdp(w_max=1e24)}, size=4000)


def test_edited_weights_get_the_words_that_they_need():
    network = onto(Meter(), {"weight": 1.0})
    edited = eqx.tree_at(lambda n: n.synapses["g0"].weight, network, [1e-8, 1e3])
    simulation = start(edited, "host")
    simulation.fire("cue", [0])
    simulation.step(2)
    assert simulation.read("cells").item() == pytest.approx(1e-8, rel=2**-16)
    assert vessel.device.prepare(edited).network.words == simulation.network.words
