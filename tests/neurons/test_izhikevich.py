import functools

import numpy as np
import pytest
from driving import traced

from vessel import Izhikevich, Network, Population

TYPES = {
    "regular_spiking": (0.02, 0.2, -65, 8),
    "intrinsically_bursting": (0.02, 0.2, -55, 4),
    "chattering": (0.02, 0.2, -50, 2),
    "fast_spiking": (0.1, 0.2, -65, 2),
    "low_threshold_spiking": (0.02, 0.25, -65, 2),
    "thalamocortical": (0.02, 0.25, -65, 0.05),
    "resonator": (0.1, 0.26, -65, 2),
}


@functools.cache
def outcome(engine):
    models = [Izhikevich.preset(name) for name in TYPES]
    columns = {key: [getattr(model, key) for model in models] for key in "abcd"}
    network = Network({"cells": Population(Izhikevich(**columns, bias=10.0), len(TYPES))}, dt=0.25)
    return traced(network, engine, 400, "cells", ("cells", "u"))


def intervals(engine, name):
    return np.diff(outcome(engine).spikes["cells"].of(list(TYPES).index(name)).t_ms)


def test_each_step_of_each_type_is_forward_euler_from_the_old_values(engine):
    result, (a, b, c, d) = outcome(engine), np.transpose(list(TYPES.values()))
    v = np.vstack([np.full(7, -65.0), result.voltages["cells"].values])
    u = np.vstack([-65 * b, result.traces["cells", "u"].values])
    next_v = v[:-1] + 0.25 * (0.04 * v[:-1] ** 2 + 5 * v[:-1] + 140 - u[:-1] + 10)
    next_u, fired = u[:-1] + 0.25 * a * (b * v[:-1] - u[:-1]), next_v >= 30
    np.testing.assert_allclose(v[1:], np.where(fired, c, next_v), atol=1e-4)
    np.testing.assert_allclose(u[1:], next_u + fired * d, atol=1e-4)
    spikes = result.spikes["cells"]
    assert np.array_equal(np.nonzero(fired), (spikes.steps - 1, spikes.indices))


def test_the_types_fire_as_their_names_say(engine):
    regular, bursting, chattering, fast, low = (intervals(engine, n) for n in list(TYPES)[:5])
    assert regular[0] < 0.7 * regular[-1]
    assert regular[1:] == pytest.approx(regular[-1], abs=1)
    assert max(bursting[:2]) < 10 < min(bursting[2:])
    assert np.median(chattering) < 10
    assert (chattering > 40).sum() >= 5
    assert max(fast) < 10
    assert low[0] < 0.5 * low[-1]
