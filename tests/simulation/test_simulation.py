import functools

import equinox as eqx
import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import InputError, Network, Population, Synapses

NAMES = [f"n{number}" for number in range(40)]


@functools.cache
def noisy(unrelated=False):
    populations = {"cells": Population(vessel.LIF(bias=vessel.Uniform(8, 16)), ids=NAMES)}
    delay, weight = vessel.Uniform(0.1, 5), vessel.Normal(0, 3)
    synapses = {"loop": Synapses("cells", "cells", vessel.Indegree(30), weight=weight, delay=delay)}
    inputs = {"noise": vessel.NoiseInput("cells", 20.0, 5.0, interval=0.7)}
    if unrelated:
        populations = {
            "a": Population(vessel.PoissonSource(vessel.Uniform(0, 99)), 9)
        } | populations
        populations["b"] = Population(vessel.Izhikevich(), 5)
        synapses = {"a": Synapses("a", "b", vessel.Indegree(3), weight=weight)} | synapses
        inputs = {"a": vessel.NoiseInput("b", 1.0)} | inputs
    return Network(populations, synapses, inputs, seed=3)


@functools.cache
def unbroken():
    simulation = start(noisy(), "host")
    simulation.record("cells")
    return simulation.run(100), simulation.output_sha256


def test_every_way_of_advancing_gives_the_same_run(engine):
    simulation = start(noisy(), engine)
    parts = [simulation.run(0), simulation.step(), simulation.step(99), *simulation.chunks(90)]
    result = vessel.Result.join(parts)
    assert events(result.spikes["cells"]) == events(unbroken()[0].spikes["cells"])
    assert (simulation.engine, simulation.n_steps, simulation.t_ms) == (engine, 1000, 100)
    forgetful = start(noisy(), engine)
    forgetful.advance(100)
    assert simulation.output_sha256 == forgetful.output_sha256 == unbroken()[1]


def test_a_result_gives_times_ids_counts_and_rates():
    source = vessel.SpikeSource(["b", "a", "b"], [0.3, 0.3, 7])
    result = start(Network({"given": Population(source, ids=["a", "b", "c"])}), "host").run(10)
    spikes = result.spikes["given"]
    assert (spikes.t_ms.tolist(), spikes.neuron_ids.tolist()) == ([0.3, 0.3, 7], ["a", "b", "b"])
    assert spikes.counts().tolist() == [1, 2, 0]
    assert spikes.of("b").t_ms.tolist() == [0.3, 7]
    assert (result.duration, result.n_spikes, result.rates) == (
        10,
        3,
        {"given": pytest.approx(100)},
    )


def test_a_raster_has_a_mark_for_each_spike(tmp_path):
    spikes = unbroken()[0].spikes["cells"]
    figure = unbroken()[0].plot_raster(tmp_path / "raster.png")
    marks = figure.axes[0].lines[0].get_xydata().tolist()
    assert sorted(map(tuple, marks)) == list(zip(spikes.t_ms, spikes.indices, strict=True))
    assert (tmp_path / "raster.png").read_bytes().startswith(b"\x89PNG")


def test_a_state_with_spikes_in_flight_goes_on_on_the_other_engine(engine):
    first = start(noisy(), engine)
    early = first.run(40.3)
    assert early.spikes["cells"].t_ms[-1] > 39
    second = start(noisy(), {"host": "device", "device": "host"}[engine], state=first.state)
    whole = vessel.Result.join([early, second.run(59.7)])
    assert events(whole.spikes["cells"]) == events(unbroken()[0].spikes["cells"])
    assert np.array_equal(second.read("cells"), unbroken()[0].voltages["cells"].values[-1])


def test_reading_and_overwriting_what_was_read_change_nothing(engine):
    simulation = start(noisy(), engine)
    for _ in range(4):
        simulation.run(25)
        simulation.read("cells")[:] = 0
        simulation.weights("loop")[:] = 0
        simulation.state.neurons["cells"].exc[:] = 0
    assert simulation.output_sha256 == unbroken()[1]


def test_samples_fall_on_multiples_of_the_interval_whenever_recording_starts(engine):
    simulation = start(noisy(), engine)
    assert simulation.run(1).voltages == {}
    simulation.record("cells", neurons=["n30", "n2"], interval=0.7)
    trace = vessel.Result.join([simulation.run(ms) for ms in (0.2, 0.2, 98.6)]).voltages["cells"]
    assert trace.neuron_ids.tolist() == ["n2", "n30"]
    assert trace.steps.tolist() == list(range(14, 1001, 7))
    assert np.array_equal(trace.values, unbroken()[0].voltages["cells"].values[13::7, [2, 30]])


