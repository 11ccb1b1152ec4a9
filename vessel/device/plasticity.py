"""The plastic groups' part of a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float32, UInt32

from vessel.device.delivery.events import for_each_synapse
from vessel.device.delivery.lanes import Lanes, Sums
from vessel.device.delivery.static import Arrivals, by_row, packed
from vessel.device.prepared import Layout
from vessel.device.xla_hints import apart, when
from vessel.dynamics import synapse
from vessel.dynamics.synapse import Record, Setting
from vessel.exact.evaluate import exactly
from vessel.exact.packing import pack
from vessel.exact.sums import Scale
from vessel.exact.table import Table
from vessel.network.controls import Controls
from vessel.network.state import PlasticState
from vessel.plasticity.base import LongTermRule, ModulatedRule
from vessel.synapses.group import SynapseGroup


def _updated(event: Callable, lanes: Lanes, rule: Any, records: Record, setting: Setting) -> Any:
    arguments = lanes.read((rule, records, setting))
    if lanes.member is None:
        return exactly(event)(*arguments)
    # Were one variable's update to read the others' whole arrays, XLA would copy them first.
    return apart(exactly(event), *arguments)


def _arrive(lanes: Lanes, constants: tuple, carry: tuple[Record, Sums]) -> tuple[Any, Any]:
    (rule, setting, scale), (records, sums) = constants, carry
    new, weight = _updated(synapse.on_arrival, lanes, rule, records, setting)
    digits = lanes.read(scale).digits(jax.lax.stop_gradient(weight))
    return (lanes.write(records, new), lanes.add(sums, lanes.read(setting.target), digits)), weight


def _respond(lanes: Lanes, constants: tuple, records: Record) -> Record:
    rule, setting = constants
    return lanes.write(records, _updated(synapse.on_firing, lanes, rule, records, setting))


class Learning(NamedTuple):
    """A plastic group in the step `clock`."""

    name: str
    group: SynapseGroup
    layout: Layout
    controls: Controls
    clock: UInt32[Array, "2"]
    dt: float

    def _constants(self, state: PlasticState) -> tuple[Any, Setting]:
        return self.group.plasticity, Setting(
            self.clock[0],
            np.float32(self.dt),
            jnp.asarray(self.controls.learning),
            self.controls.ablated.get(self.name),
            self.group.rows.target,
            np.int32(self.group.n_post),
            None if state.dopamine is None else Table(state.dopamine.credit),
        )

    def secrete(self, state: PlasticState) -> PlasticState:
        """Advance the dopamine."""
        rule = self.group.plasticity
        if not isinstance(rule, ModulatedRule):
            return state
        reward = rule.dopamine.spread(
            jnp.asarray(self.controls.rewards.get(self.name, 0), jnp.float32)
        )
        dopamine = exactly(synapse.step_dopamine)(
            rule.dopamine,
            self.layout.dopamine,
            state.dopamine,
            reward,
            tuple(self.clock),
            np.uint32(self.group.sweep_steps),
        )
        return state._replace(dopamine=dopamine)

    def transmit(
        self, state: PlasticState, arrivals: Arrivals, scale: Scale, sums: Sums
    ) -> tuple[PlasticState, Sums, Float32[Array, " synapses"] | None]:
        """Deliver, and apply the presynaptic rule. The dense form also gives the weights."""
        constants, carry = (*self._constants(state), scale), (state.records, sums)
        search, weight = self.layout.arriving, None
        if search is None:
            arrived = (by_row(arrivals, self.group.rows) > 0)[self.layout.row_of_each]
            (records, sums), weight = _arrive(Lanes(arrived), constants, carry)
        else:
            records, sums = for_each_synapse(
                lambda *visited: _arrive(*visited)[0], search, packed(arrivals), constants, carry
            )
        return state._replace(records=records), sums, weight

    def respond(self, state: PlasticState, fired: Bool[Array, " neurons"]) -> PlasticState:
        """Apply the postsynaptic rule."""
        columns, group, constants = self.layout.columns, self.group, self._constants(state)
        if not isinstance(group.plasticity, LongTermRule):
            return state
        if columns is None:
            lanes = Lanes(fired[group.rows.target % np.int32(group.n_post)])
            return state._replace(records=_respond(lanes, constants, state.records))
        records = for_each_synapse(
            lambda lanes, given, records: _respond(lanes.through(given[0]), given[1], records),
            columns.search,
            pack(fired)[None],
            (columns.synapse, constants),
            state.records,
        )
        return state._replace(records=records)

    def sweep(self, state: PlasticState) -> PlasticState:
        """Touch every synapse, if this is a step for it."""
        clock, (rule, setting) = (self.clock[0], self.clock[1]), self._constants(state)
        due = synapse.sweep_phase(clock, np.uint32(self.group.sweep_steps)) == 0

        def swept(credit: Table | None, records: Record) -> Record:
            new = exactly(synapse.on_sweep)(rule, records, setting._replace(credit=credit))
            return jax.tree.map(lambda x, old: jnp.broadcast_to(x, old.shape), new, records)

        # Only a `cond` has a reverse mode, which the dense form offers.
        if self.layout.arriving is None:
            records = jax.lax.cond(due, swept, lambda _, same: same, setting.credit, state.records)
            return state._replace(records=records)
        return state._replace(records=when(due, swept, setting.credit, state.records))
