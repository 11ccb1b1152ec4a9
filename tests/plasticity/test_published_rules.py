"""The triplet, inhibitory and power-law rules, against sums over pairs and triplets."""

import functools

import jax
import numpy as np
import pytest
from learning_rig import DT, DURATION, ENGINES, FEW, MANY, Rig, Tally, varied

import vessel
from vessel import InhibitorySTDP, PowerLawSTDP, TripletSTDP


def earlier(group, of_post, before, step, at, tau):
    """`exp(-age / tau)` of one side's spikes before a step, summed, or of the latest only."""
    spikes = (group.fired if of_post else group.arrived)[:before, at]
    terms = spikes * np.exp((np.arange(before)[:, None] - step) * DT / group.each(tau)[at])
    is_nearest = getattr(group.rule, "pairing", "all") == "nearest"
    return terms.max(axis=0) if is_nearest else terms.sum(axis=0)


def pairs(group, is_post, step, at, tau):
    return earlier(group, not is_post, step + is_post, step, at, tau)


def triplet(group, is_post, step, at, weight):
    side, slow, sign = ("plus", "tau_y", 1) if is_post else ("minus", "tau_x", -1)
    own = earlier(group, is_post, step, step, at, slow)
    amplitude = group.each(f"a2_{side}")[at] + group.each(f"a3_{side}")[at] * own
    amplitude *= sign * group.rule.learning_rate
    return amplitude * pairs(group, is_post, step, at, f"tau_{side}")


def inhibitory(group, is_post, step, at, weight):
    alpha = 2 * group.each("target_rate")[at] * group.each("tau")[at] / 1000
    change = group.rule.learning_rate * (
        pairs(group, is_post, step, at, "tau") - alpha * (not is_post)
    )
    return -change if group.rule.w_min < 0 else change


def power_law(group, is_post, step, at, weight):
    rule, mu = group.rule, group.each("mu")[at]
    side, factor = ("minus", -rule.alpha * weight)
    if is_post:
        side, factor = "plus", rule.w_0 ** (1 - mu) * weight**mu
    return rule.learning_rate * factor * pairs(group, is_post, step, at, f"tau_{side}")


AMPLITUDES = {"a2_plus": 0.03, "a3_plus": 0.02, "a2_minus": 0.04, "a3_minus": 0.01}
GROUPS = {
    "triplet": (
        triplet,
        TripletSTDP(**AMPLITUDES, tau_x=varied(20, 200, MANY), w_max=1),
        varied(0, 1, MANY),
    ),
    "triplet_nearest_negative": (
        triplet,
        TripletSTDP(**AMPLITUDES, pairing="nearest", learning_rate=-2, w_min=-2, w_max=0),
        varied(-2, -0.1, FEW),
    ),
    "inhibitory_negative": (
        inhibitory,
        InhibitorySTDP(learning_rate=0.05, target_rate=varied(5, 90, FEW), w_min=-1),
        varied(-1, -0.01, FEW),
    ),
    "inhibitory_conductance": (
        inhibitory,
        InhibitorySTDP(learning_rate=0.05, target_rate=60, tau=varied(5, 30, FEW), w_max=1),
        varied(0, 1, FEW),
    ),
    "power_law": (
        power_law,
        PowerLawSTDP(alpha=0.6, w_0=0.3, mu=np.arange(FEW) % 4 / 3, tau_minus=30, w_max=2),
        varied(0, 1, FEW) * (np.arange(FEW) > 10),
    ),
}


@pytest.fixture(scope="module")
def rig():
    return Rig(**{name: given[1:] for name, given in GROUPS.items()})


@pytest.fixture(scope="module")
def ran(rig):
    simulations = {engine: rig.start(engine) for engine in ENGINES}
    for simulation in simulations.values():
        simulation.run(DURATION)
    return simulations


@pytest.mark.parametrize("name", GROUPS)
def test_the_weights_equal_a_sum_over_pairs_and_triplets(rig, ran, name):
    group = rig.groups[name]
    expected = group.follow(change=functools.partial(GROUPS[name][0], group))
    assert np.abs(expected[0] - group.weight).mean() > 0.05
    for simulation in ran.values():
        rig.assert_learned(simulation, name, expected)


def test_the_engines_give_the_same_bits(ran):
    assert ran["host"].output_sha256 == ran["device"].output_sha256


def test_a_saved_network_goes_on_learning_with_the_same_bits(rig, ran, tmp_path):
    first = rig.start("host")
    first.run(DURATION / 2)
    vessel.save_network(rig.network, tmp_path / "half.npz", state=first.state)
    network, state, _ = vessel.load_network(tmp_path / "half.npz", models=[Tally])
    second = vessel.Simulation(network, state=state, engine="host")
    second.run(DURATION / 2)
    for name in GROUPS:
        np.testing.assert_array_equal(second.weights(name), ran["host"].weights(name))


