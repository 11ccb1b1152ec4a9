import functools

import numpy as np
from driving import events, traced

from vessel import Edges, Network, Population, Shiu2024, SpikeSource, Synapses


@functools.cache
def outcome(engine):
    into_g = Edges([0] * 4, [0, 1, 3, 3])
    synapses = {
        "g": Synapses("source", "cells", into_g, weight=[5, -5, 2, 1], delay=[1, 1, 3.1, 3.2]),
        "v": Synapses("source", "cells", Edges([0, 0], [2, 3]), weight=[7, 8], delay=1, port="v"),
    }
    populations = {
        "source": Population(SpikeSource([0], [0]), 1),
        "cells": Population(Shiu2024(), 4),
    }
    return traced(Network(populations, synapses), engine, 30, "cells", ("cells", "g"))


def test_a_weight_of_either_sign_gives_a_difference_of_exponentials(engine):
    trace = outcome(engine).voltages["cells"]
    t = np.maximum(trace.t_ms - 1, 0)[:, None]
    expected = -52 + np.array([5, -5]) / 3 * (np.exp(-t / 20) - np.exp(-t / 5))
    np.testing.assert_allclose(trace.values[:, :2], expected, atol=1e-4)


def test_it_fires_above_the_threshold_and_not_at_it(engine):
    assert outcome(engine).voltages["cells"].values[9, 2] == -45
    assert events(outcome(engine).spikes["cells"]) == [(10, 3)]


def test_input_is_dropped_for_21_steps_after_a_spike(engine):
    g = outcome(engine).traces["cells", "g"].values[:, 3]
    assert not g[:31].any()
    assert g[31] == 1
