"""From a connectome to the parts of a network."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float32, Float64

from vessel.connectome.attributes import PLASTICITY_TAGS
from vessel.connectome.graph import Connectome
from vessel.errors import InputError, unknown, warn
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.plasticity.base import PlasticityRule
from vessel.plasticity.mirrored import mirrored
from vessel.synapses.connection_base import Connection, Pairs
from vessel.synapses.group import Synapses
from vessel.validation.arguments import number, numbers_of
from vessel.values.distributions import Counters, Distribution
from vessel.values.ids import NeuronValues
from vessel.values.parameters import Parameter


@dataclasses.dataclass(frozen=True, eq=False)
class _ConnectomePairs(Connection):
    """Some of a connectome's pairs. Ids are looked up once for each neuron, not for each pair."""

    connectome: Connectome
    chosen: slice | np.ndarray

    def count(self, n_pre: int, n_post: int) -> int:
        return len(self.connectome.pre[self.chosen])

    def _positions(self, population: Population, side: np.ndarray) -> np.ndarray:
        ids = self.connectome.ids
        positions = population.ids.find(ids.values)[side[self.chosen]]
        if positions.min(initial=0) < 0:
            missing = ids.values[side[self.chosen][positions.argmin()]].item()
            raise InputError(
                f"the connectome's neuron {missing!r} is not in the population; make the "
                "population with ids=connectome.ids"
            )
        return positions

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        sources = self._positions(pre, self.connectome.pre)
        return Pairs(sources, self._positions(post, self.connectome.post), range(len(sources)))


@dataclasses.dataclass(frozen=True, eq=False)
class _PerContact(Distribution):
    """A weight drawn for each pair, times the pair's signed contacts."""

    weight: Distribution
    contacts: Float32[np.ndarray, " pairs"]

    def draw(self, stream: RandomStream, counters: Counters) -> Float32[np.ndarray, " pairs"]:
        return self.weight.draw(stream, counters) * self.contacts[np.asarray(counters, np.int64)]


def connectome_synapses(
    connectome: Connectome,
    pre: str,
    post: str,
    *,
    weight: Parameter,
    delay: Parameter | None = None,
    plasticity: PlasticityRule | Mapping[str, PlasticityRule] | None = None,
    port: str | None = None,
    name: str = "wiring",
) -> dict[str, Synapses]:
    """A connectome's chemical synapses as synapse groups for a `Network`.

    The weight of a pair is `weight * contacts * sign`. A synapse column `weight` is used only if
    you pass it, as in `weight=0.5 * connectome.synapse_column("weight")`. For gap junctions, see
    `GapJunctions.from_connectome`.

    Args:
        connectome: The connectome.
        pre: The name of the presynaptic population, whose ids include the connectome's.
        post: The name of the postsynaptic population, usually the same.
        weight: The weight of one contact, in the unit of the target's port (mV for `LIF`): one
            number, one for each pair, or a distribution.
        delay: The delay in ms, given in the same ways. Default: the connectome's own delays, or
            else one time step.
        plasticity: One rule for all synapses, or a dictionary from plasticity tag to rule. The
            synapses with a tag then form the group `name.tag`, and the others stay in `name`. A
            rule whose bounds are not negative acts on the absolute weight, so that no synapse
            changes its sign. Default: static synapses.
        port: The name of the target's port. Default: the one that the sign selects.
        name: The name of the group. Default: `"wiring"`.

    Returns:
        The groups by name, to be passed as the `synapses` of a `Network`.

    Example:
        >>> trio = vessel.connectome.from_edges(["A", "B"], ["B", "C"], contacts=[5, 2])
        >>> cells = vessel.Population(vessel.LIF(), ids=trio.ids)
        >>> wiring = vessel.connectome_synapses(trio, "cells", "cells", weight=0.5)
        >>> network = vessel.Network({"cells": cells}, wiring)
    """
    if connectome.n_gap_junctions:
        warn(
            f"{connectome.n_gap_junctions:,} gap junctions are not simulated by these synapses; "
            "GapJunctions.from_connectome adds them, as [gap_junctions] does in an experiment file"
        )
    if "weight" in connectome.pairs.columns and not np.iterable(weight):
        warn(
            "the connectome's weights are not used, since `weight` is the same for each contact; "
            'to use them, give weight=connectome.synapse_column("weight"), or in an experiment '
            'file weight = { column = "weight" }'
        )
    signed = (connectome.contacts * connectome.sign).astype(np.float32)

    def weights(chosen: slice | np.ndarray) -> Parameter:
        if isinstance(weight, Distribution):
            return _PerContact(weight, signed[chosen])
        return (numbers_of(weight, "weight", len(signed)) * signed)[chosen]

    delay = connectome.delay if delay is None else delay
    parts: dict[str, tuple[Any, Any]] = {name: (slice(None), plasticity)}
    if isinstance(plasticity, Mapping):
        tags = connectome.plasticity
        if tags is None:
            raise InputError(
                "there is a rule for each tag, but the connectome has no plasticity tags; give "
                "one rule, or add a synapse column `plasticity`"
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
            _ConnectomePairs(connectome, chosen),
            weight=weights(chosen),
            delay=numbers_of(delay, "delay", len(signed), np.float64)[chosen]
            if np.iterable(delay)
            else delay,
            plasticity=mirrored(rule, connectome.sign[chosen] < 0),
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
    """A parameter value for each neuron, chosen by its cell type or another attribute.

    Args:
        connectome: The connectome.
        attribute: The name of the attribute, such as `"cell_class"`.
        values: The parameter's value for each value of the attribute.
        default: The value for all other neurons. Without it, `values` must cover every neuron.

    Returns:
        One value for each neuron, in the order of `connectome.ids`. A population or a plot that has
            these ids in another order refuses the array; give it
            `values[connectome.ids.index(ids)]`.
    """
    result = np.full(
        connectome.n_neurons, np.nan if default is None else number(default, "default")
    )
    for label, value in values.items():
        result[connectome.ids.index(connectome.select(**{attribute: label}))] = number(value, label)
    if np.isnan(result).any():
        label = connectome.attribute(attribute)[np.isnan(result).argmax()].item()
        raise InputError(
            f"there is no value for the {attribute} {label!r}, and no default; add it to the "
            "values, or give a default"
        )
    return NeuronValues.of(result, connectome.ids.values)
