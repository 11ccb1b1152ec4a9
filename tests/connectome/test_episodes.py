import numpy as np
import pytest

from vessel.connectome import EpisodeLibrary
from vessel.errors import InputError


def episode(neurons, times=5.0):
    return np.array(neurons), np.broadcast_to(times, len(neurons))


@pytest.fixture
def library():
    library = EpisodeLibrary()
    for number, label in enumerate("abc"):
        library = library.add(label, episode(range(20 * number, 20 * number + 20)), 0, 10)
    return library


def test_weights_are_scaled_dot_product_attention(library):
    keys = np.array(library.signatures) - np.mean(library.signatures, axis=0)
    keys *= np.sqrt(128) / np.linalg.norm(keys, axis=1, keepdims=True)
    expected = np.exp(keys @ keys[1] / np.sqrt(128))
    found = library.retrieve(episode(range(20, 40)), 0, 10)
    assert (found.label, found.labels[0]) == ("b", "b")
    np.testing.assert_allclose(found.weights, (expected / expected.sum())[found.episodes])


def test_a_partial_and_noisy_cue_finds_its_episode_in_a_saved_library(library, tmp_path):
    library.save(tmp_path / "saved")
    cue = episode([*range(40, 52), 3, 25, *range(100, 110)], 205.0)
    assert EpisodeLibrary.load(tmp_path / "saved").retrieve(cue, 200, 210).label == "c"


def test_bins_tell_apart_two_orders_of_the_same_neurons():
    up, down = (episode(range(20), times) for times in (np.arange(1, 21), np.arange(20, 0, -1)))
    library = EpisodeLibrary(n_bins=2).add("up", up, 0, 20).add("down", down, 0, 20)
    assert [library.retrieve(cue, 0, 20).label for cue in (up, down)] == ["up", "down"]


def test_an_empty_library_and_a_silent_episode_are_refused():
    with pytest.raises(InputError, match="has no episodes"):
        EpisodeLibrary().retrieve(episode([1]), 0, 10)
    with pytest.raises(InputError, match="none of the library's neurons fired"):
        EpisodeLibrary(neurons=[2]).add("a", episode([1]), 0, 10)
