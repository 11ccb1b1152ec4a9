import numpy as np
import pytest
from driving import events, traced

import vessel
from vessel import FixedPointIF, InputError, Network, Population, Synapses

LOW, HIGH = -(2**31), 2**31 - 1
# The threshold, the reset, the leak, the bias, the refractory steps and the weight.
CASES = [
    (1, 0, 0.1, 0.02, 2, 0.4),
    (1, -0.5, 0.0, 0.013, 0, -0.01),
    (5, 0, 1.0, 0.3, 0, 4.9),
    (1, 0, 0.37, -3.3, 1, -7.7),
    (32768, -32768, 0.0, 20000, 0, 30000),
    (1, 0, 0.001, -20000, 0, -30000),
]


def saturated(value):
    return max(LOW, min(HIGH, value))


def fixed(value):
    return saturated(round(float(np.float32(value)) * 65536))


def in_plain_integers(threshold, reset, leak, bias, refractory, weight, arrivals):
    v = held = 0
    for step in range(1, 201):
        if held:
            held -= 1
        else:
            v = saturated(v - (v * fixed(leak) >> 16) + fixed(bias))
            v = saturated(v + fixed(weight) * (step in arrivals))
        fired = v >= fixed(threshold)
        if fired:
            v, held = fixed(reset), refractory
        yield v, fired


def network_of(model, size, weight, times):
    source = Population(vessel.SpikeSource([0] * len(times), times), 1)
    synapses = {"feed": Synapses("source", "cells", vessel.AllToAll(), weight=weight)}
    return Network({"source": source, "cells": Population(model, size)}, synapses, dt=1.0)


def test_every_bit_is_that_of_plain_integers_with_saturation(engine):
    *columns, weight = np.transpose(CASES)
    keys = ("v_threshold", "v_reset", "leak", "bias", "refractory")
    times = np.flatnonzero(np.random.default_rng(0).random(200) < 0.4)
    network = network_of(FixedPointIF(**dict(zip(keys, columns, strict=True))), 6, weight, times)
    result = traced(network, engine, 200, "cells")
    v, fired = np.transpose([list(in_plain_integers(*case, times + 1)) for case in CASES])
    assert np.array_equal(result.voltages["cells"].values * 65536, v)
    assert events(result.spikes["cells"]) == [(s + 1, n) for s, n in np.argwhere(fired)]
    assert fired[:, 4].any()
    assert v[:, 5].min() == LOW


def test_weights_whose_sum_could_wrap_are_refused(engine):
    with pytest.raises(InputError, match=r"populations.cells.*can sum to 40000"):
        traced(network_of(FixedPointIF(), 1, 40000.0, [1]), engine, 1)


@pytest.mark.parametrize("parameter", [{"leak": 1.5}, {"leak": -0.1}, {"bias": 40000}])
def test_a_parameter_outside_the_format_is_refused(parameter):
    with pytest.raises(InputError, match=f"{next(iter(parameter))} must be"):
        Network({"cells": Population(FixedPointIF(**parameter), 1)})
