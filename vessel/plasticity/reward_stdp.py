"""Reward-modulated STDP (Izhikevich 2007)."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vessel.neurons.base import Real
from vessel.plasticity.base import ModulatedRule
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.stdp import PairRule
from vessel.values.parameters import Parameter


class RewardSTDPState(NamedTuple):
    """The weight, and the traces as of the synapse's last spike or update."""

    weight: Real
    pre_trace: Real
    post_trace: Real
    eligibility: Real


class RewardSTDP(PairRule, ModulatedRule):
    """Pairs change the eligibility as `STDP` would the weight, and `dopamine` cashes it in."""

    _: KW_ONLY
    a_plus: Parameter
    a_minus: Parameter
    w_max: Parameter
    w_min: Parameter = 0.0
    tau_plus: Parameter = 20.0
    tau_minus: Parameter = 20.0
    pairing: str = eqx.field(static=True, default="all")
    update: str = eqx.field(static=True, default="additive")
    dopamine: Dopamine = eqx.field(default_factory=Dopamine)

    def init(self, weight: Real) -> RewardSTDPState:
        return RewardSTDPState(weight, jnp.float32(0), jnp.float32(0), jnp.float32(0))

    def on_pre(self, synapse: RewardSTDPState) -> RewardSTDPState:
        synapse, change = self.arrival(synapse)
        return synapse._replace(eligibility=synapse.eligibility + change)

    def on_post(self, synapse: RewardSTDPState) -> RewardSTDPState:
        synapse, change = self.firing(synapse)
        return synapse._replace(eligibility=synapse.eligibility + change)
