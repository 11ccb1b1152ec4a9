"""From motor spikes to an action."""

from abc import abstractmethod
from dataclasses import KW_ONLY

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32, Shaped

from vessel.arrays.display import summarised
from vessel.embodied.encoders import IdGroups, as_groups, members
from vessel.embodied.task import pick
from vessel.errors import InputError
from vessel.exact.division import divide
from vessel.exact.random import Random
from vessel.network.network import Network

Counts = dict[str, Int32[Array, " neurons"]]


@summarised
class Decoder(eqx.Module):
    """The base class of decoders, which turn spike counts into an action, in pure JAX."""

    @abstractmethod
    def action(
        self, brain: Network, counts: Counts, n_actions: int, random: Random
    ) -> Shaped[Array, "*actions"]:
        """The number of one action, or a level from 0 to 1 for each action.

        Args:
            brain: The creature's network.
            counts: The spike count of each neuron in this move, by population.
            n_actions: The number of actions.
            random: Random numbers for this move, from `random.uniform()` and `random.bits()`.
        """


def _totals(counts: Int32[Array, " neurons"], groups: list[np.ndarray]) -> Int32[Array, " groups"]:
    sizes = sorted({len(group) for group in groups})
    if len(sizes) > 1:
        raise InputError(
            f"the groups must be equally large, but one has {sizes[0]} neurons and one "
            f"{sizes[-1]}; list as many neurons for each"
        )
    return counts[np.stack(groups)].sum(axis=1)


class VoteDecoder(Decoder):
    """A winner-take-all decoder: the action whose group of neurons fired most is taken.

    A tie is broken at random, also if no neuron fired.

    Args:
        population: The name of the motor population.
        neurons: For each action, the ids of its neurons. The groups must be equally large.
            Default: the population is divided equally among the actions, in order.
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    neurons: IdGroups = eqx.field(static=True, default=None, converter=as_groups)

    def action(
        self, brain: Network, counts: Counts, n_actions: int, random: Random
    ) -> Int32[Array, ""]:
        groups = members(brain, self.population, self.neurons, n_actions, "actions")
        votes = _totals(counts[self.population], groups)
        return pick(votes == votes.max(), random.bits())


class BalanceDecoder(Decoder):
    """A push-pull decoder for continuous actions, each with two opposing groups of neurons.

    An action's level is `up / (down + up)`, from the spike counts of its two groups, or 0.5 if
    neither fired.

    Args:
        population: The name of the motor population.
        neurons: The ids of each group: down and up for the first action, then for the second, and
            so on. The groups must be equally large. Default: the population is divided equally, in
            that order.
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    neurons: IdGroups = eqx.field(static=True, default=None, converter=as_groups)

    def action(
        self, brain: Network, counts: Counts, n_actions: int, random: Random
    ) -> Float32[Array, " actions"]:
        served = "directions (two for each action)"
        groups = members(brain, self.population, self.neurons, 2 * n_actions, served)
        down, up = _totals(counts[self.population], groups).astype(jnp.float32).reshape(-1, 2).T
        return jnp.where(down + up > 0, divide(up, jnp.maximum(down + up, 1.0)), 0.5)
