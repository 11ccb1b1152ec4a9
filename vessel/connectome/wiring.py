"""From a connectome to the parts of a network."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float64

from vessel.connectome.graph import Connectome
from vessel.connectome.vocabulary import PLASTICITY_TAGS
from vessel.errors import InputError, VesselWarning, unknown
from vessel.exact.random import Stream
from vessel.neurons.population import Population
from vessel.parameters import Parameter, number, numbers_of
from vessel.plasticity.base import LongTermRule, PlasticityRule
from vessel.plasticity.stdp import PairRule
from vessel.synapses.connections import Connection, Pairs
from vessel.synapses.group import Synapses


@dataclasses.dataclass(frozen=True, eq=False)
class _Wired(Connection):
    """Some of a connectome's pairs. Ids are looked up once for each neuron, not for each pair."""

    connectome: Connectome
    chosen: Any

    def count(self, n_pre: int, n_post: int) -> int:
        return len(self.connectome.pre[self.chosen])

    def _positions(self, population: Population, side: np.ndarray) -> np.ndarray:
        ids = self.connectome.ids
        positions = population.ids.find(ids.values)[side[self.chosen]]
        if positions.min(initial=0) < 0:
            missing = ids.values[side[self.chosen][positions.argmin()]].item()
            raise InputError(f"the connectome's neuron {missing!r} is not in the population")
        return positions

    def pairs(self, pre: Population, post: Population, stream: Stream) -> Pairs:
        sources = self._positions(pre, self.connectome.pre)
        return Pairs(sources, self._positions(post, self.connectome.post), range(len(sources)))


def _mirrored(rule: PlasticityRule | None, sign: np.ndarray) -> PlasticityRule | None:
    """A rule for positive weights, turned to act on the size of the negative ones too."""
    if not isinstance(rule, LongTermRule) or not (sign < 0).any():
        return rule

    def given(name: str) -> np.ndarray:
        return numbers_of(getattr(rule, name), name, len(sign))

    low, high = given("w_min"), given("w_max")
    if (low < 0).any():
        return rule
    fields = {"w_min": np.where(sign < 0, -high, low), "w_max": np.where(sign < 0, -low, high)}
    if isinstance(rule, PairRule):
        fields |= {
            name: np.where(sign < 0, -given(name), given(name)) for name in ("a_plus", "a_minus")
        }
    return dataclasses.replace(rule, **fields)  # type: ignore[arg-type]


def connectome_synapses(
    connectome: Connectome,
    pre: str,
    post: str,
    *,
    weight: Parameter,
    delay: Parameter = None,
    plasticity: PlasticityRule | Mapping[str, PlasticityRule] | None = None,
    port: str | None = None,
    name: str = "wiring",
) -> dict[str, Synapses]:
    """The connectome's chemical synapses as groups by name, with `weight` for each signed contact.

    The delay is the connectome's own unless given. `plasticity` is one rule, or a rule for each
    plasticity tag: those synapses then form the group `name.tag`, and the others stay in `name`.
    Bounds that aren't negative apply to the size of a weight, so no synapse changes its sign.
    """
    if connectome.n_gap_junctions:
        message = f"{connectome.n_gap_junctions:,} gap junctions are not simulated"
        warnings.warn(message, VesselWarning, stacklevel=2)
    signed = (connectome.contacts * connectome.sign).astype(np.float32)
    weights = numbers_of(weight, "weight", connectome.n_pairs) * signed
    delay = connectome.delay if delay is None else delay
    parts: dict[str, tuple[Any, Any]] = {name: (slice(None), plasticity)}
    if isinstance(plasticity, Mapping):
        tags = connectome.plasticity
        if tags is None:
            raise InputError(
                "there is a rule for each tag, but the connectome has no plasticity tags"
            )
        parts = {name: (~np.isin(tags, list(plasticity)), None)}
        for tag, rule in plasticity.items():
            if tag not in PLASTICITY_TAGS:
                raise unknown("plasticity tag", tag, PLASTICITY_TAGS)
            parts[f"{name}.{tag}"] = (tags == tag, rule)
    return {
        key: Synapses(
            pre,
            post,
            _Wired(connectome, chosen),
            weight=weights[chosen],
            delay=numbers_of(delay, "delay", len(weights), np.float64)[chosen]
            if np.ndim(delay)
            else delay,
            plasticity=_mirrored(rule, connectome.sign[chosen]),
            port=port,
        )
        for key, (chosen, rule) in parts.items()
    }


def by_attribute(
    connectome: Connectome,
    attribute: str,
    values: Mapping[str, float],
    default: float | None = None,
) -> Float64[np.ndarray, " neurons"]:
    """A parameter for each neuron, from its class, its cell type or any other attribute."""
    result = np.full(
        connectome.n_neurons, np.nan if default is None else number(default, "default")
    )
    for label, value in values.items():
        result[connectome.ids.index(connectome.select(**{attribute: label}))] = number(value, label)
    if np.isnan(result).any():
        label = connectome.attribute(attribute)[np.isnan(result).argmax()].item()
        raise InputError(f"there is no value for the {attribute} {label!r}, and no default")
    return result
