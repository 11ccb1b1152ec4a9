import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import vessel as v
from vessel import training


@pytest.fixture(scope="module")
def network():
    group = v.Synapses("n", "n", v.AllToAll(), weight=[2.0, -1.0, 0.0, 1e-3])
    return v.Network({"n": v.Population(v.LIF(bias=1.0), 2)}, {"kept": group, "free": group})


def chosen(tree):
    return [jax.tree_util.keystr(path) for path, on in jax.tree.leaves_with_path(tree) if on]


def test_the_weights_are_selected_unless_something_else_is(network):
    weights = [".synapses['free'].weight", ".synapses['kept'].weight"]
    assert chosen(training.select(network)) == weights
    assert chosen(training.select(network, lambda n: n.synapses)) == weights
    tau = training.select(network, lambda n: n.populations["n"].model.tau_m)
    assert chosen(tau) == [".populations['n'].model.tau_m"]


@pytest.mark.parametrize("push", [-100.0, 100.0])
def test_no_push_flips_a_weight_or_a_time_constant_or_wakes_a_zero(network, push):
    optimizer = optax.chain(optax.sgd(1.0), training.keep_signs(free="free"))
    start = eqx.filter(network, eqx.is_inexact_array)

    def step(_, now):
        gradient = jax.tree.map(lambda leaf: leaf * 0 - push, now)
        return eqx.apply_updates(now, optimizer.update(gradient, optimizer.init(now), now)[0])

    end = jax.lax.fori_loop(0, 300, step, start)
    assert np.sign(end.synapses["kept"].weight).tolist() == [1, -1, 0, 1]
    assert np.abs(end.synapses["kept"].weight).max() == pytest.approx(30_000, rel=1e-3)
    assert end.populations["n"].model.tau_m > 0
    for unbounded in (end.synapses["free"].weight, end.populations["n"].model.bias):
        np.testing.assert_allclose(unbounded, 300 * push, rtol=1e-3)


def test_a_misspelt_group_is_refused(network):
    with pytest.raises(v.InputError, match="did you mean 'free'"):
        training.keep_signs(free=["fre"]).update(network, None, network)
