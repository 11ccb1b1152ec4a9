import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from driving import events, start

import vessel
from vessel.simulation.simulation import timeline_of


def busy():
    cells = vessel.Population(vessel.LIF(bias=vessel.Uniform(14, 30)), 200)
    loop = vessel.Synapses("cells", "cells", vessel.Indegree(9), weight=vessel.Normal(0, 1))
    return vessel.Network({"cells": cells}, {"loop": loop})


def interrupted(simulation, after_step, signals=1, number=signal.SIGINT):
    """Have Ctrl-C arrive when the engine is ahead of the simulation's clock."""
    engine = timeline_of(simulation).engine
    advance = engine.advance

    def advance_and_interrupt(steps):
        result = advance(steps)
        if simulation.n_steps >= after_step:
            engine.advance = advance
            for _ in range(signals):
                signal.raise_signal(number)
        return result

    engine.advance = advance_and_interrupt
    return simulation


@pytest.fixture(autouse=True)
def usual_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("in_chunks", [False, True])
def test_ctrl_c_loses_no_spike_and_the_run_goes_on_with_the_same_bits(engine, in_chunks):
    unbroken, simulation, parts = start(busy(), "host"), interrupted(start(busy(), engine), 30), []
    expected = unbroken.run(100)
    with pytest.raises(KeyboardInterrupt):
        parts.extend(simulation.chunks(100) if in_chunks else [simulation.run(100)])
    assert 30 < simulation.n_steps == simulation.state.step < 1000
    parts += [simulation.partial_result, simulation.step(1000 - simulation.n_steps)]
    assert events(vessel.Result.join(parts).spikes["cells"]) == events(expected.spikes["cells"])
    assert simulation.output_sha256 == unbroken.output_sha256


def test_a_second_ctrl_c_stops_at_once_and_the_simulation_says_that_it_cannot_go_on():
    simulation = interrupted(start(busy(), "host"), 0, signals=2)
    with pytest.raises(KeyboardInterrupt):
        simulation.run(10)
    with pytest.raises(vessel.SimulationError, match="interrupted twice"):
        simulation.run(10)


def test_a_repeated_sigterm_still_waits_for_the_end_of_the_chunk():
    simulation = interrupted(start(busy(), "host"), 0, signals=2, number=signal.SIGTERM)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulation.run(10)
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert simulation.run(10).n_spikes > 0


def test_a_call_from_another_thread_waits_for_the_chunk():
    simulation, reference = start(busy(), "host"), start(busy(), "host")
    engine, inside, states = timeline_of(simulation).engine, threading.Event(), []
    advance = engine.advance
    reader = threading.Thread(target=lambda: inside.wait() and states.append(simulation.state))

    def slow_advance(steps):
        result, engine.advance = advance(steps), advance
        inside.set()
        reader.join(0.3)
        assert not states
        return result

    engine.advance = slow_advance
    reader.start()
    simulation.run(500)
    reader.join()
    reference.step(states[0].step)
    assert np.array_equal(states[0].neurons["cells"].v, reference.read("cells"))


def test_runs_from_two_threads_follow_each_other():
    simulation, results = start(busy(), "host"), []
    threads = [threading.Thread(target=lambda: results.append(simulation.run(300))) for _ in "ab"]
    for act in (threading.Thread.start, threading.Thread.join):
        list(map(act, threads))
    assert sorted((r.start_step, r.stop_step) for r in results) == [(0, 3000), (3000, 6000)]


FORKING = """
import multiprocessing, vessel
network = vessel.Network({"cells": vessel.Population(vessel.LIF(bias=20.0), 100)})
def trial(options):
    try:
        return vessel.Simulation(network, **options).run(50).n_spikes
    except vessel.SimulationError as error:
        return "spawn" in str(error)
print(trial({}), trial({"engine": "device"}))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(trial, [{"threads": 2}, {"engine": "device"}]).get(100))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems don't fork by default")
def test_a_forked_worker_runs_the_host_engine_and_refuses_the_device_engine():
    printed = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True).stdout
    assert printed.split() == ["200", "200", "200", "True"]  # each fires at 20.8 and at 47 ms


def test_ctrl_c_in_a_single_step_keeps_its_result():
    simulation = interrupted(start(busy(), "host"), 0)
    with pytest.raises(KeyboardInterrupt):
        simulation.step()
    assert simulation.partial_result.stop_step == simulation.n_steps == simulation.state.step == 1
