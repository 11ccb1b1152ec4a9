import numpy as np
import pytest
from observing import collected, scripted
from reactivex import operators as ops

import vessel


def counting():
    left = [(0, 1), (0, 11), (0, 31), (0, 32)]
    simulation = scripted([0], left=left, right=[(0, 12), (0, 21), (0, 33), (0, 34)])
    streams = vessel.Streams(simulation)
    counts = [
        streams.windows(10).pipe(ops.map(lambda window, name=name: len(window.spikes[name])))
        for name in ("left", "right")
    ]
    return simulation, streams, counts


def test_a_value_is_recomputed_once_a_step_only_on_a_change_and_only_if_wanted():
    simulation, streams, counts = counting()
    calls = []
    streams.derive(lambda *_: calls.append("unwanted"), *counts)
    lead = streams.derive(lambda a, b: calls.append((a, b)) or np.array([a - b]), *counts)
    first, second = collected(lead), collected(lead)
    simulation.run(80)
    assert calls == [(1, 0), (1, 1), (0, 1), (2, 2), (0, 0)]
    assert np.ravel(first).tolist() == np.ravel(second).tolist() == [1, 0, -1, 0]
    assert np.ravel(collected(lead)).tolist() == [0]


def test_a_value_never_mixes_old_and_new_inputs():
    simulation, streams, (left, _) = counting()
    doubled = streams.derive(lambda count: 2 * count, left)
    pairs = collected(streams.derive(lambda *pair: pair, left, doubled))
    simulation.run(50)
    assert pairs == [(1, 2), (0, 0), (2, 4), (0, 0)]


def test_computing_stops_with_the_last_subscriber():
    simulation, streams, counts = counting()
    calls = []
    streams.derive(lambda *pair: calls.append(pair), *counts).pipe(ops.take(1)).subscribe()
    simulation.run(50)
    assert calls == [(1, 0)]


def test_a_function_that_raises_is_reported():
    simulation, streams, counts = counting()
    ratios = collected(streams.derive(lambda a, b: b / a, *counts))
    with pytest.warns(vessel.VesselWarning, match="at 30 ms.*ZeroDivisionError"):
        simulation.run(50)
    assert ratios == [0, 1]
