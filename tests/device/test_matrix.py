import jax
import numpy as np
import pytest

import vessel as v
from vessel import device


def onto(size, weights, connect=None, **options):
    """`size` sources and five neurons."""
    populations = {"in": v.Population(v.SpikeSource(), size), "out": v.Population(v.LIF(), 5)}
    group = v.Synapses("in", "out", connect or v.AllToAll(), weight=weights, **options)
    return v.Network(populations, {"g": group})


def test_a_matrix_product_gives_exactly_the_integer_sums():
    random = np.random.default_rng(0)
    weights = 10 ** random.uniform(-6, 2, (3000, 5))
    weights[:, 0], weights[:, 1] = 99.99999, -99.99999
    weights[:, 2:] *= random.choice([-1, 1], (3000, 3))
    network = onto(3000, weights.ravel())
    layout, group = device.prepare(network, delivery="dense").layouts["g"], network.synapses["g"]
    assert len(layout.digits) > 1
    for fired in (np.ones(3000, bool), random.random(3000) < 0.5):
        empty = (np.zeros(10, np.int32),) * len(layout.digits)
        sums = layout.matrix.add_to(empty, fired.astype(np.float32))
        for word, digits in zip(sums, layout.digits, strict=True):
            expected = np.zeros(10, np.int64)
            np.add.at(expected, group.rows.target, digits * fired[group.pairs()[0]])
            assert np.array_equal(word, expected)


def test_repeated_pairs_and_two_delays_deliver_the_same_bits_as_events():
    network = onto(8, v.Normal(0, 3), v.Indegree(40), delay=v.Uniform(0.1, 0.24))
    controls = v.Controls(spikes={"in": np.arange(8) % 3 > 0})
    matrix, events = (device.prepare(network, delivery=way) for way in ("dense", "events"))
    assert matrix.layouts["g"].matrix is not None
    states = [device.run(p, v.initial_state(network), 9, controls)[0] for p in (matrix, events)]
    assert np.asarray(states[0].neurons["out"].exc).all()
    assert jax.tree.all(jax.tree.map(np.array_equal, *states))


@pytest.mark.parametrize(
    "options",
    [{"connect": v.Probability(0.1)}, {"plasticity": v.STDP(a_plus=0.1, a_minus=0.1, w_max=2.0)}],
    ids=["sparse", "plastic"],
)
def test_a_sparse_or_plastic_group_gets_no_matrix(options):
    assert device.prepare(onto(40, 1.0, **options), delivery="dense").layouts["g"].matrix is None
