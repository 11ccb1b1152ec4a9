import equinox as eqx
import numpy as np
import pandas as pd
import pint
import pytest
import quantities
from driving import start

import vessel
from vessel import LIF, InputError, Network, Population, SpikeSource, Synapses

IDS = [10, 20, 30]
CELLS = {"cells": Population(LIF(), ids=IDS)}


def linked(**options):
    return Network(CELLS, {"link": Synapses("cells", "cells", vessel.OneToOne(), **options)})


def running():
    rule = vessel.RewardSTDP(
        a_plus=1, a_minus=1, w_max=9, dopamine=vessel.Dopamine(clusters=[0, 1, 2])
    )
    return start(linked(weight=1.0, plasticity=rule), "host")


def driven(each):
    return Network(CELLS, None, {"input": each})


BY_NEURON = {
    "parameter": lambda x: Network({"cells": Population(LIF(bias=x), ids=IDS)}),
    "input": lambda x: driven(vessel.CurrentInput("cells", x)),
    "edit": lambda x: start(
        eqx.tree_at(lambda n: n.populations["cells"].model.bias, Network(CELLS), x), "host"
    ),
    "set": lambda x: running().set("cells", "bias", x),
    "set a variable": lambda x: running().set("cells", "v", x, IDS),
    "set_current": lambda x: running().set_current("cells", x),
    "controls": lambda x: vessel.device.step(Network(CELLS), None, vessel.Controls({"cells": x})),
}
OTHERS = {
    "spike times": lambda x: Network({"cue": Population(SpikeSource([0, 1, 2], x), 3)}),
    "weight": lambda x: linked(weight=x),
    "delay": lambda x: linked(weight=1.0, delay=x),
    "times": lambda x: driven(vessel.CurrentInput("cells", [1, 1, 1], x)),
    "rows": lambda x: driven(vessel.CurrentInput("cells", [x], [0])),
    "table": lambda x: Network({"cells": Population(LIF(bias=vessel.Table(x)), 1)}),
    "set_weights": lambda x: running().set_weights("link", x),
    "reward": lambda x: running().reward(x),
}
VALUES = np.array([1, 2, 3], np.float32)
MEANINGFUL = {
    "quantities": (VALUES * quantities.s, "has a unit"),
    "a list of them": ([each * quantities.s for each in VALUES], "has a unit"),
    "pint": (pint.Quantity(VALUES, "s"), "has a unit"),
    "timedelta": (VALUES.astype(int).astype("m8[s]"), "has a unit"),
    "masked": (np.ma.masked_equal(VALUES, 2), "masked entries"),
}


@pytest.mark.parametrize("kind", MEANINGFUL)
@pytest.mark.parametrize("path", BY_NEURON | OTHERS)
def test_a_unit_or_a_mask_is_refused_on_every_path(path, kind):
    values, message = MEANINGFUL[kind]
    with pytest.raises(InputError, match=message):
        (BY_NEURON | OTHERS)[path](values)


@pytest.mark.parametrize("time", [1 * quantities.s, pint.Quantity(1, "s")])
def test_one_time_with_a_unit_is_refused(time):
    for use in (running().run, lambda at: running().reset(at=at), lambda x: Network(CELLS, dt=x)):
        with pytest.raises(InputError, match="has a unit"):
            use(time)


@pytest.mark.parametrize("path", BY_NEURON)
def test_labels_in_another_order_are_refused_on_every_path(path):
    with pytest.raises(InputError, match="in another order"):
        BY_NEURON[path](pd.Series(VALUES, IDS[::-1]))


def test_columns_of_one_table_in_different_orders_are_refused():
    frame = pd.DataFrame({"id": IDS, "value": [3.0, 2.0, 1.0]})
    ids, shuffled = frame["id"], frame["value"].sort_values()
    for use in (
        lambda: Synapses("cells", "cells", vessel.Edges(ids, ids), weight=shuffled),
        lambda: Network({"cue": Population(SpikeSource(ids, shuffled), ids=IDS)}),
        lambda: running().set_current("cells", shuffled, ids),
        lambda: running().set_weights("link", shuffled),
        lambda: driven(vessel.CurrentInput("cells", pd.DataFrame([VALUES], None, IDS[::-1]), [0])),
    ):
        with pytest.raises(InputError, match="in another order"):
            use()


def test_labels_in_order_and_an_empty_mask_are_taken():
    simulation = running()
    simulation.set("cells", "v", pd.Series(VALUES, IDS[::-1]), IDS[::-1])
    simulation.set_weights("link", np.ma.masked_equal(VALUES, 9))
    assert simulation.read("cells").tolist() == [3, 2, 1]
    assert simulation.weights("link").tolist() == [1, 2, 3]
