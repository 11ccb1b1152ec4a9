"""Users' own rules, of each kind."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from learning_rig import DT, DURATION, ENGINES, FEW, MANY, STEPS, Rig, varied

import vessel


class Counted(NamedTuple):
    weight: float
    arrivals: int


class Forgetting(vessel.LongTermRule):
    """The weight decays, grows at every third arrival and shrinks at the target's spikes."""

    tau: float
    w_min: float = 0.0
    w_max: float = 1.0

    def init(self, weight):
        return Counted(weight, 0)

    def elapse(self, synapse, ms):
        return synapse._replace(weight=synapse.weight * jnp.exp(-ms / self.tau))

    def on_pre(self, synapse):
        gain = jnp.where(synapse.arrivals % 3 == 0, 0.4, 0.0)
        return Counted(synapse.weight + gain, synapse.arrivals + 1)

    def on_post(self, synapse):
        return synapse._replace(weight=synapse.weight - 0.05)


class Tagged(NamedTuple):
    weight: float
    eligibility: float


class Tagging(vessel.ModulatedRule):
    dopamine: vessel.Dopamine
    w_min: float = 0.0
    w_max: float = 1.0

    def init(self, weight):
        return Tagged(weight, 0.0)

    def elapse(self, synapse, ms):
        return synapse

    def on_pre(self, synapse):
        return synapse._replace(eligibility=synapse.eligibility + 0.1)

    def on_post(self, synapse):
        return synapse._replace(eligibility=synapse.eligibility - 0.08)


class Rested(NamedTuple):
    weight: float
    rest: float


class Tiring(vessel.ShortTermRule):
    recovery: float

    def init(self, weight):
        return Rested(weight, 0.0)

    def elapse(self, synapse, ms):
        return synapse._replace(rest=synapse.rest + ms)

    def efficacy(self, synapse):
        return synapse.rest / self.recovery

    def on_pre(self, synapse):
        return synapse._replace(rest=0.0)


REWARDS = {0: 0.0, 200: 1.0}


@pytest.fixture(scope="module")
def rig():
    return Rig(
        forgetting=(Forgetting(varied(50, 300, FEW)), varied(0, 1, FEW)),
        tagging=(Tagging(vessel.Dopamine(tau=20.0)), varied(0, 1, FEW)),
        tiring=(Tiring(varied(5, 40, MANY)), varied(-1, 1, MANY)),
    )


@pytest.fixture(scope="module")
def ran(rig):
    simulations = [rig.start(engine) for engine in ENGINES]
    for simulation in simulations:
        for step, reward in REWARDS.items():
            simulation.reward(reward, at=step * DT)
        simulation.run(DURATION)
    return simulations


def test_a_long_term_rule_delivers_the_weight_as_it_has_decayed(rig, ran):
    group = rig.groups["forgetting"]
    weight, arrivals, delivered = group.weight.astype(float), 0, 0
    at_last_spike = weight
    for arrived, fired in zip(group.arrived[1:], group.fired[1:], strict=True):
        weight = weight * np.exp(-DT / group.each("tau"))
        delivered += weight * arrived
        weight = np.minimum(weight + 0.4 * arrived * (arrivals % 3 == 0), 1)
        weight, arrivals = np.maximum(weight - 0.05 * fired, 0), arrivals + arrived
        at_last_spike = np.where(arrived | fired, weight, at_last_spike)
    for simulation in ran:
        rig.assert_learned(simulation, "forgetting", (at_last_spike, group.by_target(delivered)))


def test_a_modulated_rule_is_paid_for_its_own_eligibility(rig, ran):
    expected = rig.groups["tagging"].follow(
        rewards=REWARDS, change=lambda is_post, *_: -0.08 if is_post else 0.1
    )
    for simulation in ran:
        rig.assert_learned(simulation, "tagging", expected)


def test_a_short_term_rule_delivers_its_share_and_never_more_than_the_weight(rig, ran):
    group, last, shares = rig.groups["tiring"], 0, 0
    for step in range(1, STEPS + 1):
        shares += np.minimum((step - last) * DT / group.each("recovery"), 1) * group.arrived[step]
        last = np.where(group.arrived[step], step, last)
    expected = group.weight, group.by_target(group.weight * shares)
    for simulation in ran:
        rig.assert_learned(simulation, "tiring", expected)


def test_both_engines_give_the_same_bits(ran):
    assert ran[0].output_sha256 == ran[1].output_sha256


class Truncating(Tiring):
    def init(self, weight):
        return Rested(weight, 0)

    def elapse(self, synapse, ms):
        return synapse._replace(rest=ms)

    def on_pre(self, synapse):
        return synapse

    def efficacy(self, synapse):
        return 1.0


class Untagged(Tagging):
    def init(self, weight):
        return Rested(weight, 0.0)


class Bare(Tiring):
    def init(self, weight):
        return weight


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Truncating(1.0), "Truncating.init makes rest a whole number"),
        (Untagged(vessel.Dopamine()), "Untagged.init must return .* 'eligibility'"),
        (Bare(1.0), "Bare.init must return a named tuple with a float32 'weight'"),
    ],
)
def test_a_mistake_in_a_rules_state_is_named(rule, message, engine):
    group = vessel.Synapses("n", "n", vessel.OneToOne(), weight=0.5, plasticity=rule)
    network = vessel.Network({"n": vessel.Population(vessel.LIF(), 3)}, {"g": group})
    with pytest.raises(vessel.InputError, match=message):
        vessel.Simulation(network, engine=engine).step()


class Diverging(Forgetting):
    def on_pre(self, synapse):
        arrivals = synapse.arrivals + 1
        return Counted(synapse.weight * jnp.sqrt(1.5 - arrivals.astype(float)), arrivals)


@pytest.mark.parametrize("options", [*ENGINES.values(), {"devices": 2}], ids=str)
def test_a_weight_that_becomes_nan_stops_the_run_and_names_its_group(options):
    populations = {
        "pre": vessel.Population(vessel.SpikeSource([0, 0], [1.0, 4.0]), 1),
        "post": vessel.Population(vessel.LIF(), 40),
    }
    group = vessel.Synapses(
        "pre", "post", vessel.AllToAll(), weight=0.5, delay=2.0, plasticity=Diverging(10.0)
    )
    simulation = vessel.Simulation(vessel.Network(populations, {"wild": group}, dt=DT), **options)
    with pytest.raises(vessel.SimulationError, match="group 'wild' is not finite at 6 ms"):
        simulation.run(10)
