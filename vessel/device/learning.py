"""The plastic groups' part of a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float32, UInt32

from vessel.controls import Controls
from vessel.device.events import for_each_synapse, gather, passes_for
from vessel.device.prepared import Layout
from vessel.device.transmission import Arrivals, Sums, add, by_row, packed
from vessel.dynamics import synapse
from vessel.dynamics.synapse import Record, Setting
from vessel.exact.evaluate import exactly
from vessel.exact.packing import pack
from vessel.exact.sums import Scale
from vessel.exact.table import Table, is_table
from vessel.plasticity.base import LongTermRule, ModulatedRule
from vessel.state import PlasticState
from vessel.synapses.group import SynapseGroup


def _choose(chosen: Bool[Array, "*synapses"], new: Record, old: Record) -> Record:
    return jax.tree.map(lambda yes, no: jnp.where(chosen, yes, no), new, old)


class Learning(NamedTuple):
    """A plastic group in the step `clock`."""

    name: str
    group: SynapseGroup
    layout: Layout
    controls: Controls
    clock: UInt32[Array, "2"]
    dt: float

    def _apply(
        self, event: Callable, state: PlasticState, records: Record, synapses: Any = None
    ) -> Any:
        """`event` on some synapses, or on all."""
        setting = Setting(
            self.clock[0],
            np.float32(self.dt),
            jnp.asarray(self.controls.learning),
            self.controls.ablated.get(self.name),
            self.group.rows.target,
            np.int32(self.group.n_post),
            None if state.dopamine is None else Table(state.dopamine.credit),
        )
        arguments = (self.group.plasticity, records, setting)
        if synapses is not None:
            arguments = jax.tree.map(
                lambda x: x if is_table(x) else gather(x, synapses), arguments, is_leaf=is_table
            )
        return exactly(event)(*arguments)

    def _store(self, records: Record, synapses: Any, real: Any, new: Record) -> Record:
        at = jnp.where(real, synapses, len(self.group))
        return jax.tree.map(lambda old, x: old.at[at].set(x, mode="drop"), records, new)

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
        rows = self.group.rows
        if self.layout.is_dense:
            arrived = (by_row(arrivals, rows) > 0)[self.layout.row_of_each]
            new, weight = self._apply(synapse.on_arrival, state, state.records)
            sums = add(sums, rows.target, scale.digits(jax.lax.stop_gradient(weight)), arrived)
            return state._replace(records=_choose(arrived, new, state.records)), sums, weight

        def visit(carry: tuple[Record, Sums], synapses: Any, real: Any) -> tuple[Record, Sums]:
            new, weight = self._apply(synapse.on_arrival, state, carry[0], synapses)
            sums = add(carry[1], gather(rows.target, synapses), scale.digits(weight), real)
            return self._store(carry[0], synapses, real, new), sums

        passes = passes_for(len(rows.offsets) - 1, len(rows), self.dt)
        records, sums = for_each_synapse(
            packed(arrivals), jnp.asarray(rows.offsets), passes, visit, (state.records, sums)
        )
        return state._replace(records=records), sums, None

    def respond(self, state: PlasticState, fired: Bool[Array, " neurons"]) -> PlasticState:
        """Apply the postsynaptic rule."""
        columns, group = self.layout.columns, self.group
        if not isinstance(group.plasticity, LongTermRule):
            return state
        if columns is None:
            new = self._apply(synapse.on_firing, state, state.records)
            chosen = fired[group.rows.target % np.int32(group.n_post)]
            return state._replace(records=_choose(chosen, new, state.records))

        def visit(records: Record, places: Any, real: Any) -> Record:
            synapses = gather(columns.synapse, places)
            return self._store(
                records, synapses, real, self._apply(synapse.on_firing, state, records, synapses)
            )

        passes = passes_for(group.n_post, len(group), self.dt)
        records = for_each_synapse(
            pack(fired)[None], jnp.asarray(columns.offsets), passes, visit, state.records
        )
        return state._replace(records=records)

    def sweep(self, state: PlasticState) -> PlasticState:
        """Touch every synapse, if this is a step for it."""
        due = (
            synapse.sweep_phase((self.clock[0], self.clock[1]), np.uint32(self.group.sweep_steps))
            == 0
        )

        def swept(records: Record) -> Record:
            return _choose(jnp.bool_(True), self._apply(synapse.on_sweep, state, records), records)

        if self.layout.is_dense:
            return state._replace(
                records=jax.lax.cond(due, swept, lambda same: same, state.records)
            )
        # A loop of one pass or none updates in place, where a `cond` may copy what it skips.
        _, records = jax.lax.while_loop(
            lambda loop: loop[0],
            lambda loop: (jnp.bool_(False), swept(loop[1])),
            (due, state.records),
        )
        return state._replace(records=records)
