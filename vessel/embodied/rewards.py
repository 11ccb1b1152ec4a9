"""From the world's reward to the brain: to its dopamine, or as a current into its neurons."""

from abc import abstractmethod
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from vessel.arrays.display import summarised
from vessel.embodied.encoders import Currents, as_groups, members, number_field, placed, with_gain
from vessel.errors import InputError
from vessel.exact.evaluate import exactly
from vessel.network.network import Network
from vessel.neurons.base import Real
from vessel.neurons.poisson_source import PoissonSource
from vessel.validation.arguments import number, numbers_of
from vessel.values.ids import NeuronIds


@summarised
class RewardPath(eqx.Module):
    """Turns each reward into a signal for dopamine, or into input currents, in pure JAX.

    The signal reaches every synapse group that has dopamine. A subclass writes `init` and `signal`,
    and may write `final_signal` and `currents`.
    """

    @abstractmethod
    def init(self) -> Any:
        """What it remembers at first: any pytree of arrays."""

    @abstractmethod
    def signal(self, memory: Any, reward: Real) -> tuple[Any, Any]:
        """The new memory, and the signal: one number, or one for each cluster.

        Args:
            memory: What `init` or the last call returned.
            reward: The task's reward for the move.
        """

    def final_signal(
        self, memory: Any, reward: Real, terminated: Bool[Array, ""]
    ) -> tuple[Any, Any]:
        """`signal` for the last move of an episode. By default it is the same.

        Args:
            memory: What `init` or the last call returned.
            reward: The task's reward for the move.
            terminated: True if the task ended the episode, and false if it ran out of moves.
        """
        return self.signal(memory, reward)

    def currents(self, brain: Network, memory: Any) -> Currents:
        """For some populations, the current into each neuron after a reward. By default none.

        They last for the next move, or for the creature's rest, and add to the encoder's.

        Args:
            brain: The creature's network.
            memory: What `signal` or `final_signal` has just returned.
        """
        return {}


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


def _one_group(neurons: NeuronIds | None) -> tuple[int | str, ...] | None:
    groups = as_groups(None if neurons is None else [neurons])
    return None if groups is None else groups[0]


class RewardInput(RewardPath):
    """Gives the reward to neurons, such as a `Critic` or dopamine neurons, as an input current.

    The current is `gain * reward`, and lasts for the next move, or for the creature's rest. No
    reward reaches a group's `Dopamine` directly.

    Args:
        population: The name of the population that gets the current.
        gain: The current for a reward of 1, in the unit of the model's `bias`: one number, or one
            for each of `neurons`. Default: 1.
        neurons: The ids of the neurons that get it. Default: all.
        end: The name of a population of `PoissonSource`. It fires in every step for as long as
            the current lasts, if the task has terminated the episode. It stays silent if the
            episode has only run out of moves. Default: none.

    Example:
        >>> path = vessel.RewardInput("critic", end="end")
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    gain: Any = number_field("gain", default=1.0)
    neurons: tuple[int | str, ...] | None = eqx.field(
        static=True, default=None, converter=_one_group
    )
    end: str | None = eqx.field(static=True, default=None)

    def init(self) -> tuple[Real, Bool[Array, ""]]:
        return jnp.float32(0), jnp.bool_(False)

    def signal(self, memory: Any, reward: Real) -> tuple[Any, Real]:
        return self.final_signal(memory, reward, jnp.bool_(False))

    def final_signal(
        self, memory: Any, reward: Real, terminated: Bool[Array, ""]
    ) -> tuple[Any, Real]:
        return (reward, terminated), jnp.float32(0)

    def currents(self, brain: Network, memory: tuple[Real, Bool[Array, ""]]) -> Currents:
        reward, terminated = memory
        listed = None if self.neurons is None else (self.neurons,)
        (chosen,) = members(brain, self.population, listed, 1, "rewards")
        if self.gain.shape not in ((), chosen.shape):
            raise InputError(
                f"gain has {len(self.gain)} values for {len(chosen)} neurons; "
                "give one number, or one for each"
            )
        values = with_gain(jnp.broadcast_to(self.gain, chosen.shape), reward)
        size = brain.population(self.population).size
        currents = {self.population: placed(values, [chosen], size)}
        if self.end is not None:
            cells = brain.population(self.end)
            if not isinstance(cells.model, PoissonSource) or self.end == self.population:
                raise InputError(
                    f"end must name a population of PoissonSource that gets no reward, "
                    f"which {self.end!r} is not"
                )
            every_step = np.full(cells.size, 1000 / brain.dt, np.float32)
            currents[self.end] = jnp.where(terminated, every_step, 0.0)
        return currents
