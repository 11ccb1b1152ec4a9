import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import Hyperedges, InputError, Network, Population

CELLS = {"cells": Population(vessel.LIF(bias=vessel.Uniform(14, 30)), 80)}


def test_hyperedges_give_the_bits_of_their_expansion(engine):
    random = np.random.default_rng(0)
    sources, targets = ([random.integers(0, 80, n) for n in random.permutation(12)] for _ in "st")
    weight, delay = random.normal(0, 4, 12), random.uniform(0.1, 3, 12)
    edge, pre, post = np.transpose(
        [(k, a, b) for k in range(12) for a in sources[k] for b in targets[k]]
    )
    plain = vessel.Synapses(
        "cells", "cells", vessel.Edges(pre, post), weight=weight[edge], delay=delay[edge]
    )
    joined = Hyperedges("cells", "cells", sources, targets, weight=weight, delay=delay)
    compact = start(Network(CELLS, {"g": joined}), engine)
    expanded, unconnected = (
        start(Network(CELLS, {"g": plain}), "host"),
        start(Network(CELLS), "host"),
    )
    spikes = [events(each.run(200).spikes["cells"]) for each in (compact, expanded, unconnected)]
    assert spikes[0] == spikes[1] != spikes[2]
    assert compact.output_sha256 == expanded.output_sha256
    assert compact.network.n_synapses == len(edge)


def test_a_hyperedge_is_stored_as_its_two_lists():
    everyone = [range(50_000)]
    edge = Hyperedges("cells", "cells", everyone, everyone, weight=1.0)
    network = Network({"cells": Population(vessel.LIF(), 50_000)}, {"g": edge})
    assert network.n_synapses == 50_000**2
    assert len(network.synapses["g"].rows) == len(network.synapses["g"].fan_out) == 50_000


@pytest.mark.parametrize(
    ("sources", "targets", "options", "cause"),
    [
        ([[0], [1]], [[0]], {}, "2 lists of sources and 1 of targets"),
        ([], [], {}, "0 lists of sources"),
        ([[80]], [[0]], {}, "sources: no neuron has the id 80"),
        ([[0]], [[-1]], {}, "targets: no neuron has the id -1"),
        ([[0]], [[0]], {"weight": [1, 2]}, "weight needs one value or 1"),
        ([[0]], [[0]], {"delay": 0}, "dt = 0.1"),
    ],
)
def test_impossible_hyperedges_are_refused(sources, targets, options, cause):
    edges = Hyperedges("cells", "cells", sources, targets, **{"weight": 1.0} | options)
    with pytest.raises(InputError, match=f"synapses.g: .*{cause}"):
        Network(CELLS, {"g": edges})
