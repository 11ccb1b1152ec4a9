"""The state of a running network, which both engines take and return."""

from collections.abc import Collection
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import keystr
from jaxtyping import ArrayLike, Float32, UInt32

from vessel.arrays.display import brief
from vessel.dynamics.neuron import InputState, coefficients_of
from vessel.dynamics.synapse import Record
from vessel.errors import InputError
from vessel.exact.clock import MAX_STEP, from_words, to_words
from vessel.exact.evaluate import exactly, is_traced
from vessel.exact.packing import pack, pack_events, unpack, word_count
from vessel.network.copies import with_current_equations
from vessel.network.fingerprint import KINDS, LEARNED, Fingerprint, fingerprint_of, require_same
from vessel.network.network import Network
from vessel.neurons.base import Adaptive, FiresAtStart
from vessel.plasticity.dopamine import DopamineState
from vessel.synapses.base import Group
from vessel.text import plain
from vessel.validation.arguments import seed_words, whole_number
from vessel.values.parameters import replaced


class PlasticState(NamedTuple):
    """A record for each synapse of a group, and any dopamine at each target neuron."""

    records: Record
    dopamine: DopamineState | None


class State(eqx.Module):
    """The state of a running network: every variable that changes during a simulation.

    The network, its state and the external input determine the rest of a run. Get one from
    `initial_state` or `Simulation.state`. It is a JAX pytree.
    """

    clock: UInt32[Any, "2"]
    """The steps taken, as a low and a high word."""
    seed: UInt32[Any, "2"]
    """The seed of the noise, as a low and a high word."""
    neurons: dict[str, Any]
    """For each population, its model's state with an array for each variable."""
    spikes: dict[str, Any]
    """For each population, the packed spikes of step `s` in row `s % depth`."""
    inputs: dict[str, InputState]
    """For each input, its state at each neuron of its target."""
    synapses: dict[str, PlasticState]
    """For each plastic group, the variables of each synapse and any dopamine."""
    fingerprint: Fingerprint | None = None
    """Checksums of its network's dt, schedules, delays and plastic wiring, which another network
    compares with its own."""

    @property
    def step(self) -> int:
        """The steps taken."""
        return from_words(self.clock)

    def weights(self, group: str) -> Float32[ArrayLike, " synapses"]:
        """The current weights of a plastic synapse group, in the order of `Network.edges`.

        Args:
            group: The name of the group.
        """
        return self.synapses[group].records.synapse.weight

    def __repr__(self) -> str:
        # Under `jit`, `vmap` or `tree.map`, the clock may be anything.
        is_plain = not is_traced(self.clock) and np.shape(self.clock) == (2,)
        lines = [f"State at step {self.step:,}" if is_plain else "State"]
        parts = self.neurons | {name: each.records.synapse for name, each in self.synapses.items()}
        return "\n".join(lines + [f"  {plain(name)}: {brief(x)}" for name, x in parts.items()])


@exactly
def _init(owner: Any, *arguments: Any) -> Any:
    return jax.tree.map(jnp.asarray, owner.init(*arguments))


@exactly
def _fires_at_start(model: FiresAtStart) -> Any:
    return model.fires_at_start()


def _broadcast(tree: Any, size: int, half: bool = False) -> Any:
    def full(leaf: Any) -> Any:
        values = (jnp if is_traced(leaf) else np).broadcast_to(leaf, (size,))
        return values.astype(np.float16 if half and values.dtype == np.float32 else values.dtype)

    return jax.tree.map(full, tree)


def _history(network: Network, name: str, clock: Any) -> Any:
    population, depth = network.populations[name], network.depth(name)
    if not isinstance(population.model, FiresAtStart):
        return np.zeros((depth, word_count(population.size)), np.uint32)
    fired, row = _broadcast(_fires_at_start(population.model), population.size), clock[0] % depth
    if is_traced((fired, row)):
        return jnp.zeros((depth, word_count(population.size)), jnp.uint32).at[row].set(pack(fired))
    neurons = np.flatnonzero(fired).astype(np.int32)
    return pack_events(np.full(len(neurons), int(row)), neurons, depth, population.size)


