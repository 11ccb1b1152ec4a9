from math import exp

import jax
import numpy as np
import pytest
from learning_rig import DT, DURATION, ENGINES, FEW, MANY, N_POST, Rig, taught, varied

import vessel
from vessel import Dopamine, RewardSTDP


def rule(dopamine, **changes):
    return RewardSTDP(**{"a_plus": 0.1, "a_minus": 0.12, "w_max": 1} | changes, dopamine=dopamine)


QUICK = {"tau": 15.0, "tau_eligibility": 60.0}
GROUPS = {
    "every_step": (
        rule(Dopamine(**QUICK, interval=DT), pairing="nearest", update="weight_dependent"),
        varied(0, 1, FEW),
    ),
    "clustered": (
        rule(
            Dopamine(
                **QUICK,
                interval=3.5,
                reward_gain=2.0,
                punishment_gain=0.25,
                clusters=np.arange(N_POST) % 3,
            ),
            a_plus=varied(0.01, 0.2, MANY),
            tau_minus=varied(2, 40, MANY),
        ),
        varied(0, 1, MANY),
    ),
    "tonic": (rule(Dopamine(**QUICK, baseline=0.004, interval=100.0)), varied(0, 1, FEW)),
    "idle": (rule(Dopamine(**QUICK)), varied(0, 1, FEW)),
}
REWARDS = {
    "every_step": {0: 0.0, 99: 1.5, 100: 0.5, 250: -1.0},
    "clustered": {0: [0.0, 0.0, 0.0], 130: [1.0, -2.0, 0.0], 300: [-1.0, 0.5, 0.0]},
}


@pytest.fixture(scope="module")
def rig():
    return Rig(**GROUPS)


def rewarded(rig, engine):
    simulation = rig.start(engine)
    for name, rewards in REWARDS.items():
        for step, reward in rewards.items():
            simulation.reward(reward, name, at=step * DT)
    return simulation


@pytest.fixture(scope="module")
def ran(rig):
    simulations = {engine: rewarded(rig, engine) for engine in ENGINES}
    for simulation in simulations.values():
        simulation.run(DURATION)
    return simulations


@pytest.mark.parametrize("name", ["every_step", "clustered", "tonic"])
def test_weights_follow_the_integral_of_eligibility_times_dopamine(rig, ran, name):
    expected = rig.groups[name].follow(rewards=REWARDS.get(name))
    assert abs(expected[0] - rig.groups[name].weight).max() > 0.1
    for simulation in ran.values():
        rig.assert_learned(simulation, name, expected)


def test_no_weight_moves_with_neither_reward_nor_baseline(rig, ran, engine):
    assert ran[engine].state.synapses["idle"].records.synapse.eligibility.any()
    assert (rig.weights(ran[engine], "idle") == rig.groups["idle"].weight).all()


def test_a_cluster_without_reward_keeps_its_weights(rig, ran, engine):
    group = rig.groups["clustered"]
    moved = rig.weights(ran[engine], "clustered") != group.weight
    assert set(group.post[moved] % 3) == {0, 1}


def test_both_engines_give_the_same_bits(ran):
    assert ran["host"].output_sha256 == ran["device"].output_sha256


@pytest.mark.parametrize("dt", [1.0, 0.1])
def test_one_pair_and_a_late_reward_equal_the_closed_form(engine, dt):
    dopamine = Dopamine(reward_gain=3.0, punishment_gain=0.5, clusters=[0, 1])
    group = {"connect": vessel.OneToOne(), "weight": 0.5, "delay": 2.0}
    network = taught(
        ([0, 1], [10, 10], 2),
        ([0, 1], [17, 17], 2),
        {"pair": group | {"plasticity": rule(dopamine)}},
        dt,
    )
    simulation = vessel.Simulation(network, engine=engine)
    simulation.reward([0.0, 0.0])
    simulation.reward([2.0, -2.0], at=803 - dt)
    simulation.run(1200)
    eligibility, both = 0.1 * exp(-5 / 20) * exp(-786 / 1000), 1 / (1 / 200 + 1 / 1000)
    per_unit = eligibility * both / 200 * (1 - exp(-397 / both))
    change = simulation.weights("pair") - 0.5
    assert change == pytest.approx([3.0 * 2 * per_unit, 0.5 * -2 * per_unit], rel=1e-4)


BAD_REWARDS = [
    (np.nan, None, "reward must be finite, but is nan"),
    (1e39, None, "reward must be finite"),
    ([1.0, np.inf, 0.0], "clustered", "reward must be finite, but is inf at position 1"),
    ([1.0, 2.0], "clustered", r"each of the 3 clusters, but has the shape \(2,\)"),
    ([[1.0, 2.0, 3.0]], "clustered", r"has the shape \(1, 3\)"),
    ([1.0, 2.0, 3.0], None, r"must be one number, but has the shape \(3,\)"),
    ("much", None, "reward must be a number"),
    (1.0, "teacher", "takes no reward"),
    (1.0, "tonik", "did you mean 'tonic'"),
]


def test_a_bad_reward_is_named_and_changes_nothing(rig, ran, engine):
    simulation = rewarded(rig, engine)
    simulation.run(DURATION / 2)
    for reward, group, message in BAD_REWARDS:
        with pytest.raises(vessel.InputError, match=message):
            simulation.reward(reward, group)
    simulation.run(DURATION / 2)
    assert simulation.output_sha256 == ran[engine].output_sha256


def test_a_reward_of_the_wrong_shape_is_refused_under_jit(rig):
    controls = vessel.Controls(rewards={"clustered": np.ones(2, np.float32)})
    with pytest.raises(vessel.InputError, match="each of the 3 clusters"):
        jax.jit(vessel.device.step)(rig.network, vessel.initial_state(rig.network), controls)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": 0}, "tau must be positive"),
        ({"tau_eligibility": -5}, "tau_eligibility must be positive"),
        ({"tau": [1, 2, 3]}, "tau must be one number"),
        ({"baseline": np.nan}, "baseline must be finite"),
        ({"punishment_gain": -1}, "punishment_gain must be zero or more"),
        ({"interval": 0}, "interval must be from 1 to"),
        ({"interval": np.nan}, "interval"),
        ({"interval": 5000}, "at most 4 times tau_eligibility"),
        ({"clusters": [0, 1]}, "clusters needs 3 values"),
        ({"clusters": [0, -1, 1]}, "cluster number"),
        ({"clusters": [0, 2**40, 1]}, "cluster number"),
        ({"clusters": [0, [1], 1]}, "cluster number"),
        ({"clusters": [0, 0.5, 1]}, "cluster number"),
    ],
)
def test_a_bad_dopamine_setting_is_named(settings, message):
    with pytest.raises(vessel.InputError, match=message):
        plasticity = rule(Dopamine(**settings))
        group = vessel.Synapses("n", "n", vessel.OneToOne(), weight=0.5, plasticity=plasticity)
        vessel.Network({"n": vessel.Population(vessel.LIF(), 3)}, {"g": group})
