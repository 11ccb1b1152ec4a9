"""Freezing, ablating, resetting and moving a run that learns."""

import jax
import numpy as np
import pytest
from learning_rig import DT, DURATION, ENGINES, FEW, MANY, STEPS, Rig, varied

import vessel

PAIRS = {"a_plus": 0.1, "a_minus": 0.12, "w_max": 1}
DOPAMINE = vessel.Dopamine(tau=15.0, tau_eligibility=60.0, baseline=0.002, interval=3.5)
GROUPS = {
    "paired": (vessel.STDP(**PAIRS), varied(0, 1, MANY)),
    "rewarded": (vessel.RewardSTDP(**PAIRS, dopamine=DOPAMINE), varied(0, 1, FEW)),
}


@pytest.fixture(scope="module")
def rig():
    return Rig(**GROUPS)


def started(rig, engine, **options):
    """A simulation that has every control from the start, so that all tests share a compilation."""
    simulation = rig.start(engine, **options)
    simulation.reward(0.0)
    for name in GROUPS:
        simulation.restore(name)
    return simulation


def same_state(one, other):
    return jax.tree.all(jax.tree.map(np.array_equal, one.state, other.state))


def assert_both_follow(rig, act, state=None, **story):
    simulations = [started(rig, engine, state=state) for engine in ENGINES]
    for simulation in simulations:
        act(simulation)
        simulation.run(DURATION)
    for name, group in rig.groups.items():
        cut = {"cut": story["cut"](group)} if "cut" in story else {}
        expected = group.follow(**story | cut)
        for simulation in simulations:
            rig.assert_learned(simulation, name, expected)
    assert simulations[0].output_sha256 == simulations[1].output_sha256
    return simulations


def test_frozen_weights_stand_still_while_the_traces_go_on(rig):
    def act(simulation):
        simulation.set_learning(False, at=100 * DT)
        simulation.reward(1.0, at=240 * DT)
        simulation.set_learning(True, at=250 * DT)

    assert_both_follow(rig, act, frozen=range(101, 251), rewards={240: 1.0})


def test_ablated_synapses_deliver_nothing_and_learn_nothing_until_restored(rig):
    def act(simulation):
        for name in GROUPS:
            simulation.ablate(name, pre=np.arange(10), at=100 * DT)
            simulation.restore(name, at=300 * DT)

    assert_both_follow(rig, act, cut=lambda group: (range(101, 301), group.pre < 10))


@pytest.mark.parametrize("power", [30, 31, 32])
def test_learning_is_right_where_the_clock_crosses_a_power_of_two(rig, power):
    start = 2**power - 150
    simulations = assert_both_follow(
        rig,
        lambda simulation: simulation.reward(1.0, at=(start + 140) * DT),
        vessel.initial_state(rig.network, step=start),
        start=start,
        rewards={140: 1.0},
    )
    assert simulations[0].n_steps == start + STEPS


def test_silent_synapses_are_stamped_before_their_stamps_could_wrap(rig, engine):
    simulation = started(rig, engine, state=vessel.initial_state(rig.network, step=2**30 - 1))
    simulation.step()
    assert (simulation.state.synapses["paired"].records.last_update == 2**30).all()


def test_a_reset_keeps_the_weights_and_forgets_the_rest(rig, engine):
    simulation = started(rig, engine)
    simulation.reward(1.0, at=DURATION - 5)
    simulation.run(DURATION)
    trained = {name: rig.weights(simulation, name) for name in GROUPS}
    simulation.reset()
    for name, group in rig.groups.items():
        assert (rig.weights(simulation, name) == trained[name]).all()
        assert (trained[name] != group.weight).any()
    simulation.run(DURATION)
    for name, group in rig.groups.items():
        rig.assert_learned(simulation, name, group.follow(start=STEPS, weight=trained[name]))


def test_resetting_one_of_two_simulations_leaves_the_other_alone(rig, engine):
    one, other, alone = (started(rig, engine) for _ in range(3))
    alone.run(DURATION)
    for simulation in (one, other):
        simulation.run(DURATION / 2)
    one.reset()
    for simulation in (one, other):
        simulation.run(DURATION / 2)
    assert other.output_sha256 == alone.output_sha256 != one.output_sha256


def test_reading_and_changing_engine_between_two_payments_changes_no_bit(rig):
    whole, part = started(rig, "host"), started(rig, "host")
    for simulation in (whole, part):
        simulation.reward(1.0, at=40.0)
    whole.run(DURATION)
    for engine, steps in (("device", 101), ("host", 150), ("device", STEPS - 251)):
        part.step(steps)
        part.weights("rewarded")
        part = started(rig, engine, state=part.state)
    assert same_state(part, whole)