def _plastic(group: Group, weight: Any, clock: Any) -> PlasticState:
    assert group.plasticity is not None
    modulated, zero = group.dopamine is not None, np.float32(0)
    record = Record(_init(group.plasticity, weight), clock[0], zero if modulated else None)
    dopamine = _broadcast(DopamineState(zero, zero), group.n_post) if modulated else None  # type: ignore[arg-type]
    return PlasticState(_broadcast(record, len(group)), dopamine)


def initial_neurons(network: Network, name: str) -> Any:
    """The state that a population starts in."""
    population = network.populations[name]
    state = _init(population.model, coefficients_of(population.model, np.float32(network.dt)))
    return _broadcast(state, population.size, population.precision == "half")


def initial_input(network: Network, name: str) -> InputState:
    """The state that an input starts in."""
    stimulus = network.inputs[name]
    state = InputState(_init(stimulus.signal), None if stimulus.gate is None else np.int32(0))
    return _broadcast(state, network.populations[stimulus.target].size)


def network_fingerprint(network: Network, kinds: Collection[str] = KINDS) -> Fingerprint:
    """The checksums that a state of the network carries."""
    adaptive = (name for name, p in network.populations.items() if isinstance(p.model, Adaptive))
    return fingerprint_of(
        network, {name: initial_neurons(network, name) for name in adaptive}, kinds
    )


class InitialValues(NamedTuple):
    """The parts of an initial state that depend on nothing but the network."""

    neurons: dict[str, Any]
    inputs: dict[str, InputState]


def initial_values(network: Network) -> InitialValues:
    """How a network starts, whose models already have the equations to run with."""
    neurons = {name: initial_neurons(network, name) for name in network.populations}
    return InitialValues(neurons, {name: initial_input(network, name) for name in network.inputs})


def _fresh_state(
    network: Network,
    clock: Any,
    seed: Any,
    weights: dict[str, Any],
    initial: InitialValues | None = None,
) -> State:
    network = with_current_equations(network)
    neurons, inputs = map(dict, initial or initial_values(network))
    spikes = {name: _history(network, name, clock) for name in network.names}
    synapses = {
        name: _plastic(group, weights.get(name, group.weight), clock)
        for name, group in network.synapses.items()
        if group.plasticity is not None
    }
    return State(clock, seed, neurons, spikes, inputs, synapses)


def initial_state(network: Network, *, seed: Any = None, step: int = 0) -> State:
    """`vessel.initial_state`, always with its recent spikes as bits, as an engine takes them."""
    if whole_number(step, "step") >= MAX_STEP:
        raise InputError(f"step must be under 2**62, but is {step}")
    words = network.seed_words if seed is None else seed_words(seed)
    state = _fresh_state(network, to_words(int(step)), words, {})
    return replaced(state, fingerprint=fingerprint_of(network, state.neurons))


def with_floats(network: Network, state: State, populations: Collection[str]) -> State:
    """The state with the recent spikes of some populations as floats, which carry a gradient."""
    spikes = dict(state.spikes)
    for name, history in state.spikes.items():
        if name in populations and history.dtype == jnp.uint32:
            size = network.populations[name].size
            spikes[name] = unpack(jnp.asarray(history), size).astype(jnp.float32)
    return replaced(state, spikes=spikes)


def reset_state(network: Network, state: State) -> State:
    """The state for a new trial: the initial state, but with what was learned, and the clock.

    Plastic weights and the learned variables of `Adaptive` models are kept. So is the seed, and
    since the clock goes on, the new trial has new noise.

    Args:
        network: The network of the new trial.
        state: The state at the end of the last trial. It may come from a network with other spike
            times, inputs or static synapses.
    """
    return reset_to(network, state, None)


