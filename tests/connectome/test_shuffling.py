from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from vessel.connectome import from_edges, shuffle
from vessel.errors import InputError


def count(*columns):
    return Counter(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize("within", [(), "region", ("region", "transmitter")])
def test_a_shuffle_moves_pairs_and_keeps_degrees_signs_and_types(
    random_connectome, edges_of, within
):
    real = random_connectome(0, n_neurons=200, n_edges=3000)
    null = shuffle(real, 1, within=within)

    def kept(graph):
        region = graph.attribute("region")
        return (
            count(graph.pre, graph.sign, graph.contacts, graph.delay),
            count(graph.post, graph.sign),
            count(graph.pre[graph.pre == graph.post]),
            count(region[graph.pre], region[graph.post]) if within else None,
        )

    assert kept(null) == kept(real)
    shared = len(edges_of(null).keys() & edges_of(real).keys())
    assert shared < 0.25 * real.n_pairs
    assert null.notes[len(null.reading_notes) - 1].endswith(f"has: {shared:,} of {real.n_pairs:,}.")


def test_every_graph_with_the_degrees_is_about_as_likely():
    real = from_edges([0, 1, 2], [3, 4, 5])
    seen = Counter(tuple(shuffle(real, seed).post.tolist()) for seed in range(300))
    assert seen.keys() == set(permutations([3, 4, 5]))
    # The standard deviation of each count is 6.5.
    assert all(abs(n - 50) < 22 for n in seen.values())


def test_the_seed_alone_decides_and_the_size_of_blocks_does_not(random_connectome, monkeypatch):
    real = random_connectome(0)
    first, other = shuffle(real, 7), shuffle(real, 8)
    monkeypatch.setattr("vessel.arrays.blocks.blocks.__defaults__", (7,))
    assert shuffle(real, 7).sha256 == first.sha256 != other.sha256


def test_ablated_synapses_are_left_out_and_gap_junctions_stay():
    real = from_edges([0, 1, 2], [1, 2, 3], is_gap_junction=[False, False, True])
    null = shuffle(real.ablate())
    assert (len(null.intact), null.log) == (0, ())
    np.testing.assert_array_equal(null.gap_junctions.pre, [2])


def test_types_that_no_neuron_has_are_refused():
    with pytest.raises(InputError, match="cannot be grouped by cell_type"):
        shuffle(from_edges([0], [1]), within="cell_type")
