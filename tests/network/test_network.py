import equinox as eqx
import jax
import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import LIF, InputError, Network, Population, Synapses

CELLS = {"cells": Population(LIF(bias=vessel.Uniform(10, 20)), 20)}
LOOP = Synapses("cells", "cells", vessel.Indegree(3), weight=vessel.Normal(0, 2), delay=0.4)


def test_a_network_counts_and_lists_its_parts_in_the_order_given():
    network = Network({"z": Population(vessel.Izhikevich(), 1000), **CELLS}, {"loop": LOOP}, seed=7)
    assert (network.n_neurons, network.n_synapses, network.seed) == (1020, 60, 7)
    assert repr(jax.tree.map(np.array, network)).splitlines() == [
        "Network of 1,020 neurons and 60 synapses, dt 0.1 ms",
        "  z: 1,000 Izhikevich",
        "  cells: 20 LIF",
        "  loop: cells -> cells, 60 synapses",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"populations": {}}, "at least one population"),
        ({"populations": list(CELLS.values())}, "populations must be a dictionary"),
        ({"populations": {"a": LIF()}}, "populations.a must be a Population, not LIF"),
        ({"populations": {3: CELLS["cells"]}}, "must be text"),
        ({"populations": {"cell": CELLS["cells"]}}, "synapses.loop: .*did you mean 'cell'"),
        ({"inputs": {"i": vessel.NoiseInput("sells", 1.0)}}, "inputs.i: .*did you mean 'cells'"),
        ({"inputs": {"i": LOOP}}, "inputs.i must be an input"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": np.nan}, "dt must be positive"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 2**64}, "seed must be under"),
    ],
)
def test_a_wrong_part_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Network(**{"populations": CELLS, "synapses": {"loop": LOOP}} | arguments)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": LIF, "size": 1}, r"a model such as LIF\(\)"),
        ({"model": LIF()}, "either a size or ids"),
        ({"model": LIF(), "size": 2, "ids": [1, 2]}, "either a size or ids"),
        ({"model": LIF(), "size": 2.0}, "size must be a whole number"),
        ({"model": LIF(), "size": 2, "precision": "double"}, "choose from single, half"),
    ],
)
def test_a_wrong_population_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Population(**arguments)


@pytest.mark.parametrize("bias", [30, 30.0, [30.0] * 20, np.full(20, 30.0)])
def test_a_plain_value_edited_in_acts_as_if_it_had_been_built_in(bias):
    edited = eqx.tree_at(lambda n: n.populations["cells"].model.bias, Network(CELLS), bias)
    first, second = (
        start(each, "host") for each in (edited, Network({"cells": Population(LIF(bias=30), 20)}))
    )
    assert events(first.run(50).spikes["cells"]) == events(second.run(50).spikes["cells"]) != []
    assert first.output_sha256 == second.output_sha256


def test_built_populations_can_go_into_another_network():
    first = Network({"source": Population(vessel.SpikeSource([1], [0.5]), 2), **CELLS})
    assert eqx.tree_equal(Network(first.populations, seed=3).populations, first.populations)


@pytest.mark.parametrize(
    ("part", "damage"),
    [
        ("target", lambda a: a + np.int32(40)),
        ("target", lambda a: a - np.int32(40)),
        ("target", lambda a: a[:-1]),
        ("target", lambda a: a.astype(np.int64)),
        ("offsets", lambda a: a[::-1]),
        ("offsets", lambda a: a[1:]),
        ("delays", lambda a: a + np.int32(1)),
        ("delays", lambda a: a * np.int32(0)),
    ],
)
def test_damaged_wiring_never_reaches_an_engine(engine, part, damage):
    network = Network(CELLS, {"loop": LOOP})
    damaged = eqx.tree_at(
        lambda n: getattr(n.synapses["loop"].rows, part), network, replace_fn=damage
    )
    with pytest.raises(InputError, match=r"synapses.loop"):
        start(damaged, engine)


def test_a_plastic_row_that_is_out_of_order_never_reaches_an_engine(engine):
    rule = vessel.STDP(a_plus=1, a_minus=1, w_max=2)
    loop = Synapses("cells", "cells", vessel.Outdegree(5), weight=1, plasticity=rule)
    network = Network(CELLS, {"loop": loop})
    damaged = eqx.tree_at(lambda n: n.synapses["loop"].rows.target, network, replace_fn=np.flip)
    with pytest.raises(InputError, match=r"synapses.loop: .*not in order of its targets"):
        start(damaged, engine)