def reset_to(network: Network, state: State, initial: InitialValues | None) -> State:
    """`reset_state`, with the network's `initial_values` if they are known."""
    for name, group in network.synapses.items():
        shape = np.shape(state.weights(name)) if name in state.synapses else None
        if group.learns and shape != (len(group),):
            raise InputError(
                f"the state has no weights for the synapses of {name!r}; start from "
                "initial_state(network)"
            )
    weights = {name: state.weights(name) for name, g in network.synapses.items() if g.learns}
    fresh = _fresh_state(network, state.clock, state.seed, weights, initial)
    # A loop that carries a gradient through its spikes needs them to stay floats.
    floats = [name for name, history in state.spikes.items() if history.dtype == np.float32]
    fresh = with_floats(network, fresh, floats)
    fingerprint = state.fingerprint
    # Under `jit` nothing can be refused, and checksums in every episode would only cost time.
    if fingerprint is not None and not is_traced((network, state)):
        fingerprint = fingerprint_of(network, fresh.neurons)
        kept = {key: x for key, x in fingerprint.items() if key.startswith(("dt", *LEARNED))}
        require_same(state.fingerprint, kept)
    for name, population in network.populations.items():
        if isinstance(population.model, Adaptive):
            learned = {key: getattr(state.neurons[name], key) for key in population.model.learned}
            fresh.neurons[name] = fresh.neurons[name]._replace(**learned)
    return replaced(fresh, fingerprint=fingerprint)


def require_own_state(network: Network, state: State, own: Fingerprint) -> None:
    """Refuse a state whose numbers mean something else in a network with this fingerprint."""
    harmless = []
    for name, group in network.synapses.items():
        # Delays matter only to spikes that are on their way.
        if not np.any(state.spikes.get(group.pre, 0)):
            harmless.append(f"delays:{name}")
        if name in state.synapses and np.array_equal(state.weights(name), group.weights()):
            harmless.append(f"weights:{name}")
    require_same(state.fingerprint, own, harmless)


def check_state(network: Network, state: State) -> State:
    """The state with the network's own classes and fingerprint, if it fits the network."""
    if not isinstance(state, State):
        raise InputError(f"state must be a State, such as simulation.state, not {state!r:.60}")
    initial = initial_state(network)
    assert initial.fingerprint is not None
    require_own_state(network, state, initial.fingerprint)
    # Arrays are matched by name, since a notebook's cell makes new classes each time it runs.
    expected, found = (
        {keystr(path): x for path, x in jax.tree.leaves_with_path(replaced(each, fingerprint=None))}
        for each in (initial, state)
    )
    for place in sorted(expected.keys() ^ found.keys()):
        owner = "the network" if place in expected else "it"
        raise InputError(
            f"the state belongs to another network: only {owner} has state{place}; use the network "
            "that it came from, or leave out the state"
        )
    for key, model in expected.items():
        place, given = f"state{key}", found[key]
        if (np.shape(given), np.asarray(given).dtype) != (model.shape, model.dtype):
            raise InputError(
                f"{place} must be {model.dtype} of shape {model.shape}, "
                f"but is {np.asarray(given).dtype} of shape {np.shape(given)}"
            )
        if not np.isfinite(given).all():
            raise InputError(f"{place} is not finite; start from an earlier state")
    structure = jax.tree.structure(replaced(initial, fingerprint=None))
    state = jax.tree.unflatten(structure, [np.asarray(found[key]) for key in expected])
    if state.step >= MAX_STEP:
        raise InputError("state.clock is past 2**62 steps")
    for name, population in network.populations.items():
        if (
            population.size % 32
            and (np.asarray(state.spikes[name])[:, -1] >> population.size % 32).any()
        ):
            raise InputError(
                f"state.spikes[{name!r}] holds a spike of a neuron that doesn't exist; use a state "
                "of this network"
            )
    for name in state.synapses:
        group, weight = network.synapses[name], np.asarray(state.weights(name))
        assert group.plasticity is not None
        low, high = group.plasticity.weight_bounds() or (group.weight, group.weight)
        if ((weight < low) | (weight > high)).any():
            raise InputError(
                f"the state's weights of {name!r} are outside what its rule allows; widen w_min "
                "and w_max, or leave out the state"
            )
    return replaced(state, fingerprint=initial.fingerprint)
