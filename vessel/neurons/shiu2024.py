"""The neuron of Shiu et al.'s (2024) whole-brain model of the fly."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int32

from vessel.exact.clock import count_steps, counted_down
from vessel.neurons import propagators
from vessel.neurons.base import Drive, NeuronModel, Real
from vessel.validation.arguments import require, require_not_negative, require_positive
from vessel.values.parameters import Checked, Parameter


class Shiu2024Coefficients(NamedTuple):
    """The constants of one step."""

    leak: Real
    decay: Real
    from_g: Real
    held_steps: Int32[Array, ""]


class Shiu2024State(NamedTuple):
    """The voltage, the synaptic drive and the refractory steps left."""

    v: Real
    g: Real
    countdown: Int32[Array, ""]


class Shiu2024(NeuronModel, Checked):
    """`tau_m dv/dt = v_rest - v + g` and `tau_g dg/dt = -g`, integrated exactly.

    Weights of either sign add to `g`; the port `v` takes voltage jumps, as the paper's Poisson
    stimulus does. Above `v_threshold` the neuron spikes, `v` returns to rest and `g` to zero.
    For `refractory` ms both are then held, and input is dropped.
    """

    _: KW_ONLY
    tau_m: Parameter = 20.0
    tau_g: Parameter = 5.0
    v_rest: Parameter = -52.0
    v_threshold: Parameter = -45.0
    refractory: Parameter = 2.1

    ports = ("g", "v")

    def check(self, dt: float) -> None:
        require_positive(self, "tau_m", "tau_g")
        require_not_negative(self, "refractory")
        require(self.v_rest < self.v_threshold, "v_rest", self.v_rest, "below v_threshold")

    def coefficients(self, dt: Real) -> Shiu2024Coefficients:
        a, b = dt / self.tau_m, dt / self.tau_g
        held_steps = count_steps(self.refractory, dt)
        return Shiu2024Coefficients(
            -jnp.expm1(-a), jnp.exp(-b), propagators.decaying(a, b), held_steps
        )

    def init(self, c: Shiu2024Coefficients) -> Shiu2024State:
        return Shiu2024State(self.v_rest, jnp.float32(0), jnp.int32(0))

    def advance(self, c: Shiu2024Coefficients, state: Shiu2024State, drive: Drive) -> Shiu2024State:
        v, g, countdown = state
        change = (self.v_rest + drive.current - v) * c.leak + c.from_g * g + drive.synaptic[1]
        return Shiu2024State(
            jnp.where(countdown > 0, v, v + change),
            jnp.where(countdown > 0, g, g * c.decay + drive.synaptic[0]),
            counted_down(countdown),
        )

    def margin(self, c: Shiu2024Coefficients, state: Shiu2024State) -> Real:
        # Too small to change any other margin, this makes a voltage at the threshold fall short.
        return state.v - self.v_threshold - 1e-30

    def reset(self, c: Shiu2024Coefficients, state: Shiu2024State) -> Shiu2024State:
        return Shiu2024State(self.v_rest, jnp.float32(0), c.held_steps)
