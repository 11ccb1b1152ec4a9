import numpy as np
import pytest
from observing import collected, learner, learning

import vessel
from vessel.simulation.simulation import timeline_of


def statistics(weights):
    weights = weights.astype(np.float64)
    return pytest.approx((len(weights), weights.mean(), weights.std(), min(weights), max(weights)))


def test_statistics_are_those_of_the_weights_and_come_only_on_a_change():
    with learning() as simulation:
        streams = vessel.Streams(simulation)
        everything = collected(streams.weights(10))
        narrowed = collected(streams.select("cells", [2, 5]).weights(10))
        simulation.reward(5.0, at=41)
        simulation.run(60)
    plain = learning()
    plain.reward(5.0, at=41)
    plain.run(50)
    moments = [(event.t_ms, event.group) for event in everything]
    assert moments == [(0, "fixed"), (10, "plastic"), (50, "plastic"), (60, "plastic")]
    assert everything[0][2:] == statistics(plain.weights("fixed"))
    assert everything[2][2:] == statistics(plain.weights("plastic"))
    onto = np.isin(learner().synapses["plastic"].pairs()[1], [2, 5])
    assert narrowed[2][2:] == statistics(plain.weights("plastic")[onto])
    plain.run(10)
    assert simulation.output_sha256 == plain.output_sha256


def test_weights_are_read_and_chunks_cut_only_while_someone_subscribes(monkeypatch):
    simulation, reads = learning(), []
    engine = timeline_of(simulation).engine
    read = engine.weights
    monkeypatch.setattr(engine, "weights", lambda group: reads.append(group) or read(group))
    streams = vessel.Streams(simulation)
    weights = streams.weights(1)
    streams.firing.subscribe()
    assert (len(list(simulation.chunks(5))), reads) == (1, [])
    first, second = weights.subscribe(), streams.weights(1).subscribe()
    assert (len(list(simulation.chunks(5))), len(reads)) == (5, 5)
    first.dispose()
    second.dispose()
    assert (len(list(simulation.chunks(5))), len(reads)) == (1, 5)
