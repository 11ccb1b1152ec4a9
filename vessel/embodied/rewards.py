"""From the world's reward to the brain's dopamine."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vessel.errors import InputError
from vessel.exact.evaluate import exactly
from vessel.neurons.base import Real
from vessel.validation.arguments import number


class RewardPath(eqx.Module):
    """Turns each reward into the signal for every synapse group with dopamine, in pure JAX."""

    @abstractmethod
    def init(self) -> Any:
        """What it remembers at first: any pytree of arrays."""

    @abstractmethod
    def signal(self, memory: Any, reward: Real) -> tuple[Any, Any]:
        """The new memory, and the signal: one number, or one for each cluster."""


def _rate(rate: float) -> np.float32:
    if not 0 <= number(rate, "rate") <= 1:
        raise InputError(f"rate must be from 0 to 1, but is {rate}")
    return np.float32(rate)


@exactly
def _surprise(rate: Real, expected: Real, reward: Real) -> tuple[Real, Real]:
    return expected + rate * (reward - expected), reward - expected


class Surprise(RewardPath):
    """The reward less the mean of recent ones, which moves by `rate` of that difference.

    The mean starts at zero, so a rate of zero passes every reward on as it is.
    """

    rate: Any = eqx.field(default=0.0, converter=_rate)

    def init(self) -> Real:
        return jnp.float32(0)

    def signal(self, memory: Real, reward: Real) -> tuple[Real, Real]:
        return _surprise(self.rate, memory, reward)
