"""What building a network guarantees, checked for one that comes from a file.

The kernels check no bounds, and trust the fields that size their sums and indices.
"""

from typing import Any

import jax
import numpy as np

from vessel.arrays.blocks import blocks
from vessel.exact.sums import MAX_WORDS
from vessel.exact.table import is_table
from vessel.inputs.base import Gate, Signal, Stimulus
from vessel.inputs.poisson import MAX_MEAN, PoissonSignal
from vessel.network.network import Network
from vessel.neurons.base import NeuronModel
from vessel.neurons.population import BYTES_PER_NEURON, PRECISIONS, Population
from vessel.plasticity.base import ModulatedRule, PlasticityRule
from vessel.storage.archive import expect
from vessel.synapses.group import MAX_SWEEP_STEPS, STAMP_SWEEP_STEPS, SynapseGroup
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.rows import Rows, count_each
from vessel.synapses.share import Share
from vessel.validation.limits import MAX_DELAY_STEPS, MAX_NEURONS, MAX_SYNAPSES, require_memory

_NUMBERS = ("float32", "int32", "uint32", "bool")


def _within(value: Any, least: int, most: int) -> bool:
    return type(value) is int and least <= value <= most


def _check_population(name: str, population: Population, depth: int, words: int) -> None:
    expect(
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


def _check_leaves(network: Network) -> None:
    for leaf in jax.tree.leaves(network, is_leaf=is_table):
        values = np.asarray(leaf.values if is_table(leaf) else leaf)
        expect(values.dtype.name in _NUMBERS, f"a parameter is of the type {values.dtype}")
        if is_table(leaf):
            expect(values.ndim == 1 and values.size, "a table is empty or not flat")
            expect(np.isfinite(values).all(), "a table is not finite")
    hash(jax.tree.structure(network))


def _fan_in(rows: Rows, n_post: int, counts: np.ndarray | None) -> int:
    """The most synapses onto one neuron. Threads share out a row by its order, which is checked."""
    rows.check_order(n_post)
    totals = np.zeros(n_post, np.int64)
    for part in blocks(len(rows)):
        post = rows.target[part] % np.int32(n_post)
        totals += count_each(post, n_post, None if counts is None else counts[part])
    return int(totals.max())


def _check_group(name: str, group: SynapseGroup | HyperedgeGroup, n_post: int) -> None:
    place = f"synapses.{name}"
    expect(_within(group.n_post, n_post, n_post), f"{place} has the wrong n_post")
    expect(np.asarray(group.weight).dtype.kind == "f", f"{place} has weights that aren't real")
    if isinstance(group, HyperedgeGroup):
        flat = group.weight.ndim == 1 and len(group.fan_out.delays) == 1
        expect(flat, f"{place} needs one weight and one delay for each hyperedge")
        sources = count_each(group.rows.target, len(group.weight))[group.fan_out.sources()]
        fan_in = _fan_in(group.fan_out, n_post, sources)
    else:
        rule, fan_in = group.plasticity, _fan_in(group.rows, n_post, None)
        expect(isinstance(rule, PlasticityRule | None), f"{place} has a rule that isn't one")
        sweeps = (STAMP_SWEEP_STEPS, STAMP_SWEEP_STEPS)
        if isinstance(rule, ModulatedRule):
            sweeps = (1, MAX_SWEEP_STEPS)
            if rule.dopamine.clusters is not None:
                labels = rule.dopamine.clusters.values
                fits = (labels.dtype, len(labels)) == (np.int32, n_post)
                expect(fits, f"{place} has wrong clusters")
        expect(_within(group.sweep_steps, *sweeps), f"{place} has the wrong sweep_steps")
    expect(_within(group.fan_in, fan_in, MAX_SYNAPSES), f"{place} has the wrong fan_in")


def _check_stimulus(name: str, stimulus: Stimulus, target: Population) -> None:
    signal, chosen, gate = stimulus.signal, stimulus.chosen, stimulus.gate
    expect(
        isinstance(signal, Signal)
        and (stimulus.port is None or _within(stimulus.port, 0, len(target.model.ports) - 1))
        and (chosen is None or (chosen.dtype, chosen.shape) == (bool, (target.size,)))
        and (gate is None or (isinstance(gate, Gate) and np.array(gate).dtype == np.int32)),
        f"inputs.{name} has a wrong signal, port, choice of neurons or gate",
    )
    if isinstance(signal, PoissonSignal):
        expect(_within(signal.largest_count, 1, 2 * MAX_MEAN), f"inputs.{name} has a wrong count")


def check_loaded(network: Network) -> None:
    """Refuse a network that its constructor could not have built."""
    expect(isinstance(network, Network), "it holds no network")
    expect(type(network.dt) is float and 1e-6 <= network.dt <= 1e6, "dt is out of range")
    share = network.share
    sound = isinstance(share, Share) and all(_within(each, 0, MAX_NEURONS) for each in share)
    expect(share is None or sound, "its share makes no sense")
    seed = network.seed_words
    expect((seed.dtype, seed.shape) == (np.uint32, (2,)), "the seed is not two words")
    names = sorted(network.names)
    expect(names and names == sorted(network.populations), "the populations' names don't agree")
    for name, depth, words in zip(network.names, network.depths, network.words, strict=True):
        _check_population(name, network.populations[name], depth, words)
    for name, group in network.synapses.items():
        expect(isinstance(group, SynapseGroup | HyperedgeGroup), f"synapses.{name} is no group")
    for name, stimulus in network.inputs.items():
        expect(isinstance(stimulus, Stimulus), f"inputs.{name} is no input")
        _check_stimulus(name, stimulus, network.population(stimulus.target))
    _check_leaves(network)
    network.check()
    for name, group in network.synapses.items():
        _check_group(name, group, network.populations[group.post].size)
