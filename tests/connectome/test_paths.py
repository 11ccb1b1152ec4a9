import networkx as nx
import pytest

from vessel.connectome import downstream, min_cut, to_networkx, upstream
from vessel.errors import InputError


@pytest.mark.parametrize("seed", range(8))
def test_hops_agree_with_networkx(random_connectome, seed):
    connectome = random_connectome(seed)
    start, least = connectome.ids.values[:2].tolist(), 1 + seed % 4
    graph = to_networkx(connectome)
    graph.remove_edges_from([(a, b) for a, b, n in graph.edges(data="weight") if n < least])
    for query, directed in ((downstream, graph), (upstream, graph.reverse())):
        distance = nx.multi_source_dijkstra_path_length(directed, start, weight=lambda *_: 1)
        for hops in (0, 1, 2, 50):
            expected = sorted(node for node, steps in distance.items() if 0 < steps <= hops)
            assert query(connectome, start, hops, min_contacts=least).tolist() == expected


@pytest.mark.parametrize("seed", range(12))
def test_the_minimum_cut_agrees_with_networkx_and_separates_the_sets(random_connectome, seed):
    connectome = random_connectome(seed, n_edges=200)
    sources, sinks = connectome.ids.values[:4].tolist(), connectome.ids.values[-3:].tolist()
    graph = to_networkx(connectome)
    # NetworkX gives an edge without a weight infinite capacity.
    graph.add_edges_from([("in", node) for node in sources] + [(node, "out") for node in sinks])
    cut = min_cut(connectome, sources, sinks)
    assert cut.contacts == nx.minimum_cut_value(graph, "in", "out", capacity="weight")
    severed = connectome.ablate(cut.pre_ids, cut.post_ids, paired=True)
    assert connectome.n_contacts - severed.n_contacts == cut.contacts
    assert set(downstream(severed, sources, 99)) <= set(cut.source_side) - set(sinks)
    assert min_cut(severed, sources, sinks).contacts == 0


def test_a_neuron_cannot_be_on_both_sides_of_a_cut(random_connectome):
    connectome = random_connectome(0)
    with pytest.raises(InputError, match="both a source and a sink"):
        min_cut(connectome, connectome.ids.values[:2], connectome.ids.values[1:3])
