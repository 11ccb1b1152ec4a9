import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from driving import Meter, start

import vessel
from vessel import InputError, Network, Population, SpikeSource, Synapses


def paired(rule):
    parts = {"cue": Population(SpikeSource([1], [1]), 2), "meter": Population(Meter(), ids=[7, 9])}
    link = Synapses("cue", "meter", vessel.AllToAll(), weight=1.0, plasticity=rule)
    return Network(parts, {"link": link}, dt=1.0)


def test_a_rules_variables_are_sampled_as_they_are_between_spikes(engine):
    dopamine = vessel.Dopamine(tau=10.0, tau_eligibility=50.0, baseline=0.25)
    rule = vessel.RewardSTDP(a_plus=0.5, a_minus=0.0, w_max=9.0, dopamine=dopamine)
    simulation = start(paired(rule), engine)
    for variable in ("pre_trace", "eligibility"):
        simulation.record("link", variable, pre=[1], interval=3)
    simulation.record("link", "dopamine", neurons=[9], interval=3)
    simulation.fire("meter", [9], at=3)
    simulation.reward(2.0, at=4)
    traces = simulation.run(30).traces
    trace, t = traces["link", "pre_trace"], np.arange(3, 31, 3)
    assert trace.neuron_ids.tolist() == [2, 3]
    assert trace.values[:, 0] == pytest.approx(np.exp(-(t - 2) / 20), rel=1e-5)
    eligibility = (t > 4) * 0.5 * math.exp(-2 / 20) * np.exp(-(t - 4) / 50)
    assert pytest.approx(np.outer([0, 1], eligibility)) == traces["link", "eligibility"].values.T
    level = 0.25 + (t >= 5) * 2 / 10 * np.exp(-(t - 5) / 10)
    assert traces["link", "dopamine"].values[:, 0] == pytest.approx(level, rel=1e-5)
    assert simulation.read("link", "eligibility")[3] == traces["link", "eligibility"].values[-1, 1]


@pytest.mark.parametrize("rule", [None, vessel.STDP(a_plus=0.5, a_minus=0.0, w_max=9.0)])
def test_recorded_weights_follow_learning_and_what_is_set(rule):
    simulation = start(paired(rule), "host")
    simulation.record("link", "weight", synapses=[3, 0], interval=2)
    simulation.fire("meter", at=2)
    simulation.set_weights("link", [4, 3, 2, 5], at=4)
    learned = 1 if rule is None else 1 + 0.5 * math.exp(-1 / 20)
    values = simulation.run(6).traces["link", "weight"].values
    assert values == pytest.approx(np.array([[1, 1], [1, learned], [4, 5]]))


class Weight(NamedTuple):
    weight: float


class Forgetting(vessel.LongTermRule):
    w_min: float = 0.0
    w_max: float = 1.0

    def init(self, weight):
        return Weight(weight)

    def elapse(self, synapse, ms):
        return Weight(synapse.weight * jnp.exp(-ms / 10))

    def on_pre(self, synapse):
        return synapse

    def on_post(self, synapse):
        return synapse


def test_a_weight_that_decays_is_reported_and_set_as_it_would_be_delivered():
    simulation = start(paired(Forgetting()), "host")
    simulation.run(10)
    assert simulation.read("link", "weight") == pytest.approx([math.exp(-1)] * 4)
    simulation.set_weights("link", 0.5)
    simulation.fire("cue", [0], at=18)
    simulation.run(10)
    assert simulation.read("meter") == pytest.approx([0.5 * math.exp(-1)] * 2, rel=1e-4)


def test_the_recorded_input_current_is_what_the_model_was_given(engine):
    inputs = {
        "noise": vessel.NoiseInput("meter", sd=1.0, neurons=[0], interval=2.0),
        "pulse": vessel.CurrentInput("meter", 3.0, neurons=[0, 70], start=2, stop=5),
        "spikes": vessel.PoissonInput("meter", 900.0, 1.0, neurons=[0]),
    }
    simulation = start(Network({"meter": Population(Meter(), 200)}, None, inputs, dt=1.0), engine)
    for variable in ("current", "input_current"):
        simulation.record("meter", variable, neurons=[0, 70, 199])
    simulation.set_current("meter", 0.5, [199])
    given, recorded = (trace.values for trace in simulation.run(600).traces.values())
    assert recorded.tolist() == given.tolist()
    assert recorded[:6, 1].tolist() == [0, 0, 3, 3, 3, 0]
    assert set(recorded[:, 2]) == {0.5}


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("link", "weight"), {"neurons": [7]}, "choose them with pre="),
        (("meter",), {"post": [7]}, "choose them with neurons="),
        (("link", "weight"), {"synapses": [4]}, "from 0 to 3"),
        (("link", "weight"), {"synapses": [-1]}, "from 0 to 3"),
        (("link", "weight"), {"synapses": [0], "pre": [1]}, "no synapse is chosen"),
        (("link", "dopamine"), {}, "unknown variable 'dopamine'"),
    ],
)
def test_a_recording_that_makes_no_sense_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        start(paired(None), "host").record(*arguments, **options)
