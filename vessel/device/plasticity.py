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
from vessel.device.xla_hints import computed_once, only_if
from vessel.dynamics import synapse
from vessel.dynamics.synapse import Context, Record
from vessel.exact.evaluate import exactly
from vessel.exact.packing import pack
from vessel.exact.sums import Scale
from vessel.exact.table import Table
from vessel.network.controls import Controls
from vessel.network.state import PlasticState
from vessel.synapses.base import Group


def _updated(event: Callable, lanes: Lanes, rule: Any, records: Record, context: Context) -> Any:
    arguments = lanes.read((rule, records, context))
    if lanes.member is None:
        return exactly(event)(*arguments)
    # Were one variable's update to read the others' whole arrays, XLA would copy them first.
    return computed_once(exactly(event), *arguments)


def _on_pre(lanes: Lanes, constants: tuple, carry: tuple[Record, Sums]) -> tuple[Any, Any]:
    (rule, context, scale), (records, sums) = constants, carry
    new, weight = _updated(synapse.on_pre, lanes, rule, records, context)
    digits = lanes.read(scale).digits(jax.lax.stop_gradient(weight))
    return (lanes.write(records, new), lanes.add(sums, lanes.read(context.target), digits)), weight


def _on_post(lanes: Lanes, constants: tuple, records: Record) -> Record:
    rule, context = constants
    return lanes.write(records, _updated(synapse.on_post, lanes, rule, records, context))


class PlasticStep(NamedTuple):
    """A plastic group in the step `clock`."""

    name: str
    group: Group
    layout: Layout
    controls: Controls
    clock: UInt32[Array, "2"]
    dt: float

    def _constants(self, state: PlasticState) -> tuple[Any, Context]:
        return self.group.plasticity, Context(
            self.clock[0],
            np.float32(self.dt),
            jnp.asarray(self.controls.learning),
            self.controls.ablated.get(self.name),
            self.group.rows.target,
            np.int32(self.group.n_post),
            None if state.dopamine is None else Table(state.dopamine.integral),
        )

    def update_dopamine(self, state: PlasticState) -> PlasticState:
        """Advance the dopamine."""
        if self.group.dopamine is None:
            return state
        reward = self.group.dopamine.spread(
            jnp.asarray(self.controls.rewards.get(self.name, 0), jnp.float32)
        )
        dopamine = exactly(synapse.step_dopamine)(
            self.group.dopamine,
            self.layout.dopamine,
            state.dopamine,
            reward,
            tuple(self.clock),
            np.uint32(self.group.update_steps),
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
            (records, sums), weight = _on_pre(Lanes(arrived), constants, carry)
        else:
            records, sums = for_each_synapse(
                lambda *visited: _on_pre(*visited)[0], search, packed(arrivals), constants, carry
            )
        return state._replace(records=records), sums, weight

    def on_post(self, state: PlasticState, fired: Bool[Array, " neurons"]) -> PlasticState:
        """Apply the postsynaptic rule."""
        columns, group, constants = self.layout.columns, self.group, self._constants(state)
        if not group.learns:
            return state
        if columns is None:
            lanes = Lanes(fired[group.rows.target % np.int32(group.n_post)])
            return state._replace(records=_on_post(lanes, constants, state.records))
        records = for_each_synapse(
            lambda lanes, given, records: _on_post(lanes.through(given[0]), given[1], records),
            columns.search,
            pack(fired)[None],
            (columns.synapse, constants),
            state.records,
        )
        return state._replace(records=records)

    def update_all(self, state: PlasticState) -> PlasticState:
        """Bring every synapse up to date, if this is a step for it."""
        clock, (rule, context) = (self.clock[0], self.clock[1]), self._constants(state)
        due = synapse.update_phase(clock, np.uint32(self.group.update_steps)) == 0

        def updated(integral: Table | None, records: Record) -> Record:
            new = exactly(synapse.on_update)(
                rule, records, context._replace(dopamine_integral=integral)
            )
            return jax.tree.map(lambda x, old: jnp.broadcast_to(x, old.shape), new, records)

        # Only a `cond` has a reverse mode, which the dense form offers.
        if self.layout.arriving is None:
            records = jax.lax.cond(
                due, updated, lambda _, same: same, context.dopamine_integral, state.records
            )
            return state._replace(records=records)
        return state._replace(
            records=only_if(due, updated, context.dopamine_integral, state.records)
        )
