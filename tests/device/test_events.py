import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import start

import vessel
from vessel import Population, Synapses, device
from vessel.device.delivery.events import add_digits, for_each_synapse, search_for

SOURCES, DELAYS, TARGETS = 300, 2, 50
each_form = pytest.mark.parametrize("on_cpu", [True, False], ids=["walk", "passes"])


def heavy_tailed():
    """Many rows are empty, and one is longer than a pass."""
    random = np.random.default_rng(0)
    lengths = random.integers(0, 2, SOURCES * DELAYS)
    lengths[[7, -1]] = 900, 3
    offsets = np.append(0, lengths.cumsum()).astype(np.int32)
    return offsets, random.integers(0, TARGETS, offsets[-1], np.int32)


def spikes(shares):
    """Each member's rows that fired, and the same as words."""
    drawn = np.random.default_rng(1).random((*np.shape(shares), DELAYS, 320))
    fired = (drawn < np.array(shares)[..., None, None]) & (np.arange(320) < SOURCES)
    rows = fired[..., :SOURCES].swapaxes(-1, -2).reshape(*np.shape(shares), -1)
    return rows, np.packbits(fired, axis=-1, bitorder="little").view(np.uint32)


@each_form
def test_nested_batches_get_every_spike_at_any_activity(on_cpu):
    offsets, target = heavy_tailed()
    search = search_for(offsets, DELAYS, len(target), 0.1, on_cpu=on_cpu, switching=True)
    digits = np.random.default_rng(2).integers(-99, 99, (2, len(target)), np.int32)

    def deliver(words, digit):
        return add_digits(search, words, target, (digit,), (jnp.zeros(TARGETS, jnp.int32),))[0]

    batched = jax.jit(jax.vmap(jax.vmap(deliver, (0, None))))
    for shares, crowded in (([[0, 0.01, 0.3], [0.05, 0, 0]], False), ([[1, 0, 1]] * 2, True)):
        rows, words = spikes(shares)
        assert (rows.sum(axis=-1).mean() > search.dense_above) == crowded
        amounts = np.repeat(rows, np.diff(offsets), axis=-1) * digits[:, None]
        np.testing.assert_array_equal(batched(words, digits), amounts @ np.eye(TARGETS)[target])


@each_form
def test_a_batch_turns_to_every_synapse_as_one_when_it_is_crowded(on_cpu):
    offsets, target = heavy_tailed()
    search = search_for(offsets, DELAYS, len(target), 0.1, on_cpu=on_cpu, switching=True)

    def mark(lanes, _, marks):
        return lanes.write(marks, lanes.read(marks) + (10 if lanes.synapses is None else 1))

    zeros = np.zeros(len(target), np.int32)
    batched = jax.jit(jax.vmap(lambda words: for_each_synapse(mark, search, words, (), zeros)))
    for shares, form in (([1, *[0.01] * 19], 1), ([0.01, *[1] * 19], 10)):
        rows, words = spikes(shares)
        np.testing.assert_array_equal(batched(words), np.repeat(rows, np.diff(offsets), 1) * form)


def test_xla_compiles_the_walk_over_rows_as_one_function():
    """Otherwise it gives the same bits, and is many times slower."""
    offsets, target = np.arange(0, 6500, 100, dtype=np.int32), np.zeros(6400, np.int32)
    search = search_for(offsets, 1, len(target), 0.1, on_cpu=True, switching=True)
    arguments = (search, np.zeros((1, 2), np.uint32), target, (target,), (target,), np.int32(1))
    text = jax.jit(add_digits).lower(*arguments).compile().as_text()
    entry = text[text.index("\nENTRY") :]
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry


def learning_network():
    rule = vessel.RewardSTDP(
        a_plus=0.1, a_minus=0.1, w_max=2.0, dopamine=vessel.Dopamine(baseline=0.01, interval=2.0)
    )
    loop = Synapses("cells", "cells", vessel.Indegree(30), weight=0.5, plasticity=rule)
    cells = Population(vessel.LIF(kernel="delta", bias=vessel.Uniform(40, 90)), 40)
    return vessel.Network({"cells": cells}, {"loop": loop})


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_a_plastic_batch_gives_the_hosts_bits_in_either_platforms_loops(platform):
    network, currents = learning_network(), np.float32([0, 30])
    prepared, state = device.prepare(network, platform=platform), vessel.initial_state(network)

    def run(current):
        return device.run(prepared, state, 150, vessel.Controls(currents={"cells": current}))[0]

    batch = jax.jit(jax.vmap(run))(currents)
    for member, current in enumerate(currents):
        host = start(network, "host")
        host.set_current("cells", current)
        assert host.step(150).n_spikes > 40
        alone = jax.tree.map(lambda leaf, at=member: np.asarray(leaf)[at], batch)
        jax.tree.map(np.testing.assert_array_equal, alone, host.state)


def test_plastic_synapses_lower_for_cuda():
    network = learning_network()
    run = jax.jit(lambda prepared, state: device.run(prepared, state, 10))
    arguments = (device.prepare(network, platform="gpu"), vessel.initial_state(network))
    text = jax.export.export(run, platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.scatter" in text
    assert "callback" not in text


def test_ablating_a_group_of_several_delays_stops_the_spikes_on_their_way():
    wiring = Synapses("in", "out", vessel.AllToAll(), weight=[1, 2, 4], delay=[0.2, 0.5, 0.9])
    populations = {
        "in": Population(vessel.SpikeSource([0], [0.0]), 1),
        "out": Population(vessel.LIF(kernel="delta", v_rest=0, v_threshold=99), 3),
    }
    simulation = start(vessel.Network(populations, {"wiring": wiring}), "device")
    simulation.ablate("wiring", post=[1], at=0.3)
    simulation.step(9)
    np.testing.assert_allclose(simulation.read("out"), [np.exp(-0.7 / 15), 0, 4], rtol=1e-5)


def test_an_unknown_platform_is_refused():
    with pytest.raises(vessel.InputError, match="unknown platform"):
        device.prepare(learning_network(), platform="fpga")
