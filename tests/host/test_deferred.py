"""Synapses that take their target's spikes late have the bits of those that take them at once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import vessel
from vessel import Indegree, PoissonSource, Population, Synapses, Uniform
from vessel.exact.clock import to_words
from vessel.host.layout import plastic_synapses
from vessel.values.parameters import replaced

RULE = vessel.STDP(a_plus=Uniform(0.01, 0.03), a_minus=0.02, w_max=2.0, update="weight_dependent")


def network(rule=RULE, kernel="delta", port=None):
    # Some targets fill their history between two arrivals, and others never fire.
    cells = vessel.LIF(kernel=kernel, bias=np.linspace(0, 120, 150), refractory=1.0)
    wiring = Synapses(
        "in",
        "out",
        Indegree(40),
        weight=Uniform(0, 1),
        delay=Uniform(1, 4),
        plasticity=rule,
        port=port,
    )
    sources = Population(PoissonSource(np.geomspace(1, 80, 50)), 50)
    return vessel.Network({"in": sources, "out": Population(cells, 150)}, {"w": wiring}, dt=1.0)


def defer(monkeypatch):
    monkeypatch.setattr(plastic_synapses, "_LEAST_DEFERRED", 0)
    monkeypatch.setattr(plastic_synapses, "_LEAST_DEFERRED_ROW", 0)


def eventful_run(threads, start):
    built = network()
    state = replaced(vessel.initial_state(built), clock=to_words(start))
    state.synapses["w"].records.last_update[:] = start % 2**32
    run, seen = vessel.Simulation(built, engine="host", threads=threads, state=state), []
    for act in (
        lambda: run.weights("w"),
        lambda: run.set_learning(False),
        lambda: run.set_learning(True),
        lambda: run.ablate("w", pre=range(20, 50, 2)),
        lambda: run.restore("w"),
        lambda: run.set("w", "a_minus", 0.05),
        lambda: run.set_weights("w", 0.5),
        lambda: run.record("w", "weight", interval=7),
        lambda: run.step(20).traces["w", "weight"].values,
    ):
        run.advance(150)
        seen.append(act())
    return seen, run


@pytest.mark.parametrize(("threads", "start"), [(1, 0), (3, 2**32 - 200)])
def test_deferring_changes_no_bit_whatever_is_done_to_the_run(monkeypatch, threads, start):
    expected, eager = eventful_run(threads, start)
    defer(monkeypatch)
    seen, deferred = eventful_run(threads, start)
    np.testing.assert_equal(seen, expected)
    assert deferred.output_sha256 == eager.output_sha256


def test_deferring_changes_no_bit_on_a_later_port(monkeypatch):
    def run():
        built = network(kernel="exponential", port="inh")
        assert built.synapses["w"].rows.target.min() >= 150
        simulation = vessel.Simulation(built, engine="host", threads=2)
        simulation.advance(400)
        return simulation.weights("w").tolist(), simulation.output_sha256

    expected = run()
    defer(monkeypatch)
    assert run() == expected


def test_a_tile_is_eager_only_while_its_targets_fire_less_than_its_sources(monkeypatch):
    def run():
        simulation, modes = vessel.Simulation(network(), engine="host", threads=1), []
        for sources, targets in [(0.0, 0.0), (600.0, -230.0), (0.0, 0.0)]:
            simulation.set_current("in", sources)
            simulation.set_current("out", targets)
            simulation.advance(200)
            scratch = simulation._timeline.engine._plastic["w"]._fields.get("scratch")
            modes.append(scratch is not None and scratch[0] == 1)
        simulation.reset()
        simulation.advance(50)
        return modes, simulation.output_sha256

    _, expected = run()
    defer(monkeypatch)
    assert run() == ([False, True, False], expected)


class Growth(NamedTuple):
    weight: float
    size: float


class Overflowing(vessel.LongTermRule):
    w_min: float = 0.0
    w_max: float = 1.0

    def init(self, weight):
        return Growth(weight, jnp.float32(1e30))

    def elapse(self, synapse, ms):
        return synapse

    def on_pre(self, synapse):
        return synapse

    def on_post(self, synapse):
        return synapse._replace(size=synapse.size * 1e30)


def test_an_overflow_that_was_deferred_is_reported_when_the_weights_are_read(monkeypatch):
    defer(monkeypatch)
    simulation = vessel.Simulation(network(Overflowing()), engine="host")
    simulation.silence("in")
    simulation.advance(10)
    with pytest.raises(vessel.SimulationError, match=r"group 'w' is not finite.*size"):
        simulation.weights("w")


class Recovering(Overflowing):
    def on_pre(self, synapse):
        return synapse._replace(size=jnp.float32(1e30))


def test_an_overflow_is_reported_although_the_next_arrival_would_hide_it(monkeypatch):
    defer(monkeypatch)
    populations = {
        "in": Population(vessel.SpikeSource([0], [8.0]), 1),
        "out": Population(vessel.LIF(kernel="delta"), 1),
    }
    wiring = Synapses("in", "out", vessel.AllToAll(), weight=0.1, plasticity=Recovering())
    simulation = vessel.Simulation(vessel.Network(populations, {"w": wiring}), engine="host")
    simulation.set("out", "v", 100.0)
    with pytest.raises(vessel.SimulationError, match=r"group 'w' is not finite at 8\.1 ms"):
        simulation.advance(20)
