"""Parts of populations, fixed totals, wiring without repeats, and users' own rules."""

import itertools

import numpy as np
import pytest
from scipy import stats

import vessel
from vessel import (
    LIF,
    AllToAll,
    ByDistance,
    Connection,
    Edges,
    FixedTotal,
    Indegree,
    InputError,
    Network,
    OneToOne,
    Outdegree,
    Pairs,
    Population,
    Probability,
    Synapses,
    Uniform,
)
from vessel.exact.random import RandomStream
from vessel.synapses.drawing import draw_pairs
from vessel.synapses.share import Share
from vessel.values.parameters import resolve


def edges(connect, size=30, seed=0, **values):
    cells = Population(LIF(), size) if isinstance(size, int) else Population(LIF(), ids=size)
    group = Synapses("a", "a", connect, **{"weight": 1.0} | values)
    return Network({"a": cells}, {"g": group}, seed=seed).edges("g")


def counts(connect, size=30, seed=0):
    matrix, made = np.zeros((size, size), int), edges(connect, size, seed)
    np.add.at(matrix, (made["pre"], made["post"]), 1)
    return matrix


class Ring(Connection):
    def __init__(self, shift=1):
        self.shift = shift

    def count(self, n_pre, n_post):
        return n_pre

    def pairs(self, pre, post, stream):
        sources = np.arange(pre.size)
        return Pairs(sources, np.roll(sources, -1) + self.shift - 1, range(pre.size))


def test_a_part_is_wired_like_a_population_of_its_size():
    populations = {"a": Population(LIF(), 20), "b": Population(LIF(), 5)}
    alone = Network(populations, {"g": Synapses("a", "b", Indegree(4), weight=1.0)}).edges("g")
    part = edges(Indegree(4).between(range(10, 30), range(3, 8)))
    assert part["pre"].tolist() == (alone["pre"] + 10).tolist()
    assert part["post"].tolist() == (alone["post"] + 3).tolist()


def test_a_part_is_chosen_by_id_and_keeps_its_order():
    made = edges(OneToOne().between(["c", "a"], ["a", "b"]), ["a", "b", "c"], weight=[1, 2])
    rows = zip(made["pre"], made["post"], made["weight"], strict=True)
    assert list(rows) == [("a", "b", 2), ("c", "a", 1)]


@pytest.mark.parametrize(
    "rule",
    [
        AllToAll(self_connections=False),
        Probability(1, self_connections=False),
        Probability(lambda pre, post: True, self_connections=False),
        Indegree(200, self_connections=False),
        Outdegree(200, self_connections=False),
        FixedTotal(1000, self_connections=False),
        FixedTotal(27, self_connections=False, repeats=False),
    ],
)
def test_overlapping_parts_leave_out_just_the_self_connections(rule):
    expected = np.zeros((10, 10), bool)
    expected[1:7, 4:9] = True
    np.fill_diagonal(expected, False)
    assert ((counts(rule.between([6, 1, 2, 3, 4, 5], range(4, 9)), 10) > 0) == expected).all()


@pytest.mark.parametrize("degree", [0, 3, 14, 20, 29])
@pytest.mark.parametrize(("rule", "axis"), [(Indegree, 0), (Outdegree, 1)])
def test_a_degree_without_repeats_is_exact(rule, axis, degree):
    matrix = counts(rule(degree, repeats=False, self_connections=False))
    assert set(matrix.sum(axis=axis)) == {degree}
    assert matrix.max() <= 1
    assert not matrix.diagonal().any()


@pytest.mark.parametrize("degree", [3, 4])
def test_every_set_of_partners_is_equally_likely(degree):
    pre, post = Population(LIF(), 6), Population(LIF(), 6000)
    sources = Indegree(degree, repeats=False).pairs(pre, post, RandomStream(0, "g")).pre
    sets, seen = np.unique(sources.reshape(-1, degree), axis=0, return_counts=True)
    assert list(map(tuple, sets)) == list(itertools.combinations(range(6), degree))
    assert stats.chisquare(seen).pvalue > 0.01


@pytest.mark.parametrize(("total", "repeats"), [(9000, True), (3000, False), (8000, False)])
def test_a_total_is_exact_and_even(total, repeats):
    matrix = counts(FixedTotal(total, repeats=repeats), 100)
    assert (matrix.sum(), matrix.max() > 1) == (total, repeats)
    variance = total / 100 * (1 if repeats else 1 - total / 10_000)
    for axis in (0, 1):
        assert matrix.sum(axis=axis).var() == pytest.approx(variance, rel=0.35)


def test_a_users_rule_works_on_parts_too():
    assert (counts(Ring(), 4) == np.roll(np.eye(4), 1, axis=1)).all()
    made = edges(Ring().between([5, 7, 9], [5, 7, 9]))
    assert (made["pre"].tolist(), made["post"].tolist()) == ([5, 7, 9], [7, 9, 5])


