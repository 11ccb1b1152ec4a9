import math
import pickle
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import Meter, start

import vessel
from vessel import InputError, Network, Population, Simulation, SpikeSource, Synapses, Uniform

STDP = vessel.STDP(a_plus=0.5, a_minus=0.0, w_max=9.0)


class Gate(NamedTuple):
    weight: float
    s: float


class Saturating(vessel.SynapseModel):
    tau: float = 10.0

    def init(self, weight):
        return Gate(weight, 0.0)

    def on_step(self, synapse, dt):
        return synapse._replace(s=synapse.s * (1 - dt / self.tau))

    def on_pre(self, synapse):
        return synapse._replace(s=synapse.s + 0.5 * (1 - synapse.s))

    def output(self, synapse, post):
        return synapse.weight * synapse.s * (1.0 - post.v)


class Hebbian(vessel.SynapseModel):
    w_min: float = 0.0
    w_max: float = 5.0

    def init(self, weight):
        return Gate(weight, 0.0)

    def on_step(self, synapse, dt, pre, post, random):
        change = dt * 1e-5 * (pre.v + 65) * (post.v + 65)
        return Gate(synapse.weight + change, synapse.s + random.normal())

    def on_post(self, synapse, random):
        return synapse._replace(s=synapse.s + random.uniform())


class Seen(NamedTuple):
    weight: float
    source: float
    before: float
    after: float


class Looking(vessel.LongTermRule):
    w_min: float = 0.0
    w_max: float = 99.0

    def init(self, weight):
        return Seen(weight, 0.0, 0.0, 0.0)

    def elapse(self, synapse, ms):
        return synapse

    def on_pre(self, synapse, pre, post):
        return synapse._replace(source=pre.v, before=post.v)

    def on_post(self, synapse, post):
        return synapse._replace(after=post.v)


class Trace(vessel.ODENeuron):
    ports = ("d",)

    def initial(self):
        return {"v": 0.0, "d": 0.0}

    def derivatives(self, s, inputs):
        return {"v": inputs.current, "d": -s.d / 10}


def onto(model, rule, times=(1, 1, 3), **options):
    parts = {"cue": Population(SpikeSource([0, 1, 1], times), 2), "cell": Population(model, 1)}
    link = Synapses(
        "cue", "cell", vessel.AllToAll(), **{"weight": [1, 2], "plasticity": rule} | options
    )
    return Network(parts, {"link": link}, dt=1.0)


def saturating(weights, steps):
    v, s = 0.0, np.zeros(2)
    for step in range(1, steps + 1):
        v, s = v + (1 - v) * (weights @ s) / 10, s * 0.9
        s += 0.5 * (1 - s) * np.array([step == 2, step in (2, 4)])
    return v, s


def test_a_stepping_synapse_gives_its_output_as_a_current(engine):
    simulation = start(onto(Trace(), Saturating(), weight=[0.1, 0.2]), engine)
    simulation.run(12)
    v, s = saturating(np.array([1, 2]), 12)
    assert simulation.read("cell").item() == pytest.approx(v, rel=1e-5)
    assert simulation.read("link", "s") == pytest.approx(s, rel=1e-5)
    assert simulation.read("cell", "d").item() == 0


def test_the_gradient_passes_through_a_stepping_synapse():
    network = onto(Trace(), Saturating(), weight=[0.1, 0.2])

    def final(weight):
        edited = eqx.tree_at(lambda n: n.synapses["link"].weight, network, weight)
        return vessel.device.run(edited, vessel.initial_state(edited), 12)[0].neurons["cell"].v[0]

    moved = [saturating(np.array([1, 2]) + h, 12)[0] for h in 1e-5 * np.eye(2)]
    expected = (np.array(moved) - saturating(np.array([1, 2]), 12)[0]) / 1e-6
    assert jax.grad(final)(jnp.array([0.1, 0.2])) == pytest.approx(expected, rel=1e-3)


def test_an_output_reaches_the_port_that_is_named():
    simulation = start(onto(Meter(), Saturating(), port="inh"), "host")
    simulation.run(3)
    assert [simulation.read("cell", name).item() for name in ("exc", "inh", "current")] == [
        0,
        1.5,
        0,
    ]


def test_a_rule_reads_its_neurons_at_the_start_of_the_step_and_after_the_reset(engine):
    cells = Population(vessel.LIF(kernel="delta", bias=[10.0, 0.0], v_reset=-80.0), 2)
    link = Synapses(
        "cells", "cells", vessel.Edges([0], [1]), weight=20.0, delay=3, plasticity=Looking()
    )
    simulation = start(Network({"cells": cells}, {"link": link}, dt=1.0), engine)
    simulation.fire("cells", [0])
    simulation.run(9)
    seen = [simulation.read("link", name).item() for name in ("source", "before", "after")]
    assert seen == pytest.approx([-55 - 10 * math.exp(-3 / 15), -65, -80])


def test_dopamine_from_a_variable_of_the_target_moves_the_weight(engine):
    dopamine = vessel.Dopamine(variable="d", tau_eligibility=1e6, interval=1.0)
    rule = vessel.RewardSTDP(a_plus=1.0, a_minus=0.0, w_max=99.0, dopamine=dopamine)
    parts = {"cue": Population(SpikeSource([0, 1], [1, 10]), 2), "cells": Population(Trace(), 2)}
    groups = {
        "link": Synapses("cue", "cells", vessel.Edges([0, 0], [0, 1]), weight=0.0, plasticity=rule),
        "teacher": Synapses("cue", "cells", vessel.Edges([1], [1]), weight=0.5),
    }
    simulation = start(Network(parts, groups, dt=1.0), engine)
    simulation.fire("cells", at=1)
    simulation.run(11)
    assert simulation.read("link", "dopamine").tolist() == [0, 0.5]
    simulation.run(200)
    assert simulation.weights("link") == pytest.approx([0, 0.5 * 10], rel=1e-3)


