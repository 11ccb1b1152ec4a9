from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from driving import events, start

import vessel
from vessel import Network, Population


class AdExState(NamedTuple):
    v: float
    w: float
    wait: int


class NoisyAdEx(vessel.NeuronModel):
    """An adaptive exponential neuron with noise, a table and a refractory period."""

    bias: float
    kicks: vessel.Table
    tau: float = 9.4
    ports = ("v",)

    def coefficients(self, dt):
        return dt, jnp.exp(-dt / 144.0), vessel.count_steps(0.5, dt)

    def init(self, c):
        return AdExState(-70.6, 0.0, 0)

    def advance(self, c, state, drive):
        (dt, decay, _), (v, w, wait) = c, state
        slope = -70.6 - v + 2.0 * jnp.exp((v + 50.4) / 2.0) - w + self.bias + drive.current
        v += dt * slope / self.tau + drive.synaptic[0] + 0.1 * drive.random.normal()
        return AdExState(v + self.kicks.at(wait), w * decay, jnp.maximum(wait - 1, 0))

    def margin(self, c, state):
        return state.v + 40.0

    def reset(self, c, state):
        return AdExState(-70.6, state.w + 2.7, c[2])


class Phase(NamedTuple):
    v: float


class Theta(vessel.NeuronModel):
    """The theta neuron, with its phase wrapped by an arctangent, which has no program."""

    bias: float = 0.25
    ports = ()

    def coefficients(self, dt):
        return dt

    def init(self, dt):
        return Phase(-np.pi)

    def advance(self, dt, state, drive):
        return Phase(state.v + dt * (1 - jnp.cos(state.v) + (1 + jnp.cos(state.v)) * self.bias))

    def margin(self, dt, state):
        return state.v - np.pi

    def reset(self, dt, state):
        return Phase(2 * jnp.arctan(jnp.tan(state.v / 2)))


def test_a_model_defined_here_gives_the_same_bits_on_both_engines():
    model = NoisyAdEx(vessel.Uniform(20, 50), vessel.Table([0.0, -0.1, -0.2]))
    loop = vessel.Synapses("cells", "cells", vessel.Indegree(20), weight=vessel.Normal(0, 2))
    network = Network({"cells": Population(model, 100)}, {"loop": loop})
    host, device = start(network, "host"), start(network, "device")
    spikes = host.run(300).spikes["cells"]
    assert len(spikes) > 500
    assert events(spikes) == events(device.run(300).spikes["cells"])
    assert host.read("cells", "w").tobytes() == device.read("cells", "w").tobytes()
    assert host.output_sha256 == device.output_sha256


def test_the_host_engine_names_the_primitive_that_it_cannot_lower():
    with pytest.raises(vessel.LoweringError, match=r"populations.theta: .*'atan'"):
        start(Network({"theta": Population(Theta(), 2)}), "host")


def test_auto_falls_back_to_the_device_engine_with_a_warning():
    network = Network({"theta": Population(Theta(), 2)}, dt=0.01)
    with pytest.warns(vessel.VesselWarning, match="'atan'.*device engine"):
        simulation = vessel.Simulation(network, threads=1)
    assert simulation.engine == "device"
    intervals = np.diff(simulation.run(40).spikes["theta"].of(0).t_ms, prepend=0)
    np.testing.assert_allclose(intervals, [np.pi / np.sqrt(0.25)] * 6, atol=0.02)


@pytest.mark.parametrize("values", [[], [[1.0]], [np.nan], [2**40], ["a"]])
def test_a_table_that_a_kernel_could_not_read_is_refused(values):
    with pytest.raises(vessel.InputError, match=r"populations.cells: a Table"):
        Network({"cells": Population(NoisyAdEx(1.0, vessel.Table(values)), 1)})
