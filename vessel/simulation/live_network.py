"""A network in an engine, with the controls, edits and recordings that are in force."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vessel.engine import Engine, Probe, Sampling, Variable
from vessel.errors import InputError, located
from vessel.exact.evaluate import flush
from vessel.network.network import Network
from vessel.network.plausibility import (
    warn_of_capped_rate,
    warn_of_changed_signs,
    warn_of_strong_junctions,
)
from vessel.network.precision import words_for
from vessel.network.state import (
    InitialValues,
    State,
    initial_input,
    initial_neurons,
    initial_values,
    network_fingerprint,
    reset_to,
)
from vessel.neurons.slow_variables import warn_of_slow_variables
from vessel.simulation import edits, variables
from vessel.simulation.changes import Intervention
from vessel.simulation.edits import Edit
from vessel.simulation.held_controls import HeldControls
from vessel.simulation.variables import Quantity
from vessel.values.parameters import replaced
from vessel.values.spikes import Trace

StartEngine = Callable[[Network, State], Engine]


class LiveNetwork:
    """`network` has every edit so far. `fixed` is the same, with the equations that the run has."""

    def __init__(
        self, network: Network, fixed: Network, state: State, start_engine: StartEngine
    ) -> None:
        self.network, self.fixed, self._start_engine = network, fixed, start_engine
        self.controls = HeldControls()
        self.edits: dict[tuple[str, ...], Intervention] = {}
        """For each edited array of the network, an edit of the whole of it."""
        self.probes: dict[tuple[str, str], Probe] = {}
        self._initial: tuple[Network, InitialValues] | None = None
        self._quantities: dict[tuple[str, str], Quantity] = {}
        self._fingerprint, state = state.fingerprint, replaced(state, fingerprint=None)
        self.types: State = jax.tree.map(lambda leaf: leaf.dtype.type(0), state)
        self._start(state)

    def _start(self, state: State) -> None:
        self.engine = self._start_engine(self.fixed, state)
        self.engine.load(state)
        self.controls.attach(self.engine)
        if self.probes:
            self._sample()

    def state(self) -> State:
        """A copy of the state, with the fingerprint of the network as it is now."""
        if self._fingerprint is None:
            self._fingerprint = network_fingerprint(self.fixed)
        return replaced(self.engine.state(), fingerprint=dict(self._fingerprint))

    def restart(self, network: Network, fixed: Network, state: State) -> None:
        """Go back to the network before any edit, with no control or recording, and load a state.

        The engine keeps its layout where it can.
        """
        self.controls.clear()
        recorded, is_undone = bool(self.probes), self._undo_edits(fixed)
        self.network, self.fixed = network, fixed
        self.edits, self.probes = {}, {}
        self._fingerprint, state = state.fingerprint, replaced(state, fingerprint=None)
        if not is_undone:
            self._start(state)
            return
        if recorded:
            self._sample()
        self.engine.load(state)

    def _undo_edits(self, original: Network) -> bool:
        """Give the engine the original parts. Returns False if a new engine is needed."""
        parts = {(table, name) for table, name, _ in self.edits}
        groups = (original.synapses[name] for table, name in parts if table == "synapses")
        if self.fixed.words != original.words or not all(each.carries_spikes for each in groups):
            return False
        network = self.fixed
        for target in sorted({edits.target_of(original, *part) for part in parts}):
            inputs = {}
            for table, name in parts:
                if edits.target_of(original, table, name) == target:
                    now, part = getattr(network, table), getattr(original, table)[name]
                    network = replaced(network, **{table: type(now)(now | {name: part})})
                    if table == "inputs":
                        inputs[name] = initial_input(original, name)
            if not self.engine.update(network, target, inputs):
                return False
        return True

    def reset(self) -> State:
        """Begin a new episode, and return its state."""
        if self._initial is None or self._initial[0] is not self.fixed:
            self._initial = self.fixed, initial_values(self.fixed)
        state = reset_to(self.fixed, self.engine.state(), self._initial[1])
        self.engine.load(state)
        return state

    def quantity(self, name: str, variable: str) -> Quantity:
        """What the name of a population or a group and that of a variable stand for."""
        if not isinstance(variable, str):
            raise InputError(
                f"variable must be one name, not {variable!r:.60}; make one call for each variable"
            )
        if not isinstance(name, str) or (name, variable) not in self._quantities:
            self._quantities[name, variable] = variables.quantity(
                self.fixed, self.types, name, variable
            )
        return self._quantities[name, variable]

    def read(self, name: str, variable: str, step: int) -> np.ndarray:
        """A variable's present values. `step` is the present one."""
        what = self.quantity(name, variable)
        variables.require_stored(what)
        arrays = [self.engine.read(array)[None] for array in what.arrays]
        return self._values(what, arrays, slice(None), np.array([step]))[0]

    def _values(self, what: Quantity, arrays: list, chosen: Any, steps: np.ndarray) -> np.ndarray:
        return variables.values_of(
            self.fixed, self.types, what, arrays, chosen, steps, self.controls.value
        )

    def watch(self, probe: Probe) -> None:
        """Record a probe from now on, in place of any other of the same variable."""
        what, chosen = self.quantity(*probe[:2]), probe.neurons
        table, name = (
            (what.table, what.name) if what.is_per_synapse else ("populations", self._owner(what))
        )
        if what.dtype == bool:
            raise InputError(f"{probe.variable!r} is Boolean; only numbers can be recorded")
        if len(chosen) and not 0 <= chosen.min() <= chosen.max() < edits.size_of(
            self.fixed, table, name
        ):
            raise InputError(
                f"the recording of {probe.variable!r} is out of range for {what.name!r}"
            )
        self.probes[probe.population, probe.variable] = probe
        self._sample()

    def _owner(self, what: Quantity) -> str:
        return edits.target_of(self.fixed, what.table, what.name)

    def _sample(self) -> None:
        self.engine.watch(
            tuple(
                Sampling(array, probe.neurons, probe.every)
                for key, probe in self.probes.items()
                for array in self.quantity(*key).arrays
            )
        )

    def traces(
        self, start: int, stop: int, samples: list[np.ndarray]
    ) -> dict[tuple[str, str], Trace]:
        """The recordings of the steps after `start` up to `stop`, from the engine's samples."""
        traces, unused = {}, iter(samples)
        for key, (_, _, chosen, every) in self.probes.items():
            what, steps = (
                self.quantity(*key),
                np.arange(start // every + 1, stop // every + 1) * every,
            )
            values = self._values(what, [next(unused) for _ in what.arrays], chosen, steps)
            ids = self.network.populations[self._owner(what)].ids
            labels = chosen.astype(np.int64) if what.is_per_synapse else ids.values[chosen]
            traces[key] = Trace(labels, self.network.dt, steps, values)
        return traces

    def edit(self, intervention: Intervention) -> None:
        """Apply an edit. One that is refused changes nothing."""
        step, _, name, edit = intervention
        assert name is not None
        edits.require_well_formed(self.fixed, name, edit)
        fixed = edits.with_edit(self.fixed, name, edit)
        edits.check_edited(fixed, name, edit)
        if edit.kind == "weight" and (ablated := self.controls.value("ablated", name)) is not None:
            with located(f"synapses.{name}"):
                fixed.synapses[name].check_ablation(ablated)
        target = edits.target_of(fixed, edit.table, name)
        written = self._new_state(fixed, name, edit, step)
        words = list(fixed.words)
        if edit.table == "synapses":
            at, weights = fixed.names.index(target), written.get(_weight(name))
            learned = {name: weights} if weights is not None and edit.kind == "variable" else {}
            words[at] = words_for(fixed, target, words[at], learned)
        self._warn(fixed, name, edit)
        self.controls.current_limits.pop(target, None)
        has_room = tuple(words) == fixed.words
        self.fixed = fixed if has_room else replaced(fixed, words=tuple(words))
        self.network = replaced(edits.with_edit(self.network, name, edit), words=tuple(words))
        if written:
            self.engine.write(written)
        if edit.kind != "variable":
            self.remember(intervention)
        elif has_room:
            return
        is_new_input = (edit.table, edit.kind) == ("inputs", "replacement")
        inputs = {name: initial_input(self.fixed, name)} if is_new_input else {}
        is_coupling = edit.table == "synapses" and not fixed.synapses[name].carries_spikes
        if is_coupling or not (has_room and self.engine.update(self.fixed, target, inputs)):
            state = self.engine.state()
            self._start(replaced(state, inputs=state.inputs | inputs))

    def _warn(self, edited: Network, name: str, edit: Edit) -> None:
        if edit.kind == "weight":
            weights = (network.synapses[name].weight for network in (self.fixed, edited))
            warn_of_changed_signs(edited, name, *weights)
            if not (group := edited.synapses[name]).carries_spikes:
                for end in sorted({group.pre, group.post}):
                    warn_of_strong_junctions(edited, end)
        elif edit.table != "synapses" and edit.kind != "variable":
            target = edits.target_of(edited, edit.table, name)
            held = self.controls.value("currents", target)
            warn_of_capped_rate(edited, target, 0.0 if held is None else held)
            if edit.field.startswith("tau"):
                warn_of_slow_variables(edited.populations[target].model, target, edited.dt)

    def remember(self, intervention: Intervention) -> None:
        """Note an edit that the network has, for checkpoints."""
        _, _, name, edit = intervention
        assert name is not None
        if edit.kind == "replacement":
            self.edits = {key: x for key, x in self.edits.items() if key[:2] != (edit.table, name)}
        elif edit.positions is not None:
            whole = edits.parameters_of(self.network, edit.table, name)[edit.field]
            edit = edit._replace(values=whole, positions=None)
        self.edits[edit.table, name, edit.field] = intervention._replace(value=edit)
        if edit.table != "synapses":
            self._fingerprint = None

    def _new_state(self, edited: Network, name: str, edit: Edit, step: int) -> dict[Variable, Any]:
        """The arrays of the state that an edit changes."""
        size = edits.size_of(edited, edit.table, name)
        if edit.table == "populations" and edit.kind == "replacement":
            start = initial_neurons(edited, name)._asdict()
            return {Variable("neurons", name, (key,)): values for key, values in start.items()}
        if edit.table == "synapses" and name not in self.types.synapses:
            if edit.kind == "variable":
                raise InputError(f"synapses.{name} has no variable {edit.field!r}")
            return {}
        if edit.table != "synapses" and edit.kind != "variable":
            return {}
        what = None if edit.kind == "parameter" else self.quantity(name, edit.field)
        # A synapse is stored as of its last spike, and what is set now must not act back to then.
        decays = edit.table == "synapses" and (what is None or len(what.arrays) > 1)
        written = self._brought_up_to_date(name, step) if decays else {}
        if what is None:
            if edited.synapses[name].learns:
                with located(f"synapses.{name}"):
                    edits.require_within_bounds(edited, name, written[_weight(name)])
            return written
        is_set = what.table == edit.table and what.arrays[0].table != "currents"
        if not is_set or not np.can_cast(what.dtype, edit.values.dtype, "safe"):
            raise InputError(f"an edit of {edit.field!r} doesn't fit {edit.table}.{name}")
        array = (
            Variable("synapses", name, ("records", "synapse", edit.field))
            if decays
            else what.arrays[0]
        )
        old = (
            written[array]
            if decays
            else None
            if edit.positions is None
            else self.engine.read(array)
        )
        written[array] = np.broadcast_to(edit.applied_to(old, size), size)
        if (
            edit.field == "eligibility"
            and edit.table == "synapses"
            and edited.synapses[name].dopamine
        ):
            # As at a spike: new eligibility has no part in the dopamine so far.
            pending = Variable("synapses", name, ("records", "pending_change"))
            integral = self.engine.read(Variable("synapses", name, ("dopamine", "integral")))
            integral = integral[edited.synapses[name].pairs()[1]]
            written[pending] = flush(self.engine.read(pending) - (written[array] - old) * integral)
        return written

    def _brought_up_to_date(self, name: str, step: int) -> dict[Variable, Any]:
        arrays = variables.record_arrays(self.types, name)
        records = [self.engine.read(array)[None] for array in arrays]
        synapses = variables.synapses_at(
            self.fixed,
            self.types,
            name,
            records,
            slice(None),
            np.array([step]),
            self.controls.value,
        )
        written = {a: x[0] for a, x in zip(arrays, jax.tree.leaves(synapses), strict=False)}
        now = np.full(records[0].size, step % 2**32, np.uint32)
        return written | {Variable("synapses", name, ("records", "last_update")): now}


def _weight(name: str) -> Variable:
    return Variable("synapses", name, ("records", "synapse", "weight"))
