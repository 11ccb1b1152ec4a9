import numpy as np
from observing import collected, learning

import vessel
from vessel.connectome import SynapseAblated, SynapseRestored


def test_a_reward_is_reported_in_the_step_that_takes_it():
    simulation = learning()
    simulation.reward(4.0)
    streams = vessel.Streams(simulation)
    rewards, elsewhere = collected(streams.rewards), collected(streams.select("cue").rewards)
    simulation.reward(1.0, at=5)
    simulation.reward(0.5, at=5)
    simulation.run(20)
    assert (rewards, elsewhere) == ([(0.5, "plastic", 4), (5.5, "plastic", 1.5)], [])


def pairs(event):
    return type(event), sorted(zip(event.pre_ids.tolist(), event.post_ids.tolist(), strict=True))


def test_ablations_are_reported_as_the_synapses_that_changed():
    with learning() as simulation:
        streams = vessel.Streams(simulation)
        events = collected(streams.connectome_events)
        narrowed = collected(streams.select("cells", [1]).connectome_events)
        simulation.ablate("fixed", pre=["a"], post=[1, 2], at=2)
        simulation.ablate("fixed", post=[2], at=4)
        simulation.run(10)
        simulation.restore("fixed", pre=["a"])
    assert list(map(pairs, events)) == [
        (SynapseAblated, [("a", 1), ("a", 2)]),
        (SynapseAblated, [("b", 2)]),
        (SynapseRestored, [("a", 1), ("a", 2)]),
    ]
    assert [pairs(event)[1] for event in narrowed] == [[("a", 1)], [("a", 1)]]


def test_hyperedges_are_reported_as_the_synapses_that_they_stand_for():
    edges = vessel.Hyperedges("a", "a", [[0, 1], [2]], [[2, 3], [0]], weight=np.array([1.0, 3.0]))
    network = vessel.Network({"a": vessel.Population(vessel.LIF(), 4)}, {"edges": edges})
    simulation = vessel.Simulation(network, threads=1)
    streams = vessel.Streams(simulation)
    events = collected(streams.connectome_events)
    weights = collected(streams.select("a", [0, 1]).weights())
    simulation.ablate("edges")
    simulation.step()
    assert pairs(events[0]) == (SynapseAblated, [(0, 2), (0, 3), (1, 2), (1, 3), (2, 0)])
    assert weights == [(0, "edges", 1, 3, 0, 3, 3)]
