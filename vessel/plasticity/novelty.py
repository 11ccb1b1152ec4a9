"""A novelty bonus, from synapses that habituate."""

from dataclasses import KW_ONLY
from typing import NamedTuple

from vessel.neurons.base import Real
from vessel.plasticity.base import LongTermRule
from vessel.validation.arguments import require
from vessel.values.parameters import Checked, Parameter


class NoveltyState(NamedTuple):
    """The bonus that the next spike delivers."""

    weight: Real


class Novelty(LongTermRule, Checked):
    """A count-based novelty bonus, for synapses from state cells onto a `Critic`'s port `reward`.

    Each spike delivers the weight as a reward, and then lowers it by the share `rate` of its way to
    `w_min`. After n spikes it is `w_min + (w - w_min) * (1 - rate)**n`, where `w` is the first
    weight. By default the reward is 0 in a new state, and less in a familiar one. A bonus above 0
    leads to exploration only if the critic's `bias` is as high as its value. Otherwise the states
    that were never seen have the lowest value.

    Args:
        rate: The share of the bonus that one spike takes away, from 0 to 1. Default: 0.01.
        w_min: The reward for a spike in a fully familiar state. Default: -0.001.
        w_max: The highest weight, which is the usual one to start from. Default: 0.

    Example:
        >>> bonus = vessel.Synapses(
        ...     "place", "critic", vessel.AllToAll(), weight=0.0, port="reward",
        ...     plasticity=vessel.Novelty(),
        ... )
    """

    _: KW_ONLY
    rate: Parameter = 0.01
    w_min: Parameter = -0.001
    w_max: Parameter = 0.0

    def check(self, dt: float) -> None:
        require((self.rate >= 0) & (self.rate <= 1), "rate", self.rate, "from 0 to 1")

    def init(self, weight: Real) -> NoveltyState:
        return NoveltyState(weight)

    def elapse(self, synapse: NoveltyState, ms: Real) -> NoveltyState:
        return synapse

    def on_pre(self, synapse: NoveltyState) -> NoveltyState:
        return NoveltyState(synapse.weight + self.rate * (self.w_min - synapse.weight))

    def on_post(self, synapse: NoveltyState) -> NoveltyState:
        return synapse
