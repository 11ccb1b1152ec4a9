"""A rule for positive weights, made to act on the size of the negative ones too."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from vessel.exact.evaluate import is_traced
from vessel.neurons.base import Real
from vessel.plasticity.base import LongTermRule, ModulatedRule, PlasticityRule, Surroundings
from vessel.plasticity.combined import Combined, combined
from vessel.plasticity.dopamine import Dopamine
from vessel.validation.arguments import numbers_of
from vessel.values.distributions import Distribution
from vessel.values.parameters import Checked, Parameter, check, replaced


class Mirrored(LongTermRule, Checked):
    """`rule` sees the weight of each `negative` synapse with its sign flipped."""

    rule: Any
    negative: Parameter

    def _bound(self, own: Parameter, opposite: Parameter) -> Parameter:
        xp = jnp if is_traced(self) else np
        return xp.where(self.negative, -opposite, own).astype(np.float32)

    @property  # type: ignore[misc]
    def w_min(self) -> Parameter:  # type: ignore[override]
        return self._bound(self.rule.w_min, self.rule.w_max)

    @property  # type: ignore[misc]
    def w_max(self) -> Parameter:  # type: ignore[override]
        return self._bound(self.rule.w_max, self.rule.w_min)

    def check(self, dt: float) -> None:
        check(self.rule, dt)

    def _signed(self, value: Real) -> Real:
        return jnp.where(self.negative, -value, value)

    def _flipped(self, synapse: Any) -> Any:
        if self.neuromodulator():
            synapse = synapse._replace(eligibility=self._signed(synapse.eligibility))
        return synapse._replace(weight=self._signed(synapse.weight))

    def init(self, weight: Real) -> Any:
        return self._flipped(self.rule.init(self._signed(weight)))

    def elapse(self, synapse: Any, ms: Real) -> Any:
        return self._flipped(self.rule.elapse(self._flipped(synapse), ms))

    def on_pre(self, synapse: Any) -> Any:
        return self.apply_event("on_pre", Surroundings(), synapse)

    def on_post(self, synapse: Any) -> Any:
        return self.apply_event("on_post", Surroundings(), synapse)

    def apply_event(self, event: str, around: Surroundings, synapse: Any, *dt: Real) -> Any:
        result = self.rule.apply_event(event, around, self._flipped(synapse), *dt)
        return self._signed(result) if event == "output" else self._flipped(result)

    def delivered_weight(self, synapse: Any) -> Real:
        flipped = self._flipped(synapse)
        delivered = self.rule.delivered_weight(flipped)
        return synapse.weight if delivered is flipped.weight else self._signed(delivered)

    def only_inhibits(self) -> bool:
        return self.rule.only_inhibits()

    def rule_events(self) -> tuple[str, ...]:
        return self.rule.rule_events()

    def rule_reads(self) -> frozenset[str]:
        return self.rule.rule_reads()


class MirroredModulated(Mirrored, ModulatedRule):
    """The same for a rule with dopamine, whose eligibility is flipped as well."""

    @property  # type: ignore[misc]
    def dopamine(self) -> Dopamine:  # type: ignore[override]
        return self.rule.dopamine


def mirrored(rule: Any, negative: Bool[np.ndarray, " synapses"]) -> PlasticityRule | None:
    """The rule for weights of both signs. One whose `w_min` is negative is right as it stands."""
    rule = combined(rule) if isinstance(rule, list | tuple) else rule
    if isinstance(rule, Combined):
        return replaced(rule, rule=mirrored(rule.rule, negative))
    if (
        not isinstance(rule, PlasticityRule)
        or not (bounds := rule.weight_bounds())
        or not negative.any()
    ):
        return rule
    if isinstance(bounds[0], Distribution):
        lowest = getattr(bounds[0], "low", 0)
    else:
        lowest = numbers_of(bounds[0], "w_min", len(negative)).min()
    if lowest < 0:
        return rule
    wrapper: Any = MirroredModulated if rule.neuromodulator() else Mirrored
    return wrapper(rule, negative)
