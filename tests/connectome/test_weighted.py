import pytest

from vessel import VesselWarning, connectome

WEIGHTED = connectome.from_edges(
    ["A", "B"],
    ["B", "C"],
    [2, 1],
    neurons={"id": [*"ABC"], "region": [*"xyy"]},
    synapse_columns={"weight": [0.25, 8.0]},
)


@pytest.mark.parametrize(
    ("query", "by_contacts"),
    [
        (lambda g: connectome.downstream(g, "A", 2, min_contacts=2).tolist(), ["B"]),
        (lambda g: connectome.upstream(g, "C", min_contacts=2).tolist(), []),
        (lambda g: g.subcircuit(min_contacts=2).contacts.tolist(), [2]),
        (lambda g: connectome.min_cut(g, "A", "C").pre_ids.tolist(), ["B"]),
        (lambda g: connectome.region_graph(g).contacts[0, 1], 2),
        (lambda g: connectome.region_flux(g, (["A"], [1.0]), 0, 1000).excitatory[0, 1], 2),
        (lambda g: connectome.to_scipy(g).data.tolist(), [2, 1]),
        (lambda g: connectome.influence(g, "A", scale=1.0).values.tolist(), [0, 2, 2]),
        (lambda g: connectome.steady_state(g, {"A": 1}, scale=1.0).values.tolist(), [1, 2, 2]),
    ],
)
def test_a_query_that_counts_contacts_warns_that_it_ignores_the_weights(query, by_contacts):
    with pytest.warns(VesselWarning, match="does not use the connectome's weights"):
        assert query(WEIGHTED) == by_contacts


@pytest.mark.filterwarnings("error")
def test_a_query_that_needs_no_strength_gives_no_warning():
    assert connectome.downstream(WEIGHTED, "A", 2).tolist() == ["B", "C"]
    assert WEIGHTED.subcircuit(["B", "C"]).synapse_column("weight").tolist() == [8.0]


def test_weights_of_gap_junctions_are_not_lost_in_silence(write):
    worm = connectome.read_connectome(write("pre,post,weight\nA,B,0.5\n"), gap_junctions=True)
    with pytest.warns(VesselWarning, match="without their weights"):
        assert connectome.to_networkx(worm).graph["gap_junctions"] == [("A", "B", 1)]
