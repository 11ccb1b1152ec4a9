"""The adaptive leaky integrate-and-fire neuron of e-prop (Bellec et al. 2020)."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp

from vessel.neurons.base import Drive, NeuronModel, Real
from vessel.validation.arguments import require, require_not_negative, require_positive
from vessel.values.parameters import Checked, Parameter


class EPropLIFCoefficients(NamedTuple):
    """The constants of one step."""

    v_decay: Real
    theta_decay: Real
    from_current: Real
    highest_derivative: Real


class EPropLIFState(NamedTuple):
    """The membrane potential, the rise of the threshold, and what the neuron's synapses read.

    The last three are constants. They are here so that a synapse always has its own target's.
    """

    v: Real
    theta: Real
    pseudo_derivative: Real
    learning_signal: Real
    dopamine: Real
    v_decay: Real
    theta_decay: Real
    theta_jump: Real


class EPropLIF(NeuronModel, Checked):
    """An adaptive leaky integrate-and-fire neuron whose synapses can learn by `EProp`.

    `tau_m dv/dt = bias + I - v` and `tau_theta dtheta/dt = -theta`. Both start at 0 and have no
    unit. Weights onto the port `v` are jumps of `v`. The neuron fires at `v >= 1 + theta`, which
    takes 1 from `v` and adds `b` to `theta`. In place of the derivative of a spike by `v`, it has
    the variable `pseudo_derivative = slope * dt * max(0, 1 - |v - 1 - theta|)`.

    The variables `learning_signal` and `dopamine` are what reached the ports of those names in the
    last step, usually through a `Coupling`. Neither acts on `v`.

    Args:
        tau_m: The membrane time constant in ms. Default: 20.
        b: What a spike adds to the threshold. Default: 0, for a neuron that does not adapt.
        tau_theta: The threshold's time constant in ms. Default: 2000.
        bias: A constant current, in the unit of `v`. Alone, it brings `v` to this value.
            Default: 0.
        slope: The height of the pseudo-derivative, in spikes per ms and unit of `v`. Default: 0.05.

    Example:
        >>> hidden = vessel.Population(vessel.EPropLIF(b=0.5, bias=1.0), 20)
    """

    _: KW_ONLY
    tau_m: Parameter = 20.0
    b: Parameter = 0.0
    tau_theta: Parameter = 2000.0
    bias: Parameter = 0.0
    slope: Parameter = 0.05

    ports = ("v", "learning_signal", "dopamine")

    def check(self, dt: float) -> None:
        require_positive(self, "tau_m", "tau_theta", "slope")
        require_not_negative(self, "b")
        stable = "at most 2 / (slope * dt), or else eligibility traces grow without bound"
        require(self.b * self.slope * dt <= 2, "b", self.b, stable)

    def coefficients(self, dt: Real) -> EPropLIFCoefficients:
        a = dt / self.tau_m
        return EPropLIFCoefficients(
            jnp.exp(-a), jnp.exp(-dt / self.tau_theta), -jnp.expm1(-a), self.slope * dt
        )

    def init(self, c: EPropLIFCoefficients) -> EPropLIFState:
        zero = jnp.float32(0)
        return EPropLIFState(zero, zero, zero, zero, zero, c.v_decay, c.theta_decay, self.b)

    def advance(self, c: EPropLIFCoefficients, state: EPropLIFState, drive: Drive) -> EPropLIFState:
        jump, learning_signal, dopamine = drive.synaptic
        v = state.v * c.v_decay + (self.bias + drive.current) * c.from_current + jump
        theta = state.theta * c.theta_decay
        derivative = c.highest_derivative * jnp.maximum(1.0 - abs(v - 1.0 - theta), 0.0)
        return EPropLIFState(
            v, theta, derivative, learning_signal, dopamine, c.v_decay, c.theta_decay, self.b
        )

    def margin(self, c: EPropLIFCoefficients, state: EPropLIFState) -> Real:
        return state.v - 1.0 - state.theta

    def reset(self, c: EPropLIFCoefficients, state: EPropLIFState) -> EPropLIFState:
        return state._replace(v=state.v - 1.0, theta=state.theta + self.b)
