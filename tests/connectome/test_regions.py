import itertools

import numpy as np
import pytest

from vessel.connectome import RegionFluxSnapshot, from_edges, region_flux, region_graph
from vessel.errors import InputError

NAMES = ["AL_R", "MB_CA_R", "SMP_L", "unknown"]


def members(connectome):
    return [connectome.attribute("region") == name.replace("unknown", "") for name in NAMES]


def test_the_region_graph_equals_sums_over_the_pairs(random_connectome):
    connectome = random_connectome(0, n_edges=400)
    graph, inside = region_graph(connectome, tags={"SMP_L": "sleep"}), members(connectome)
    assert graph.names.tolist() == NAMES
    assert graph.tags.tolist() == ["olfactory", "memory", "sleep", "other"]
    assert graph.n_neurons.tolist() == [mask.sum() for mask in inside]
    centroids = [connectome.attribute("position")[mask].mean(axis=0) for mask in inside]
    np.testing.assert_allclose(graph.centroids, centroids, rtol=1e-5)
    for a, b in itertools.product(range(4), repeat=2):
        pairs = inside[a][connectome.pre] & inside[b][connectome.post]
        assert graph.n_pairs[a, b] == pairs.sum()
        assert graph.contacts[a, b] == connectome.contacts[pairs].sum()
        assert graph.mean_delay[a, b] == pytest.approx(connectome.delay[pairs].mean(), rel=1e-5)


def test_flux_equals_delivering_each_spike_of_the_window(random_connectome):
    connectome, rng = random_connectome(1), np.random.default_rng(1)
    fired, times = rng.integers(40, size=200), rng.uniform(0, 400, 200)
    region = np.argmax(members(connectome), axis=0)
    expected, rates = {1: np.zeros((4, 4)), -1: np.zeros((4, 4))}, np.zeros(4)
    for neuron in fired[(times > 100) & (times <= 350)]:
        rates[region[neuron]] += 4
        for pair in np.flatnonzero(connectome.pre == neuron):
            cell = region[neuron], region[connectome.post[pair]]
            expected[connectome.sign[pair]][cell] += 4 * connectome.contacts[pair]
    flux = region_flux(connectome, (connectome.ids.values[fired], times), 100, 350)
    np.testing.assert_allclose(flux.excitatory.toarray(), expected[1])
    np.testing.assert_allclose(flux.inhibitory.toarray(), expected[-1])
    assert flux.events == tuple(map(RegionFluxSnapshot, NAMES, rates, [350] * 4))


def test_a_silent_window_has_no_flux(random_connectome):
    flux = region_flux(random_connectome(0), ([], []), 0, 10)
    assert (flux.rates.sum(), flux.excitatory.nnz) == (0, 0)


def test_a_connectome_without_regions_says_so():
    with pytest.raises(InputError, match="no neuron has a region"):
        region_graph(from_edges([1], [2]))
