"""The leaky integrate-and-fire neuron with an adaptive threshold."""

from dataclasses import KW_ONLY

import jax.numpy as jnp

from vessel.neurons.base import Real
from vessel.neurons.integration import Values
from vessel.neurons.ode import ODENeuron
from vessel.neurons.ode_state import Inputs, NewValues, Variables
from vessel.validation.arguments import require, require_positive
from vessel.values.parameters import Parameter


class AdaptiveLIF(ODENeuron):
    """A leaky integrate-and-fire neuron whose threshold rises with each spike, and with `v`.

    `tau_m dv/dt = v_rest - v + bias + I` and `tau_theta dtheta/dt = a max(v - v_onset, 0) - theta`.
    The neuron fires at `v_threshold + theta`. Currents are in mV, as for `LIF`, and a receptor's
    conductance is in units of the leak's. Weights onto the port `v` are voltage jumps. It also
    takes the arguments of `ODENeuron`, with `method="exponential_midpoint"` by default.

    Args:
        tau_m: The membrane time constant in ms (20).
        v_rest, v_threshold, v_reset: In mV (-65, -50 and -70).
        refractory: How long `v` is held after a spike, in ms (2).
        tau_theta: The threshold's time constant in ms (100). It may be hours.
        b: What a spike adds to `theta`, in mV (2).
        a: How strongly the threshold follows the membrane potential, without a unit (0).
        v_onset: The potential above which it does so, in mV (`v_rest`).
        bias: A constant current in mV (0).
        v_init, theta_init: The values at the start, in mV (`v_rest` and 0).
    """

    _: KW_ONLY
    tau_m: Parameter = 20.0
    v_rest: Parameter = -65.0
    v_threshold: Parameter = -50.0
    v_reset: Parameter = -70.0
    refractory: Parameter = 2.0
    tau_theta: Parameter = 100.0
    b: Parameter = 2.0
    a: Parameter = 0.0
    v_onset: Parameter | None = None
    bias: Parameter = 0.0
    v_init: Parameter | None = None
    theta_init: Parameter = 0.0

    method = "exponential_midpoint"
    ports = ("v",)

    def check(self, dt: float) -> None:
        super().check(dt)
        require_positive(self, "tau_m", "tau_theta")
        require(self.v_reset < self.v_threshold, "v_reset", self.v_reset, "below v_threshold")

    def initial(self) -> NewValues:
        return {"v": self.v_rest if self.v_init is None else self.v_init, "theta": self.theta_init}

    def derivatives(self, s: Variables, inputs: Inputs) -> Values:
        above = jnp.maximum(s.v - (self.v_rest if self.v_onset is None else self.v_onset), 0.0)
        return {
            "v": (self.v_rest + self.bias - s.v + inputs.current) * (1.0 / self.tau_m),
            "theta": (self.a * above - s.theta) * (1.0 / self.tau_theta),
        }

    def threshold(self, s: Variables) -> Real:
        return s.v - self.v_threshold - s.theta

    def after_spike(self, s: Variables) -> NewValues:
        return {"v": self.v_reset, "theta": s.theta + self.b}
