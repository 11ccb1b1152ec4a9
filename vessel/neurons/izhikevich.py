"""Izhikevich's (2003) two-variable neuron."""

from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

from vessel.neurons.base import Drive, NeuronModel, Presets, Real
from vessel.values.parameters import Parameter


class IzhikevichState(NamedTuple):
    """The voltage and the recovery variable."""

    v: Real
    u: Real


class Izhikevich(NeuronModel, Presets):
    """The two-variable neuron of Izhikevich (2003), integrated by the forward Euler method.

    `dv/dt = 0.04 v² + 5 v + 140 - u + bias` and `du/dt = a (b v - u)`. At 30 mV the neuron spikes,
    `v` becomes `c` and `u` grows by `d`. Weights are voltage jumps in mV. The defaults are the
    preset `regular_spiking`. The other presets are `intrinsically_bursting`, `chattering`,
    `fast_spiking`, `low_threshold_spiking`, `thalamocortical` and `resonator`.

    Args:
        a: The rate of the recovery variable `u`, per ms. Default: 0.02.
        b: The sensitivity of `u` to the membrane potential, per ms. Default: 0.2.
        c: The membrane potential after a spike, in mV. Default: -65.
        d: What a spike adds to `u`, in mV/ms. Default: 8.
        bias: A constant input current in mV/ms. Default: 0.
        v_init: The initial membrane potential in mV. Default: -65.
        u_init: The initial value of `u` in mV/ms. Default: `b * v_init`.

    Example:
        >>> cells = vessel.Population(vessel.Izhikevich.preset("chattering", bias=10), 5)
    """

    _: KW_ONLY
    a: Parameter = 0.02
    b: Parameter = 0.2
    c: Parameter = -65.0
    d: Parameter = 8.0
    bias: Parameter = 0.0
    v_init: Parameter = -65.0
    u_init: Parameter | None = None

    ports = ("v",)
    presets: ClassVar = {
        "regular_spiking": {},
        "intrinsically_bursting": {"c": -55.0, "d": 4.0},
        "chattering": {"c": -50.0, "d": 2.0},
        "fast_spiking": {"a": 0.1, "d": 2.0},
        "low_threshold_spiking": {"b": 0.25, "d": 2.0},
        "thalamocortical": {"b": 0.25, "d": 0.05},
        "resonator": {"a": 0.1, "b": 0.26, "d": 2.0},
    }

    def coefficients(self, dt: Real) -> Real:
        return dt

    def init(self, dt: Real) -> IzhikevichState:
        u = self.b * self.v_init if self.u_init is None else self.u_init
        return IzhikevichState(self.v_init, u)

    def advance(self, dt: Real, state: IzhikevichState, drive: Drive) -> IzhikevichState:
        v, u = state
        slope = (0.04 * v + 5.0) * v + 140.0 - u + (self.bias + drive.current)
        return IzhikevichState(
            v + (dt * slope + drive.synaptic[0]), u + dt * self.a * (self.b * v - u)
        )

    def margin(self, dt: Real, state: IzhikevichState) -> Real:
        return state.v - 30.0

    def reset(self, dt: Real, state: IzhikevichState) -> IzhikevichState:
        return IzhikevichState(self.c, state.u + self.d)
