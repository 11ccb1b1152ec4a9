import numpy as np
import pytest
from scipy import sparse, stats

import vessel
from vessel import LIF, Edges, InputError, Network, Population, Probability, Synapses


def built(synapses, n_pre=3, n_post=4, seed=0):
    populations = {"a": Population(LIF(), n_pre), "b": Population(LIF(), n_post)}
    return Network(populations, {"g": synapses}, seed=seed).synapses["g"]


def counts(connect, n_pre, n_post, seed=0):
    matrix = np.zeros((n_pre, n_post), int)
    np.add.at(
        matrix, built(Synapses("a", "b", connect, weight=1.0), n_pre, n_post, seed).pairs(), 1
    )
    return matrix


def listed(group):
    """Each synapse as its source, target, weight and steps of delay."""
    weight = np.broadcast_to(group.weight, len(group))
    return sorted(map(tuple, np.transpose([*group.pairs(), weight, group.rows.delay_steps()])))


@pytest.mark.parametrize(("rule", "axis"), [(vessel.Indegree, 0), (vessel.Outdegree, 1)])
def test_a_degree_is_exact_and_its_partners_are_even_and_may_repeat(rule, axis):
    matrix = counts(rule(40), 300, 200)
    assert set(matrix.sum(axis=axis)) == {40}
    assert stats.chisquare(matrix.sum(axis=1 - axis)).pvalue > 0.01
    assert matrix.max() > 1


@pytest.mark.parametrize("p", [0.002, 0.1, 0.9])
def test_each_pair_has_one_synapse_with_its_probability(p):
    matrix = counts(Probability(p), 300, 2000)
    assert matrix.max() == 1
    assert stats.binomtest(matrix.sum(), matrix.size, p).pvalue > 0.001
    for axis, n in enumerate(matrix.shape):
        assert matrix.sum(axis=axis).var() == pytest.approx(n * p * (1 - p), rel=0.3)
    for source in (0, -1):
        assert stats.binomtest(matrix[source].sum(), 2000, p).pvalue > 0.001


@pytest.mark.parametrize(
    ("connect", "expected"),
    [
        (Probability(0), np.zeros((3, 3))),
        (vessel.Indegree(0), np.zeros((3, 3))),
        (Probability(1), np.ones((3, 3))),
        (vessel.AllToAll(), np.ones((3, 3))),
        (vessel.OneToOne(), np.eye(3)),
    ],
)
def test_a_rule_without_chance_gives_its_matrix(connect, expected):
    assert np.array_equal(counts(connect, 3, 3), expected)


@pytest.mark.parametrize("connect", [vessel.Indegree(5), Probability(0.2)])
def test_wiring_follows_the_seed_and_a_target_keeps_its_own_as_others_are_added(connect):
    assert np.array_equal(counts(connect, 50, 20), counts(connect, 50, 900)[:, :20])
    assert not np.array_equal(counts(connect, 50, 20), counts(connect, 50, 20, seed=1))


def test_weights_and_delays_stay_with_their_edges():
    random = np.random.default_rng(0)
    pre, post, weight, steps = random.integers([0, 0, -9, 1], [30, 40, 9, 50], (2000, 4)).T
    group = built(Synapses("a", "b", Edges(pre, post), weight=weight, delay=steps * 0.1), 30, 40)
    assert listed(group) == sorted(zip(pre, post, weight, steps, strict=True))


def test_drawn_delays_are_rounded_to_steps():
    delay = vessel.Uniform(0.05, 0.45)
    group = built(Synapses("a", "b", vessel.Indegree(5000), weight=1.0, delay=delay))
    occurrences = np.bincount(group.rows.delay_steps())
    assert np.flatnonzero(occurrences).tolist() == [1, 2, 3, 4]
    assert stats.chisquare(occurrences[1:]).pvalue > 0.01


WEIGHTS = np.array([[0, 1.5, 0, 0], [0, 0, 0, 0], [-2, 0, 0, 3]])
FORMS = [np.array, np.ndarray.tolist, sparse.csr_array, sparse.csc_matrix, sparse.coo_array]


@pytest.mark.parametrize("form", [*FORMS, sparse.lil_matrix])
def test_a_matrix_has_a_row_for_each_source(form):
    synapses = Synapses.from_matrix("a", "b", form(WEIGHTS), delay=form(abs(WEIGHTS)))
    assert listed(built(synapses)) == [(0, 1, 1.5, 15), (2, 0, -2, 20), (2, 3, 3, 30)]


def test_a_sparse_matrix_keeps_its_stored_zeros_and_repeats():
    matrix = sparse.coo_array(([0, 1, 2], ([0, 1, 1], [0, 2, 2])), shape=(3, 4))
    group = built(Synapses.from_matrix("a", "b", matrix))
    assert listed(group) == [(0, 0, 0, 1), (1, 2, 1, 1), (1, 2, 2, 1)]
    with pytest.raises(InputError, match="delay stores a pair twice"):
        Synapses.from_matrix("a", "b", matrix, delay=matrix)


def test_a_matrix_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"3 by 4, but has the shape \(4, 3\)"):
        built(Synapses.from_matrix("a", "b", WEIGHTS.T))
    with pytest.raises(InputError, match="delay has the shape"):
        Synapses.from_matrix("a", "b", WEIGHTS, delay=WEIGHTS.T)


@pytest.mark.parametrize(
    ("connect", "options", "cause"),
    [
        (Edges([3], [0]), {}, "pre: no neuron has the id 3"),
        (Edges([0], [4]), {}, "post: no neuron has the id 4"),
        (Edges([0], [-1]), {}, "post: no neuron has the id -1"),
        (Edges([0, 1], [0]), {}, "2 pre ids for 1 post ids"),
        (Edges([0], [0]), {"delay": 0}, r"delay must be at least one step \(dt = 0.1\)"),
        (Edges([0], [0]), {"delay": 0.04}, r"dt = 0.1"),
        (Edges([0, 0], [0, 0]), {"delay": [1, -1]}, "but is -1 at position 1"),
        (Edges([0], [0]), {"delay": [1, 2]}, "delay needs one value or 1"),
        (Edges([0], [0]), {"delay": np.nan}, "delay must be finite"),
        (Edges([0], [0]), {"delay": 1e6}, "steps of delay .* limit of 1,048,576"),
        (Edges([0], [0]), {"weight": np.inf}, "weight must be finite"),
        (Edges([0], [0]), {"weight": 1e38}, "weight must be finite and within"),
        (Edges([0], [0]), {"port": "gaba"}, "choose from exc, inh"),
        (vessel.OneToOne(), {}, "equal sizes"),
        (vessel.Indegree(2.5), {}, "indegree must be a whole number"),
        (Probability(1.5), {}, "from 0 to 1"),
    ],
)
def test_impossible_synapses_are_refused_when_built(connect, options, cause):
    with pytest.raises(InputError, match=f"synapses.g: .*{cause}"):
        built(Synapses("a", "b", connect, **{"weight": 1.0} | options))


def test_more_than_2_to_the_31_synapses_are_refused_with_their_size():
    with pytest.raises(InputError, match=r"4,900,000,000 synapses .* about 98\.0 GB"):
        built(Synapses("a", "b", vessel.AllToAll(), weight=1.0), 70_000, 70_000)