def test_an_unrelated_population_changes_no_other_stream(engine):
    simulation = start(noisy(unrelated=True), engine)
    assert events(simulation.run(100).spikes["cells"]) == events(unbroken()[0].spikes["cells"])
    assert np.array_equal(simulation.read("cells"), unbroken()[0].voltages["cells"].values[-1])


def test_another_seed_of_the_state_gives_other_noise(engine):
    simulation = start(noisy(), engine, state=vessel.initial_state(noisy(), seed=4))
    assert events(simulation.run(100).spikes["cells"]) != events(unbroken()[0].spikes["cells"])


def test_a_state_that_stops_being_finite_is_named_with_its_time(engine):
    # Euler's method multiplies u by 1 - a dt = -9 in each step, until float32 ends.
    populations = {"calm": Population(vessel.Izhikevich(), 3)}
    populations["wild"] = Population(vessel.Izhikevich(a=[0.02, 10], b=0, d=0, u_init=-1), 2)
    simulation = start(Network(populations, dt=1.0), engine)
    u, v, steps = np.float32(-1), np.float32(-65), 0
    with np.errstate(all="ignore"):
        while np.isfinite([u, v]).all():
            v = np.float32(-65) if v >= 30 else v
            v, u, steps = v + ((0.04 * v + 5) * v + 140 - u), u - 10 * u, steps + 1
    with pytest.raises(vessel.SimulationError, match=f"'wild' is not finite at {steps} ms"):
        simulation.run(1000)
    with pytest.raises(vessel.SimulationError, match="cannot go on"):
        simulation.step()


def test_a_closed_simulation_can_be_read_but_not_run():
    with start(noisy(), "host") as simulation:
        simulation.run(100)
    assert simulation.output_sha256 == unbroken()[1]
    with pytest.raises(vessel.SimulationError, match="closed"):
        simulation.run(1)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda s: s.run(-1), "duration must be finite and not negative"),
        (lambda s: s.run("10"), "duration must be a finite number"),
        (lambda s: s.step(1.5), "steps must be a whole number"),
        (lambda s: s.read("cell"), "did you mean 'cells'"),
        (lambda s: s.read("cells", "u"), "choose from v, countdown, exc, inh"),
        (lambda s: s.weights("lop"), "did you mean 'loop'"),
        (lambda s: s.record("cells", interval=0.01), "dt = 0.1"),
        (lambda s: s.record("cells", neurons=["n40"]), "unknown neuron 'n40'"),
        (lambda s: s.set_current("cells", [1, 2]), "needs one value or 40"),
        (lambda s: s.set_current("cells", np.full(40, np.nan)), "must be finite"),
        (lambda s: s.silence("cells", at=0.5), "0.5 ms is in the past"),
        (lambda s: s.reward(1.0), "none takes a reward"),
        (lambda s: vessel.Simulation(s.network, engine="gpu"), "choose from auto, host, device"),
        (lambda s: vessel.Simulation(s.network, threads=0), "threads must be"),
        (lambda s: vessel.Simulation(s.network, engine="device", threads=2), "host engine"),
        (lambda s: start(noisy(unrelated=True), "host", state=s.state), "another network"),
    ],
)
def test_a_mistake_is_named_and_the_run_goes_on_unharmed(mistake, cause):
    simulation = start(noisy(), "host")
    simulation.run(1)
    with pytest.raises(InputError, match=cause):
        mistake(simulation)
    simulation.run(99)
    assert simulation.output_sha256 == unbroken()[1]


@pytest.mark.parametrize(
    ("where", "damage", "cause"),
    [
        (lambda s: s.neurons["cells"].v, lambda v: v[1:], r"shape \(40,\)"),
        (lambda s: s.neurons["cells"].v, lambda v: v * np.nan, "not finite"),
        (lambda s: s.spikes["cells"], lambda words: ~words, "a neuron that doesn't exist"),
    ],
)
def test_a_damaged_state_never_reaches_an_engine(engine, where, damage, cause):
    state = eqx.tree_at(where, vessel.initial_state(noisy()), replace_fn=damage)
    with pytest.raises(InputError, match=cause):
        start(noisy(), engine, state=state)
