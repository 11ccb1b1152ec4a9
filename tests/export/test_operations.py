"""Each operation of a program has the host engine's bits in C, whatever the target and flags."""

import platform
import subprocess
from collections import namedtuple
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pytest
from driving import start
from exact.test_evaluate import Calculator, arguments
from export.compiling import BUILDS, need, on_a_board, on_the_host, on_this_machine

import vessel
from vessel.neurons.base import IntegerInput

LEAST = np.finfo(np.float32).tiny
BELOW_ONE = np.nextafter(np.float32(1), 0)
# Products and quotients at the least normal number, where ways to flush differ.
EDGES = [(LEAST, BELOW_ONE), (LEAST, 1), (2 * LEAST, 0.5), (BELOW_ONE, 1 / LEAST), (1, 1 / LEAST)]


@pytest.fixture(scope="module")
def calculator(tmp_path_factory):
    need("gcc")
    edges = np.array(EDGES, np.float32).T.view(np.int32)
    tables = [np.append(*pair) for pair in zip(arguments(), [*edges, *edges], strict=True)]
    model = Calculator(tuple(map(vessel.Table, tables)), np.arange(len(tables[0])))
    network = vessel.Network({"all": vessel.Population(model, len(tables[0]))})
    folder = tmp_path_factory.mktemp("calculator")
    vessel.export_c(network, folder)
    return folder, on_the_host(start(network, "host"), 1)


@pytest.mark.parametrize("build", ["optimised", "sanitized"])
def test_every_operation_has_the_bits_of_the_host_engine(build, calculator):
    folder, expected = calculator
    assert on_this_machine(folder, 1, BUILDS[build]) == expected


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x87 unit")
def test_excess_precision_and_leave_to_regroup_change_no_bit(calculator):
    folder, expected = calculator
    flags = ["-O2", "-mfpmath=387", "-fexcess-precision=fast", "-freciprocal-math"]
    assert on_this_machine(folder, 1, flags) == expected


def test_every_operation_has_the_same_bits_on_a_cortex_m(calculator):
    folder, expected = calculator
    assert on_a_board(folder, 1, "mps2-an386") == expected


def test_fast_math_is_refused_when_compiling(calculator):
    command = ["gcc", "-ffast-math", "-fsyntax-only", "network.c"]
    done = subprocess.run(command, cwd=calculator[0], capture_output=True, text=True)
    assert done.returncode and "without -ffast-math" in done.stderr


def whole_results(i, j, a):
    x, y = i.astype(jnp.float32), j.astype(jnp.float32) * 2.0**-9
    small = (j & 255).astype(jnp.float32)
    reals = {
        "sum": x + y,
        "difference": (x * 2.0**-20 - a) * 4096.0,
        "product": x * a,
        "nearest": jnp.rint(y * 2.0**-7),
        "below": jnp.floor(y),
        "above": jnp.ceil(y + 0.3),
        "size": abs(-y) - small,
        "limited": jnp.clip(y, -1000.25, a),
        "counted": (i > j).astype(jnp.float32) * a * 1000.0,
    }
    return {name: value.astype(jnp.int32) for name, value in reals.items()} | {"less": x < y}


Whole = namedtuple("Whole", whole_results(jnp.int32(0), jnp.int32(0), 0.0))


class WholeCalculator(vessel.NeuronModel, IntegerInput):
    """A model of one's own, with real numbers in its equations and none in its state."""

    first: vessel.Table
    second: vessel.Table
    row: float
    factor: float
    ports = ()
    quantum: ClassVar = 1.0

    def coefficients(self, dt):
        return self.row.astype(jnp.int32)

    def init(self, row):
        return Whole(*[jnp.int32(0)] * (len(Whole._fields) - 1), jnp.bool_(False))

    def advance(self, row, state, drive):
        return Whole(**whole_results(self.first.at(row), self.second.at(row), self.factor))

    def margin(self, row, state):
        return jnp.float32(-1)

    def reset(self, row, state):
        return state


def test_fixed_point_code_rounds_as_float32_does(tmp_path):
    random = np.random.default_rng(0)
    numbers = random.integers(-(2**31), 2**31, (2, 3000)) >> random.integers(0, 31, (2, 3000))
    tables = (vessel.Table(row.astype(np.int32)) for row in numbers)
    model = WholeCalculator(*tables, np.arange(3000), random.uniform(0.25, 2, 3000))
    network = vessel.Network({"all": vessel.Population(model, 3000)})
    assert vessel.export_c(network, tmp_path).floating_point == []
    expected = on_the_host(start(network, "host"), 1)
    assert on_this_machine(tmp_path, 1, BUILDS["sanitized"]) == expected


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (vessel.FixedPointIF(), {"noise": vessel.NoiseInput("cells", 0.5, 0.1)}),
        (vessel.FixedPointIF(bias=[1e-20, 0.3]), {}),
    ],
)
def test_what_fixed_point_cannot_hold_is_reported_and_keeps_its_bits(model, inputs, tmp_path):
    network = vessel.Network({"cells": vessel.Population(model, 2)}, inputs=inputs)
    assert vessel.export_c(network, tmp_path).floating_point == ["cells"]
    expected = on_the_host(start(network, "host"), 50)
    assert expected[0] and on_this_machine(tmp_path, 50, BUILDS["unoptimised"]) == expected
