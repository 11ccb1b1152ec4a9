"""A neuron with escape noise, whose spikes are the random actions of a policy."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp

from vessel.neurons.base import Drive, NeuronModel, Real
from vessel.validation.arguments import require, require_positive
from vessel.values.parameters import Checked, Parameter


class ActorCoefficients(NamedTuple):
    """The constants of one step."""

    decay: Real
    from_current: Real
    log_odds: Real


class ActorState(NamedTuple):
    """The potential, what synapses read, and the chance of a spike less a random number."""

    v: Real
    sensitivity: Real
    dopamine: Real
    decay: Real
    margin: Real


class Actor(NeuronModel, Checked):
    """A leaky neuron with escape noise, whose spikes are the random actions of a policy.

    `tau_m dv/dt = bias + I - v`, where `v` starts at 0 and has no unit. Weights onto the port `v`
    are jumps of `v`. In each step it fires with a probability `p` whose odds are proportional to
    `exp(v)`. A spike does not reset it. The variable `sensitivity` is `1 - p` after a spike and
    `-p` otherwise: the derivative by `v` of the log-probability of what it did. The variable
    `dopamine` is what reached the port of that name in the last step, and `decay` is the constant
    `exp(-dt / tau_m)`, for synapses to read.

    Args:
        tau_m: The membrane time constant in ms. Default: 20.
        rate: The firing rate at `v = 0`, in Hz. Default: 100.
        bias: A constant current, in the unit of `v`. Alone, it brings `v` to this value.
            Default: 0.

    Example:
        >>> motor = vessel.Population(vessel.Actor(rate=50), 2)
    """

    _: KW_ONLY
    tau_m: Parameter = 20.0
    rate: Parameter = 100.0
    bias: Parameter = 0.0

    ports = ("v", "dopamine")

    def check(self, dt: float) -> None:
        require_positive(self, "tau_m", "rate")
        most = f"under {1000 / dt:g} Hz, which is a spike in every step at dt = {dt:g}"
        require(self.rate * dt < 1000, "rate", self.rate, most)

    def coefficients(self, dt: Real) -> ActorCoefficients:
        a, chance = dt / self.tau_m, self.rate * dt / 1000.0
        return ActorCoefficients(jnp.exp(-a), -jnp.expm1(-a), jnp.log(chance / (1.0 - chance)))

    def init(self, c: ActorCoefficients) -> ActorState:
        return ActorState(jnp.float32(0), jnp.float32(0), jnp.float32(0), c.decay, jnp.float32(-1))

    def advance(self, c: ActorCoefficients, state: ActorState, drive: Drive) -> ActorState:
        jump, dopamine = drive.synaptic
        v = state.v * c.decay + (self.bias + drive.current) * c.from_current + jump
        chance = jax.nn.sigmoid(v + c.log_odds)
        # The middle of the drawn interval, so that a chance of 0 never fires.
        return ActorState(
            v, -chance, dopamine, c.decay, chance - (drive.random.uniform() + 2.0**-25)
        )

    def margin(self, c: ActorCoefficients, state: ActorState) -> Real:
        return state.margin

    def reset(self, c: ActorCoefficients, state: ActorState) -> ActorState:
        return state._replace(sensitivity=state.sensitivity + 1.0)
