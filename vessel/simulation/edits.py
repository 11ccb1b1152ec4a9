"""Edits of a running network's parameters, weights and variables: made, checked and applied."""

import re
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError, located, unknown
from vessel.exact.random import RandomStream
from vessel.inputs.base import Input
from vessel.network.checks import check_loaded_input, check_part, check_types
from vessel.network.constants import scale_of
from vessel.network.copies import read_only, weights_for
from vessel.network.network import Network
from vessel.network.plausibility import check_conductances
from vessel.network.state import State
from vessel.neurons.base import IntegerInput
from vessel.neurons.spike_source import Schedule, SpikeSource
from vessel.simulation.variables import DOPAMINE, quantity, tables_with, unit_of, variable_names
from vessel.validation.arguments import numbers_of, require
from vessel.values.distributions import Distribution
from vessel.values.ids import Ids, NeuronIds, labels_of, require_aligned, require_same_order
from vessel.values.parameters import map_parameters, replaced

# The field of each kind of part that holds its parameters.
_MODULES = {"populations": "model", "synapses": "plasticity", "inputs": "signal"}


class Edit(NamedTuple):
    """New values for one of a network's `"populations"`, `"synapses"` or `"inputs"`.

    `kind` is `"parameter"` or `"variable"`, with its name in `field`; `"weight"`, for weights that
    no rule changes; or `"replacement"`, whose `values` are a built spike source or a built input.
    `positions` are those of the neurons or synapses that get the values, if not all do.
    """

    table: str
    kind: str
    field: str
    values: Any
    positions: Int32[np.ndarray, " chosen"] | None = None

    def applied_to(self, old: Any, size: int) -> np.ndarray:
        """The values of all `size` neurons or synapses, from those that they have."""
        if self.positions is None:
            return self.values
        values = np.array(np.broadcast_to(old, size), self.values.dtype)
        values[self.positions] = self.values
        return values


def target_of(network: Network, table: str, name: str) -> str:
    """The population that a part is, or that it reaches."""
    if table == "populations":
        return name
    return network.synapses[name].post if table == "synapses" else network.inputs[name].target


def size_of(network: Network, table: str, name: str) -> int:
    """How many neurons or weights a part has values for."""
    if table == "synapses":
        return network.synapses[name].n_weights
    return network.populations[target_of(network, table, name)].size


def parameters_of(network: Network, table: str, name: str) -> dict[str, Any]:
    """The real-valued parameters of a part's model, rule or signal, by their dotted names."""
    found: dict[str, Any] = {}
    map_parameters(found.setdefault, getattr(getattr(network, table)[name], _MODULES[table]))
    return {key: values for key, values in found.items() if values.dtype == np.float32}


def _find(network: Network, types: State, name: str, field: str) -> Edit:
    """The edit of a name, with no values yet. A variable comes before a parameter."""
    tables = tables_with(network, name, *_MODULES)
    known: dict[str, Edit] = {}
    for table in reversed(tables):
        if table == "populations" and isinstance(network.populations[name].model, Schedule):
            continue
        for key in parameters_of(network, table, name):
            # Rules that are combined, or that act on negative weights too, are wrapped.
            known[re.sub(r"^(rule\.|short_term\.)+", "", key)] = Edit(table, "parameter", key, None)
        for key in variable_names(network, types, table, name) if table != "inputs" else ():
            is_fixed = table == "synapses" and key == "weight" and not network.synapses[name].learns
            if (table, key) != ("synapses", DOPAMINE):
                known[key] = Edit(table, "weight" if is_fixed else "variable", key, None)
    if not known:
        remedy = "set_spike_times" if tables[0] == "populations" else "set_input"
        raise InputError(f"{name!r} follows given times; change them with {remedy}")
    if not isinstance(field, str) or field not in known:
        with located(repr(name)):
            raise unknown("parameter or variable", field, known)
    return known[field]


def _typed(values: np.ndarray, dtype: np.dtype, unit: float | None, field: str) -> np.ndarray:
    if dtype.kind == "f":
        return numbers_of(values, field, values.size)
    counts = values if unit is None else np.rint(values / unit)
    limits = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    fits = (counts == np.floor(counts)) & (counts >= limits[0]) & (counts <= limits[1])
    require(fits, field, values, f"a value that {dtype} can hold")
    return np.asarray(counts).astype(dtype)


def assignment(
    network: Network,
    types: State,
    step: int,
    name: str,
    field: str,
    value: Any,
    neurons: NeuronIds | None,
) -> Edit:
    """The edit that `Simulation.set` asks for, to be applied at `step`."""
    edit = _find(network, types, name, field)
    size, positions = size_of(network, edit.table, name), None
    with located(f"{edit.table}.{name}"):
        if edit.table == "synapses":
            if neurons is not None:
                raise InputError(
                    "a group takes one value, or one for each synapse; leave out neurons"
                )
            if field == "weight" and not isinstance(value, Distribution):
                return edit._replace(values=weights_for(network, name, value))
            require_same_order(labels_of(value), np.arange(size), field, "the synapses' positions")
        else:
            positions = _positions(network, edit.table, name, neurons)
            ids = network.populations[target_of(network, edit.table, name)].ids
            (ids if positions is None else Ids(ids[positions])).require_order(
                labels_of(value), field
            )
            require_aligned(neurons=neurons, **{field: value})
        counters = range(size) if positions is None else positions.astype(np.int64)
        if isinstance(value, Distribution):
            stream = RandomStream(network.seed, f"{edit.table}.{name}.{field} at {step}")
            value = value.draw(stream, counters)
        if edit.kind != "variable":
            return edit._replace(
                values=numbers_of(value, field, len(counters)), positions=positions
            )
        what = quantity(network, types, name, field)
        if what.dtype == bool:
            value = np.asarray(value) * 1
        values = numbers_of(value, field, len(counters), np.float64)
        typed = _typed(values, what.dtype, unit_of(network, what), field)
        return edit._replace(values=typed, positions=positions)


