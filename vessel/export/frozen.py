"""What an export takes from a run, and the refusal of all that it cannot take."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float32

from vessel.errors import InputError, located
from vessel.exact.program import trace
from vessel.network.network import Network
from vessel.network.state import State
from vessel.neurons.base import IntegerInput
from vessel.plasticity.base import PlasticityRule
from vessel.simulation.changes import Change
from vessel.simulation.timeline import Snapshot
from vessel.synapses.group import SynapseGroup
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.layers import LayerGroup

_OF_NEURONS = ("currents", "spikes", "silenced")


class Frozen(NamedTuple):
    """A network with fixed weights. `schedule` has the columns step, neuron and value."""

    network: Network
    state: State
    weights: dict[str, Float32[np.ndarray, " weights"]]
    schedule: dict[tuple[str, str], dict[str, np.ndarray]]
    learning: bool


def _delivery(rule: PlasticityRule, synapse: Any) -> tuple[Any, Any]:
    return rule.delivered_weight(synapse), synapse.weight


def _weights(network: Network, state: State, name: str) -> Float32[np.ndarray, " weights"]:
    group = network.synapses[name]
    if type(group) not in (SynapseGroup, HyperedgeGroup, LayerGroup):
        raise InputError(f"a {type(group).__name__} cannot be exported; remove the group")
    if group.plasticity is None:
        return group.weights()
    synapse = state.synapses[name].records.synapse
    delivered, stored = trace(_delivery, group.plasticity, synapse).outputs
    if delivered != stored:
        raise InputError(
            f"the rule {type(group.plasticity).__name__} cannot be exported, since its synapses "
            "do not deliver a fixed weight, as with short-term plasticity; remove the rule"
        )
    return np.asarray(state.weights(name))


def _rows(network: Network, step: int, change: Change) -> dict[str, np.ndarray]:
    population = network.population(str(change.name))
    neurons = np.arange(population.size)[slice(None) if change.where is None else change.where]
    values = change.value[neurons]
    if change.kind == "currents" and isinstance(model := population.model, IntegerInput):
        counts = values.astype(np.float64) / model.quantum
        if (counts % 1).any() or (abs(counts) >= 2**31).any():
            raise InputError(
                f"the current into {change.name!r} is exported as a 32-bit count of "
                f"2**{np.log2(model.quantum):g}; round it to a multiple of that"
            )
        values = counts.astype(np.int32)
    return {"step": np.full(len(neurons), step), "neuron": neurons, "value": values}


def freeze(network: Network, start: Snapshot) -> Frozen:
    """A run from `start` on. If any synapses are plastic, it is the run with learning off."""
    if network.share is not None:
        raise InputError("one process's share cannot be exported; build the whole network")
    for name, population in network.populations.items():
        if population.precision != "single":
            raise InputError(f"populations.{name}: half precision cannot be exported; use single")
    state, weights, learning = start.state, {}, not start.state.synapses
    for name in network.synapses:
        with located(f"synapses.{name}"):
            weights[name] = _weights(network, state, name)
    held = [(state.step, Change(kind, name, x, x != 0)) for _, kind, name, x in start.held]
    schedule: dict[tuple[str, str], list[dict[str, np.ndarray]]] = {}
    for at, (step, change) in enumerate((*held, *start.scheduled)):
        kind, name, is_held = change.kind, str(change.name), at < len(held)
        if kind in _OF_NEURONS:
            if len((rows := _rows(network, step, change))["step"]):
                schedule.setdefault((kind, name), []).append(rows)
        elif kind == "ablated" and is_held:
            weights[name] = np.where(change.value, np.float32(0), weights[name])
        elif kind == "learning" and is_held:
            learning &= bool(change.value)
        elif kind != "rewards":  # A reward changes only weights.
            raise InputError(
                f"the intervention {kind!r} at {step * network.dt:.12g} ms cannot be exported; "
                "leave it out, or export after that time"
            )
    joined = {
        key: {column: np.concatenate([rows[column] for rows in parts]) for column in parts[0]}
        for key, parts in schedule.items()
    }
    groups = {name: group for name, group in network.synapses.items() if len(group)}
    weights = {name: group.per_synapse(weights[name]) for name, group in groups.items()}
    return Frozen(network, state, weights, joined, learning)
