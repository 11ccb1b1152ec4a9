"""One step of a whole network, and a scan over many."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped, UInt32

from vessel.controls import Controls, check_controls
from vessel.device import transmission
from vessel.device.derivative import derivative
from vessel.device.learning import Learning
from vessel.device.prepared import Prepared, prepare
from vessel.dynamics.neuron import Moment, Outside, step_neuron
from vessel.dynamics.scale import port_input
from vessel.exact.clock import tick
from vessel.exact.evaluate import exactly
from vessel.exact.packing import pack, unpack
from vessel.network import Network
from vessel.neurons.base import IntegerInput
from vessel.state import PlasticState, State

Fired = dict[str, Shaped[Array, "*steps neurons"]]


def _deliver(
    prepared: Prepared,
    name: str,
    state: State,
    controls: Controls,
    clock: UInt32[Array, "2"],
    learning: dict[str, Learning],
) -> tuple[tuple[Any, ...], dict[str, PlasticState]]:
    """What arrives at each of a population's ports, and its plastic groups afterwards."""
    network, scale = prepared.network, prepared.scales[name]
    population, plastic = network.populations[name], {}
    ports = len(population.model.ports)
    sums = (jnp.zeros(ports * population.size, jnp.int32),) * scale.words
    zeros = jnp.zeros(ports * population.size, jnp.float32)
    for key, group in network.incoming(name).items():
        arrivals = transmission.arrivals_of(state.spikes[group.pre], group.rows, clock)
        if key in learning:
            secreted = learning[key].secrete(state.synapses[key])
            plastic[key], sums, weight = learning[key].transmit(secreted, arrivals, scale, sums)
        else:
            ablated, layout = controls.ablated.get(key), prepared.layouts[key]
            sums = transmission.transmit(group, layout, arrivals, ablated, network.dt, sums)
            weight = group.weight if ablated is None else jnp.where(ablated, 0.0, group.weight)
        if weight is not None:
            zeros += derivative(group, prepared.layouts[key], weight, arrivals, len(zeros))
    synaptic = []
    for port in range(ports):
        part = slice(port * population.size, (port + 1) * population.size)
        total = exactly(port_input)(population.model, scale, tuple(word[part] for word in sums))
        synaptic.append(
            total if isinstance(population.model, IntegerInput) else total + zeros[part]
        )
    return tuple(synaptic), plastic


def _stored_like(old: Any, new: Any) -> Any:
    return jax.tree.map(
        lambda was, now: jnp.broadcast_to(now, was.shape).astype(was.dtype), old, new
    )


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: x.astype(jnp.float32) if x.dtype == jnp.float16 else x, tree)


def smoothed(prepared: Prepared, state: State) -> State:
    """The state with its recent spikes as floats if there is a surrogate, to carry its gradient."""
    spikes = {
        name: unpack(jnp.asarray(history), prepared.network.populations[name].size).astype(
            jnp.float32
        )
        if prepared.neurons[name].surrogate is not None and history.dtype == jnp.uint32
        else history
        for name, history in state.spikes.items()
    }
    return State(state.clock, state.seed, state.neurons, spikes, state.inputs, state.synapses)


@jax.jit
def _step(prepared: Prepared, state: State, controls: Controls) -> tuple[State, Fired]:
    network, clock = prepared.network, tick(state.clock)
    moment = Moment((state.seed[0], state.seed[1]), (clock[0], clock[1]))
    learning = {
        name: Learning(
            name, network.synapses[name], prepared.layouts[name], controls, clock, network.dt
        )
        for name in state.synapses
    }
    neurons, history, fired = {}, {}, {}
    inputs: dict[str, Any] = {}
    synapses: dict[str, PlasticState] = {}
    for name, population in network.populations.items():
        synaptic, plastic = _deliver(prepared, name, state, controls, clock, learning)
        ready, current = prepared.neurons[name], controls.currents.get(name)
        driven = {key: state.inputs[key] for key in ready.inputs}
        outside = Outside(
            None if current is None else current.astype(jnp.float32),
            controls.spikes.get(name),
            controls.silenced.get(name),
            jnp.asarray(controls.learning),
        )
        index = jnp.arange(population.size, dtype=jnp.uint32)
        stepped, stepped_inputs, spikes = exactly(step_neuron)(
            ready, _single(state.neurons[name]), driven, synaptic, outside, moment, index
        )
        neurons[name] = _stored_like(state.neurons[name], stepped)
        inputs |= _stored_like(driven, stepped_inputs)
        fired[name] = jnp.broadcast_to(spikes, (population.size,))
        newest = pack(fired[name]) if ready.surrogate is None else fired[name]
        row = (clock[0] & np.uint32(network.depth(name) - 1)).astype(jnp.int32)
        history[name] = jax.lax.dynamic_update_index_in_dim(
            state.spikes[name], newest, row, 0, allow_negative_indices=False
        )
        for key, group_state in plastic.items():
            synapses[key] = learning[key].sweep(
                learning[key].respond(group_state, fired[name].astype(bool))
            )
    return State(clock, state.seed, neurons, history, inputs, synapses), fired


def step(
    network: Network | Prepared, state: State, controls: Controls | None = None
) -> tuple[State, Fired]:
    """The state one step later, and for each population whether each neuron fired.

    In a loop, pass `prepare(network)`, or the preparation is repeated in every step.
    """
    prepared = network if isinstance(network, Prepared) else prepare(network)
    controls = Controls() if controls is None else controls
    check_controls(prepared.network, controls)
    return _step(prepared, smoothed(prepared, state), controls)


def run(
    network: Network | Prepared, state: State, steps: int, controls: Controls | None = None
) -> tuple[State, Fired]:
    """The state after `steps` steps under the same controls, and each population's raster."""
    prepared = network if isinstance(network, Prepared) else prepare(network)
    return jax.lax.scan(
        lambda now, _: step(prepared, now, controls), smoothed(prepared, state), length=steps
    )
