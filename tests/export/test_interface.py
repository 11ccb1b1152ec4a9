"""The functions of `network.h`, called as a robot's program would call them."""

import ctypes
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from driving import start
from export.compiling import call, library, need, variable

import vessel


def loop_of(model):
    wiring = vessel.Synapses("cells", "cells", vessel.Indegree(5), weight=0.4, delay=0.3)
    return vessel.Network({"cells": vessel.Population(model, 40)}, {"loop": wiring})


@pytest.mark.parametrize("fixed", [False, True])
def test_a_closed_loop_follows_the_simulation_step_by_step(fixed, tmp_path):
    bias, random = vessel.Normal(0, 0.1), np.random.default_rng(0)
    network = loop_of(vessel.FixedPointIF(bias=bias, leak=0.5) if fixed else vessel.LIF(bias=bias))
    vessel.export_c(network, tmp_path)
    code, simulation = library(tmp_path), start(network, "host")
    for step in range(1, 200):
        # Of every size, since float32 rounds a large count, and its sum with the bias.
        counts = random.integers(-(2**30), 2**31, 40) >> random.integers(0, 20, 40)
        currents = (counts * 2.0**-16).astype(np.float32)
        for i in range(40):
            current = int(counts[i]) if fixed else ctypes.c_float(currents[i])
            assert code.vessel_cells_set_current(i, current)
        simulation.set_current("cells", currents)
        if step % 7 == 0:
            assert code.vessel_fire(0, step % 40)
            simulation.fire("cells", [step % 40])
        assert code.vessel_step()
        expected, v = simulation.step().spikes["cells"].indices, simulation.state.neurons["cells"].v
        assert [i for i in range(40) if code.vessel_fired(0, i)] == expected.tolist()
        assert np.array_equal(variable(code, "vessel_cells_v", v), v)
        assert code.vessel_steps() == step


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driven")
    vessel.export_c(loop_of(vessel.LIF(bias=vessel.Uniform(10, 90))), folder)
    return folder, library(folder)


def test_a_reset_forgets_all_that_was_done(driven):
    def run():
        return [code.vessel_step() and code.vessel_next_spike(0, 0) for _ in range(300)]

    code = driven[1]
    code.vessel_reset()
    first = run()
    code.vessel_cells_set_current(0, ctypes.c_float(500))
    code.vessel_fire(0, 1)
    code.vessel_reset()
    assert max(first) >= 0 and run() == first


def test_a_neuron_that_does_not_exist_and_a_current_that_is_not_finite_are_refused(driven):
    code = driven[1]
    for population, neuron in [(0, -1), (0, 40), (1, 0), (-1, 0)]:
        assert not code.vessel_fire(population, neuron)
        assert not code.vessel_fired(population, neuron)
        assert code.vessel_next_spike(population, neuron) == -1
    for neuron, current in [(-1, 1), (40, 1), (0, np.nan), (0, np.inf)]:
        assert not code.vessel_cells_set_current(neuron, ctypes.c_float(current))


@pytest.mark.parametrize("arguments", [[], [""], ["-1"], ["1e3"], ["9" * 19], ["1", "2"]])
def test_the_program_refuses_what_is_not_a_number_of_steps(arguments, driven):
    if not (program := driven[0] / "net").exists():
        call("gcc", *driven[0].glob("*.c"), "-o", program)
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "") and "number of steps" in done.stderr


def test_a_state_that_is_not_finite_stops_the_program_where_it_stops_the_simulation(tmp_path):
    need("gcc")
    network = loop_of(vessel.ELIF(bias=-3e37, adaptation=False))
    with pytest.raises(vessel.SimulationError) as stopped:
        start(network, "host").step(100)
    step = round(float(str(stopped.value).split(" at ")[1].split()[0]) / network.dt)
    vessel.export_c(network, tmp_path)
    call("gcc", *tmp_path.glob("*.c"), "-o", tmp_path / "net")
    done = subprocess.run([tmp_path / "net", "100"], capture_output=True, text=True)
    assert done.returncode == 1 and f"not finite at step {step};" in done.stderr


def test_the_manuals_robot_steers_as_the_simulation_does(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "export.md").read_text(encoding="utf-8")
    python, robot = re.findall(r"```(?:python|c robot.c)\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(python, names := {})
    (tmp_path / "brain" / "robot.c").write_text(robot)
    code, simulation, turns = library(tmp_path / "brain", "robot.c"), names["simulation"], []
    simulation.set_learning(False)
    for light in range(0, 200, 5):
        simulation.set_current("eye", light)
        left, right = np.bincount(simulation.run(10).spikes["motor"].indices, minlength=2)
        turns.append(right - left)
        assert code.steer(ctypes.c_float(light)) == right - left
    assert any(turns)
