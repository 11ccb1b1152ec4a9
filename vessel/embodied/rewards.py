"""From the world's reward to the brain's dopamine."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from vessel.errors import InputError
from vessel.exact.evaluate import exactly
from vessel.neurons.base import Real
from vessel.validation.arguments import number, numbers_of


class RewardPath(eqx.Module):
    """Turns each reward into the signal for every synapse group with dopamine, in pure JAX."""

    @abstractmethod
    def init(self) -> Any:
        """What it remembers at first: any pytree of arrays."""

    @abstractmethod
    def signal(self, memory: Any, reward: Real) -> tuple[Any, Any]:
        """The new memory, and the signal: one number, or one for each cluster."""

    def final_signal(
        self, memory: Any, reward: Real, terminated: Bool[Array, ""]
    ) -> tuple[Any, Any]:
        """`signal` for the last move of an episode. By default it is the same.

        `terminated` is true if the task ended the episode, and false if it ran out of moves.
        """
        return self.signal(memory, reward)


def _rate(rate: float) -> np.float32:
    if not 0 <= number(rate, "rate") <= 1:
        raise InputError(f"rate must be from 0 to 1, but is {rate}")
    return np.float32(rate)


def _terminal(terminal: float) -> np.ndarray:
    return numbers_of(number(terminal, "terminal"), "terminal", 1)


@exactly
def _with_terminal(reward: Real, terminal: Real, terminated: Bool[Array, ""]) -> Real:
    return jnp.where(terminated, reward + terminal, reward)


@exactly
def _surprise(rate: Real, expected: Real, reward: Real) -> tuple[Real, Real]:
    return expected + rate * (reward - expected), reward - expected


class Surprise(RewardPath):
    """A reward prediction error: the reward minus a running mean of the rewards.

    Args:
        rate: The share of that error by which the mean moves. The mean starts at 0, so the default
            of 0 passes every reward on as it is.
        terminal: Added to the reward of a move that terminates an episode. Default 0. Make it
            negative where the end is a failure, as when a pole falls.
    """

    rate: Any = eqx.field(default=0.0, converter=_rate)
    terminal: Any = eqx.field(default=0.0, converter=_terminal, kw_only=True)

    def init(self) -> Real:
        return jnp.float32(0)

    def signal(self, memory: Real, reward: Real) -> tuple[Real, Real]:
        return _surprise(self.rate, memory, reward)

    def final_signal(
        self, memory: Real, reward: Real, terminated: Bool[Array, ""]
    ) -> tuple[Real, Real]:
        return self.signal(memory, _with_terminal(reward, self.terminal, terminated))
