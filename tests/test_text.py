from xml.etree import ElementTree

import vessel as v

NAME = "<script>alert('&')</script>"


def rows_of(thing):
    page = ElementTree.fromstring(thing._repr_html_())
    assert page.find(".//script") is None
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_network_and_a_result_show_their_parts_with_names_as_text():
    network = v.Network(
        {NAME: v.Population(v.SpikeSource([0, 1], [1, 2]), 2), "n": v.Population(v.LIF(), 1000)},
        {NAME: v.Synapses(NAME, "n", v.AllToAll(), weight=1.0)},
    )
    assert ["n", "1,000", "LIF"] in rows_of(network)
    assert [NAME, NAME, "n", "2,000", None] in rows_of(network)
    simulation = v.Simulation(network, engine="host")
    simulation.record("n", neurons=[3], interval=1.0)
    rows = rows_of(simulation.run(10))
    assert [NAME, "2", "2", "100"] in rows
    assert ["v", "n", "1", "10"] in rows


def test_a_long_table_says_how_many_rows_it_leaves_out():
    network = v.Network({f"p{k}": v.Population(v.LIF(), 1) for k in range(53)})
    assert rows_of(network)[-2:] == [["p49", "1", "LIF"], ["and 3 more"]]
