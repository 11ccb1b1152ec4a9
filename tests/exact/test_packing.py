import jax
import numpy as np
import pytest

from vessel.exact.packing import events, pack, pack_events, unpack


@pytest.mark.parametrize("size", [1, 32, 70])
def test_spikes_come_back_from_their_words(size):
    fired = np.random.default_rng(size).random((5, size)) < 0.5
    words = np.asarray(jax.jit(jax.vmap(pack))(fired))
    assert words[:, 0].tolist() == [sum(int(b) << i for i, b in enumerate(r[:32])) for r in fired]
    assert np.array_equal(jax.jit(unpack, static_argnums=1)(words, size), fired)
    assert np.array_equal(events(words), np.nonzero(fired))
    assert np.array_equal(pack_events(*events(words), 5, size), words)
