import functools

import numpy as np
import pytest
from driving import Meter, traced
from scipy import stats

from vessel import InputError, Network, NoiseInput, Population


@functools.cache
def currents(engine, seed=0):
    inputs = {
        "white": NoiseInput("cells", sd=[1.0, 3.0, 0.0], mean=[0.0, -2.0, 5.0], neurons=[0, 1, 2]),
        "held": NoiseInput("cells", 2.0, interval=0.5, neurons=[3]),
    }
    network = Network({"cells": Population(Meter(), 4)}, inputs=inputs, seed=seed)
    return traced(network, engine, 2000, ("cells", "current")).traces["cells", "current"].values.T


def test_noise_is_normal_with_each_neurons_mean_and_sd(engine):
    standard, wide, constant, _ = currents(engine)
    assert stats.kstest(standard, "norm").pvalue > 0.01
    assert stats.kstest(wide, stats.norm(-2, 3).cdf).pvalue > 0.01
    assert set(constant) == {5}


def test_noise_is_independent_across_neurons_steps_and_seeds(engine):
    noise = currents(engine)
    samples = [noise[0, 1:], noise[0, :-1], noise[1, 1:], currents(engine, seed=1)[0, 1:]]
    assert abs(np.corrcoef(samples) - np.eye(4)).max() < 0.03


def test_a_value_holds_for_its_interval(engine):
    held = currents(engine)[3].reshape(-1, 5)
    assert (held == held[:, :1]).all()
    assert np.diff(held[:, 0]).all()
    assert stats.kstest(held[:, 0], stats.norm(0, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"sd": -1.0}, "sd must be zero or more"), ({"sd": 1.0, "interval": 0.01}, r"dt = 0\.1")],
)
def test_impossible_noise_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Network({"a": Population(Meter(), 1)}, inputs={"noise": NoiseInput("a", **arguments)})
