"""What a plasticity rule is: how one synapse changes at its spikes, in plain JAX."""

from abc import abstractmethod
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vessel.errors import InputError
from vessel.neurons.base import Real
from vessel.plasticity.dopamine import Dopamine
from vessel.values.parameters import Parameter


class PlasticityRule(eqx.Module):
    """The equations of one synapse. Its fields are parameters, which may differ between synapses.

    `synapse` is a named tuple of 32-bit numbers with a field `weight`. It is touched only when a
    spike reaches it: first `elapse` brings it up to date, then the spike's own method runs.
    Subclass `LongTermRule`, `ModulatedRule` or `ShortTermRule`.
    """

    @abstractmethod
    def init(self, weight: Real) -> Any:
        """The synapse at the start."""

    @abstractmethod
    def elapse(self, synapse: Any, ms: Real) -> Any:
        """The synapse after `ms` without a spike."""

    @abstractmethod
    def on_pre(self, synapse: Any) -> Any:
        """The synapse after a presynaptic spike has arrived and been delivered."""

    def delivered_weight(self, synapse: Any) -> Real:
        """What a spike that arrives now adds to the target's input."""
        return synapse.weight

    def weight_bounds(self) -> tuple[Any, Any] | None:
        """The lowest and the highest weight, or None if the rule never changes the weight."""
        return None

    def neuromodulator(self) -> Dopamine | None:
        """The signal that turns the synapse's eligibility into weight, if the rule has one."""
        return None


class LongTermRule(PlasticityRule):
    """A rule that changes the weight, which is clipped to its bounds after every change."""

    w_min: eqx.AbstractVar[Parameter]
    w_max: eqx.AbstractVar[Parameter]

    @abstractmethod
    def on_post(self, synapse: Any) -> Any:
        """The synapse after its target has fired."""

    def weight_bounds(self) -> tuple[Any, Any]:
        return self.w_min, self.w_max


class ModulatedRule(LongTermRule):
    """A rule whose spikes change the synapse's `eligibility`, and dopamine then its weight.

    The engine lets `eligibility` decay, and integrates `dw/dt = eligibility * dopamine`.
    """

    dopamine: eqx.AbstractVar[Dopamine]

    def neuromodulator(self) -> Dopamine:
        return self.dopamine


class ShortTermRule(PlasticityRule):
    """A rule that leaves the weight alone, and delivers a varying share of it."""

    @abstractmethod
    def efficacy(self, synapse: Any) -> Real:
        """The share of the weight, from 0 to 1, that a spike arriving now delivers."""

    def delivered_weight(self, synapse: Any) -> Real:
        return synapse.weight * jnp.clip(self.efficacy(synapse), 0.0, 1.0)


def check_synapse(rule: PlasticityRule, synapse: Any) -> None:
    """Refuse a result of the rule's `init` that lacks what the engines read."""
    for name in ("weight", "eligibility") if rule.neuromodulator() else ("weight",):
        if (
            name not in getattr(synapse, "_fields", ())
            or getattr(synapse, name).dtype != np.float32
        ):
            raise InputError(
                f"{type(rule).__name__}.init must return a named tuple with a float32 {name!r}"
            )
