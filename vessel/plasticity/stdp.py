"""Pair-based spike-timing-dependent plasticity, from traces."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from vessel.errors import unknown
from vessel.neurons.base import Real
from vessel.plasticity.base import LongTermRule
from vessel.validation.arguments import require_positive
from vessel.values.parameters import Checked, Parameter

PAIRINGS = ("all", "nearest")
UPDATES = ("additive", "weight_dependent")


class PairRule(LongTermRule, Checked):
    """The traces of the two sides' spikes, and what a new spike makes of the other side's."""

    a_plus: eqx.AbstractVar[Parameter]
    a_minus: eqx.AbstractVar[Parameter]
    tau_plus: eqx.AbstractVar[Parameter]
    tau_minus: eqx.AbstractVar[Parameter]
    pairing: eqx.AbstractVar[str]
    update: eqx.AbstractVar[str]

    def __check_init__(self) -> None:
        if self.pairing not in PAIRINGS:
            raise unknown("pairing", self.pairing, PAIRINGS)
        if self.update not in UPDATES:
            raise unknown("update", self.update, UPDATES)

    def check(self, dt: float) -> None:
        require_positive(self, "tau_plus", "tau_minus")

    def elapse(self, synapse: Any, ms: Real) -> Any:
        return synapse._replace(
            pre_trace=synapse.pre_trace * jnp.exp(ms * (-1.0 / self.tau_plus)),
            post_trace=synapse.post_trace * jnp.exp(ms * (-1.0 / self.tau_minus)),
        )

    def _stepped(self, trace: Real) -> Real:
        return trace + 1.0 if self.pairing == "all" else jnp.float32(1)

    def _scaled(self, change: Real, weight: Real) -> Real:
        if self.update == "additive":
            return change
        room = jnp.where(change > 0, self.w_max - weight, weight - self.w_min)
        return change * room / jnp.maximum(self.w_max - self.w_min, 1e-30)

    def arrival(self, synapse: Any) -> tuple[Any, Real]:
        """The synapse with an arrival in its trace, and the change that the pairs call for."""
        change = self._scaled(-self.a_minus * synapse.post_trace, synapse.weight)
        return synapse._replace(pre_trace=self._stepped(synapse.pre_trace)), change

    def firing(self, synapse: Any) -> tuple[Any, Real]:
        """The same for a spike of the target."""
        change = self._scaled(self.a_plus * synapse.pre_trace, synapse.weight)
        return synapse._replace(post_trace=self._stepped(synapse.post_trace)), change


class STDPState(NamedTuple):
    """The weight, and the traces as of the synapse's last spike."""

    weight: Real
    pre_trace: Real
    post_trace: Real


class STDP(PairRule):
    """A target's spike `t` ms after an arrival adds `a_plus * exp(-t / tau_plus)` to the weight.

    One `t` ms before an arrival takes away `a_minus * exp(-t / tau_minus)`. With
    `pairing="nearest"` a spike pairs only with the other side's latest. With
    `update="weight_dependent"` a change is scaled by the share of the range that is left.
    """

    _: KW_ONLY
    a_plus: Parameter
    a_minus: Parameter
    w_max: Parameter
    w_min: Parameter = 0.0
    tau_plus: Parameter = 20.0
    tau_minus: Parameter = 20.0
    pairing: str = eqx.field(static=True, default="all")
    update: str = eqx.field(static=True, default="additive")

    def init(self, weight: Real) -> STDPState:
        return STDPState(weight, jnp.float32(0), jnp.float32(0))

    def on_pre(self, synapse: STDPState) -> STDPState:
        synapse, change = self.arrival(synapse)
        return synapse._replace(weight=synapse.weight + change)

    def on_post(self, synapse: STDPState) -> STDPState:
        synapse, change = self.firing(synapse)
        return synapse._replace(weight=synapse.weight + change)
