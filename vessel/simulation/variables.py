"""What users can read and record by name, in terms of the arrays that an engine holds."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int32, Int64

from vessel.dynamics.synapse import Context, Record, elapsed
from vessel.engine import Variable
from vessel.errors import InputError, LoweringError, located, unknown
from vessel.exact.evaluate import exactly
from vessel.exact.program import trace
from vessel.network.network import Network
from vessel.network.state import State
from vessel.neurons.base import IntegerInput
from vessel.values.parameters import map_parameters

INPUT_CURRENT, DOPAMINE = "input_current", "dopamine"
Positions = Int32[np.ndarray, " entries"] | slice


class Quantity(NamedTuple):
    """A named variable of a population or a group, and the engine's arrays that it is made of.

    A static group's weight is made of none, and a rule's variable that decays of its whole record.
    """

    table: str
    name: str
    variable: str
    arrays: tuple[Variable, ...]
    dtype: np.dtype

    @property
    def is_per_synapse(self) -> bool:
        """Whether it has a value for each synapse, and not for each neuron."""
        return self.table == "synapses" and self.variable != DOPAMINE


def _fields(state: Any) -> list[str]:
    internal, fields = getattr(state, "_internal", ()), state._asdict().items()
    return [name for name, value in fields if hasattr(value, "dtype") and name not in internal]


def variable_names(network: Network, types: State, table: str, name: str) -> list[str]:
    """The names of the variables of a population or a group. `types` is shaped like the state."""
    if table == "populations":
        return _fields(types.neurons[name])
    if name not in types.synapses:
        return ["weight"]
    has_dopamine = network.synapses[name].dopamine is not None
    return _fields(types.synapses[name].records.synapse) + [DOPAMINE] * has_dopamine


def record_arrays(types: State, name: str) -> tuple[Variable, ...]:
    """The arrays of a plastic group's records, in the order of their leaves."""
    paths = (path for path, _ in jax.tree.leaves_with_path(types.synapses[name].records))
    return tuple(Variable("synapses", name, ("records", *(k.name for k in p))) for p in paths)


def _changes_between_spikes(network: Network, types: State, name: str, variable: str) -> bool:
    context = Context(np.uint32(0), np.float32(1), np.True_, None, None, None, None)
    records = types.synapses[name].records
    try:
        program = trace(elapsed, network.synapses[name].plasticity, records, context)
    except LoweringError:
        return True
    line = program.operations[getattr(program.structure.unflatten(program.outputs), variable)]
    return line.name != "input"


def tables_with(network: Network, name: str, *tables: str) -> list[str]:
    """Those of the network's `tables` that have a name, which must be in one of them."""
    found = [table for table in tables if isinstance(name, str) and name in getattr(network, table)]
    if not found:
        known = [key for table in tables for key in getattr(network, table)]
        raise unknown("population", name, known)
    return found


def quantity(network: Network, types: State, name: str, variable: str) -> Quantity:
    """The quantity that a name and a variable stand for. A population comes before a group."""
    tables = tables_with(network, name, "populations", "synapses")
    names = {table: variable_names(network, types, table, name) for table in tables}
    table = next((table for table in tables if variable in names[table]), None)
    real = np.dtype(np.float32)
    if table is None and variable == INPUT_CURRENT and tables[0] == "populations":
        return Quantity(tables[0], name, variable, (Variable("currents", name),), real)
    if table is None:
        kind = "population" if tables[0] == "populations" else "synapse group"
        with located(f"{kind} {name!r}"):
            raise unknown("variable", variable, names[tables[0]])
    if table == "populations":
        array = Variable("neurons", name, (variable,))
        return Quantity(table, name, variable, (array,), array.of(types).dtype)
    if name not in types.synapses:
        return Quantity(table, name, variable, (), real)
    if variable == DOPAMINE:
        group, parts = network.synapses[name], [Variable(table, name, (DOPAMINE, "level"))]
        if group.dopamine and group.dopamine.variable:
            parts.append(Variable("neurons", group.post, (group.dopamine.variable,)))
        return Quantity(table, name, variable, tuple(parts), real)
    array = Variable(table, name, ("records", "synapse", variable))
    decays = _changes_between_spikes(network, types, name, variable)
    arrays = record_arrays(types, name) if decays else (array,)
    return Quantity(table, name, variable, arrays, array.of(types).dtype)


def unit_of(network: Network, what: Quantity) -> float | None:
    """The real value of one count of a fixed-point voltage, or None for any other quantity."""
    model = network.populations[what.name].model if what.table == "populations" else None
    return model.quantum if what.variable == "v" and isinstance(model, IntegerInput) else None


def synapses_at(
    network: Network,
    types: State,
    name: str,
    arrays: list[np.ndarray],
    positions: Positions,
    steps: Int64[np.ndarray, " samples"],
    control: Callable[[str, str | None], Any],
) -> Any:
    """Some synapses as of some steps, from their records in arrays of samples by synapses."""
    shape = arrays[0].shape

    def flat(values: Any) -> Any:
        return np.broadcast_to(values[positions], shape).ravel() if np.ndim(values) else values

    rule = map_parameters(lambda _, x: flat(np.asarray(x)), network.synapses[name].plasticity)
    structure = jax.tree.structure(types.synapses[name].records)
    records: Record = jax.tree.unflatten(structure, [each.ravel() for each in arrays])
    learning, ablated = control("learning", None), control("ablated", name)
    context = Context(
        np.repeat(steps.astype(np.uint32), shape[1]),
        np.float32(network.dt),
        np.True_ if learning is None else learning,
        None if ablated is None else flat(ablated),
        None,
        None,
        None,
    )
    synapses = exactly(elapsed)(rule, records, context)
    return jax.tree.map(lambda x: np.broadcast_to(x, arrays[0].size).reshape(shape), synapses)


def values_of(
    network: Network,
    types: State,
    what: Quantity,
    arrays: list[np.ndarray],
    positions: Positions,
    steps: Int64[np.ndarray, " samples"],
    control: Callable[[str, str | None], Any],
) -> np.ndarray:
    """A quantity as users read it, from samples of its arrays. `control` gives one in force."""
    if not arrays:
        return np.tile(network.synapses[what.name].weights()[positions], (len(steps), 1))
    if what.table == "synapses" and not what.is_per_synapse:
        dopamine: Any = network.synapses[what.name].dopamine
        return sum(arrays, np.asarray(dopamine.baseline))
    if len(arrays) > 1:
        synapses = synapses_at(network, types, what.name, arrays, positions, steps, control)
        return np.array(getattr(synapses, what.variable))
    unit = unit_of(network, what)
    return arrays[0] if unit is None else arrays[0] * unit


def require_stored(what: Quantity) -> None:
    """Refuse to read a quantity that exists only while it is recorded."""
    if what.arrays and what.arrays[0].table == "currents":
        raise InputError(f"{INPUT_CURRENT} is not part of the state; get it with record")