def _positions(network: Network, table: str, name: str, neurons: NeuronIds | None) -> Any:
    """The positions of the chosen neurons, which for an input are by default those it reaches."""
    ids = network.populations[target_of(network, table, name)].ids
    reached = network.inputs[name].chosen if table == "inputs" else None
    if neurons is None:
        return None if reached is None else np.flatnonzero(reached).astype(np.int32)
    positions = ids.index(Ids(neurons))
    if reached is not None and not (is_reached := np.asarray(reached)[positions]).all():
        missed = ids[positions[np.argmin(is_reached)]]
        raise InputError(f"the input doesn't reach neuron {missed!r}; use set_input to change that")
    return positions


def new_spike_times(network: Network, name: str, source: SpikeSource) -> Edit:
    """The edit that gives a spike source other times."""
    population = network.population(name)
    with located(f"populations.{name}"):
        if not isinstance(population.model, Schedule):
            raise InputError("only a SpikeSource takes spike times; for others, use fire")
        schedule = source.build(population.ids, network.dt)
        if np.asarray(schedule.at_start).any():
            raise InputError(
                "times count from the change, whose own step is over; "
                f"the earliest is one step (dt = {network.dt:g})"
            )
    return Edit("populations", "replacement", "", schedule)


def new_input(network: Network, name: str, described: Input) -> Edit:
    """The edit that puts another input in the place of one."""
    if not isinstance(name, str) or name not in network.inputs:
        raise unknown("input", name, network.inputs)
    with located(f"inputs.{name}"):
        if not isinstance(described, Input):
            raise InputError(f"needs an input such as PoissonInput(…), not {described!r:.60}")
        target = network.population(described.target)
        return Edit(
            "inputs", "replacement", "", described.build(name, target, network.dt, network.seed)
        )


def require_well_formed(network: Network, name: str, edit: Edit) -> None:
    """Refuse an edit that doesn't fit the network, as one from a file may not."""
    if not isinstance(edit, Edit) or name not in getattr(network, str(edit.table), ()):
        raise InputError(f"an edit names {name!r}, which the network doesn't have")
    if edit.kind == "replacement":
        check_types(edit.values)
        if edit.table == "inputs":
            check_loaded_input(name, edit.values, network)
            if edit.values.target != (target := network.inputs[name].target):
                raise InputError(f"inputs.{name}: its target must stay {target!r}")
        elif not all(
            isinstance(x, Schedule) for x in (edit.values, network.population(name).model)
        ):
            raise InputError(f"populations.{name} is not a spike source")
        return
    size, values, positions = size_of(network, edit.table, name), edit.values, edit.positions
    is_known = {
        "parameter": edit.field in parameters_of(network, edit.table, name),
        "variable": edit.table != "inputs",
        "weight": edit.table == "synapses",
    }.get(edit.kind)
    is_chosen = positions is None or (
        (positions.dtype, positions.ndim) == (np.int32, 1)
        and ((positions >= 0) & (positions < size)).all()
    )
    if not (
        is_known
        and is_chosen
        and values.shape in ((), (size if positions is None else len(positions),))
        and (edit.kind == "variable" or values.dtype == np.float32)
        and np.isfinite(values).all()
    ):
        raise InputError(f"an edit of {edit.field!r} doesn't fit {edit.table}.{name}")


def with_edit(network: Network, name: str, edit: Edit) -> Network:
    """The network with an edit, unchecked. Its other parts are the very same objects."""
    if edit.kind == "variable":
        return network
    part, size = getattr(network, edit.table)[name], size_of(network, edit.table, name)
    if edit.kind == "replacement":
        part = edit.values if edit.table == "inputs" else replaced(part, model=edit.values)
    elif edit.kind == "weight":
        weight = edit.applied_to(part.weight, size)
        part = replaced(
            part, weight=np.broadcast_to(weight, size) if part.carries_spikes else weight
        )
    else:
        module = map_parameters(
            lambda key, old: edit.applied_to(old, size) if key == edit.field else old,
            getattr(part, _MODULES[edit.table]),
        )
        module = module.refitted(network.dt) if edit.table == "inputs" else module
        part = replaced(part, **{_MODULES[edit.table]: module})
    parts = getattr(network, edit.table)
    return replaced(network, **{edit.table: type(parts)(parts | read_only({name: part}))})


def check_edited(network: Network, name: str, edit: Edit) -> None:
    """Refuse a network that has this edit in it, or a variable's values, if they cannot run."""
    target = target_of(network, edit.table, name)
    model = network.populations[target].model
    if edit.kind != "variable":
        check_part(network, edit.table, name)
        if edit.table != "populations":
            check_conductances(network, target)
            if isinstance(model, IntegerInput):
                scale_of(network, target)  # which refuses sums that would overflow
        return
    with located(f"{edit.table}.{name}"):
        if edit.table == "populations" and edit.field in [
            f"g_{p}" for p in model.conductance_ports
        ]:
            require(edit.values >= 0, edit.field, edit.values, "zero or more")
        if (edit.table, edit.field) == ("synapses", "weight"):
            require_within_bounds(network, name, edit.values)


def require_within_bounds(network: Network, name: str, weights: np.ndarray) -> None:
    """Refuse weights of a plastic group that its rule doesn't allow."""
    rule = network.synapses[name].plasticity
    if rule is None or not (bounds := rule.weight_bounds()):
        raise InputError("the group has no rule that changes its weights; name a plastic group")
    inside = (bounds[0] <= weights) & (weights <= bounds[1])
    require(inside, "weight", weights, "between the rule's w_min and w_max")
