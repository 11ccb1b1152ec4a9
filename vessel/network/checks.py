"""Whether a built network can run. The compiled kernels check no bounds, so this does."""

from typing import TYPE_CHECKING

import jax
import numpy as np

from vessel.errors import InputError, located
from vessel.exact.program import DTYPES
from vessel.exact.sums import MAX_WORDS
from vessel.inputs.base import Gate, Signal, Stimulus
from vessel.neurons.base import NeuronModel
from vessel.neurons.population import BYTES_PER_NEURON, PRECISIONS, Population
from vessel.synapses.base import Group
from vessel.synapses.share import Share
from vessel.validation.limits import MAX_DELAY_STEPS, MAX_NEURONS, MAX_SYNAPSES, require_memory
from vessel.values.parameters import check, require_shapes

if TYPE_CHECKING:
    from vessel.network.network import Network


def check_part(network: "Network", table: str, name: str) -> None:
    """Refuse the parameters of a population, a synapse group or an input if they cannot run."""
    part = jax.tree.map(np.asarray, getattr(network, table)[name])
    with located(f"{table}.{name}"):
        if table == "synapses":
            part.check(network.dt)
        elif table == "populations":
            require_shapes(part.model, part.size)
            check(part.model, network.dt)
        else:
            require_shapes(part, network.population(part.target).size)
            check(part.signal, network.dt)


def check_network(network: "Network") -> None:
    """Refuse parameters and wiring that cannot run: all that an edit of the arrays can spoil."""
    if network.populations.keys() != set(network.names):
        raise InputError("a built network takes no other populations; build a new one")
    for name, group in network.synapses.items():
        with located(f"synapses.{name}"):
            pre, post = network.population(group.pre), network.population(group.post)
            if type(group.n_post) is not int or group.n_post != post.size:
                raise InputError(
                    f"was built for {group.n_post} targets, and there are {post.size}; build the "
                    "network again"
                )
            jax.tree.map(np.asarray, group).check_wiring(pre, post, network.depth(group.pre))
    for table in ("populations", "synapses", "inputs"):
        for name in getattr(network, table):
            check_part(network, table, name)


def _expect(holds: object, cause: str) -> None:
    if not holds:
        raise InputError(f"the network is damaged: {cause}")


def _within(value: object, least: int, most: int) -> bool:
    return type(value) is int and least <= value <= most


def _check_population(name: str, population: Population, depth: int, words: int) -> None:
    _expect(
        isinstance(population, Population)
        and isinstance(population.model, NeuronModel)
        and _within(population.size, 1, MAX_NEURONS)
        and (population.named is None or len(population.named.values) == population.size)
        and population.precision in PRECISIONS
        and _within(words, 1, MAX_WORDS)
        and _within(depth, 1, MAX_DELAY_STEPS)
        and depth.bit_count() == 1,
        f"populations.{name} has a wrong model, size, precision, depth or number of words",
    )
    needed = population.size * BYTES_PER_NEURON + 3 * depth * (population.size / 8 + 16)
    require_memory(needed, f"populations.{name}")


def check_loaded_input(name: str, stimulus: Stimulus, network: "Network") -> None:
    """Refuse an input that could not have been built."""
    _expect(isinstance(stimulus, Stimulus), f"inputs.{name} is no input")
    target = network.population(stimulus.target)
    chosen, gate = stimulus.chosen, stimulus.gate
    _expect(
        isinstance(stimulus.signal, Signal)
        and (stimulus.port is None or _within(stimulus.port, 0, len(target.model.ports) - 1))
        and (chosen is None or (chosen.dtype, chosen.shape) == (bool, (target.size,)))
        and (gate is None or (isinstance(gate, Gate) and np.array(gate).dtype == np.int32)),
        f"inputs.{name} has a wrong signal, port, choice of neurons or gate",
    )


def _check_group(name: str, group: Group) -> None:
    _expect(np.asarray(group.weight).dtype.kind == "f", f"synapses.{name} has no real weights")
    clusters = group.dopamine and group.dopamine.clusters
    _expect(
        not clusters or clusters.values.dtype == np.int32, f"synapses.{name} has wrong clusters"
    )
    # Threads share out a row by the order of its targets.
    group.target_rows.check_order(group.n_post)
    fan_in = int(group.total_by_target(np, np.int32(1)).max())
    _expect(_within(group.fan_in, fan_in, MAX_SYNAPSES), f"synapses.{name} has the wrong fan_in")


def check_types(tree: object) -> None:
    """Refuse an array that is not of a type that the engines compute with."""
    for leaf in jax.tree.leaves(tree):
        dtype = np.asarray(leaf).dtype
        _expect(dtype.name in DTYPES, f"a parameter is of the type {dtype}")
    hash(jax.tree.structure(tree))  # JAX needs every static field to be hashable


def check_loaded(network: "Network") -> None:
    """Refuse a network that its constructor could not have built: a file can spoil any field."""
    _expect(type(network.dt) is float and 1e-6 <= network.dt <= 1e6, "dt is out of range")
    share, seed = network.share, network.seed_words
    is_share = isinstance(share, Share) and all(_within(each, 0, MAX_NEURONS) for each in share)
    _expect(share is None or is_share, "its share is out of range")
    _expect((seed.dtype, seed.shape) == (np.uint32, (2,)), "the seed is not two words")
    names = sorted(network.names)
    _expect(names and names == sorted(network.populations), "the populations' names don't agree")
    for name, depth, words in zip(network.names, network.depths, network.words, strict=True):
        _check_population(name, network.populations[name], depth, words)
    for name, group in network.synapses.items():
        _expect(isinstance(group, Group), f"synapses.{name} is no group")
    for name, stimulus in network.inputs.items():
        check_loaded_input(name, stimulus, network)
    check_types(network)
    check_network(network)
    for name, group in network.synapses.items():
        _check_group(name, group)
