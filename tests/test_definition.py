"""Both engines against the manual's definition of a step, written out in float64 NumPy."""

import numpy as np
import pytest
from driving import events, start
from scipy.linalg import expm

import vessel
from vessel import Edges, Network, Population, Synapses

CELLS, SOURCES, STEPS = 16, 10, 1500


def linear(kernel, dt, tau_m, v_rest, v_threshold, v_reset, refractory, bias, v_init, **taus):
    """The variables are v, exc, inh, the rise of exc and of inh, and the constant 1."""
    rates = np.zeros((CELLS, 6, 6))
    rates[:, 0, :3], rates[:, 0, 5] = np.array([-1, 1, 1]) / tau_m, (v_rest + bias) / tau_m
    for at, tau in ((1, taus["tau_exc"]), (2, taus["tau_inh"])):
        rates[:, at, at] = rates[:, at + 2, at + 2] = -1 / tau
        rates[:, at, at + 2] = 1 / tau
    propagator, x, held = expm(rates * dt), np.zeros((CELLS, 6)), np.zeros(CELLS)
    x[:, 0], x[:, 5] = v_init, 1

    def step(up, down):
        free = held == 0
        held[~free] -= 1
        x[:] = np.einsum("nij,nj->ni", propagator, x)
        if kernel == "delta":
            x[:, 0] += up + down
        elif kernel == "alpha":
            x[:, 3:5] += np.e * np.transpose([up, down])
        else:
            x[:, 1:3] += np.transpose([up, down])
        x[~free, 0] = v_reset
        margin = x[:, 0] - v_threshold
        x[margin >= 0, 0], held[margin >= 0] = v_reset, round(refractory / dt)
        if kernel == "shiu2024":
            x[~free | (margin >= 0), 1:3] = 0
        return margin

    return step


def izhikevich(dt, a, b, c, d, bias, v_init):
    """These equations amplify rounding, so a twin that is jostled as by rounding shows how much."""
    v = np.array([v_init, v_init])
    u, jostle = b * v, np.random.default_rng(0)

    def step(up, down):
        v[1] += jostle.normal(0, 1e-5, CELLS)
        slope = 0.04 * v**2 + 5 * v + 140 - u + bias
        v[:], u[:] = v + dt * slope + up + down, u + dt * a * (b * v - u)
        margin, twin = v - 30
        v[:], u[:] = np.where(margin >= 0, c, v), u + d * (margin >= 0)
        return margin * (abs(margin) > 10 * abs(twin - margin))

    return step


def random_cells(kind, dt, random):
    """A model, the same neurons as a plain function, and the size of their weights."""
    v_init = random.uniform(-68, -56, CELLS)
    if kind == "izhikevich":
        types = [(0.02, 0.2, -65, 8), (0.1, 0.2, -65, 2), (0.02, 0.2, -55, 4), (0.02, 0.2, -50, 2)]
        p = dict(zip("abcd", random.choice(types, CELLS).T, strict=True))
        p |= {"bias": random.uniform(3, 9, CELLS), "v_init": v_init}
        return vessel.Izhikevich(**p), izhikevich(dt, **p), 4
    if kind == "shiu2024":
        step = linear(kind, dt, 20, -52, -45, -52, 2.1, 0, -52, tau_exc=5, tau_inh=5)
        return vessel.Shiu2024(), step, 14
    p = {"tau_m": random.uniform(8, 20), "v_rest": -65, "v_threshold": -50, "v_reset": -70}
    p |= {"tau_exc": random.uniform(1, 9), "tau_inh": random.uniform(4, 12), "v_init": v_init}
    p |= {"refractory": random.integers(0, 30) * dt, "bias": random.uniform(8, 17, CELLS)}
    return vessel.LIF(kernel=kind, **p), linear(kind, dt, **p), 4 if kind == "delta" else 7


def random_edges(n_pre, size, negative, random):
    """Five synapses onto each cell and 40 distinct delays, so that all cases have one shape."""
    post = np.repeat(np.arange(CELLS), 5)
    weight = size * random.uniform(0.2, 1, 80) * np.where(random.random(80) < negative, -1, 1)
    return random.integers(0, n_pre, 80), post, weight, random.permutation(80) % 40 + 1


def simulate(step, given, feed, loop, doubtful):
    """The cells' spikes, up to the first step in which rounding could decide one."""
    due, spikes, fired = np.zeros((STEPS + 41, 2, CELLS)), [], np.zeros(CELLS, bool)
    for now in range(STEPS):
        if now:
            margin = step(*due[now])
            if abs(margin).min() < doubtful:
                return spikes, now - 1
            fired = margin >= 0
            spikes += [(now, cell) for cell in np.flatnonzero(fired)]
        for active, (pre, post, weight, delay) in ((given[now], feed), (fired, loop)):
            for k in np.flatnonzero(active[pre]):
                due[now + delay[k], int(weight[k] < 0), post[k]] += weight[k]
    return spikes, STEPS - 1


@pytest.mark.parametrize(
    ("kind", "dt"),
    [("exponential", 0.1), ("alpha", 0.2), ("delta", 0.1), ("shiu2024", 0.1), ("izhikevich", 0.25)],
)
def test_random_networks_fire_as_the_definition_says(engine, kind, dt):
    compared = 0
    for seed in range(4):
        random = np.random.default_rng(seed)
        model, step, size = random_cells(kind, dt, random)
        feed, loop = (
            random_edges(SOURCES, size, 0.1, random),
            random_edges(CELLS, size, 0.5, random),
        )
        given = np.zeros((STEPS, SOURCES), bool)
        given[0, 0] = True
        given[1:].flat[random.choice((STEPS - 1) * SOURCES, 150, replace=False)] = True
        steps, neurons = np.nonzero(given)
        populations = {
            "drive": Population(vessel.SpikeSource(neurons, steps * dt), SOURCES),
            "cells": Population(model, CELLS),
        }
        synapses = {
            source: Synapses(source, "cells", Edges(pre, post), weight=weight, delay=delay * dt)
            for source, (pre, post, weight, delay) in (("drive", feed), ("cells", loop))
        }
        expected, last = simulate(step, given, feed, loop, 1e-4)
        simulation = start(Network(populations, synapses, dt=dt), engine)
        assert events(simulation.step(last).spikes["cells"]) == expected, seed
        compared += len(expected)
    assert compared > 120
