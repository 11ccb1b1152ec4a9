import numpy as np
import pytest

import vessel

CLUSTERS = np.array([0, 0, 0, 3, 3, 1, 0, 3])


@pytest.fixture(scope="module")
def result():
    steps, neurons = np.nonzero(np.random.RandomState(0).rand(2000, 8) < 0.02)
    source = vessel.Population(vessel.SpikeSource(neurons, steps * 0.1), 8)
    simulation = vessel.Simulation(vessel.Network({"n": source}))
    simulation.run(50)
    return simulation.run(125)


def test_a_clusters_rate_is_the_mean_of_its_members(result):
    rates = result.spikes["n"].counts() / 0.125
    expected = [rates[[0, 1, 2, 6]].mean(), rates[5], 0, rates[[3, 4, 7]].mean()]
    assert vessel.cluster_rates(result, "n", CLUSTERS) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("window", "steps"), [(1.0, 9), (0.3, 2), (0.25, 2), (0.01, 0), (1e30, 1e9)]
)
def test_the_coincidence_score_equals_a_search_over_all_pairs(result, window, steps):
    spikes, expected = result.spikes["n"], np.zeros(4)
    for step, neuron in zip(spikes.steps, spikes.indices, strict=True):
        fellows = (CLUSTERS[spikes.indices] == CLUSTERS[neuron]) & (spikes.indices != neuron)
        expected[CLUSTERS[neuron]] += (abs(spikes.steps[fellows] - step) <= steps).any() / 0.125
    assert expected.any()
    assert vessel.coincidence_scores(result, "n", CLUSTERS, window) == pytest.approx(expected)


def test_a_silent_population_scores_zero():
    network = vessel.Network({"n": vessel.Population(vessel.SpikeSource(), 8)})
    silent = vessel.Simulation(network).run(1)
    assert vessel.coincidence_scores(silent, "n", CLUSTERS).tolist() == [0, 0, 0, 0]


def test_a_clusters_reward_is_the_mean_of_its_members():
    assert vessel.cluster_means([1, 2, -6, 5], [0, 0, 2, 2]).tolist() == [1.5, 0, -0.5]


def test_bad_arguments_are_named(result):
    for call, message in (
        (lambda: vessel.cluster_rates(result, "m", CLUSTERS), "unknown population 'm'"),
        (lambda: vessel.cluster_rates(result, "n", [0, 1]), "clusters needs 8 values"),
        (lambda: vessel.coincidence_scores(result, "n", CLUSTERS, 0), "window must be positive"),
        (lambda: vessel.cluster_means([1, np.nan], [0, 1]), "values must be finite"),
        (lambda: vessel.cluster_means([1, 2, 3], [0, 1]), "values needs one value or 2"),
    ):
        with pytest.raises(vessel.InputError, match=message):
            call()
