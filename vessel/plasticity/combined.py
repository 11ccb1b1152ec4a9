"""A long-term rule together with a short-term rule, with normalisation, or with both."""

import collections
import functools
from collections.abc import Sequence
from typing import Any

import jax

from vessel.errors import InputError
from vessel.neurons.base import Real
from vessel.plasticity.base import PlasticityRule, ShortTermRule, Surroundings
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.normalisation import Normalisation
from vessel.values.parameters import Checked, check


@functools.cache
def _state_class(fields: tuple[str, ...]) -> Any:
    def reduce(self: Any) -> Any:
        """Pickle finds a class by its name, and this one has none in any module."""
        return _state, (self._asdict(),)

    base = collections.namedtuple("CombinedState", fields)  # type: ignore[misc]
    return type("CombinedState", (base,), {"__reduce__": reduce, "__slots__": ()})


def _state(values: dict[str, Any]) -> Any:
    return _state_class(tuple(values))(**values)


class Combined(PlasticityRule, Checked):
    """Each rule sees its own variables. They share the weight, which only `rule` changes."""

    rule: PlasticityRule
    short_term: ShortTermRule | None
    normalisation: Normalisation | None

    def _rules(self) -> list[PlasticityRule]:
        return [self.rule] if self.short_term is None else [self.short_term, self.rule]

    @staticmethod
    def _part(rule: PlasticityRule, synapse: Any) -> Any:
        own = jax.eval_shape(lambda: rule.init(synapse.weight))
        return type(own)(*(getattr(synapse, name) for name in own._fields))

    def _updated(self, synapse: Any, parts: list[Any]) -> Any:
        return synapse._replace(**{k: x for part in parts for k, x in part._asdict().items()})

    def check(self, dt: float) -> None:
        for part in (self.rule, self.short_term, self.normalisation):
            check(part, dt)

    def init(self, weight: Real) -> Any:
        values = self.rule.init(weight)._asdict()
        if self.short_term is not None:
            short = self.short_term.init(weight)._asdict()
            for name in sorted(short.keys() & values.keys() - {"weight"}):
                raise InputError(f"both rules have a variable {name!r}; rename one of them")
            values |= {name: x for name, x in short.items() if name != "weight"}
        return _state(values)

    def elapse(self, synapse: Any, ms: Real) -> Any:
        return self._updated(synapse, [r.elapse(self._part(r, synapse), ms) for r in self._rules()])

    def on_pre(self, synapse: Any) -> Any:
        return self.apply_event("on_pre", Surroundings(), synapse)

    def apply_event(self, event: str, around: Surroundings, synapse: Any, *dt: Real) -> Any:
        rules = [rule for rule in self._rules() if event in rule.rule_events()]
        results = [r.apply_event(event, around, self._part(r, synapse), *dt) for r in rules]
        return results[0] if event == "output" else self._updated(synapse, results)

    def delivered_weight(self, synapse: Any) -> Real:
        weight = self.rule.delivered_weight(self._part(self.rule, synapse))
        if self.short_term is None:
            return weight
        short_term = self._part(self.short_term, synapse._replace(weight=weight))
        return self.short_term.delivered_weight(short_term)

    def weight_bounds(self) -> tuple[Any, Any] | None:
        return self.rule.weight_bounds()

    def neuromodulator(self) -> Dopamine | None:
        return self.rule.neuromodulator()

    def only_inhibits(self) -> bool:
        return self.rule.only_inhibits()

    def weight_normalisation(self) -> Normalisation | None:
        return self.normalisation

    def rule_events(self) -> tuple[str, ...]:
        return self.rule.rule_events()

    def rule_reads(self) -> frozenset[str]:
        return frozenset().union(*(rule.rule_reads() for rule in self._rules()))


def combined(rules: Sequence[PlasticityRule | Normalisation]) -> PlasticityRule:
    """The one rule that a user's list of rules stands for."""
    short = [each for each in rules if isinstance(each, ShortTermRule)]
    scaling = [each for each in rules if isinstance(each, Normalisation)]
    long = [each for each in rules if isinstance(each, PlasticityRule) and each.weight_bounds()]
    if len(rules) == 1 and isinstance(rules[0], PlasticityRule):
        return rules[0]
    counts = (len(long), len(short), len(scaling))
    if not long or max(counts) > 1 or sum(counts) != len(rules):
        raise InputError(
            "a list of rules needs one rule that changes the weights, and may have one short-term "
            "rule and one Normalisation"
        )
    if short and "output" in long[0].rule_events():
        raise InputError(
            "a short-term rule scales spikes, but the other rule delivers none; remove the "
            "short-term rule"
        )
    return Combined(long[0], next(iter(short), None), next(iter(scaling), None))
