import equinox as eqx
import jax
import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import InputError, Network, Population, SpikeSource, Synapses


def build(dt=1.0, times=(2, 9), stop=30, delay=4, seed=0, weight=1.0, tau=20.0, amplitude=1.0):
    rule = vessel.STDP(a_plus=0.1, a_minus=0.1, w_max=4.0)
    cells = vessel.ELIF(tau=tau, v_threshold=-55.0, bias=2.0)
    return Network(
        {"cue": Population(SpikeSource([0, 1], times), 9), "cells": Population(cells, 4)},
        {
            "feed": Synapses("cue", "cells", vessel.Indegree(5), weight=weight, plasticity=rule),
            "slow": Synapses("cue", "cells", vessel.AllToAll(), weight=amplitude, delay=delay),
        },
        {"pulse": vessel.CurrentInput("cells", amplitude, stop=stop)},
        dt=dt,
        seed=seed,
    )


@pytest.fixture(scope="module")
def state():
    simulation = start(build(), "host")
    simulation.run(10)
    return simulation.state


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": 0.999}, "another dt"),
        ({"times": (3, 9)}, "other spike times in 'cue'"),
        ({"stop": 5}, "another schedule of the input 'pulse'"),
        ({"delay": 3}, "other delays in 'slow'"),
        ({"seed": 1}, "other synapses in the plastic group 'feed'"),
        ({"weight": 2.0}, "other initial weights in 'feed'"),
        ({"tau": 21.0}, "other initial values of what 'cells' learns"),
    ],
)
def test_a_state_is_refused_by_what_would_change_its_meaning(state, options, message):
    with pytest.raises(InputError, match=message):
        start(build(**options), "host", state=state)
    with pytest.raises(InputError, match=message):
        vessel.device.run(build(**options), state, 1)


def test_other_amplitudes_static_weights_and_its_own_learned_weights_take_a_state(state):
    network = build(amplitude=2.0).with_weights({"feed": state.weights("feed")})
    assert start(network, "host", state=state).n_steps == 10


def test_other_delays_take_a_state_with_no_spike_on_its_way():
    simulation = start(build(), "host")
    simulation.run(20)
    assert start(build(delay=3), "host", state=simulation.state).n_steps == 20


def test_a_reset_carries_what_was_learned_to_another_stimulus_but_not_to_other_wiring(state):
    network = build(times=(1, 5), stop=3, delay=2)
    simulation = start(network, "host", state=vessel.reset_state(network, state))
    assert simulation.weights("feed").tolist() == state.weights("feed").tolist() != [1] * 20
    assert events(simulation.run(9).spikes["cue"]) == [(11, 0), (15, 1)]
    with pytest.raises(InputError, match="other synapses"):
        vessel.reset_state(build(seed=1), state)


def test_a_state_follows_the_edits_of_its_simulation():
    simulation = start(build(), "host")
    simulation.set_spike_times("cue", [0], [5])
    simulation.set_weights("feed", 3.0)
    twin = start(simulation.network, "host", state=simulation.state)
    assert events(twin.run(9).spikes["cue"]) == [(5, 0)]
    with pytest.raises(InputError, match="other spike times"):
        start(build(), "host", state=simulation.state)


def test_a_state_made_under_jit_has_the_same_fingerprint():
    traced, plain = jax.jit(vessel.initial_state)(build()), vessel.initial_state(build())
    assert eqx.tree_equal(*(jax.tree.map(np.asarray, s.fingerprint) for s in (traced, plain)))
