from collections import defaultdict

import numpy as np
import pytest
from observing import collected, learning, listed, scripted

import vessel


def fired_by_step(spikes):
    fired = defaultdict(set)
    for step, neuron in zip(spikes.steps.tolist(), spikes.neuron_ids.tolist(), strict=True):
        fired[step].add(neuron)
    return fired


def rebuilt(changes, population, dt, n_steps):
    due, firing, fired = defaultdict(list), set(), {}
    for change in changes:
        if change.population == population:
            due[round(change.t_ms / dt)].append(change)
    for step in range(n_steps + 1):
        for change in due[step]:
            started, stopped = set(change.started.tolist()), set(change.stopped.tolist())
            assert (started or stopped) and not started & firing and stopped <= firing
            firing = firing - stopped | started
        if firing:
            fired[step] = firing
    return fired


def test_changes_rebuild_the_spikes_at_any_chunk_size(engine):
    seen = []
    for latency in (0, 1.0, 3.5, None):
        simulation = learning(engine)
        changes = collected(vessel.Streams(simulation, latency=latency).firing)
        simulation.reset(at=20)
        result = simulation.run(60)
        for name, spikes in result.spikes.items():
            assert len(spikes)
            assert rebuilt(changes, name, 0.5, 120) == fired_by_step(spikes)
        seen.append(listed(changes))
    assert all(each == seen[0] for each in seen)


def test_a_constant_or_silent_population_causes_no_calls_after_its_first_change():
    steady = [(neuron, t) for t in range(3, 101) for neuron in (7, 9)]
    simulation = scripted([7, 8, 9], steady=steady, silent=[], once=[(8, 0)])
    changes = collected(vessel.Streams(simulation, latency=7).firing)
    simulation.run(100)
    assert listed(changes) == [
        (0, "once", [8], []),
        (1, "once", [], [8]),
        (3, "steady", [7, 9], []),
    ]


def test_a_late_subscriber_starts_from_the_whole_set():
    simulation = scripted([1, 2], cells=[(1, t) for t in range(1, 10)] + [(2, 6)])
    streams = vessel.Streams(simulation)
    early = collected(streams.firing)
    simulation.run(4)
    late = collected(streams.firing)
    simulation.run(2)
    assert listed(early) == [(1, "cells", [1], []), (6, "cells", [2], [])]
    assert listed(late) == [(5, "cells", [1], []), (6, "cells", [2], [])]


def test_a_selection_sees_only_its_neurons():
    simulation, chosen = learning(), [2**62 + 3, 2**62 + 10]
    streams = vessel.Streams(simulation).select("source", [2**62 + 1, *chosen])
    streams = streams.select("source", chosen)
    changes, volleys = collected(streams.firing), collected(streams.spikes)
    expected = fired_by_step(simulation.run(50).spikes["source"].of(chosen))
    assert {event.population for event in changes + volleys} == {"source"}
    assert rebuilt(changes, "source", 0.5, 100) == expected
    assert {round(v.t_ms * 2): set(v.neuron_ids.tolist()) for v in volleys} == expected


def test_a_subscriber_cannot_change_what_the_next_one_sees():
    simulation = scripted([1], cells=[(1, 2)])
    volleys = collected(vessel.Streams(simulation).spikes)
    simulation.run(3)
    with pytest.raises(ValueError, match="read-only"):
        volleys[0].neuron_ids[0] = np.int64(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("cell",), "did you mean 'cells'"), (("cells", [9]), "id 9"), (("cells", []), "empty")],
)
def test_a_wrong_selection_is_refused(arguments, message):
    with pytest.raises(vessel.InputError, match=message):
        vessel.Streams(learning()).select(*arguments)
