import numpy as np
import pytest

from vessel.connectome import Embeddings, embed_activity
from vessel.errors import InputError


def spikes_of(counts):
    """Spikes in the middle of 20 ms bins."""
    neurons, bins = np.nonzero(counts)
    return neurons.repeat(counts[neurons, bins]), 10 + 20.0 * bins.repeat(counts[neurons, bins])


def test_planted_assemblies_are_each_others_nearest_neighbours():
    rng = np.random.default_rng(0)
    assembly = rng.permutation(300) % 15
    ignited = rng.random((15, 500)) < 0.05
    counts = rng.poisson(0.1 + 1.0 * ignited[assembly])
    embeddings = embed_activity(spikes_of(counts), np.arange(300), 0, 10_000)
    assert embeddings.vectors.shape == (300, 128)
    hits = [assembly[embeddings.similar(n, 19)[0]] == assembly[n] for n in range(300)]
    exact = assembly[np.argsort(-np.corrcoef(counts))[:, 1:20]] == assembly[:, None]
    # By chance 19 in 299 would be right. The full correlations are what the vectors stand for.
    assert np.mean(hits) > exact.mean() > 10 * 19 / 299


def test_with_enough_dimensions_similarity_is_correlation():
    counts = np.random.default_rng(1).poisson(1.0, (20, 50))
    ids, cosines = embed_activity(spikes_of(counts), np.arange(20), 0, 1000).similar(0, 30)
    np.testing.assert_allclose(cosines, np.sort(np.corrcoef(counts)[0, 1:])[::-1], atol=1e-5)
    np.testing.assert_allclose(cosines, np.corrcoef(counts)[0, ids], atol=1e-5)


def test_a_silent_neuron_is_like_no_other():
    embeddings = embed_activity((["a", "b"], [5, 6]), ["a", "b", "c"], 0, 100)
    assert embeddings.similar("a")[0].tolist() == ["b"]
    with pytest.raises(InputError, match="was silent"):
        embeddings.similar("c")
    assert not embed_activity(([], []), ["a"], 0, 100).vectors.any()


def test_versions_count_up_and_survive_saving(tmp_path):
    first = embed_activity(([1, 2], [5, 30]), [1, 2], 0, 100, dim=4)
    second = embed_activity(([1, 2], [5, 6]), [1, 2], 0, 100, dim=4, previous=first)
    second.save(tmp_path / "saved")
    loaded = Embeddings.load(tmp_path / "saved")
    assert (first.version, loaded.event.version, loaded.timestamp) == (1, 2, second.timestamp)
    np.testing.assert_array_equal(loaded.vectors, second.vectors)
