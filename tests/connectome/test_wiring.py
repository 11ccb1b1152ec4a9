import pickle

import numpy as np
import pytest

import vessel
from vessel import InputError
from vessel.connectome import from_edges

TRIO = from_edges(["A", "B"], ["B", "C"], neurons={"id": [*"ABC"], "cell_type": [*"xyz"]})


def biases():
    return vessel.by_attribute(TRIO, "cell_type", {"x": 1, "y": 2}, default=3)


def cells(ids, bias=0.0):
    return vessel.Network({"cells": vessel.Population(vessel.LIF(bias=bias), ids=ids)})


@pytest.mark.parametrize(
    "changed", [lambda x: x, lambda x: 2 * x + 1, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_values_by_attribute_are_refused_for_neurons_in_another_order(changed):
    values, remedy = changed(biases()), r"another order.*connectome\.ids\.index"
    with pytest.raises(InputError, match=remedy):
        cells([*"CAB"], values)
    with pytest.raises(InputError, match=remedy):
        vessel.Simulation(cells([*"CAB"]), threads=1).set("cells", "bias", values)


def test_values_by_attribute_reach_the_neurons_that_have_the_attribute():
    assert cells(TRIO.ids, biases()).populations["cells"].model.bias.tolist() == [1, 2, 3]
    ids = [*"CAB"]
    bias = cells(ids, biases()[TRIO.ids.index(ids)]).populations["cells"].model.bias
    assert type(bias) is np.ndarray and bias.tolist() == [3, 1, 2]