@pytest.mark.parametrize(
    "rule",
    [
        AllToAll(self_connections=False),
        Indegree(5, repeats=False, self_connections=False),
        Indegree(25, repeats=False),
        Indegree(5, self_connections=False).between(range(20), range(39, 3, -2)),
        Outdegree(5).between(post=[30, 2, 11, 39, 12]),
        Probability(0.3).between(post=range(25, 30)),
        FixedTotal(300, self_connections=False),
        FixedTotal(300, repeats=False),
        Probability(lambda pre, post: (pre + post) / 80),
        Probability(ByDistance(0.5, np.arange(40), cutoff=4, period=40)),
    ],
)
def test_ranges_of_targets_add_up_to_the_whole_wiring(rule):
    def rows(pairs):
        return sorted(zip(*(np.asarray(each).tolist() for each in pairs), strict=True))

    cells, stream = Population(LIF(), 40), RandomStream(3, "g")
    whole = rows(rule.pairs(cells, cells, stream))
    assert len({counter for _, _, counter in whole}) == len(whole) > 0
    for targets in (range(12), range(12, 40), range(40, 40)):
        some = rows(rule.pairs_onto(targets, cells, cells, stream))
        assert some == [row for row in whole if row[1] in targets]


@pytest.mark.parametrize(
    ("connect", "cause"),
    [
        (Indegree(30, repeats=False, self_connections=False), "only 29 possible partners"),
        (FixedTotal(901, repeats=False), "only 900 possible pairs"),
        (FixedTotal(1, self_connections=False).between([3], [3]), "only 0 possible pairs"),
        (FixedTotal(2.5), "total must be a whole number"),
        (Indegree(1).between([30]), "part of pre: no neuron has the id 30"),
        (Indegree(1).between(post=[]), "part of post: no neuron is chosen"),
        (Indegree(1).between([1, 1]), "listed twice"),
        (Edges([0], [9]).between(post=range(5)), "no neuron has the id 9"),
        (
            Ring(2).between(range(5), range(5)),
            "Ring.pairs: post must hold whole numbers from 0 to 4",
        ),
    ],
)
def test_impossible_wiring_is_refused(connect, cause):
    with pytest.raises(InputError, match=cause):
        edges(connect)


def test_a_users_index_outside_the_population_is_refused():
    with pytest.raises(InputError, match="post must hold whole numbers from 0 to 29"):
        edges(Ring(2))


def test_groups_with_a_shared_rule_have_the_same_pairs_and_their_own_weights():
    def both(rule, seed=0):
        groups = {p: Synapses("a", "a", rule, weight=Uniform(0, 1), port=p) for p in ("exc", "inh")}
        network = Network({"a": Population(LIF(), 30)}, groups, seed=seed)
        return [network.edges(name) for name in groups]

    rule = Outdegree(3).shared("w").between(range(20))
    (first, second), (reseeded, _) = both(rule), both(rule, seed=1)
    assert (first["post"] == second["post"]).all()
    assert (first["weight"] != second["weight"]).all()
    assert (first["post"] != reseeded["post"]).any()
    assert np.not_equal(*(each["post"] for each in both(Outdegree(3)))).any()


@pytest.mark.parametrize("weight", [np.arange(1560.0), Uniform(0, 1), lambda pre, post: pre - post])
def test_a_share_gets_the_values_of_its_own_synapses(weight):
    cells, rule = Population(LIF(), 40), AllToAll(self_connections=False)

    def drawn(share):
        pairs, given = draw_pairs(rule, {"w": weight}, cells, cells, RandomStream(0, "g"), share)
        return np.array([pairs.pre, pairs.post, resolve(given, pairs.counters, 0, "g")["w"]])

    whole = drawn(None)
    assert np.array_equal(drawn(Share(1, 2, 2)), whole[:, whole[1] >= 32])


@pytest.mark.parametrize(
    "rule", [FixedTotal(0), FixedTotal(0, repeats=False), Probability(lambda pre, post: False)]
)
def test_a_rule_may_choose_no_pair(rule):
    made = edges(rule, weight=lambda pre, post: pre + post, delay=Uniform(1, 2))
    assert made["weight"].tolist() == []


class FractionalCounters(vessel.OneToOne):
    def pairs(self, pre, post, stream):
        return vessel.Pairs(stream.below(2, [5, 6]), [0, 1], counters=[0.1, 0.2])


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (vessel.AllToAll(self_connections="no"), "self_connections must be True or False"),
        (vessel.Indegree(1, repeats="False"), "repeats must be True or False"),
        (vessel.FixedTotal(1, repeats="False"), "repeats must be True or False"),
        (FractionalCounters(), "counters must be whole numbers"),
    ],
)
def test_a_rule_that_would_be_misread_is_refused(rule, cause):
    cells = {"a": vessel.Population(vessel.LIF(), 2)}
    with pytest.raises(vessel.InputError, match=cause):
        vessel.Network(cells, {"g": vessel.Synapses("a", "a", rule, weight=1)})
