import json

import equinox as eqx
import jax
import numpy as np
import pytest
from driving import command, events, start
from sharded_run import DURATION, arranged, network

import vessel
from vessel import Population, Synapses, device

EXPERIMENT = """
duration = 20
[populations.cells]
model = "lif"
size = 100
bias = { uniform = [20, 60] }
[synapses.loop]
pre = "cells"
post = "cells"
indegree = 20
weight = 2.0
delay = { uniform = [0.2, 1.0] }
"""


@pytest.fixture(scope="module")
def on_the_host():
    simulation = arranged(start(network(), "host"))
    return simulation, simulation.run(DURATION)


@pytest.fixture
def experiment(tmp_path):
    (tmp_path / "cells.toml").write_text(EXPERIMENT)
    return tmp_path / "cells.toml"


@pytest.mark.parametrize("devices", [1, 2, 4])
def test_any_number_of_devices_gives_the_hosts_bits(on_the_host, devices):
    host, expected = on_the_host
    simulation = arranged(vessel.Simulation(network(), devices=devices))
    result = simulation.run(DURATION)
    assert min(len(spikes) for spikes in expected.spikes.values()) > 10
    assert (host.weights("learning") != host.network.synapses["learning"].weight).any()
    assert events(result.spikes["cells"]) == events(expected.spikes["cells"])
    np.testing.assert_array_equal(
        result.voltages["cells"].values, expected.voltages["cells"].values
    )
    np.testing.assert_array_equal(simulation.weights("learning"), host.weights("learning"))
    assert (simulation.engine, simulation.output_sha256) == ("device", host.output_sha256)


def test_the_command_on_two_devices_resumes_to_the_hosts_bits(experiment, tmp_path, capsys):
    def report(*arguments):
        status, output, _ = command(capsys, *arguments, "--json")
        assert status == 0
        return json.loads(output)

    whole = report("run", experiment, "--out", tmp_path / "whole", "--threads", 1)
    report("run", experiment, "--out", tmp_path / "parts", "--devices", 2, "--duration", 11.3)
    resumed = report("resume", tmp_path / "parts", "--devices", 2, "--duration", 20)
    assert (resumed["engine"], resumed["output_sha256"]) == ("device", whole["output_sha256"])


def test_a_state_that_is_not_finite_on_one_device_is_reported_as_on_the_host():
    cells = Population(vessel.Izhikevich(bias=[0.0] * 69 + [-1e30]), 70)
    messages = []
    for options in ({"threads": 1}, {"devices": 2}):
        with pytest.raises(vessel.SimulationError, match="'cells' is not finite") as error:
            vessel.Simulation(vessel.Network({"cells": cells}), **options).run(5)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": 0}, "at least 1"),
        ({"devices": 9}, "JAX_NUM_CPU_DEVICES=9"),
        ({"devices": 1000}, "at most 64"),
        ({"devices": 2, "engine": "host"}, "a setting of the device engine"),
        ({"devices": 2, "threads": 2}, "a setting of the device engine"),
    ],
)
def test_devices_that_cannot_be_had_are_refused(options, message):
    jax.devices()
    with pytest.raises(vessel.InputError, match=message):
        vessel.Simulation(vessel.Network({"cells": Population(vessel.LIF(), 3)}), **options)


def test_each_member_of_a_sharded_sweep_is_as_if_run_alone():
    loop = Synapses("cells", "cells", vessel.Indegree(9), weight=1.0)
    cells = Population(vessel.LIF(kernel="delta", bias=vessel.Uniform(20, 60)), 40)
    built, weights = vessel.Network({"cells": cells}, {"loop": loop}), np.float32([1, 2, -3])

    def weighted(weight):
        return eqx.tree_at(lambda n: n.synapses["loop"].weight, built, weight)

    def voltages(weight):
        return device.run(weighted(weight), vessel.initial_state(built), 200)[0].neurons["cells"].v

    swept = np.asarray(vessel.shard_batch(voltages, devices=2)(weights))
    for weight, found in zip(weights, swept, strict=True):
        alone = start(weighted(np.asarray(weight)), "host")
        alone.step(200)
        np.testing.assert_array_equal(found, alone.read("cells"))
