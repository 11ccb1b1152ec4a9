"""Many steps of a network, one stage of populations after another.

Where a dense group or a graded source's convolution leads only forward, its source can take all its
steps first. The group's delivery for all of them is then one product, which is faster than one in
each step. No bit depends on this.
"""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Shaped

from vessel.device.coupling import graded
from vessel.device.delivery.matrix import Matrix
from vessel.device.delivery.static import arrivals_of, spikes_by_row
from vessel.device.prepared import Prepared
from vessel.device.stepping import Ahead, Delivered, add_static, advance, port_inputs, with_spikes
from vessel.exact.clock import tick
from vessel.network.controls import Controls
from vessel.network.state import State
from vessel.neurons.base import FiresAtStart, IntegerInput
from vessel.synapses.coupling import CouplingGroup
from vessel.values.parameters import replaced

ByStep = dict[str, Float32[Array, "steps neurons"]]


class StepOutputs(NamedTuple):
    """By population, its spikes and any `v` at the end of each step."""

    spikes: ByStep
    voltages: ByStep


class _Earlier(NamedTuple):
    """What earlier stages give a population: `rows` for each step, and `held` sums of coupling.

    Those are a pair, for the first step and for all others.
    """

    rows: Ahead
    held: dict[str, tuple[Float32[Array, " neurons"], Float32[Array, " neurons"]]]


def _may_lead(prepared: Prepared, key: str) -> bool:
    """Whether a group can be delivered ahead. Spikes are convolved faster step by step."""
    product = prepared.layouts[key].matrix if key in prepared.layouts else None
    is_graded = not prepared.network.synapses[key].carries_spikes
    return product is not None and (is_graded or isinstance(product, Matrix))


def stages_of(prepared: Prepared) -> list[list[str]]:
    """The populations, in groups that depend only on earlier ones, and on those by products."""
    from scipy.sparse.csgraph import connected_components

    network, names = prepared.network, prepared.network.names
    leads = np.zeros((len(names), len(names)), bool)
    for key, group in network.synapses.items():
        pre, post = names.index(group.pre), names.index(group.post)
        leads[pre, post] = True
        leads[post, pre] |= not _may_lead(prepared, key)
    count, part = connected_components(leads, connection="strong")
    edges = [(part[a], part[b]) for a, b in np.argwhere(leads) if part[a] != part[b]]
    depth = np.zeros(count, int)
    while late := [(pre, post) for pre, post in edges if depth[post] <= depth[pre]]:
        for pre, post in late:
            depth[post] = max(depth[post], depth[pre] + 1)
    return [
        [name for name, own in zip(names, part, strict=True) if depth[own] == level]
        for level in range(depth.max() + 1)
    ]


def _sent(prepared: Prepared, key: str, state: State) -> Shaped[Array, " rows"]:
    """What a group's rows get in the step after `state`: spikes, or a graded source's values."""
    group = prepared.network.synapses[key]
    if not group.carries_spikes:
        return state.neurons[group.pre].v.astype(jnp.float32)
    arrivals = arrivals_of(state.spikes[group.pre], group.rows, tick(state.clock))
    spikes, model = spikes_by_row(arrivals, group.rows), prepared.neurons[group.pre].model
    # Given spikes have no gradient, and as Booleans take a quarter of the memory.
    is_given = isinstance(model, FiresAtStart) and not model.ports
    return spikes.astype(bool) if is_given and group.pre not in prepared.choices.graded else spikes


