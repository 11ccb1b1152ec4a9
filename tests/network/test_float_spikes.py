import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vessel

NETWORK = vessel.Network({"cells": vessel.Population(vessel.LIF(), 3)})


def summed(function):
    return lambda x: function(x).sum()


@pytest.mark.parametrize(
    ("transformed", "dtype"),
    [
        (lambda f: jax.grad(summed(f)), np.float32),
        (jax.jacfwd, np.float32),
        (lambda f: jax.vmap(jax.grad(f)), np.float32),
        (lambda f: jax.grad(summed(jax.vmap(f))), np.float32),
        (jax.jit, np.uint32),
        (jax.vmap, np.uint32),
    ],
    ids=["grad", "jvp", "vmap of grad", "grad of vmap", "jit", "vmap"],
)
def test_the_recent_spikes_start_as_floats_only_where_jax_differentiates(transformed, dtype):
    """Vessel knows this from the names of JAX's trace classes, which a release may change."""
    seen = []

    def function(x):
        seen.append(vessel.initial_state(NETWORK).spikes["cells"].dtype)
        return 2 * x

    jax.eval_shape(transformed(function), np.ones(2, np.float32))
    assert seen == [dtype]


def test_float_seeds_under_vmap_must_be_whole():
    seeds_of = jax.vmap(lambda seed: vessel.initial_state(NETWORK, seed=seed).seed)
    assert seeds_of(jnp.array([2.0, 7.0])).tolist() == [[2, 0], [7, 0]]
    with pytest.raises(RuntimeError, match="seed must be a whole number"):
        seeds_of(jnp.array([2.0, 0.7]))


@pytest.mark.parametrize("seed", [lambda: jax.random.key(0), lambda: jax.random.PRNGKey(0)])
def test_a_seed_in_jax_that_is_not_one_integer_is_refused(seed):
    with pytest.raises(vessel.InputError, match="seed must be one whole number"):
        jax.eval_shape(lambda: vessel.initial_state(NETWORK, seed=seed()))
