import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from vessel.connectome import from_edges, from_networkx, from_scipy, to_networkx, to_scipy
from vessel.errors import InputError


def test_a_trip_through_networkx_changes_nothing(random_connectome):
    fly = random_connectome(0).with_synapse_columns(plasticity="stp", r=0.25)
    worm = from_edges(["a", "b"], ["b", "c"], [2, 3], is_gap_junction=[False, True])
    for connectome in (fly, worm):
        assert from_networkx(to_networkx(connectome)).sha256 == connectome.sha256
    assert to_networkx(worm).graph["gap_junctions"] == [("b", "c", 3)]


def test_networkx_and_scipy_agree_on_the_matrix(random_connectome):
    connectome = random_connectome(1)
    expected = nx.to_numpy_array(to_networkx(connectome), connectome.ids.values.tolist())
    np.testing.assert_array_equal(to_scipy(connectome).toarray(), expected)


def test_parallel_edges_are_summed_and_lone_nodes_kept(edges_of):
    graph = nx.MultiDiGraph([(2**63 + 1, 5), (2**63 + 1, 5)])
    graph.add_node(7, side="L")
    connectome = from_networkx(graph)
    assert edges_of(connectome) == {(2**63 + 1, 5): 2}
    assert connectome.select(side="left").tolist() == [7]


@pytest.mark.parametrize("form", [np.array, sparse.csc_array])
def test_a_signed_matrix_keeps_its_entries_and_ids(form, edges_of):
    matrix = [[0, -3, 0], [2, 0, 0], [0, 0, 0]]
    connectome = from_scipy(form(matrix), ["z", "y", "x"], signed=True)
    assert edges_of(connectome) == {("z", "y"): 3, ("y", "z"): 2}
    assert to_scipy(connectome, signed=True).toarray()[::-1, ::-1].tolist() == matrix


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_scipy(np.ones((2, 3))), "must be square"),
        (lambda: from_scipy(np.ones((2, 2)), ["a"]), "1 ids for a matrix of 2"),
        (lambda: from_scipy(-np.ones((2, 2))), "whole number from 0"),
        (lambda: from_edges([1, 2], [2, 1], [1, 0.5]), "edge 1"),
        (lambda: from_edges([7.2e17], [1]), "lose digits"),
        (lambda: from_networkx(nx.Graph([(1, 2)])), "undirected"),
        (lambda: from_networkx(nx.DiGraph([(1, 2, {"weight": 2}), (2, 3)])), r"\(2, 3\) has no"),
    ],
)
def test_what_is_not_a_connectome_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("flags", [["False", "True"], [np.nan, 1], [None, True]])
def test_words_and_missing_values_are_not_taken_for_gap_junctions(flags):
    with pytest.raises(InputError, match="must be True or False"):
        from_edges(["a", "b"], ["b", "c"], is_gap_junction=flags)
