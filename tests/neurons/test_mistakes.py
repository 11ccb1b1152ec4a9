"""The mistakes that are easy to make in a first model, each of which must be named."""

from typing import NamedTuple

import jax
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
    ("method", "mistake", "message"),
    [
        ("init", lambda self, dt: Voltage(-70), "Mine.init makes v a whole number"),
        ("init", lambda self, dt: Voltage(jnp.zeros(3)), "Mine.init makes v an array"),
        ("init", lambda self, dt: 0.0, "populations.cells: .*init must return a named tuple"),
        ("margin", lambda self, dt, state: state.v > 1, "Mine.margin must return a number"),
        ("advance", lambda self, dt, state, drive: (state.v,), "a Voltage .* returns a tuple"),
        ("reset", lambda self, dt, state: None, "must return a Voltage .* returns nothing"),
        (
            "margin",
            lambda self, dt, state: np.exp(state.v),
            r"mistakes.py, line \d+: .*jnp.exp",
        ),
        ("margin", lambda self, dt, state: 1.0 if state.v > 1 else -1.0, "jnp.where"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(engine, method, mistake, message):
    model = type("Mine", (vessel.NeuronModel,), SOUND | {method: mistake})
    network = vessel.Network({"cells": vessel.Population(model(), 2)})
    with pytest.raises(vessel.InputError, match=message):
        vessel.Simulation(network, engine=engine).run(1)


EQUATIONS = {
    "ports": ("v",),
    "initial": lambda self: {"v": -65.0},
    "derivatives": lambda self, s, inputs: {"v": (-65 - s.v + inputs.current) / 10},
    "threshold": lambda self, s: s.v + 50,
    "after_spike": lambda self, s: {"v": -65.0},
}


def driven(changes, inputs=True, **options):
    members = {name: each for name, each in (EQUATIONS | changes).items() if each is not None}
    cells = vessel.Population(type("Mine", (vessel.ODENeuron,), members)(**options), 2)
    step = {"step": vessel.CurrentInput("cells", 20.0)} if inputs else {}
    return vessel.Network({"cells": cells}, inputs=step)


def leak(tau):
    return {"derivatives": lambda self, s, inputs: {"v": (-65 - s.v + inputs.current) / tau}}


DEAF = {"derivatives": lambda self, s, inputs: {"v": (-65 - s.v) / 10}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"after_spike": None, "on_spike": EQUATIONS["after_spike"]}, "'on_spike' but no method"),
        ({"after_spike": None, "v_reset": -65.0}, "'v_reset' but no method after_spike"),
        ({"threshold": lambda self, s: -50.0}, "depends on no variable"),
        ({"threshold": lambda self, s: -50 - s.v}, "fires when v is below its threshold"),
        (leak(0.02), "v has a time constant of 0.02 ms"),
        (DEAF, "current has no effect"),
    ],
)
def test_equations_that_would_give_a_wrong_result_draw_a_warning(changes, message):
    with pytest.warns(vessel.VesselWarning, match=message):
        driven(changes)


def test_a_model_that_only_the_device_engine_runs_is_warned_of_too():
    changes = {"threshold": lambda self, s: jnp.arctan(s.v + 50), "after_spike": None}
    with pytest.warns(vessel.VesselWarning, match="'v_reset' but no method after_spike"):
        driven(changes | {"v_reset": -65.0})


@jax.custom_vjp
def reverse_mode_only(x):
    return x


reverse_mode_only.defvjp(lambda x: (x, None), lambda _, change: (change,))


def called_back(x):
    return jax.pure_callback(lambda x: x, jax.ShapeDtypeStruct((), np.float32), x)


@pytest.mark.filterwarnings("error::vessel.VesselWarning")
@pytest.mark.parametrize("same", [reverse_mode_only, called_back])
def test_a_model_that_the_checks_cannot_differentiate_is_built(same):
    assert driven({"threshold": lambda self, s: same(s.v) + 50}).n_neurons == 2
    slope = {"derivatives": lambda self, s, inputs: {"v": inputs.current - same(s.v)}}
    assert driven(slope).n_neurons == 2
    step = {"advance": lambda self, dt, state, drive: Voltage(same(state.v) + drive.current)}
    model = type("Mine", (vessel.NeuronModel,), SOUND | step)
    assert vessel.Network({"cells": vessel.Population(model(), 2)}).n_neurons == 2


def test_a_fault_in_a_check_is_not_hidden(monkeypatch):
    monkeypatch.setattr("vessel.neurons.mistakes._misnamed_resets", lambda model: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        driven({})


@pytest.mark.filterwarnings("error::vessel.VesselWarning")
def test_sound_equations_draw_no_warning():
    driven({}, refractory=2.0)
    driven({"after_spike": None})
    driven(leak(0.02), substeps=3)
    driven(leak(0.02), method="exponential_euler")
    driven(DEAF, inputs=False)


def test_an_injected_current_that_is_not_read_draws_a_warning():
    simulation = vessel.Simulation(driven(DEAF, inputs=False), engine="host", threads=1)
    with pytest.warns(vessel.VesselWarning, match="current has no effect"):
        simulation.set_current("cells", 20.0)
    with pytest.raises(vessel.InputError, match="one call for each variable"):
        simulation.record("cells", ["v", "w"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reset": lambda self, s: {"v": -65.0}}, "write the reset as after_spike"),
        ({"__annotations__": {"reset": float}, "reset": -65.0}, "call a reset potential v_reset"),
        ({"threshold": lambda self, s: s["v"] + 50}, r"write s\.v in place of"),
        ({"after_spike": lambda self, s: setattr(s, "v", -65.0)}, 'return {"v": ...}'),
        ({"derivatives": lambda self, s, current: {"v": current - s.v}}, r"inputs\.current"),
        ({"derivatives": lambda self, s, current: {"v": -s.v + current}}, r"inputs\.current"),
    ],
)
def test_a_mistake_in_equations_is_refused_with_its_remedy(changes, message):
    with pytest.raises(vessel.InputError, match=message):
        vessel.Simulation(driven(changes), engine="host", threads=1).run(1)