# Wang et al. (2005), as Pfister and Gerstner fit them: the times of the presynaptic and the
# postsynaptic spikes, and the mean and standard error of the change after 60 repeats at 1 Hz.
HIPPOCAMPUS = [
    ([0], [10], 0.25, 0.05),
    ([0], [-10], -0.17, 0.05),
    ([2.5, -91], [-2.5, -86], -0.003, 0.03),
    ([2.5, 81.2], [-2.5, 86.2], 0.06, 0.04),
    ([2.5, 17.5], [-2.5, 22.5], 0.21, 0.04),
    ([-5, 5], [0], -0.01, 0.04),
    ([-10, 10], [0], 0.03, 0.04),
    ([-15, 5], [0], 0.01, 0.03),
    ([-5, 15], [0], 0.24, 0.06),
    ([0], [-5, 5], 0.33, 0.04),
    ([0], [-10, 10], 0.34, 0.04),
    ([0], [-5, 15], 0.22, 0.08),
    ([0], [-15, 5], 0.29, 0.05),
]


def test_the_hippocampal_presets_have_about_the_papers_fitting_errors():
    pre, post, mean, error = zip(*HIPPOCAMPUS, strict=True)

    def source(patterns, start):
        spikes = [
            (k, start + 1000 * n + t)
            for k, ts in enumerate(patterns)
            for t in ts
            for n in range(60)
        ]
        return vessel.Population(vessel.SpikeSource(*zip(*spikes, strict=True)), len(patterns))

    rules = {n: TripletSTDP.preset(n, w_max=3) for n in TripletSTDP.presets if "hippocampus" in n}
    groups = {
        name: vessel.Synapses("pre", "post", vessel.OneToOne(), weight=1, plasticity=rule)
        for name, rule in rules.items()
    }
    network = vessel.Network({"pre": source(pre, 99.5), "post": source(post, 100)}, groups, dt=0.5)
    simulation = vessel.Simulation(network, engine="host")
    simulation.advance(60_000)
    errors = [(((simulation.weights(name) - 1 - mean) / error) ** 2).mean() for name in rules]
    # The paper's constants have two digits.
    np.testing.assert_allclose(errors, [2.9, 3.4, 2.9, 2.9], rtol=0.1)


@pytest.mark.parametrize(
    ("bounds", "port"), [({"w_min": -5}, None), ({"w_max": 5}, "inh")], ids=["negative", "positive"]
)
def test_inhibition_brings_a_neuron_near_its_target_rate(bounds, port):
    rule = InhibitorySTDP(learning_rate=0.002, target_rate=20, **bounds)
    inhibition = vessel.Synapses(
        "inputs", "cells", vessel.AllToAll(), weight=0.0, plasticity=rule, port=port
    )
    populations = {
        "inputs": vessel.Population(vessel.PoissonSource(10.0), 200),
        "cells": vessel.Population(vessel.ConductanceLIF(bias=60.0), 1),
    }
    simulation = vessel.Simulation(vessel.Network(populations, {"inh": inhibition}), engine="host")
    assert simulation.run(100).rates["cells"] > 60
    simulation.advance(5000)
    # Inhibition makes pairs rarer than chance, so the rate settles a little above the target.
    assert 20 < simulation.run(10_000).rates["cells"] < 24


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TripletSTDP(w_max=1, tau_y=0), "tau_y must be positive"),
        (lambda: TripletSTDP(w_max=1, pairing="near"), "nearest"),
        (lambda: TripletSTDP.preset("hipocampus", w_max=1), "hippocampus"),
        (lambda: InhibitorySTDP(learning_rate=0.1), "w_max must be positive, or w_min negative"),
        (
            lambda: InhibitorySTDP(learning_rate=0.1, w_min=-1, w_max=1),
            "w_max must be zero or less",
        ),
        (lambda: InhibitorySTDP(learning_rate=-0.1, w_min=-1), "learning_rate must be zero or"),
        (lambda: PowerLawSTDP(w_min=-1, w_max=0), "w_min must be zero or more"),
        (lambda: PowerLawSTDP(w_max=1, w_0=0), "w_0 must be positive"),
    ],
)
def test_bad_constants_are_refused(make, message):
    with pytest.raises(vessel.InputError, match=message):
        group = vessel.Synapses("n", "n", vessel.OneToOne(), weight=0, plasticity=make())
        vessel.Network({"n": vessel.Population(vessel.LIF(kernel="delta"), 2)}, {"g": group})


def test_the_inhibitory_rule_does_not_reach_the_excitatory_port_by_default():
    rule = InhibitorySTDP(learning_rate=0.1, w_max=1)
    group = vessel.Synapses("n", "n", vessel.OneToOne(), weight=0, plasticity=rule)
    with pytest.raises(vessel.InputError, match="would excite; name an inhibitory port"):
        vessel.Network({"n": vessel.Population(vessel.ConductanceLIF(), 2)}, {"g": group})


def test_the_power_laws_gradient_is_its_closed_form_and_finite_at_zero():
    rule = PowerLawSTDP(w_max=9)

    def potentiated(weight):
        return rule.on_post(rule.on_pre(rule.init(weight))).weight

    slopes = jax.vmap(jax.grad(potentiated))(np.float32([0, 2]))
    np.testing.assert_allclose(slopes, [1, 1 + 0.1 * 0.4 * 2**-0.6], rtol=1e-6)
