"""An export goes on from a run as the host engine does, or is refused by name."""

from typing import NamedTuple

import jax.numpy as jnp
import pytest
from driving import start
from export.compiling import BUILDS, on_the_host, on_this_machine
from export.networks import fixed_point

import vessel
from vessel import Population, Synapses


def brain(rule=None, model=None, **options):
    model = model or vessel.ELIF(window=20, bias=0.2)
    wiring = {"weight": vessel.Uniform(1, 4), "delay": vessel.Uniform(0.1, 2), "plasticity": rule}
    return vessel.Network(
        {"in": Population(vessel.PoissonSource(200), 20), "out": Population(model, 9, **options)},
        {"feed": Synapses("in", "out", vessel.Indegree(10), **wiring)},
    )


def exported(source, folder, steps=500, **options):
    vessel.export_c(source, folder, overwrite=True, **options)
    found = on_this_machine(folder, steps, BUILDS["unoptimised"])
    assert any(line.startswith(("out", "cells")) for line in found[0])
    return found


@pytest.mark.parametrize("kind", [vessel.STDP, vessel.RewardSTDP])
def test_learned_weights_give_the_spikes_of_the_host_with_learning_off(kind, tmp_path):
    network = brain(kind(a_plus=0.5, a_minus=0.3, w_max=6.0))
    simulation = start(network, "host")
    for _ in range(4):
        simulation.step(333)
        if kind is vessel.RewardSTDP:
            simulation.reward(1.0)
    assert (simulation.weights("feed") != network.group("feed").weights()).any()
    given = exported(simulation, tmp_path)
    assert exported(network, tmp_path, state=simulation.state) == given
    simulation.set_learning(False)
    assert given == on_the_host(simulation, 500)


@pytest.mark.parametrize("learning", [True, False])
def test_without_plastic_synapses_neurons_adapt_as_the_simulation_is_set(learning, tmp_path):
    simulation = start(brain(), "host")
    simulation.set_learning(learning)
    assert exported(simulation, tmp_path) == on_the_host(simulation, 500)


def test_held_and_scheduled_interventions_are_honoured(tmp_path):
    simulation = start(brain(), "host")
    simulation.step(17)
    simulation.set_current("out", 0.5, [1, 2])
    simulation.silence("in", range(5))
    simulation.ablate("feed", post=[3])
    simulation.fire("out", [3])
    simulation.set_current("in", 900.0, at=8)
    simulation.set_current("out", -0.2, [2], at=8)
    simulation.unsilence("in", [1], at=20)
    simulation.silence("out", at=30)
    simulation.unsilence("out", [0, 8], at=30)
    simulation.fire("out", [3, 8], at=41)
    assert exported(simulation, tmp_path) == on_the_host(simulation, 500)


def test_what_was_set_is_exported(tmp_path):
    simulation = start(brain(), "host")
    simulation.step(17)
    before = exported(simulation, tmp_path)
    simulation.set_weights("feed", simulation.weights("feed") * 1.5)
    simulation.set("out", "bias", vessel.Uniform(0, 0.4))
    simulation.set("in", "rate", 350.0)
    assert before != exported(simulation, tmp_path) == on_the_host(simulation, 500)


def test_normalised_weights_are_frozen_as_with_learning_off(tmp_path):
    rule = vessel.STDP(a_plus=0.5, a_minus=0.3, w_max=6.0)
    simulation = start(brain([rule, vessel.Normalisation(total=30.0, interval=5.0)]), "host")
    simulation.step(123)
    given = exported(simulation, tmp_path)
    simulation.set_learning(False)
    assert given == on_the_host(simulation, 500)


def test_a_model_from_derivatives_and_varying_inputs_give_the_spikes_of_the_host(tmp_path):
    inputs = {
        "noise": vessel.OUInput("cells", sd=200.0, tau=5.0, mean=700.0),
        "wave": vessel.SineInput("cells", amplitude=300.0, frequency=40.0),
        "drive": vessel.PoissonInput("cells", 900.0, weight=2.0, modulation=0.5, frequency=30.0),
    }
    network = vessel.Network({"cells": Population(vessel.AdEx(), 9)}, {}, inputs)
    assert exported(network, tmp_path) == on_the_host(start(network, "host"), 500)


def test_the_noise_goes_on_past_2_to_the_32_steps(tmp_path):
    network = brain()
    state = vessel.initial_state(network, seed=2**40 + 5, step=2**32 - 200)
    expected = on_the_host(start(network, "host", state=state), 500)
    assert exported(network, tmp_path, state=state) == expected


def test_a_fixed_point_current_must_be_a_whole_count(tmp_path):
    simulation = start(fixed_point(), "host")
    simulation.set_current("cells", 0.375, [4])
    assert exported(simulation, tmp_path, 50) == on_the_host(simulation, 50)
    simulation.set_current("cells", 0.1)
    with pytest.raises(vessel.InputError, match=r"'cells' .* 2\*\*-16; round it"):
        vessel.export_c(simulation, tmp_path / "other")


@pytest.mark.parametrize(
    ("name", "act"),
    [
        ("reset", lambda simulation: simulation.reset(at=5)),
        ("ablated", lambda simulation: simulation.ablate("feed", at=5)),
        ("set", lambda simulation: simulation.set_weights("feed", 1.0, at=5)),
        ("learning", lambda simulation: simulation.set_learning(False, at=5)),
    ],
)
def test_other_scheduled_interventions_are_refused(name, act, tmp_path):
    simulation = start(brain(), "host")
    act(simulation)
    with pytest.raises(vessel.InputError, match=f"'{name}' at 5 ms cannot be exported"):
        vessel.export_c(simulation, tmp_path)


class Fading(vessel.STDP):
    def delivered_weight(self, synapse):
        return synapse.weight * 0.5


class Unusual(vessel.LIF):
    def margin(self, c, state):
        return jnp.arctan(state.v)


class Gate(NamedTuple):
    weight: float
    s: float


class Gated(vessel.SynapseModel):
    def init(self, weight):
        return Gate(weight, 0.0 * weight)

    def on_step(self, synapse, dt):
        return synapse._replace(s=synapse.s + dt * (1 - synapse.s))

    def output(self, synapse):
        return synapse.weight * synapse.s


def with_gap_junctions():
    junctions = vessel.GapJunctions("cells", "cells", vessel.Indegree(2), weight=0.1)
    return vessel.Network({"cells": Population(vessel.LIF(), 9)}, {"gap": junctions})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: brain(vessel.TsodyksMarkram()), r"synapses.feed: .*TsodyksMarkram .* short-term"),
        (lambda: brain(Fading(a_plus=1, a_minus=1, w_max=6.0)), r"synapses.feed: .*Fading"),
        (lambda: brain(precision="half"), "populations.out: half precision"),
        (lambda: brain(model=Unusual()), "populations.out cannot .* primitive 'atan'"),
        (lambda: brain(Gated()), "synapses.feed: .*Gated"),
        (with_gap_junctions, "synapses.gap: .*CouplingGroup"),
        (lambda: "celegans", "give a Network"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name_and_nothing_is_written(
    build, message, tmp_path
):
    with pytest.raises(vessel.InputError, match=message):
        vessel.export_c(build(), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_state_goes_only_with_its_own_network(tmp_path):
    network = brain()
    with pytest.raises(vessel.InputError, match="belongs to a network with another dt"):
        vessel.export_c(fixed_point(), tmp_path, state=vessel.initial_state(network))
    with pytest.raises(vessel.InputError, match="state= goes with a Network"):
        vessel.export_c(start(network, "host"), tmp_path, state=vessel.initial_state(network))
