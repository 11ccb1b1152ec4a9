"""Ways to run a network that many tests share."""

from typing import NamedTuple

import jax.numpy as jnp
import pytest

import vessel
from vessel.cli.main import main


def start(network, engine, **options):
    threads = {"threads": 1} if engine == "host" else {}
    return vessel.Simulation(network, engine=engine, **threads, **options)


def traced(network, engine, duration, *probes):
    """A run that records each population's `v`, or each pair of a population and a variable."""
    simulation = start(network, engine)
    for probe in probes:
        simulation.record(*([probe] if isinstance(probe, str) else probe))
    return simulation.run(duration)


def events(spikes):
    return list(zip(spikes.steps.tolist(), spikes.indices.tolist(), strict=True))


def command(capsys, *arguments):
    """The exit status, output and errors of the command line."""
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code, *capsys.readouterr()


class Reading(NamedTuple):
    v: float
    exc: float
    inh: float
    current: float


class Meter(vessel.NeuronModel):
    """Shows what reached it in the last step, and never fires. `v` is the sum of both ports."""

    ports = ("exc", "inh")

    def coefficients(self, dt):
        return None

    def init(self, c):
        return Reading(*[jnp.float32(0)] * 4)

    def advance(self, c, state, drive):
        exc, inh = drive.synaptic
        return Reading(exc + inh, exc, inh, drive.current)

    def margin(self, c, state):
        return jnp.float32(-1)

    def reset(self, c, state):
        return state
