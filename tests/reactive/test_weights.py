import numpy as np
import pytest
from observing import collected, learner, learning
from reactivex import operators as ops

import vessel
from vessel.reactive import metrics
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


@pytest.mark.parametrize("latency", [0, None])
def test_static_weights_that_are_set_are_reported_at_the_next_look(latency, tmp_path):
    def looks(streams):
        return collected(streams.weights(10).pipe(ops.filter(lambda each: each.group == "fixed")))

    fixed = vessel.Synapses("cells", "cells", vessel.OneToOne(), weight=1.0)
    network = vessel.Network({"cells": vessel.Population(vessel.LIF(), 2)}, {"fixed": fixed})
    with vessel.Simulation(network, threads=1) as simulation, vessel.Witness(simulation, tmp_path):
        streams = vessel.Streams(simulation, latency=latency)
        events, figures, late = looks(streams), collected(metrics(streams, 10)), streams.weights(10)
        simulation.set_weights("fixed", [1.0, 3.0], at=12)
        simulation.set_weights("fixed", 4.0, at=30)
        simulation.set("cells", "bias", 1.0, at=30)
        simulation.run(25)
        late = collected(late)
        simulation.run(20)
    assert [(each.t_ms, each.mean, each.sd) for each in events] == [
        (0, 1, 0),
        (20, 2, 1),
        (40, 4, 0),
    ]
    assert [(each.t_ms, each.mean_weight) for each in figures] == [(10, 1), (20, 2), (40, 4)]
    assert [(each.t_ms, each.mean) for each in late] == [(25, 2), (40, 4)]
    stored = vessel.Streams(vessel.open_run(tmp_path))
    played = looks(stored)
    stored.play()
    assert played == events
