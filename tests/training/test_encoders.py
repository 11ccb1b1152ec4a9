import jax
import numpy as np
import pytest

import vessel as v
from vessel.training import latency_code, rate_code


def test_a_larger_value_fires_earlier_and_each_fires_once():
    values = [1, 0.75, 0.26, 0]
    for window, expected in ((None, [0, 10, 29, 39]), (8.0, [0, 4, 12, 16])):
        steps, neurons = np.nonzero(latency_code(values, 20, 0.5, window=window))
        assert (steps.tolist(), neurons.tolist()) == (expected, [0, 1, 2, 3])


def test_a_rate_code_has_its_rates_and_depends_on_its_seed_alone():
    def coded(seed):
        return rate_code([0, 0.25, 1], 20_000, 0.5, seed=seed, max_rate=200)

    first, second = jax.jit(jax.vmap(coded))(np.array([7, 8], np.uint32))
    assert np.array_equal(first, coded(7))
    assert not np.array_equal(first, second)
    expected = np.array([0, 1000, 4000])
    assert (abs(np.sum(np.asarray(first), axis=0) - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: latency_code([0, 255], 10, 1), "from 0 to 1, but is 255 at position 1"),
        (lambda: latency_code([[0.5]], 10, 1), "use jax.vmap for a batch"),
        (lambda: latency_code([0.5], 10, 1, window=10), "window must be shorter"),
        (lambda: rate_code([0.5], 10, 1, seed=0, max_rate=1500), "from 0 to 1000 Hz"),
        (lambda: rate_code([0.5], 10, 1, seed=-1), "seed must be"),
    ],
)
def test_what_cannot_be_coded_is_refused(call, message):
    with pytest.raises(v.InputError, match=message):
        call()
