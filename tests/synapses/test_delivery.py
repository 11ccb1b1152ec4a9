import functools

import numpy as np
import pytest
from driving import Meter, start, traced

import vessel
from vessel import AllToAll, Edges, Hyperedges, Network, Population, SpikeSource, Synapses

# Each synapse's target, weight and delay, and the steps after which it must arrive.
SYNAPSES = [(0, 1, 0.1, 1), (1, 1, 0.2, 2), (2, 1, 0.26, 3), (3, 1, 0.15, 2), (4, 1, 25.6, 256)]
SYNAPSES += [(5, 1, 0.7, 7), (5, 2, 0.7, 7), (6, 1, 25.5, 255)]
FIRED = [0, 3, 4, 259]
PATHS = ("few", "many", "plastic", "hyperedges")


def still(w_max):
    return vessel.STDP(a_plus=0.0, a_minus=0.0, w_max=w_max)


@functools.cache
def on_every_path(engine):
    post, weight, delay, _ = (list(column) for column in zip(*SYNAPSES, strict=True))
    edges, values = Edges([0] * len(post), post), {"weight": weight, "delay": delay}
    # With a silent neuron's synapses, the device engine visits only the rows that fired.
    padded = Edges([0] * len(post) + [1] * 5000, post + [0] * 5000)
    synapses = {
        "few": Synapses("source", "few", edges, **values),
        "many": Synapses(
            "source", "many", padded, **{k: v + [1] * 5000 for k, v in values.items()}
        ),
        "plastic": Synapses("source", "plastic", edges, **values, plasticity=still(1e9)),
        "hyperedges": Hyperedges("source", "hyperedges", [[0]] * 8, [[p] for p in post], **values),
        "empty": Synapses("source", "few", Edges([], []), weight=1.0),
    }
    populations = {path: Population(Meter(), 7) for path in PATHS}
    populations["source"] = Population(SpikeSource([0] * 4, np.multiply(FIRED, 0.1)), 2)
    return traced(Network(populations, synapses), engine, 80, *PATHS).voltages


@pytest.mark.parametrize("path", PATHS)
def test_a_spike_arrives_on_exactly_its_step_and_a_repeated_pair_delivers_twice(engine, path):
    expected = np.zeros((800, 7))
    for post, weight, _, steps in SYNAPSES:
        expected[np.add(FIRED, steps) - 1, post] += weight
    assert expected[6, 5] == 3
    assert np.array_equal(on_every_path(engine)[path].values, expected)


N = 100_000
HUB_WEIGHTS = np.random.default_rng(0).uniform(50, 100, N).astype(np.float32)


@functools.cache
def at_the_extremes(engine):
    """All of 100,000 neurons fire in step 1, and in step 3 only the last one does."""
    source = SpikeSource([*range(N), N - 1], [0.1] * N + [0.3])
    populations = {"all": Population(source, N), "hub": Population(Meter(), 1)}
    populations["far"] = Population(Meter(), 70_000)
    synapses = {
        "up": Synapses("all", "hub", AllToAll(), weight=[*HUB_WEIGHTS[:-1], 1e-6]),
        "down": Synapses("all", "hub", AllToAll(), weight=-100.0),
        "few": Synapses(
            "all", "far", Edges([N - 1, 0, 69_999], [69_999, 69_999, 0]), weight=[1, 2, 4]
        ),
    }
    simulation = start(Network(populations, synapses), engine)
    return [(simulation.step(2).n_spikes, simulation.state.neurons) for _ in range(2)]


def test_no_spike_is_dropped_and_no_sum_wraps_when_everything_fires_at_a_hub(engine):
    n_spikes, neurons = at_the_extremes(engine)[0]
    assert n_spikes == N
    assert neurons["hub"].inh[0] == -100 * N
    assert neurons["hub"].exc[0] == pytest.approx(HUB_WEIGHTS[:-1].sum(dtype=float), rel=2**-22)


def test_a_weight_of_a_millionth_keeps_16_bits_beside_100_000_large_ones(engine):
    assert at_the_extremes(engine)[1][1]["hub"].exc[0] == pytest.approx(1e-6, rel=2**-16, abs=0)


def test_a_few_edges_join_populations_whose_pairs_outnumber_32_bits(engine):
    v = at_the_extremes(engine)[0][1]["far"].v
    assert {int(at): v[at] for at in np.flatnonzero(v)} == {0: 4, 69_999: 3}


def test_the_sign_picks_the_port_unless_one_is_named():
    populations = {"a": Population(SpikeSource([0], [0]), 1), "b": Population(Meter(), 2)}
    synapses = {
        "signed": Synapses("a", "b", AllToAll(), weight=[1, -2]),
        "named": Synapses("a", "b", AllToAll(), weight=10, port="inh"),
    }
    simulation = start(Network(populations, synapses), "host")
    simulation.step()
    assert [simulation.read("b", port).tolist() for port in Meter.ports] == [[1, 0], [10, 8]]