def _earlier(
    prepared: Prepared, name: str, sent: dict[str, Any], held: Collection[str]
) -> _Earlier:
    network, model = prepared.network, prepared.neurons[name].model
    spiking = {key: sent[key] for key in network.incoming(name) if key in sent}

    def deliver(arrivals: dict[str, Any]) -> Delivered:
        delivered = Delivered((), None)
        for key, each in arrivals.items():
            delivered = add_static(prepared, key, each, None, delivered)
        if len(spiking) < len(network.incoming(name)) or isinstance(model, IntegerInput):
            return delivered
        # No other sums will be added, so the scan needs only their total.
        totals = port_inputs(
            model, prepared.scales[name], delivered, network.populations[name].size
        )
        return Delivered((), jnp.concatenate(totals))

    earlier = _Earlier(Ahead(jax.vmap(deliver)(spiking) if spiking else None, {}), {})
    for key in sorted(prepared.links[name].keys() & sent.keys()):
        group, product = network.synapses[key], prepared.layouts[key].matrix
        assert isinstance(group, CouplingGroup) and product is not None
        sums = partial(
            graded, group, product, prepared.links[name][key], exact=prepared.choices.exact
        )
        if group.pre in held:
            earlier.held[key] = (sums(sent[key][0]), sums(sent[key][1]))
        else:
            earlier.rows.continuous[key] = jax.vmap(sums)(sent[key])
    return earlier


def _only(table: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: each for name, each in table.items() if name in names}


def _part(prepared: Prepared, state: State, stage: list[str]) -> State:
    network = prepared.network
    return State(
        state.clock,
        state.seed,
        _only(state.neurons, stage),
        _only(state.spikes, stage),
        {key: x for key, x in state.inputs.items() if network.inputs[key].target in stage},
        {key: x for key, x in state.synapses.items() if network.synapses[key].post in stage},
    )


def _run_stage(
    prepared: Prepared,
    state: State,
    steps: int,
    controls: tuple[Controls, Controls],
    earlier: dict[str, _Earlier],
    leading: list[str],
) -> tuple[State, tuple[StepOutputs, dict[str, Any]]]:
    """A scan over the populations of `state`. It also gives what the `leading` groups are sent."""
    own = replaced(prepared, neurons=_only(prepared.neurons, state.neurons))
    held, varying = controls

    def one_step(before: State, row: tuple) -> tuple[State, tuple]:
        is_first, currents, spikes, ahead = row
        for name, each in earlier.items():
            sums = {key: jnp.where(is_first, *pair) for key, pair in each.held.items()}
            ahead[name] = ahead[name]._replace(continuous=ahead[name].continuous | sums)
        given = replaced(held, currents=held.currents | currents, spikes=spikes)
        now, _, fired, _ = advance(own, before, {}, given, ahead=ahead)
        output = StepOutputs(
            {name: each.astype(jnp.float32) for name, each in fired.items()},
            {name: x.v.astype(jnp.float32) for name, x in now.neurons.items() if hasattr(x, "v")},
        )
        return with_spikes(own, now, fired), (output, {k: _sent(own, k, before) for k in leading})

    inputs = (_only(each, own.neurons) for each in (varying.currents, varying.spikes))
    rows = (np.arange(steps) == 0, *inputs, {name: each.rows for name, each in earlier.items()})
    return jax.lax.scan(one_step, state, rows)


def run_in_stages(
    prepared: Prepared, state: State, steps: int, held: Controls, varying: Controls
) -> tuple[State, StepOutputs]:
    """The state after some steps, and their outputs. `varying` has a row for each step.

    The controls may be currents, spikes and silenced neurons.
    """
    network, done, end = prepared.network, StepOutputs({}, {}), state
    reached = {group.post for group in network.synapses.values()}
    reached |= {each.target for each in network.inputs.values()} | varying.currents.keys()
    constant = set(network.names) - reached if steps > 1 else set()
    sent: dict[str, Any] = {}
    for stage in stages_of(prepared):
        earlier = {name: _earlier(prepared, name, sent, constant) for name in stage}
        leading = [k for k, x in network.synapses.items() if x.pre in stage and x.post not in stage]
        part = _part(prepared, state, stage)
        after, (output, more) = _run_stage(prepared, part, steps, (held, varying), earlier, leading)
        done = StepOutputs(done.spikes | output.spikes, done.voltages | output.voltages)
        sent |= more
        tables = ("neurons", "spikes", "inputs", "synapses")
        merged = {table: getattr(end, table) | getattr(after, table) for table in tables}
        end = replaced(end, clock=after.clock, **merged)
    return end, done
