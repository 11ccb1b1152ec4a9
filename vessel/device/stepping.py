"""One step of a whole network, and a scan over many."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float32, Shaped, UInt32

from vessel.device.coupling import coupled, graded
from vessel.device.delivery import static
from vessel.device.delivery.lanes import Sums
from vessel.device.delivery.static import derivative, terms_of, weighted
from vessel.device.plasticity import PlasticStep
from vessel.device.prepared import Prepared, n_targets, prepare, target_ranges, with_float_spikes
from vessel.device.ring import Ring, ring_groups
from vessel.device.xla_hints import computed_once
from vessel.dynamics.neuron import (
    ExternalInput,
    PreparedPopulation,
    RandomKey,
    input_current,
    integrate,
    port_input,
    threshold_and_reset,
)
from vessel.exact.clock import tick
from vessel.exact.evaluate import exactly, inexactly, is_traced
from vessel.exact.packing import as_bytes, pack, pack_bytes
from vessel.exact.sums import Scale
from vessel.network.constants import by_port, continuous_inputs, read_in_every_step
from vessel.network.controls import Controls, check_controls
from vessel.network.network import Network
from vessel.network.state import PlasticState, State, network_fingerprint, require_own_state
from vessel.neurons.base import IntegerInput, NeuronModel
from vessel.synapses.coupling import CouplingGroup
from vessel.validation.fork import require_usable_jax

Fired = dict[str, Shaped[Array, "*steps neurons"]]


class Delivered(NamedTuple):
    """What has reached a population: any integer sums, and floats to add to their total.

    Where the sums are exact, the floats are zeros that have their derivative.
    """

    sums: Sums
    floats: Float32[Array, " targets"] | None


class Ahead(NamedTuple):
    """What reaches a population from others that have taken their steps already.

    `continuous` has the sum of each such coupling.
    """

    delivered: Delivered | None
    continuous: dict[str, Float32[Array, " neurons"]]


def _merged_sums(
    prepared: Prepared, state: State, controls: Controls, clock: UInt32[Array, "2"]
) -> dict[str, Sums]:
    """Each population's sums, with what the merged groups deliver."""
    ranges = target_ranges(prepared.network)
    sums = (jnp.zeros(sum(map(len, ranges.values())), jnp.int32),) * len(prepared.merged[0].digits)
    histories = [static.packed(jnp.asarray(state.spikes[name])) for name in ranges]
    for merged in prepared.merged:
        sums = merged.transmit(histories, clock, controls.ablated, sums)
    return {
        name: tuple(word[own.start : own.stop] for word in sums[: prepared.scales[name].words])
        for name, own in ranges.items()
    }


def _with_words(prepared: Prepared, name: str, sums: Sums) -> Sums:
    zeros = jnp.zeros(n_targets(prepared.network, name), jnp.int32)
    return sums + (zeros,) * (prepared.scales[name].words - len(sums))


def _plus(floats: Any, more: Float32[Array, " targets"]) -> Float32[Array, " targets"]:
    return more if floats is None else floats + more


def add_static(
    prepared: Prepared, key: str, arrivals: static.Arrivals, ablated: Any, delivered: Delivered
) -> Delivered:
    """What has reached a population, with the arriving spikes of a static group added."""
    group, layout, (sums, floats) = prepared.network.synapses[key], prepared.layouts[key], delivered
    weight = group.weight if ablated is None else jnp.where(ablated, 0.0, group.weight)
    size, terms = n_targets(prepared.network, group.post), terms_of(group, layout, weight)
    is_binary = group.pre not in prepared.choices.graded
    if layout.digits is None and not prepared.choices.exact:
        return Delivered(sums, _plus(floats, weighted(size, is_binary, terms, arrivals)))
    if not prepared.choices.for_engine:
        floats = _plus(floats, derivative(size, is_binary, terms, arrivals))
    if not is_binary:
        others = jnp.where(arrivals == 1, 0.0, arrivals)
        floats = _plus(floats, jax.lax.stop_gradient(weighted(size, False, terms, others)))
        arrivals = (arrivals == 1).astype(jnp.float32)
    if layout.digits is not None:
        sums = _with_words(prepared, group.post, sums)
        sums = static.transmit(group, layout, arrivals, ablated, sums)
    return Delivered(sums, floats)


