import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vessel
from vessel import LIF, ByDistance, InputError, Network, Population, Probability, Synapses

XY = np.random.default_rng(0).uniform(-1, 1, (200, 2))


def edges(connect, size=200, **values):
    cells = Population(LIF(), size) if isinstance(size, int) else Population(LIF(), ids=size)
    group = Synapses("a", "a", connect, **{"weight": 1.0} | values)
    return Network({"a": cells}, {"g": group}).edges("g")


def joined(connect, size=200):
    matrix, made = np.zeros((size, size), int), edges(connect, size)
    np.add.at(matrix, (made["pre"], made["post"]), 1)
    return matrix


def distances(shifts_x=(0,), shifts_y=(0,)):
    """To the nearest of the copies of each neuron."""
    copies = [XY + np.array([x, y]) for x in shifts_x for y in shifts_y]
    return np.min([np.linalg.norm(XY[:, None] - copy[None], axis=2) for copy in copies], axis=0)


def test_a_condition_joins_just_the_pairs_of_ids_that_meet_it():
    made = edges(Probability(lambda pre, post: post - pre == 10), [30, 10, 20, 45])
    assert (made["pre"].tolist(), made["post"].tolist()) == ([10, 20], [20, 30])


@pytest.mark.parametrize(
    ("period", "shifts"),
    [(None, ()), (2, ([-2, 0, 2], [-2, 0, 2])), ([2, math.inf], ([-2, 0, 2],))],
)
def test_a_cutoff_joins_the_pairs_within_it(period, shifts):
    matrix = joined(Probability(ByDistance(1, XY, cutoff=0.4, period=period)))
    assert (matrix == (distances(*shifts) <= 0.4)).all()


def test_the_probability_follows_the_distance():
    matrix, distance = joined(Probability(ByDistance(lambda d: np.exp(-d), XY))), distances()
    for low in (0, 0.5, 1, 1.5):
        ring = (low <= distance) & (distance < low + 0.5)
        assert (
            stats.binomtest(matrix[ring].sum(), ring.sum(), np.exp(-distance[ring]).mean()).pvalue
            > 0.01
        )


def test_a_cutoff_only_removes_the_synapses_beyond_it():
    whole, cut = (joined(Probability(ByDistance(0.5, XY, cutoff=c))) for c in (None, 0.7))
    assert (cut == whole * (distances() <= 0.7)).all()


def test_all_grid_points_at_the_cutoff_are_within_it():
    near = ByDistance(1, np.arange(50) * 0.1, cutoff=0.3, period=5)
    assert set(joined(Probability(near, self_connections=False), 50).sum(axis=0)) == {6}


def test_parts_keep_the_positions_of_the_whole_population():
    matrix = joined(Probability(ByDistance(1, XY, cutoff=0.4)).between(range(150, 200), range(90)))
    assert (matrix[150:, :90] == (distances() <= 0.4)[150:, :90]).all()
    assert matrix.sum() == matrix[150:, :90].sum()


def test_two_populations_have_positions_of_their_own():
    near = Probability(ByDistance(1, [0, 10], [9, 5, 1], cutoff=2))
    populations = {"a": Population(LIF(), 2), "b": Population(LIF(), 3)}
    made = Network(populations, {"g": Synapses("a", "b", near, weight=1.0)}).edges("g")
    assert (made["pre"].tolist(), made["post"].tolist()) == ([0, 1], [2, 0])


@pytest.mark.parametrize(
    ("size", "function"),
    [
        (6000, lambda pre, post: pre == post + 1),
        (100_000, ByDistance(1, np.arange(100_000), np.arange(100_000) + 1, cutoff=0.5)),
    ],
)
def test_memory_follows_the_synapses_and_not_the_pairs(size, function):
    tracemalloc.start()
    try:
        assert len(edges(Probability(function), size)["pre"]) == size - 1
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda: lambda pre, post: pre / 2, "from 0 to 1, but is 1.5 from 3 to 0"),
        (lambda: lambda pre, post: pre * np.nan, "but is nan"),
        (lambda: lambda pre, post: [0.5, 0.5], "must return a number for each"),
        (lambda: ByDistance(1, XY[:10]), "10 positions for a source population of 200"),
        (lambda: ByDistance(1, XY, XY[:, 0]), "2 axes and post_positions 1"),
        (lambda: ByDistance(1, XY * np.nan), "finite number"),
        (lambda: ByDistance(1, XY, period=[1, 0]), "period must be one positive length or 2"),
        (lambda: ByDistance(1, XY, cutoff=-1), "cutoff must not be negative"),
        (lambda: ByDistance(1, pd.DataFrame(XY)[::-1]), "in another order"),
    ],
)
def test_a_bad_function_or_geometry_is_refused(function, cause):
    with pytest.raises(InputError, match=cause):
        edges(Probability(function()))


def test_weights_and_delays_are_functions_of_their_own_pair():
    delay = ByDistance(lambda d: 1 + 3 * d, XY)
    rule = Probability(0.1).between(range(199, 50, -1))
    made = edges(rule, weight=lambda pre, post: pre - post / 4, delay=delay)
    assert (made["weight"] == made["pre"] - made["post"] / 4).all()
    assert (made["delay"] == np.round(1 + 3 * distances()[made["pre"], made["post"]], 1)).all()


def test_gap_junctions_take_functions_too():
    chain = Probability(lambda pre, post: post == pre + 1).between(range(3))
    group = vessel.GapJunctions("a", "a", chain, weight=lambda pre, post: post / 8)
    made = Network({"a": Population(LIF(), 9)}, {"g": group}).edges("g")
    assert (made["post"].tolist(), made["weight"].tolist()) == ([1, 2, 3], [0.125, 0.25, 0.375])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"weight": lambda pre, post: pre * np.nan}, "weight must be finite"),
        ({"weight": lambda pre, post: None}, "weight: the function is given arrays"),
        ({"weight": lambda distance: distance}, r"must take two arrays, as in lambda pre, post"),
        ({"delay": ByDistance(1, XY, cutoff=0.1)}, "delay must be at least one step"),
    ],
)
def test_a_bad_weight_or_delay_function_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        edges(Probability(0.1), **values)
