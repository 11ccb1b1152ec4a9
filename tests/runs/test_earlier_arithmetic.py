"""Runs that release 0.1.0 stored of networks which give other bits today.

Run as a script under that release, this file writes the folder `0.1.0` beside it.
"""

import copy
import json
import pickle
import platform
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vessel
from vessel import LIF, AllToAll, Network, Population, Simulation, Synapses, Uniform

STORED = Path(__file__).parent / "0.1.0"


class Angle(NamedTuple):
    v: float


class Oscillator(vessel.NeuronModel):
    speed: float
    ports = ()

    def coefficients(self, dt):
        return dt

    def init(self, dt):
        return Angle(jnp.sin(7 * self.speed) / 2)

    def advance(self, dt, state, drive):
        return Angle(state.v + dt * self.speed * (2 + jnp.cos(5 * state.v)))

    def margin(self, dt, state):
        return state.v - 1

    def reset(self, dt, state):
        return Angle(state.v - 1)


def driven(model, **synapses):
    drivers = Population(LIF(bias=Uniform(30, 90)), 4)
    feed = Synapses("drivers", "cells", AllToAll(), **synapses)
    return Network({"drivers": drivers, "cells": Population(model, 4)}, {"feed": feed}, dt=0.5)


def from_zero():
    rule = vessel.STDP(a_plus=1e-3, a_minus=1e-4, w_max=1e6)
    return driven(LIF(bias=Uniform(30, 90)), weight=0.0, plasticity=rule)


def edited():
    network = driven(LIF(), weight=Uniform(1, 2))
    weights = np.float32([1e-3] * 15 + [1e7])
    return eqx.tree_at(lambda n: n.synapses["feed"].weight, network, weights)


def negative_conductance():
    return driven(vessel.ConductanceLIF(), weight=vessel.Normal(0, 0.1), port="exc")


def sine():
    return Network({"cells": Population(Oscillator(Uniform(0.1, 0.3)), 16)}, dt=0.5)


NETWORKS = {each.__name__: each for each in (from_zero, edited, negative_conductance, sine)}


def hash_after(network, duration):
    simulation = Simulation(network)
    simulation.advance(duration)
    return simulation.output_sha256


@pytest.mark.filterwarnings("ignore:.*device engine")
@pytest.mark.parametrize("name", NETWORKS)
def test_a_run_of_the_release_replays_branches_and_resumes_with_its_hashes(name, tmp_path):
    run, options = shutil.copytree(STORED / name, tmp_path / "run"), {"models": [Oscillator]}
    stored = vessel.open_run(run)
    rounds_alike = (stored.manifest["versions"]["jax"], "x86_64")
    if name == "sine" and (jax.__version__, platform.machine()) != rounds_alike:
        pytest.skip("XLA's sine may be rounded differently here")
    assert vessel.replay(run, **options).output_sha256 == stored.output_sha256
    assert vessel.branch(run, 10, out=tmp_path / "branch", **options).step is None
    assert vessel.replay(tmp_path / "branch", **options).output_sha256 == stored.output_sha256
    with vessel.Witness.reopen(run, **options) as witness:
        witness.simulation.advance(10)
    expected = json.loads((STORED / "hashes_at_60_ms.json").read_text())[name]
    assert vessel.resume(run, duration=60, **options).output_sha256 == expected
    assert vessel.replay(run, **options).match


@pytest.mark.filterwarnings("ignore::vessel.VesselWarning")
@pytest.mark.parametrize("name", ["from_zero", "edited", "sine"])
def test_a_new_run_of_such_a_network_has_the_new_bits(name, tmp_path):
    simulation = Simulation(NETWORKS[name]())
    with vessel.Witness(simulation, tmp_path):
        simulation.advance(30)
    assert simulation.output_sha256 != vessel.open_run(STORED / name).output_sha256
    verdict = vessel.replay(tmp_path, models=[Oscillator])
    assert (verdict.match, verdict.engine) == (True, "host")


@pytest.mark.filterwarnings("ignore:.*device engine")
def test_a_copy_of_a_reopened_run_keeps_the_rounding_of_the_release(tmp_path):
    run = shutil.copytree(STORED / "sine", tmp_path / "run")
    with vessel.Witness.reopen(run, models=[Oscillator]) as witness:
        first = witness.simulation
        simulations = [first, copy.copy(first), pickle.loads(pickle.dumps(first))]
        for each in simulations:
            each.advance(10)
    assert len({each.output_sha256 for each in simulations}) == 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, build in NETWORKS.items():
        with Simulation(build()) as simulation, vessel.Witness(simulation, STORED / name):
            simulation.advance(30)
    hashes = {name: hash_after(build(), 60) for name, build in NETWORKS.items()}
    (STORED / "hashes_at_60_ms.json").write_text(json.dumps(hashes, indent=1) + "\n")