def _deliver(
    prepared: Prepared,
    name: str,
    state: State,
    controls: Controls,
    clock: UInt32[Array, "2"],
    learning: dict[str, PlasticStep],
    ring: Ring | None,
    delivered: Delivered,
) -> tuple[Delivered, dict[str, PlasticState], dict[str, Any], Ring | None]:
    """What arrives at a population, its plastic groups afterwards, their output, and any ring."""
    network, scale = prepared.network, prepared.scales[name]
    groups = {key: x for key, x in network.incoming(name).items() if x.pre in state.spikes}
    targets, plastic, outputs = n_targets(network, name), {}, {}
    if ring is not None:
        ring = ring.rotated(targets)
        for key in ring_groups(prepared, controls, name):
            group = groups.pop(key)
            ring = ring.with_spikes(
                state.spikes[group.pre], group.rows, prepared.layouts[key], clock
            )
        delivered = delivered._replace(sums=ring.present(targets))
    for key, group in groups.items():
        arrivals = static.arrivals_of(state.spikes[group.pre], group.rows, clock)
        if key not in learning:
            delivered = add_static(prepared, key, arrivals, controls.ablated.get(key), delivered)
            continue
        sums, floats = _with_words(prepared, name, delivered.sums), delivered.floats
        modulated = learning[key].update_dopamine(state.synapses[key])
        stepped, outputs[key] = learning[key].on_step(modulated)
        plastic[key], sums, weight = learning[key].transmit(stepped, arrivals, scale, sums)
        if weight is not None and not prepared.choices.for_engine:
            terms = terms_of(group, prepared.layouts[key], weight)
            floats = _plus(floats, derivative(targets, True, terms, arrivals))
        delivered = Delivered(sums, floats)
    if delivered.floats is None or isinstance(prepared.neurons[name].model, IntegerInput):
        delivered = Delivered(_with_words(prepared, name, delivered.sums), None)
    return delivered, plastic, outputs, ring


def port_inputs(model: NeuronModel, scale: Scale, delivered: Delivered, size: int) -> list[Any]:
    """What has reached each port, in the form that the model takes."""
    totals = []
    for port in range(len(model.ports)):
        part = slice(port * size, (port + 1) * size)
        words = tuple(word[part] for word in delivered.sums)
        terms = [exactly(port_input)(model, scale, words)] if words else []
        terms += [] if delivered.floats is None else [delivered.floats[part]]
        totals.append(sum(terms[1:], terms[0]))
    return totals


def _integrate(
    lift: Callable,
    population: PreparedPopulation,
    state: Any,
    driven: dict[str, Any],
    arrived: tuple[Scale, Delivered],
    external: ExternalInput,
    random_key: RandomKey,
    first: UInt32[Array, ""],
) -> tuple[Any, dict[str, Any]]:
    size = len(jax.tree.leaves(state)[0])
    synaptic = tuple(port_inputs(population.model, *arrived, size))
    index = first + jnp.arange(size, dtype=jnp.uint32)
    return lift(integrate)(
        population, _single(state), driven, synaptic, external, random_key, index
    )


def _integrate_all(
    arguments: dict[str, tuple], lift: Callable = exactly
) -> dict[str, tuple[Any, dict[str, Any]]]:
    return {name: _integrate(lift, *given) for name, given in arguments.items()}


def _external(controls: Controls, name: str) -> ExternalInput:
    current = controls.currents.get(name)
    return ExternalInput(
        None if current is None else current.astype(jnp.float32),
        controls.spikes.get(name),
        controls.silenced.get(name),
        jnp.asarray(controls.learning),
    )


def _stored_like(old: Any, new: Any) -> Any:
    return jax.tree.map(
        lambda was, now: jnp.broadcast_to(now, was.shape).astype(was.dtype), old, new
    )


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float16 else x, tree)


class ShardPlace(NamedTuple):
    """Where a shard's neurons begin in each whole population, and how to get all of an array."""

    first: dict[str, UInt32[Array, ""]]
    gather: Callable[[Any], Any]


class Stepped(NamedTuple):
    """A step's results. `current_into` computes a population's input current in that step."""

    state: State
    rings: dict[str, Ring]
    fired: Fired
    current_into: Callable[[str], Float32[Array, " neurons"]]


