"""A non-spiking leaky integrator, whose potential is a trained network's output."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp

from vessel.neurons import propagators
from vessel.neurons.base import Drive, NeuronModel, Real
from vessel.validation.arguments import require_positive
from vessel.values.parameters import Checked, Parameter


class ReadoutCoefficients(NamedTuple):
    """The constants of one step."""

    leak: Real
    decay: Real
    from_current: Real


class ReadoutState(NamedTuple):
    """The voltage and the synaptic current."""

    v: Real
    current: Real


class Readout(NeuronModel, Checked):
    """A non-spiking leaky integrator, for the output layer of a trained network.

    `tau_m dv/dt = -v + bias + current` and `tau_syn dcurrent/dt = -current`, integrated exactly. A
    spike adds its weight, of either sign, to `current`. `v` starts at 0 and has the unit of the
    weights.

    Args:
        tau_m: The membrane time constant in ms. Default: 20.
        tau_syn: The synaptic time constant in ms. Default: 5.
        bias: A constant current, in the unit of the weights. Default: 0.
    """

    _: KW_ONLY
    tau_m: Parameter = 20.0
    tau_syn: Parameter = 5.0
    bias: Parameter = 0.0

    ports = ("current",)
    never_fires = True

    def check(self, dt: float) -> None:
        require_positive(self, "tau_m", "tau_syn")

    def coefficients(self, dt: Real) -> ReadoutCoefficients:
        a, b = dt / self.tau_m, dt / self.tau_syn
        return ReadoutCoefficients(-jnp.expm1(-a), jnp.exp(-b), propagators.decaying(a, b))

    def init(self, c: ReadoutCoefficients) -> ReadoutState:
        return ReadoutState(jnp.float32(0), jnp.float32(0))

    def advance(self, c: ReadoutCoefficients, state: ReadoutState, drive: Drive) -> ReadoutState:
        change = (self.bias + drive.current - state.v) * c.leak + c.from_current * state.current
        return ReadoutState(state.v + change, state.current * c.decay + drive.synaptic[0])

    def margin(self, c: ReadoutCoefficients, state: ReadoutState) -> Real:
        return jnp.float32(-1)

    def reset(self, c: ReadoutCoefficients, state: ReadoutState) -> ReadoutState:
        return state
