from collections import Counter

import numpy as np
import pytest

from vessel.connectome.merging import sum_pairs


@pytest.mark.parametrize(("n_neurons", "most"), [(3, 9), (50, 9), (2**26, 2**20)])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_rows_are_summed_as_a_counter_would_across_blocks(monkeypatch, n_neurons, most, is_sorted):
    monkeypatch.setattr("vessel.arrays.blocks.over_blocks.__defaults__", (16,))
    rng = np.random.default_rng(n_neurons)
    neurons = np.append(rng.integers(n_neurons, size=20), n_neurons - 1)
    rows = np.array([*rng.choice(neurons, (2, 500)), rng.integers(1, most, 500)], np.int32)
    rows = rows[:, np.lexsort(rows[::-1])] if is_sorted else rows
    expected = Counter()
    for pre, post, contacts in rows.T.tolist():
        expected[pre, post] += contacts
    pairs = sum_pairs(n_neurons, *rows)
    found = zip(pairs.pre.tolist(), pairs.post.tolist(), pairs.contacts.tolist(), strict=True)
    assert list(found) == [(*pair, total) for pair, total in sorted(expected.items())]