def advance(
    prepared: Prepared,
    state: State,
    rings: dict[str, Ring],
    controls: Controls,
    shard: ShardPlace | None = None,
    ahead: Mapping[str, Ahead | None] | None = None,
) -> Stepped:
    """A step, but for adding the new spikes to the state's recent ones.

    `prepared.neurons` and the state may have only some populations, with the rest `ahead`.
    """
    network, clock, before = prepared.network, tick(state.clock), _single(state.neurons)
    key = RandomKey((state.seed[0], state.seed[1]), (clock[0], clock[1]))
    whole = {name: before[name] for name in read_in_every_step(network) if name in before}
    whole = whole if shard is None else jax.tree.map(shard.gather, whole)
    exact, learning = prepared.choices.exact, {}
    for name in state.synapses:
        group, layout = network.synapses[name], prepared.layouts[name]
        ends = (whole.get(group.pre), before[group.post])
        learning[name] = PlasticStep(name, group, layout, controls, clock, network.dt, key, *ends)
    arguments, neurons, fired, rotated = {}, {}, {}, {}
    inputs: dict[str, Any] = {}
    synapses: dict[str, PlasticState] = {}
    merged = _merged_sums(prepared, state, controls, clock) if prepared.merged else {}
    for name, population in prepared.neurons.items():
        earlier = (ahead or {}).get(name) or Ahead(None, {})
        delivered = earlier.delivered or Delivered(merged.get(name, ()), None)
        delivered, plastic, sums, ring = _deliver(
            prepared, name, state, controls, clock, learning, rings.get(name), delivered
        )
        if ring is not None:
            rotated[name] = ring
        synapses |= plastic
        continuous, sums = continuous_inputs(network, name), sums | earlier.continuous
        for each, source, _ in continuous:
            if isinstance(group := network.synapses[each], CouplingGroup) and each not in sums:
                link, ablated = prepared.links[name][each], controls.ablated.get(each)
                if ablated is None and (own := prepared.layouts.get(each)) and own.matrix:
                    sums[each] = graded(group, own.matrix, link, whole[source].v, exact)
                else:
                    sums[each] = coupled(group, link, whole[source], before[name], ablated)
        external = _external(controls, name)._replace(continuous=by_port(continuous, sums))
        driven = {each: state.inputs[each] for each in population.inputs}
        first = np.uint32(0) if shard is None else shard.first[name]
        arrived = (prepared.scales[name], delivered)
        arguments[name] = (population, state.neurons[name], driven, arrived, external, key, first)
    # One call for all puts every read of the recent spikes before any write, which saves a copy.
    once, lift = prepared.choices.on_cpu and exact, exactly if exact else inexactly
    integrated = (
        computed_once(_integrate_all, arguments) if once else _integrate_all(arguments, lift)
    )
    for name, (advanced, driven) in integrated.items():
        population, external = prepared.neurons[name], _external(controls, name)
        stepped, spikes = lift(threshold_and_reset)(population, advanced, external)
        neurons[name] = _stored_like(state.neurons[name], stepped)
        inputs |= {each: _stored_like(state.inputs[each], x) for each, x in driven.items()}
        fired[name] = jnp.broadcast_to(spikes, (network.populations[name].size,))
    for name, plastic_step in learning.items():
        post = plastic_step.group.post
        after = plastic_step._replace(post=_single(neurons[post]))
        synapses[name] = after.update_all(after.on_post(synapses[name], fired[post].astype(bool)))

    def current_into(name: str) -> Float32[Array, " neurons"]:
        population, _, driven, _, external, _, first = arguments[name]
        index = first + jnp.arange(len(fired[name]), dtype=jnp.uint32)
        current = exactly(input_current)(population, driven, external, key, index)
        return jnp.broadcast_to(current, index.shape)

    state = State(clock, state.seed, neurons, state.spikes, inputs, synapses, state.fingerprint)
    return Stepped(state, rotated, fired, current_into)


def push_spikes(history: Any, step: UInt32[Array, ""], spikes: Any) -> Any:
    """A population's recent spikes with those of one more step, given by its low word."""
    row = step & np.uint32(len(history) - 1)
    return jax.lax.dynamic_update_index_in_dim(history, spikes.astype(history.dtype), row, 0)


def as_words(prepared: Prepared, fired: Bool[Array, " neurons"]) -> UInt32[Array, " words"]:
    """`pack`. A CPU would otherwise test the thresholds anew within it, one neuron at a time."""
    return pack_bytes(computed_once(as_bytes, fired)) if prepared.choices.on_cpu else pack(fired)


def with_spikes(prepared: Prepared, state: State, fired: Fired) -> State:
    """The state that `advance` gave, with the new spikes among the recent ones."""
    spikes = {
        name: push_spikes(
            history,
            state.clock[0],
            as_words(prepared, fired[name]) if history.dtype == jnp.uint32 else fired[name],
        )
        for name, history in state.spikes.items()
    }
    return dataclasses.replace(state, spikes=spikes)


@jax.jit
def _step(prepared: Prepared, state: State, controls: Controls) -> tuple[State, Fired]:
    state, _, fired, _ = advance(prepared, state, {}, controls)
    return with_spikes(prepared, state, fired), fired


def step(
    network: Network | Prepared, state: State, controls: Controls | None = None
) -> tuple[State, Fired]:
    """The state one step later, and for each population whether each neuron fired.

    Args:
        network: A network. In a loop, pass `prepare(network)`, or that is repeated in every step.
        state: The state before the step.
        controls: Outside influences on the step. Default: none.
    """
    prepared = network if isinstance(network, Prepared) else prepare(network)
    controls = Controls() if controls is None else controls
    check_controls(prepared.network, controls)
    require_usable_jax()
    return _step(prepared, with_float_spikes(prepared, state), controls)


def run(
    network: Network | Prepared, state: State, steps: int, controls: Controls | None = None
) -> tuple[State, Fired]:
    """The state after `steps` steps under the same controls, and each population's raster.

    Args:
        network: A network, or what `prepare` returned.
        state: The state at the start.
        steps: The number of steps.
        controls: Outside influences on every step. Default: none.
    """
    prepared = network if isinstance(network, Prepared) else prepare(network)
    if not is_traced((prepared.network, state)):
        require_own_state(prepared.network, state, network_fingerprint(prepared.network))
    return jax.lax.scan(
        lambda now, _: step(prepared, now, controls),
        with_float_spikes(prepared, state),
        length=steps,
    )
