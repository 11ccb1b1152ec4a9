import functools
from math import exp

import numpy as np
import pytest
from learning_rig import DURATION, ENGINES, FEW, MANY, Rig, taught, varied

import vessel
from vessel import STDP

GROUPS = {
    "varied": (
        STDP(
            a_plus=varied(0.01, 0.2, MANY),
            a_minus=varied(0.01, 0.21, MANY),
            tau_plus=varied(2, 30, MANY),
            tau_minus=varied(2, 40, MANY),
            w_min=varied(0, 0.3, MANY),
            w_max=varied(0.7, 1.1, MANY),
        ),
        varied(0.3, 0.7, MANY),
    ),
    "nearest": (
        STDP(a_plus=0.1, a_minus=0.12, w_max=1, pairing="nearest", tau_minus=33),
        varied(0, 1, FEW),
    ),
    "soft": (
        STDP(a_plus=0.1, a_minus=0.12, w_min=-1, w_max=1, update="weight_dependent"),
        varied(-1, 1, FEW),
    ),
    "nearest_soft_inhibitory": (
        STDP(
            a_plus=-0.2,
            a_minus=-0.1,
            w_min=-2,
            w_max=0,
            pairing="nearest",
            update="weight_dependent",
        ),
        varied(-2, -0.1, FEW),
    ),
    "empty": (STDP(a_plus=0.1, a_minus=0.1, w_max=1), varied(0, 1, 0)),
}


@pytest.fixture(scope="module")
def rig():
    return Rig(**GROUPS)


@pytest.fixture(scope="module")
def ran(rig):
    simulations = {engine: rig.start(engine) for engine in ENGINES}
    for simulation in simulations.values():
        simulation.run(DURATION)
    return simulations


@pytest.mark.parametrize("name", GROUPS)
def test_bursts_ties_and_long_delays_equal_a_sum_over_pairs(rig, ran, name):
    expected = rig.groups[name].follow()
    for simulation in ran.values():
        rig.assert_learned(simulation, name, expected)


def test_the_spikes_tie_and_push_weights_against_both_bounds(rig, ran):
    group, weights = rig.groups["varied"], rig.weights(ran["host"], "varied")
    assert (group.arrived & group.fired).sum() > 100
    assert (weights == group.rule.w_min).sum() > 10
    assert (weights == group.rule.w_max).sum() > 10


def test_engines_and_thread_counts_give_the_same_bits(rig, ran):
    alone = vessel.Simulation(rig.network, threads=1)
    alone.run(DURATION)
    assert alone.output_sha256 == ran["host"].output_sha256 == ran["device"].output_sha256


@functools.cache
def three_pairs():
    group = {
        "connect": vessel.OneToOne(),
        "weight": 0.5,
        "delay": [5.0, 0.1, 1.0],
        "plasticity": STDP(a_plus=0.1, a_minus=0.2, tau_plus=10, tau_minus=30, w_max=1),
    }
    pre, post = ([0, 1, 2], [10.0, 2.0, 7.0], 3), ([0, 1, 2], [12.0, 5.0, 8.0], 3)
    return taught(pre, post, {"pairs": group}, dt=0.1)


def weights_at(t_ms, engine):
    simulation = vessel.Simulation(three_pairs(), engine=engine)
    simulation.run(t_ms)
    return simulation.weights("pairs")


def test_a_spike_that_arrives_after_the_target_fired_depresses(engine):
    assert weights_at(14.9, engine)[0] == 0.5
    assert weights_at(15, engine)[0] == pytest.approx(0.5 - 0.2 * exp(-3 / 30))


def test_a_read_includes_the_update_of_the_last_step(engine):
    assert weights_at(4.9, engine)[1] == 0.5
    assert weights_at(5, engine)[1] == pytest.approx(0.5 + 0.1 * exp(-2.9 / 10))


def test_an_arrival_in_the_step_of_the_targets_spike_potentiates(engine):
    assert weights_at(20, engine)[2] == pytest.approx(0.6)


def network_with(weight=0.5, **changes):
    rule = STDP(**{"a_plus": 0.1, "a_minus": 0.1, "w_max": 1.0} | changes)
    group = vessel.Synapses("n", "n", vessel.OneToOne(), weight=weight, plasticity=rule)
    return vessel.Network({"n": vessel.Population(vessel.LIF(), 3)}, {"g": group})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"w_min": 2.0}, "synapses.g: plasticity: w_min must be at most w_max, but is 2"),
        ({"w_min": [0, 0, 2]}, "w_min must be at most w_max, but is 2 at position 2"),
        ({"w_min": -1.0}, "w_min must be zero or more .* the sign picks the port"),
        ({"tau_plus": 0}, "tau_plus must be positive, but is 0"),
        ({"tau_minus": [1, -1, 1]}, "tau_minus must be positive, but is -1 at position 1"),
        ({"a_plus": np.nan}, "a_plus must be finite"),
        ({"a_minus": [0.1, 0.2]}, "a_minus needs one value or 3"),
        ({"weight": 1.5}, "weight must be between the rule's w_min and w_max"),
        ({"pairing": "neares"}, "did you mean 'nearest'"),
        ({"update": "aditive"}, "did you mean 'additive'"),
    ],
)
def test_a_bad_constant_is_named(changes, message):
    with pytest.raises(vessel.InputError, match=message):
        network_with(**changes)
