"""Small networks, and a way to collect events, for the tests of observers."""

import functools

import numpy as np

import vessel


def collected(observable):
    events = []
    observable.subscribe(events.append)
    return events


def scripted(ids, **spikes):
    """A simulation with dt 1 whose populations emit the given `(id, t_ms)` pairs."""
    populations = {}
    for name, pairs in spikes.items():
        source = vessel.SpikeSource([n for n, _ in pairs], [float(t) for _, t in pairs])
        populations[name] = vessel.Population(source, ids=ids)
    return vessel.Simulation(vessel.Network(populations, dt=1.0), threads=1)


@functools.cache
def learner():
    rule = vessel.RewardSTDP(a_plus=0.1, a_minus=0.1, w_max=4.0)
    return vessel.Network(
        {
            "source": vessel.Population(vessel.PoissonSource(300.0), ids=2**62 + np.arange(12)),
            "cells": vessel.Population(vessel.LIF(bias=vessel.Uniform(10, 20)), 8),
            "cue": vessel.Population(vessel.SpikeSource(["a", "b"], [0.0, 3.0]), ids=["b", "a"]),
        },
        {
            "plastic": vessel.Synapses(
                "source", "cells", vessel.Indegree(5), weight=2.0, plasticity=rule
            ),
            "fixed": vessel.Synapses(
                "cue", "cells", vessel.AllToAll(), weight=vessel.Uniform(1, 5)
            ),
        },
        dt=0.5,
    )


def learning(engine="host"):
    return vessel.Simulation(learner(), engine=engine, threads=1 if engine == "host" else None)


def listed(events):
    """Events in a form that `==` compares."""
    return [
        tuple(each.tolist() if isinstance(each, np.ndarray) else each for each in event)
        for event in events
    ]
