import warnings
from typing import NamedTuple

import jax.numpy as jnp
import pytest

import vessel
from vessel.neurons.slow_variables import warn_of_slow_variables


class State(NamedTuple):
    x: float
    count: int


def built(step, tau=1.0, reset=lambda x: x):
    class Mine(vessel.NeuronModel):
        tau: float
        ports = ("v",)

        def coefficients(self, dt):
            return dt

        def init(self, dt):
            return State(20.0, 0)

        def advance(self, dt, s, drive):
            return State(step(s.x, dt / self.tau, drive), s.count + 1)

        def margin(self, dt, s):
            return -1.0

        def reset(self, dt, s):
            return s._replace(x=reset(s.x))

    with warnings.catch_warnings(action="ignore"):
        return vessel.Network({"n": vessel.Population(Mine(tau), 2)}).populations["n"].model


@pytest.mark.parametrize("tau", [1e5, 1e7, [10, 1e6]])
@pytest.mark.parametrize(
    "step", [lambda x, h, drive: x * jnp.exp(-h), lambda x, h, drive: x + h * (drive.current - x)]
)
def test_a_decay_that_float32_cannot_follow_is_warned_of(step, tau):
    with pytest.warns(vessel.VesselWarning, match="Mine: x decays by less than .*ODENeuron"):
        warn_of_slow_variables(built(step, tau), "cells", 0.1)


def test_a_clock_in_a_float_is_warned_of():
    with pytest.warns(vessel.VesselWarning, match="x changes by the same amount"):
        warn_of_slow_variables(built(lambda x, h, drive: x + h), "cells", 0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"step": lambda x, h, drive: x * jnp.exp(-h), "tau": 1000.0},
        {"step": lambda x, h, drive: x},
        {"step": lambda x, h, drive: x + drive.synaptic[0] + h},
        {"step": lambda x, h, drive: x + h, "reset": lambda x: 0.0},
        {"step": lambda x, h, drive: x + h * (x - 20.00001) ** 2},
    ],
    ids=["fast decay", "constant", "integrator", "ramp with a reset", "nonlinear"],
)
def test_an_ordinary_variable_is_not_warned_of(options):
    model = built(**options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_slow_variables(model, "cells", 0.1)
    assert caught == []
