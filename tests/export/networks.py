"""Small networks that between them use all that can be exported."""

import numpy as np

import vessel
from vessel import Normal, Population, Synapses, Uniform


def fixed_point(seed=0):
    """Each way into a fixed-point neuron that needs no floating point, with awkward numbers."""
    random = np.random.default_rng(seed)
    model = vessel.FixedPointIF(leak=Uniform(0, 0.1), bias=Normal(0.01, 0.02), refractory=2.0)
    times = vessel.SpikeSource([0, 1, 1, 2], [0.0, 0.0, 7.0, 30.0])
    wiring = {"weight": Normal(0, 0.2), "delay": Uniform(1, 6)}
    amplitudes = random.normal(0, 0.1, (3, 100))
    return vessel.Network(
        {"cue": Population(times, 3), "cells": Population(model, 100)},
        {
            "in": Synapses("cue", "cells", vessel.Probability(0.5), weight=0.7),
            "loop": Synapses("cells", "cells", vessel.Indegree(10), **wiring),
        },
        {
            "pulse": vessel.CurrentInput("cells", 0.13, start=5, stop=9, period=20),
            "ramp": vessel.CurrentInput("cells", amplitudes, times=[10, 40, 90]),
            "rain": vessel.PoissonInput("cells", 300.0, Uniform(0.01, 0.3), neurons=range(50)),
        },
        dt=1.0,
        seed=seed,
    )


MODELS = [
    vessel.LIF(kernel="alpha", tau_m=Uniform(5, 25), tau_exc=0.05, refractory=Uniform(0, 3)),
    vessel.LIF(kernel="delta", v_init=Normal(-58, 5)),
    vessel.Izhikevich(d=Uniform(2, 8)),
    vessel.ELIF(window=20),
    vessel.ConductanceLIF(),
    vessel.Shiu2024(),
    vessel.FixedPointIF(v_threshold=20.0, leak=0.01),
    vessel.Readout(),
]


def mixed(seed, models):
    """These models and both kinds of source, with random sizes, wiring, delays and inputs."""
    random = np.random.default_rng(seed)
    sizes = {f"p{k}": int(random.choice([1, 31, 32, 33, 70])) for k in range(len(models))}
    populations = {n: Population(model, sizes[n]) for n, model in zip(sizes, models, strict=True)}
    targets, synapses, inputs = list(sizes), {}, {}
    times = vessel.SpikeSource([0, 1, 2, 2], [0.0, *random.uniform(0, 9, 2), 20.0])
    populations |= {"cue": Population(times, 3), "rain": Population(vessel.PoissonSource(300), 9)}
    for post in targets:
        for pre in ("cue", *random.choice(list(populations), 2)):
            pre, count = str(pre), 3 * sizes[post]
            weight = random.uniform(-3, 8, count)
            weight[0] = random.choice([1e-7, 1.0])  # A tiny one takes further words.
            delay = 0.1 * random.integers(1, random.choice([2, 5, 9, 40]), count)
            pairs = (random.integers(populations[name].size, size=count) for name in (pre, post))
            synapses[f"{pre} to {post}"] = Synapses(
                pre, post, vessel.Edges(*pairs), weight=weight, delay=delay
            )
        pre = str(random.choice(list(populations)))
        members = (
            [random.integers(populations[n].size, size=k) for k in (1, 4, 3)] for n in (pre, post)
        )
        synapses[f"edges to {post}"] = vessel.Hyperedges(
            pre, post, *members, weight=[4.0, -1.0, 2.5], delay=[0.1, 0.8, 0.3]
        )
        inputs[post] = [
            vessel.PoissonInput(post, 3000.0, 4.0, start=random.uniform(1, 5)),
            vessel.NoiseInput(post, 10.0, 25.0, interval=0.3, neurons=[0]),
            vessel.CurrentInput(post, [30.0, -5.0, 18.0], times=[1, 12, 15]),
        ][random.integers(3)]
    return vessel.Network(populations, synapses, inputs, seed=seed)


NAMES = ["a b", "a-b", "step", '*/ "x", ??/\\', "</script><b>$names {0} %s", "神経"]
IDS = [["<img src=x>", "é,\n\x1b[2J"], [2**64 - 1, 2**53 + 1], [-(2**63), 7]]


def oddly_named():
    """Names that are code in C, CSV, HTML or a terminal, or that are the same once made plain."""
    model = vessel.FixedPointIF(bias=[0.5, 1.0])
    populations = {name: Population(model, ids=IDS[k % 3]) for k, name in enumerate(NAMES)}
    synapses = {n: Synapses(n, NAMES[0], vessel.OneToOne(), weight=0.01) for n in NAMES}
    return vessel.Network(
        populations, synapses, {n: vessel.CurrentInput(n, 0.0, stop=1) for n in NAMES}
    )
