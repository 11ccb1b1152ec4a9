"""The tables `[synapses.NAME.plasticity]`."""

from collections.abc import Mapping
from typing import Any

from vessel.experiment.section import Section
from vessel.neurons.base import Presets
from vessel.plasticity.base import ModulatedRule
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.inhibitory_stdp import InhibitorySTDP
from vessel.plasticity.power_law_stdp import PowerLawSTDP
from vessel.plasticity.reward_stdp import RewardSTDP
from vessel.plasticity.stdp import STDP
from vessel.plasticity.triplet_stdp import TripletSTDP
from vessel.plasticity.tsodyks_markram import TsodyksMarkram

RULES: dict[str, Any] = {
    "stdp": STDP,
    "triplet_stdp": TripletSTDP,
    "inhibitory_stdp": InhibitorySTDP,
    "power_law_stdp": PowerLawSTDP,
    "reward_stdp": RewardSTDP,
    "tsodyks_markram": TsodyksMarkram,
}


def _rule(section: Section, rules: Mapping[str, Any]) -> Any:
    rule = section.choice_of_class("rule", rules)
    others = ["rule"]
    others += ["dopamine"] if issubclass(rule, ModulatedRule) else []
    others += ["preset"] if issubclass(rule, Presets) else []
    arguments = section.fields(rule, others)
    if "dopamine" in others and "dopamine" in section:
        with section.table("dopamine") as dopamine:
            arguments["dopamine"] = Dopamine(**dopamine.fields(Dopamine, ()))
    if "preset" in others and "preset" in section:
        arguments = section.choice("preset", rule.presets) | arguments
    return rule(**arguments)


def read_plasticity(section: Section, rules: Mapping[str, Any]) -> Any:
    """The rule of the group in `section`, or for a connectome a rule for each tag."""
    with section.table("plasticity") as inner:
        by_tag = inner.values and all(isinstance(value, dict) for value in inner.values.values())
        if "connectome" not in section or not by_tag:
            return _rule(inner, rules)
    return section.each("plasticity", lambda tagged: _rule(tagged, rules))
