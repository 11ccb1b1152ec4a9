import numpy as np
import pytest
from observing import collected, learning, scripted

import vessel
from vessel.reactive import metrics


@pytest.mark.parametrize(("window", "bin_ms"), [(20, 2.0), (25, 3.5)])
def test_the_figures_equal_their_definitions(window, bin_ms):
    with learning() as simulation:
        figures = collected(metrics(vessel.Streams(simulation), window, bin=bin_ms))
        simulation.reward(3.0, at=30)
        result = simulation.run(100)
    assert [each.t_ms for each in figures] == list(range(window, 101, window))
    spikes = result.spikes["source"]
    trains = [spikes.t_ms[spikes.indices == neuron] for neuron in range(12)]
    for each in figures:
        edges = np.arange(each.t_ms - window, each.t_ms + 0.1, bin_ms) + 0.25
        counts = np.array([np.histogram(train, edges)[0] for train in trains])
        intervals = [np.diff(train[train <= each.t_ms]) for train in trains]
        inside = (spikes.t_ms > each.t_ms - window) & (spikes.t_ms <= each.t_ms)
        assert each.populations["source"] == pytest.approx(
            (
                inside.sum() / 12 / window * 1000,
                np.mean([gaps.std() / gaps.mean() for gaps in intervals if len(gaps) > 1]),
                np.sqrt(counts.mean(axis=0).var() / counts.var(axis=1).mean()),
            )
        )
    assert np.mean([each.rate for each in figures]) == pytest.approx(result.n_spikes / 22 * 10)
    weights = np.concatenate([simulation.weights("plastic"), simulation.weights("fixed")])
    assert figures[-1].mean_weight == pytest.approx(weights.mean(dtype=np.float64))


def test_clocks_that_tick_together_are_regular_and_synchronous_and_cause_one_call():
    ticks = [(neuron, t) for t in range(10, 201, 10) for neuron in range(4)]
    simulation = scripted([0, 1, 2, 3], clocks=ticks, silent=[])
    figures = collected(metrics(vessel.Streams(simulation), 50))
    simulation.run(200)
    assert figures == [(50, 50, None, {"clocks": (100, 0, 1), "silent": (0, None, None)})]
