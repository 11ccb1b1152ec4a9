"""The quick way of `set_current`, against the way through all checks and the guard."""

import copy
import dataclasses
import pickle
import threading
import warnings

import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import InputError, Network, Population, VesselWarning
from vessel.simulation.plain_currents import plain_currents
from vessel.simulation.simulation import timeline_of
from vessel.simulation.timeline import Timeline

SIZE = 70


def network(size=SIZE):
    populations = {
        "cells": Population(vessel.LIF(), size),
        "source": Population(vessel.PoissonSource(5.0), size),
    }
    synapses = {
        pre: vessel.Synapses(pre, "cells", vessel.Indegree(4), weight=vessel.Normal(1, 1))
        for pre in populations
    }
    return Network(populations, {f"from {pre}": group for pre, group in synapses.items()})


def calls(seed, size, count):
    """A closed loop, with all that may come between setting a current and taking a step."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        name = str(random.choice(["cells", "source"]))
        values = random.uniform(-50, 400, size) * (random.random(size) < random.random())
        amplitude = [
            values,
            values.astype(np.float32),
            abs(values).astype(np.float32),
            abs(values),
            float(values.max()),
            0,
        ][random.integers(6)]
        yield "set_current", (name, amplitude)
        yield [
            *[("step", ())] * 4,
            ("step", (300,)),
            ("run", (0.3,)),
            ("set_current", (name, values[:2], [5, 1])),
            ("set_current later", (name, amplitude)),
            ("set", ("cells", "bias", float(random.uniform(0, 9)))),
            ("fire", ("cells", [3])),
            ("read", ("cells",)),
            ("reset", ()),
            ("copy", ()),
        ][random.integers(13)]


def history(simulation, calls, as_given):
    seen = []
    for method, arguments in calls:
        if method == "copy":
            simulation = copy.copy(simulation)
        elif method.startswith("set_current"):
            name, amplitude, *neurons = arguments
            at = simulation.t_ms + 0.2 if method.endswith("later") else None
            simulation.set_current(name, given := as_given(amplitude), *neurons, at=at)
            if isinstance(given, np.ndarray):
                given[...] = 1e3
        elif isinstance(result := getattr(simulation, method)(*arguments), vessel.Result):
            seen.append({name: events(spikes) for name, spikes in result.spikes.items()})
        seen.append([(*each[:3], each.value.tobytes()) for each in timeline_of(simulation).held()])
    return seen, simulation.output_sha256


@pytest.mark.parametrize(
    ("engine", "size", "count"), [("host", SIZE, 200), ("host", 1100, 60), ("device", SIZE, 25)]
)
def test_a_mixed_sequence_is_the_same_with_and_without_the_quick_way(
    engine, size, count, monkeypatch
):
    built, answers, replace = network(size), [], Timeline.replace_current

    def counted(*arguments):
        answers.append(replace(*arguments))
        return answers[-1]

    monkeypatch.setattr(Timeline, "replace_current", counted)
    quick = history(start(built, engine), calls(1, size, count), copy.copy)
    assert sum(answers) > count / 2
    answers.clear()
    # A list or an array of no dimensions is never taken as plain.
    checked = history(
        start(built, "host"),
        calls(1, size, count),
        lambda x: x.tolist() if np.ndim(x) else np.array(x),
    )
    assert not answers
    assert quick == checked
    assert sum(len(each["cells"]) for each in quick[0] if isinstance(each, dict)) > 100


@pytest.mark.parametrize("count", [3, 1001])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_what_is_taken_as_plain_is_finite_and_has_no_negative_zero(dtype, count):
    limits, taken = np.finfo(dtype), 0
    powers = np.ldexp(dtype(1.999), np.arange(limits.minexp, limits.maxexp))
    for value in [*powers, *-powers, *dtype([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf])]:
        array = np.ones(2 * count, dtype)[::2]
        array[-1] = value
        for given in (array, value):
            if (plain := plain_currents(given, count)) is not None:
                expected = np.broadcast_to(np.float32(given) + np.float32(0), count)
                assert np.isfinite(expected).all()
                assert bytes(plain) == expected.tobytes()
                taken += 1e-9 < abs(value) < 1e9
    assert taken == 2 * 2 * 59


@pytest.mark.parametrize(
    ("amplitude", "message"),
    [
        (np.full(SIZE, np.nan, np.float32), "must be finite"),
        (np.full(SIZE, 1e39), "must be finite"),
        (float("inf"), "must be finite"),
        (np.ones(SIZE - 1), "needs one value or 70"),
        (np.ones((SIZE, 1)), "needs one value or 70"),
        (np.ones(SIZE, bool), "must be a number"),
        (True, "must be a number"),
        (np.ma.masked_less(np.arange(SIZE) * 1.0, 1), "masked"),
    ],
)
def test_a_bad_current_is_refused_and_leaves_the_last_good_one(amplitude, message):
    simulation = start(network(), "host")
    for level in (1.0, 2.0):
        simulation.set_current("cells", level)
    with pytest.raises(InputError, match=message):
        simulation.set_current("cells", amplitude)
    assert timeline_of(simulation).held()[0].value.tolist() == [2.0] * SIZE


@pytest.mark.parametrize("size", [SIZE, 2000])
def test_a_current_reaches_neurons_that_sleep_or_are_packed(size):
    simulation = start(Network({"cells": Population(vessel.LIF(), size)}), "host")
    for chosen in (3, size - 1):
        simulation.set_current("cells", 0.0)
        simulation.reset()
        simulation.set_current("cells", 20.0 * (np.arange(size) % 60 == 0) * (chosen > 3))
        simulation.step(1000)
        simulation.set_current("cells", 1e4 * (np.arange(size) == chosen))
        assert simulation.step().spikes["cells"].indices.tolist() == [chosen]


def test_a_list_of_populations_and_a_closed_simulation_are_refused():
    simulation = start(network(), "host")
    simulation.set_current("cells", 1.0)
    with pytest.raises(InputError, match="population"):
        simulation.set_current(["cells"], 1.0)
    simulation.close()
    with pytest.raises(vessel.SimulationError, match="closed"):
        simulation.set_current("cells", 2.0)


def test_a_source_warns_whenever_a_current_passes_the_limit_that_its_present_rate_leaves():
    simulation = start(network(), "host")
    for level in (1.0, 9995.0):
        simulation.set_current("source", level)
    with pytest.warns(VesselWarning, match="10001 Hz"):
        simulation.set_current("source", 9996.0)
    simulation.set_current("source", 1.0)
    simulation.set("source", "rate", 9000.0)
    with pytest.warns(VesselWarning, match="11000 Hz"):
        simulation.set_current("source", 2000.0)


def test_a_run_that_is_recorded_from_within_a_closed_loop_replays(tmp_path):
    simulation, unrecorded = start(network(), "host"), start(network(), "host")

    def loop(each):
        for level in (10.0, 90.0, 60.0):
            each.step(50)
            each.set_current("cells", np.full(SIZE, level))

    loop(simulation)
    with vessel.Witness(simulation, tmp_path):
        loop(simulation)
    for _ in range(2):
        loop(unrecorded)
    assert simulation.output_sha256 == unrecorded.output_sha256
    assert vessel.replay(tmp_path, threads=1).match


def test_a_current_from_another_thread_waits_for_the_guard():
    simulation = start(network(), "host")
    simulation.set_current("cells", 1.0)
    timeline = timeline_of(simulation)
    other = threading.Thread(target=simulation.set_current, args=("cells", 2.0))
    with timeline.guard:
        other.start()
        other.join(0.1)
        assert timeline.held()[0].value[0] == 1
    other.join()
    assert timeline.held()[0].value[0] == 2


def test_the_result_of_a_step_is_an_ordinary_frozen_one():
    simulation = start(network(), "host")
    simulation.fire("cells", [4])
    result = pickle.loads(pickle.dumps(first := simulation.step()))
    assert (type(first), type(first.spikes["cells"])) == (vessel.Result, vessel.Spikes)
    assert events(result.spikes["cells"]) == [(1, 4)]
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.dt = 1.0


def test_an_id_with_two_currents_is_warned_of_and_a_list_is_no_switch():
    simulation = vessel.Simulation(vessel.Network({"a": vessel.Population(vessel.LIF(), 3)}))
    with warnings.catch_warnings(action="error"):
        simulation.set_current("a", [1, 1], neurons=[2, 2])
    with pytest.warns(vessel.VesselWarning, match="twice with different currents"):
        simulation.set_current("a", [1, 5], neurons=[2, 2])
    with pytest.raises(vessel.InputError, match="on must be one True or False"):
        simulation.set_learning([0])
