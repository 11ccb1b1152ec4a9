import numpy as np
import pandas as pd
import pytest

from vessel.connectome import from_edges, influence, steady_state
from vessel.errors import InputError


def dense(connectome):
    weights = np.zeros((connectome.n_neurons,) * 2)
    weights[connectome.post, connectome.pre] = connectome.sign * connectome.contacts
    return weights


def radius(weights):
    return np.abs(np.linalg.eigvals(weights)).max()


@pytest.mark.parametrize(("seed", "size"), [(0, 30), (1, 30), (2, 60), (3, 450)])
def test_steady_rates_agree_with_a_dense_solve(random_connectome, seed, size):
    connectome = random_connectome(seed, size, 6 * size)
    drive = np.random.default_rng(seed).uniform(0, 10, size)
    response = steady_state(connectome, drive)
    weights = response.scale * dense(connectome)
    assert radius(weights) == pytest.approx(0.9, rel=1e-4)
    np.testing.assert_allclose(
        response.values, np.linalg.solve(np.eye(size) - weights, drive), atol=1e-6
    )


def test_rectified_rates_solve_their_own_equation(random_connectome):
    connectome = random_connectome(0)
    response = steady_state(connectome, {connectome.ids.values[3]: 5.0}, rectify=True)
    total = response.scale * dense(connectome) @ response.values + 5.0 * np.eye(40)[3]
    assert total.min() < 0
    np.testing.assert_allclose(response.values, np.maximum(total, 0), atol=1e-8)


def test_influence_is_a_column_or_a_row_of_the_inverse(random_connectome):
    connectome = random_connectome(4)
    neuron, weights = connectome.ids.values[5], 0.02 * dense(connectome)
    through_synapses = np.linalg.inv(np.eye(40) - weights) - np.eye(40)
    for options, expected in (
        ({}, through_synapses[:, 5]),
        ({"backward": True}, through_synapses[5]),
        ({"hops": 2}, (weights + weights @ weights)[:, 5]),
    ):
        found = influence(connectome, neuron, scale=0.02, **options).values
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_scale_just_past_divergence_is_refused(random_connectome):
    connectome = random_connectome(5)
    limit = 1 / radius(dense(connectome))
    assert steady_state(connectome, 1.0, scale=0.99 * limit).spectral_radius == pytest.approx(0.99)
    with pytest.raises(InputError, match=f"would diverge.*below {limit:.4g}"):
        steady_state(connectome, 1.0, scale=1.01 * limit)


def test_a_chain_without_loops_converges_at_any_scale():
    chain = from_edges([0, 1, 2], [1, 2, 3], 5)
    assert steady_state(chain, {0: 1.0}, scale=2.0).values.tolist() == [1, 10, 100, 1000]
    np.testing.assert_allclose(steady_state(chain, {0: 1.0}).values, 0.9 ** np.arange(4))


def test_a_long_ring_settles_to_its_closed_form():
    ring = from_edges(np.arange(401), np.roll(np.arange(401), 1), 2)
    np.testing.assert_allclose(steady_state(ring, 1.0).values, 1 / (1 - 0.9), rtol=1e-5)


def test_a_drive_labelled_with_the_ids_in_another_order_is_refused():
    with pytest.raises(InputError, match="in another order"):
        steady_state(from_edges(["A"], ["B"]), pd.Series({"B": 0.0, "A": 1.0}))
