import functools

import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import Network, Population, Synapses


@functools.cache
def network():
    populations = {
        "given": Population(vessel.SpikeSource([0, 0], [0, 12]), 1),
        "cells": Population(vessel.LIF(bias=vessel.Uniform(14, 40), refractory=1.0), 30),
    }
    rule = vessel.STDP(a_plus=0.3, a_minus=0.3, w_max=9.0)
    synapses = {
        "feed": Synapses("given", "cells", vessel.AllToAll(), weight=20.0, delay=2.0),
        "loop": Synapses(
            "cells",
            "cells",
            vessel.Indegree(5),
            weight=4.0,
            delay=vessel.Uniform(0.1, 3),
            plasticity=rule,
        ),
    }
    inputs = {"pulses": vessel.CurrentInput("cells", 9.0, start=3, stop=8, period=11)}
    return Network(populations, synapses, inputs)


@pytest.mark.parametrize("first", [2**31 - 301, 2**32 - 301])
def test_a_clock_that_passes_32_bits_gives_the_same_dynamics_and_the_right_stamps(engine, first):
    early, late = (
        start(network(), engine, state=vessel.initial_state(network(), step=step))
        for step in (0, first)
    )
    for simulation in (early, late):
        simulation.set_current("cells", 0.5)
    expected, spikes = (each.run(60).spikes["cells"] for each in (early, late))
    assert len(expected) > 50
    assert events(spikes) == [(step + first, cell) for step, cell in events(expected)]
    assert spikes.t_ms.tolist() == [(step + first) / 10 for step in expected.steps.tolist()]
    assert late.n_steps == first + 600
    np.testing.assert_allclose(late.weights("loop"), early.weights("loop"), rtol=1e-6)
    np.testing.assert_allclose(late.read("cells"), early.read("cells"), rtol=1e-6)


@pytest.mark.parametrize(("dt", "duration"), [(0.1, 25), (0.3, 75), (0.025, 6.25)])
def test_a_duration_of_250_steps_takes_250_steps(engine, dt, duration):
    counter = Population(vessel.FixedPointIF(bias=1, v_threshold=1000), 1)
    simulation = start(Network({"counter": counter}, dt=dt), engine)
    assert simulation.run(duration).duration == simulation.t_ms == duration
    simulation.run(250 * dt)
    assert simulation.read("counter").tolist() == [500]


def test_100_runs_of_1_ms_with_changing_input_give_the_bits_of_one_run(engine):
    currents = np.random.default_rng(0).normal(0, 20, (100, 30))
    pieces, whole = start(network(), engine), start(network(), engine)
    for ms, current in enumerate(currents):
        pieces.set_current("cells", current)
        pieces.run(1)
        whole.set_current("cells", current, at=ms)
    whole.run(100)
    assert pieces.output_sha256 == whole.output_sha256


def test_currents_set_between_runs_give_the_bits_of_a_table_of_them(engine):
    currents = np.random.default_rng(0).normal(20, 20, (100, 30))
    cells = {"cells": network().populations["cells"]}
    table = vessel.CurrentInput("cells", currents, times=np.arange(100))
    pieces, whole = start(Network(cells), engine), start(Network(cells, {}, {"i": table}), engine)
    for current in currents:
        pieces.set_current("cells", current)
        pieces.run(1)
    assert whole.run(100).n_spikes > 100
    assert pieces.output_sha256 == whole.output_sha256
