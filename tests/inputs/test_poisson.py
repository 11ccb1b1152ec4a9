import functools

import equinox as eqx
import numpy as np
import pytest
from driving import Meter, start, traced
from scipy import stats

from vessel import InputError, Network, PoissonInput, Population

MEANS = [0, 0.001, 1, 2, 64]
CELLS = {"cells": Population(Meter(), 2)}


@functools.cache
def outcome(engine):
    inputs = {
        "up": PoissonInput("cells", np.repeat(MEANS, 100) * 10_000, 0.5),
        "down": PoissonInput("cells", 10_000.0, -2.0, neurons=range(200, 300)),
    }
    network = Network({"cells": Population(Meter(), 500)}, inputs=inputs)
    traces = traced(network, engine, 400, ("cells", "exc"), ("cells", "inh")).traces
    return traces["cells", "exc"].values / 0.5, traces["cells", "inh"].values / -2


@pytest.mark.parametrize("mean", MEANS[1:])
def test_the_count_in_a_step_is_poisson(engine, mean):
    counts = outcome(engine)[0].reshape(-1, 5, 100)[:, MEANS.index(mean)].astype(float).ravel()
    assert abs(counts.mean() - mean) < 4 * np.sqrt(mean / len(counts))
    assert abs(counts.var() - mean) < 4 * np.sqrt((mean + 2 * mean**2) / len(counts))
    shares = np.bincount(counts.astype(int)).cumsum() / len(counts)
    assert abs(shares - stats.poisson.cdf(np.arange(len(shares)), mean)).max() < 0.003


def test_a_rate_of_zero_and_a_neuron_not_chosen_get_nothing(engine):
    up, down = outcome(engine)
    assert not up[:, :100].any()
    assert np.flatnonzero(down.any(axis=0)).tolist() == list(range(200, 300))


def test_counts_are_independent_across_neurons_steps_and_inputs(engine):
    up, down = (counts[:, 200:300] for counts in outcome(engine))
    samples = [a.ravel() for a in (up[1:, 1:], up[1:, :-1], up[:-1, 1:], down[1:, 1:])]
    assert abs(np.corrcoef(samples) - np.eye(4)).max() < 0.007


def test_a_named_port_overrides_the_sign():
    network = Network(CELLS, inputs={"drive": PoissonInput("cells", 1e5, 1.0, port="inh")})
    simulation = start(network, "host")
    simulation.step()
    assert simulation.read("cells", "inh").min() > 0
    assert not simulation.read("cells", "exc").any()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((-1.0, 1.0), "rate must be zero or more"),
        ((1e6, 1.0), "at most 640000 Hz at dt = 0.1"),
        ((1.0, [1, -1]), "both signs"),
        ((1.0, 1.0, "ex"), "did you mean 'exc'"),
    ],
)
def test_an_impossible_input_is_refused(arguments, cause):
    with pytest.raises(InputError, match=f"inputs.drive: .*{cause}"):
        Network(CELLS, inputs={"drive": PoissonInput("cells", *arguments)})


def test_a_rate_edited_past_the_counts_that_were_built_is_refused():
    network = Network(CELLS, inputs={"drive": PoissonInput("cells", 10.0, 1.0)})
    with pytest.raises(InputError, match="build it again"):
        start(eqx.tree_at(lambda n: n.inputs["drive"].signal.rate, network, 3e5), "host")
