"""The plastic groups' part of a step."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float32, UInt32

from vessel.device.coupling import ordered_sums
from vessel.device.delivery.events import for_each_synapse
from vessel.device.delivery.lanes import Lanes, Sums
from vessel.device.delivery.static import Arrivals, by_row, packed
from vessel.device.prepared import Layout
from vessel.device.xla_hints import computed_once, only_if
from vessel.dynamics import synapse
from vessel.dynamics.neuron import RandomKey
from vessel.dynamics.synapse import Context, Reads, Record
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


def _like(old: Record, new: Record) -> Record:
    return jax.tree.map(lambda was, now: jnp.broadcast_to(now, was.shape), old, new)


class PlasticStep(NamedTuple):
    """A plastic group in the step `clock`. `pre` and `post` are its neurons' states."""

    name: str
    group: Group
    layout: Layout
    controls: Controls
    clock: UInt32[Array, "2"]
    dt: float
    key: RandomKey
    pre: Any
    post: Any

    def _reads(self) -> Reads:
        asked = self.group.reads
        return self.layout.reads._replace(
            pre=jax.tree.map(Table, self.pre) if "pre" in asked else None,
            post=jax.tree.map(Table, self.post) if "post" in asked else None,
            key=self.key if "random" in asked else None,
        )

    def _sums(self, terms: Float32[Array, "*synapses"]) -> Float32[Array, " neurons"]:
        order = self.layout.by_target
        assert order is not None
        return ordered_sums(jnp.broadcast_to(terms, (len(self.group),))[order.entry], order)

    def _constants(self, state: PlasticState) -> tuple[Any, Context]:
        return self.group.plasticity, Context(
            self.clock[0],
            np.float32(self.dt),
            jnp.asarray(self.controls.learning),
            self.controls.ablated.get(self.name),
            self.group.rows.target,
            np.int32(self.group.n_post),
            None if state.dopamine is None else Table(state.dopamine.integral),
            self._reads(),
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
            self.post if self.group.dopamine.variable else None,
        )
        return state._replace(dopamine=dopamine)

    def on_step(
        self, state: PlasticState
    ) -> tuple[PlasticState, Float32[Array, " neurons"] | None]:
        """Advance stepping synapses, and sum any continuous output onto each target."""
        if "on_step" not in self.group.events:
            return state, None
        rule, context = self._constants(state)
        new, output = exactly(synapse.on_step)(rule, state.records, context)
        sums = None if output is None else self._sums(output)
        return state._replace(records=_like(state.records, new)), sums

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
        if "on_post" not in group.events:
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

    def _every(self, steps: int, update: Callable, state: PlasticState) -> PlasticState:
        """The state with `update(rule, records, context)`, if `steps` divides the step."""
        rule, context = self._constants(state)
        due = synapse.update_phase((self.clock[0], self.clock[1]), np.uint32(steps)) == 0

        def updated(integral: Table | None, records: Record) -> Record:
            return _like(
                records, update(rule, records, context._replace(dopamine_integral=integral))
            )

        # Only a `cond` has a reverse mode, which the dense form offers.
        given = (context.dopamine_integral, state.records)
        if self.layout.arriving is None:
            return state._replace(records=jax.lax.cond(due, updated, lambda _, same: same, *given))
        return state._replace(records=only_if(due, updated, *given))

    def update_all(self, state: PlasticState) -> PlasticState:
        """Bring every synapse up to date, and normalise the weights, if this is a step for it."""

        def normalised(*arguments: Any) -> Record:
            sizes = self._sums(exactly(synapse.weight_size)(*arguments))
            return exactly(synapse.on_normalise)(*arguments, Table(sizes))

        state = self._every(self.group.update_steps, exactly(synapse.on_update), state)
        if self.group.normalisation is None:
            return state
        return self._every(self.group.normalisation.steps(self.dt), normalised, state)
