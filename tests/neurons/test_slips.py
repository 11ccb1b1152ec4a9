"""The mistakes that are easy to make in a first model, each of which must be named."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import vessel


class Voltage(NamedTuple):
    v: float


SOUND = {
    "ports": ("v",),
    "coefficients": lambda self, dt: dt,
    "init": lambda self, dt: Voltage(0.0),
    "advance": lambda self, dt, state, drive: Voltage(jnp.float32(state.v) + dt),
    "margin": lambda self, dt, state: state.v - 1.0,
    "reset": lambda self, dt, state: Voltage(0),
}


@pytest.mark.parametrize(
    ("method", "slip", "message"),
    [
        ("init", lambda self, dt: Voltage(-70), "Mine.init makes v a whole number"),
        ("margin", lambda self, dt, state: state.v > 1, "Mine.margin must return a number"),
        ("advance", lambda self, dt, state, drive: (state.v,), "a Voltage .* returns a tuple"),
        ("reset", lambda self, dt, state: None, "must return a Voltage .* returns nothing"),
        ("margin", lambda self, dt, state: np.exp(state.v), r"test_slips.py, line \d+: .*jnp.exp"),
        ("margin", lambda self, dt, state: 1.0 if state.v > 1 else -1.0, "jnp.where"),
    ],
)
def test_a_slip_is_refused_with_its_cause(engine, method, slip, message):
    model = type("Mine", (vessel.NeuronModel,), SOUND | {method: slip})
    network = vessel.Network({"cells": vessel.Population(model(), 2)})
    with pytest.raises(vessel.InputError, match=message):
        vessel.Simulation(network, engine=engine).run(1)
