import copy
import pickle

import equinox as eqx
import numpy as np
import pytest
from driving import start

import vessel
from vessel import InputError, Network, Population, Synapses, Uniform, VesselWarning

IDS = list("abcdef")
SHUFFLED = vessel.Edges(list("fcadbeca"), list("abcdefab"))


def build(connect, weight, delay=1.0, ids=IDS, seed=0, **options):
    link = Synapses("cells", "cells", connect, weight=weight, delay=delay, **options)
    return Network({"cells": Population(vessel.LIF(), ids=ids)}, {"link": link}, seed=seed)


def table(network):
    edges = network.edges("link")
    return sorted(zip(edges["pre"], edges["post"], edges["weight"], strict=True))


def learned(network):
    return start(network, "host").weights("link")


@pytest.mark.filterwarnings("error::vessel.VesselWarning")
@pytest.mark.parametrize(
    "connect", [vessel.AllToAll(), vessel.Indegree(9), vessel.Probability(0.5), SHUFFLED]
)
def test_weights_given_back_to_their_description_land_on_their_synapses(connect):
    source = build(connect, Uniform(0, 1), Uniform(1, 3))
    for carry in (
        copy.deepcopy,
        lambda w: pickle.loads(pickle.dumps(w * 1)),
        lambda w: w.astype(float),
    ):
        again = build(connect, carry(learned(source)), Uniform(1, 3))
        assert again.edges("link")["weight"].tolist() == source.edges("link")["weight"].tolist()


def test_weights_follow_their_neurons_ids_into_another_order():
    source = build(SHUFFLED, Uniform(0, 1))
    rule = vessel.STDP(a_plus=0.1, a_minus=0.1, w_max=1.0)
    other = build(SHUFFLED, 0.5, Uniform(1, 5), IDS[::-1], plasticity=rule)
    edited = eqx.tree_at(lambda n: n.synapses["link"].weight, other, learned(source))
    assert table(other.with_weights({"link": learned(source)})) == table(source)
    assert table(edited.checked()) == table(source)


def test_weights_beside_their_own_list_of_edges_go_by_position():
    source = build(vessel.Indegree(9), Uniform(0, 1))
    edges = source.edges("link")
    again = build(vessel.Edges(edges["pre"], edges["post"]), learned(source), Uniform(1, 5))
    assert table(again) == table(source)


def test_weights_of_other_synapses_are_not_placed_in_silence():
    weights, other = (
        learned(build(vessel.Indegree(3), Uniform(0, 1))),
        build(vessel.Indegree(3), 1, seed=1),
    )
    with pytest.raises(InputError, match="those of other synapses"):
        other.with_weights({"link": weights})
    with pytest.raises(InputError, match="those of other synapses"):
        start(other, "host").set_weights("link", weights)
    with pytest.warns(VesselWarning, match="read from other synapses"):
        build(vessel.Indegree(3), weights, seed=1)
    with pytest.warns(VesselWarning, match="not the order of weights"):
        build(vessel.Indegree(3), weights.tolist())
    assert learned(other.with_weights({"link": np.asarray(weights)})).tolist() == weights.tolist()


def test_weights_behave_as_an_array():
    weights = learned(build(SHUFFLED, np.arange(8.0)))
    assert (type(weights.sum()), weights.sum()) == (np.float32, 28)
    assert type(weights[::-1]) is np.ndarray
    assert repr(weights).startswith("array(")
