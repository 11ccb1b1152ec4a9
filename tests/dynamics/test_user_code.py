import copy
from typing import NamedTuple

import jax.numpy as jnp
import pytest
from driving import start

import vessel
from vessel import InputError, Network, Population, Synapses

SETTINGS = {"gain": 1.0}


def slope():
    return SETTINGS["gain"]


class Voltage(NamedTuple):
    v: float


class Ramp(vessel.NeuronModel):
    ports = ("v",)

    def coefficients(self, dt):
        return dt

    def init(self, dt):
        return Voltage(10 * slope())

    def advance(self, dt, state, drive):
        return Voltage(state.v + slope() * dt + drive.current)

    def margin(self, dt, state):
        return state.v - 1e6

    def reset(self, dt, state):
        return state


class Weight(NamedTuple):
    weight: float


class Counting(vessel.LongTermRule):
    w_min: float = 0.0
    w_max: float = 99.0

    def init(self, weight):
        return Weight(weight)

    def elapse(self, synapse, ms):
        return synapse

    def on_pre(self, synapse):
        return Weight(synapse.weight + slope())

    def on_post(self, synapse):
        return synapse


NETWORK = Network(
    {"cue": Population(vessel.SpikeSource([0], [1]), 1), "cell": Population(Ramp(), 1)},
    {"link": Synapses("cue", "cell", vessel.OneToOne(), weight=1.0, plasticity=Counting())},
    dt=1.0,
)


def after(simulation, ms=5):
    simulation.run(ms)
    return simulation.read("cell").item(), simulation.weights("link").item()


def test_a_new_simulation_runs_the_code_as_it_is_now_and_an_old_one_as_it_was(engine, monkeypatch):
    old = start(NETWORK, engine)
    monkeypatch.setitem(SETTINGS, "gain", 2.0)
    assert after(start(NETWORK, engine)) == (30, 3)
    # Each of these makes an engine trace or initialise anew.
    old.set_current("cell", 0.0)
    old.reset()
    assert after(copy.deepcopy(old)) == after(old) == (15, 2)


def test_a_redefined_function_and_a_reloaded_method_take_effect(monkeypatch):
    assert after(start(NETWORK, "host")) == (15, 2)
    monkeypatch.setitem(globals(), "slope", lambda: 3.0)
    assert after(start(NETWORK, "host")) == (45, 4)
    # This is what %autoreload does: the class and its function stay the same objects.
    monkeypatch.setattr(Ramp.advance, "__code__", (lambda self, dt, state, drive: state).__code__)
    assert after(start(NETWORK, "host")) == (30, 4)


def test_a_fault_in_the_code_is_raised_at_the_start_of_a_run_as_it_is(monkeypatch):
    monkeypatch.delitem(SETTINGS, "gain")
    network = Network({"cell": Population(Ramp(), 1)})
    for begin in (vessel.Simulation, vessel.initial_state, vessel.device.prepare):
        with pytest.raises(KeyError, match="gain"):
            begin(network)


def test_the_pure_functions_run_the_code_as_it_is_now(monkeypatch):
    network = Network({"cell": Population(Ramp(), 1)}, dt=1.0)
    for gain in (1.0, 2.0):
        monkeypatch.setitem(SETTINGS, "gain", gain)
        state, _ = vessel.device.run(network, vessel.initial_state(network), 5)
        assert state.neurons["cell"].v.item() == 15 * gain


def test_a_state_goes_on_under_a_class_that_was_defined_again():
    class Voltage(NamedTuple):
        v: float

    class Redefined(Ramp):
        def init(self, dt):
            return Voltage(0.0)

        def advance(self, dt, state, drive):
            return Voltage(state.v - dt)

    old = start(Network({"cell": Population(Ramp(), 1)}, dt=1.0), "host")
    old.run(5)
    new = start(Network({"cell": Population(Redefined(), 1)}, dt=1.0), "host", state=old.state)
    new.run(2)
    assert new.read("cell").item() == 13


def test_check_is_called_without_its_base_class():
    class Picky(Ramp):
        tau: float = -1.0

        def check(self, dt):
            if (self.tau < 0).any():
                raise InputError("tau is negative")

    with pytest.raises(InputError, match="tau is negative"):
        Network({"cell": Population(Picky(), 1)})


def test_a_method_that_nothing_would_call_is_refused():
    class Adapting(Ramp):
        def adapt(self, dt, state, fired):
            return state

    class CallsIt(Adapting):
        def reset(self, dt, state):
            return self.adapt(dt, state, True)

    class Depressing(Counting):
        def efficacy(self, synapse):
            return jnp.float32(0.5)

    with pytest.raises(InputError, match=r"Adapting\.adapt would never be called.*Adaptive"):
        Population(Adapting(), 1)
    assert Population(CallsIt(), 1).size == 1
    with pytest.raises(InputError, match="efficacy would never be called"):
        Synapses("a", "b", vessel.OneToOne(), weight=1.0, plasticity=Depressing())