def test_a_source_of_spikes_can_be_a_plastic_groups_target(engine):
    network = onto(SpikeSource([0], [7]), STDP)
    simulation = start(network, engine)
    assert simulation.run(9).spikes["cell"].t_ms.tolist() == [7]
    first, second = 0.5 * np.exp(-np.array([5, 3]) / 20)
    assert simulation.weights("link") == pytest.approx([1 + first, 2 + first + second])


def test_short_term_and_long_term_rules_act_together(engine):
    rules = [STDP, vessel.TsodyksMarkram(release=0.5, tau_recovery=10.0)]
    simulation = start(onto(Meter(), rules), engine)
    simulation.record("cell")
    simulation.fire("cell", at=2)
    simulation.set("link", "release", 0.5, at=1)
    delivered = simulation.run(4).voltages["cell"].values[:, 0]
    weight, resources = 2 + 0.5 * math.exp(-1 / 20), 1 - 0.5 * math.exp(-2 / 10)
    assert delivered == pytest.approx([0, 1.5, 0, weight * 0.5 * resources])
    assert pickle.loads(pickle.dumps(simulation)).output_sha256 == simulation.output_sha256


def test_normalisation_scales_the_weights_onto_each_target_unless_learning_is_off():
    simulation = start(onto(Meter(), [STDP, vessel.Normalisation(6.0, interval=5)]), "host")
    simulation.record("link", "weight")
    simulation.set_weights("link", [1, 3], at=5)
    simulation.set_learning(False, at=5)
    simulation.set_learning(True, at=10)
    weights = simulation.run(15).traces["link", "weight"].values
    assert weights[[3, 4, 9, 14]].tolist() == [[1, 2], [2, 4], [1, 3], [1.5, 4.5]]


def test_all_of_these_together_give_the_same_bits_on_threads_the_device_and_shards(tmp_path):
    def link(rule, **options):
        options = {"weight": Uniform(0.5, 1), "delay": Uniform(0.1, 0.4)} | options
        return Synapses("cells", "cells", vessel.Probability(0.05), plasticity=rule, **options)

    network = Network(
        {"cells": Population(vessel.LIF(bias=Uniform(20, 40), v_init=Uniform(-65, -50)), 150)},
        {
            "gated": link(Saturating(), weight=0.01),
            "hebbian": link([Hebbian(), vessel.TsodyksMarkram(), vessel.Normalisation(5.0, 2.0)]),
            "looking": link(Looking()),
        },
    )
    hashes = set()
    for options in ({"engine": "device"}, {"devices": 2}, {"threads": 1}, {"threads": 3}):
        simulation = Simulation(network, **options)
        simulation.ablate("hebbian", pre=range(9))
        assert simulation.run(20).n_spikes > 100
        hashes.add(simulation.output_sha256)
    assert len(hashes) == 1
    kept = network.edges("hebbian")["pre"] >= 9
    noise = simulation.read("hebbian", "s")
    assert noise.std() == pytest.approx(200**0.5, rel=0.1)
    totals = np.bincount(
        network.edges("hebbian")["post"][kept], simulation.weights("hebbian")[kept]
    )
    assert totals[totals > 0] == pytest.approx(5, rel=1e-5)
    vessel.save_network(network, tmp_path / "all.npz", state=simulation.state)
    saved = vessel.load_network(tmp_path / "all.npz", models=[Saturating, Hebbian, Looking])
    assert (
        Simulation(saved.network, state=saved.state).read("hebbian", "s").tolist() == noise.tolist()
    )


class Stepping(vessel.STDP):
    def on_step(self, synapse, dt):
        return synapse


@pytest.mark.parametrize(
    ("model", "rule", "message"),
    [
        (vessel.LIF(), [STDP, STDP], "one rule that changes the weights"),
        (vessel.LIF(), vessel.Normalisation(1.0), "one rule that changes the weights"),
        (vessel.LIF(), [STDP, vessel.Normalisation(1.0, interval=0.1)], "1 to 65,536 steps"),
        (vessel.LIF(), Looking(), "unknown presynaptic variable 'v'"),
        (vessel.LIF(), Stepping(a_plus=1, a_minus=1, w_max=9), "on_step would never be called"),
        (vessel.FixedPointIF(), Saturating(), "fixed-point"),
        (SpikeSource(), Saturating(), "takes no current"),
        (SpikeSource(), None, "takes no synaptic input"),
    ],
)
def test_a_rule_that_cannot_act_is_refused(model, rule, message):
    with pytest.raises(InputError, match=message):
        start(onto(model, rule), "host")


class Exploding(vessel.ODENeuron):
    rate: float

    def initial(self):
        return {"v": 0.0, "x": 1.0}

    def derivatives(self, s, inputs):
        return {"v": s.x, "x": self.rate * s.x}


def test_a_state_that_is_not_finite_is_reported_with_its_neuron_and_variable(engine):
    network = Network({"cells": Population(Exploding([0, 1e9, 1e8]), ids=["a", "b", "c"])}, dt=1.0)
    with pytest.raises(vessel.SimulationError, match=r"at 5 ms \(x of neuron 'b'\)"):
        start(network, engine).run(50)
